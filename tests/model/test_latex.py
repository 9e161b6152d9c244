import re

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from sdesmith import SDE
from sdesmith.model.names import is_name
from sdesmith.model.tex_names import in_latex


@pytest.mark.parametrize(
    "name", ["theta", "x_1", "θ", "x_{1}", r"\sigma_{i,j}^2", r"\hat{x}", r"V_{\mathrm{th}}", "x'", "y(0)", "Ca^{2+}"]
)
def test_a_well_formed_name_is_mathematics(name):
    assert in_latex(name) == sp.latex(sp.Symbol(name))


@pytest.mark.parametrize("name", [r"\input{x}", "x_{1", "x}", "x_{1}_{2}", "a\\", "a\\\\b", "x^^5c", "a b", r"\hat"])
def test_any_other_name_is_text_wherever_it_stands(name):
    models = [
        SDE([name], f"`{name}`^2", f"sin(`{name}`)", bounds={name: [0, 1]}, stop=f"`{name}` > 1"),
        SDE("x", 0, [0, 0], params={name: 0}, correlation=f"`{name}`"),
        SDE("x", f"`{name}`(x)^2", 0, define={f"{name}(u)": "u"}),
        SDE("x", 0, 0, time=name),
    ]
    assert r"\text{" in in_latex(name)
    for sde in models:
        shown = sde._repr_latex_()
        assert in_latex(name) in shown
        assert not re.search(r"\\input|\^\^|\\\\b", shown)
        assert shown.count("{") == shown.count("}")


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*"x1_^{}\\' ,-[", r"\alpha", r"\hat", r"\def"]), max_size=7).map("".join))
def test_every_name_can_be_typeset(rest):
    name = f"v{rest}".strip()
    assert is_name(name)
    text = in_latex(name).replace(r"\lbrace", r"\{").replace(r"\rbrace", r"\}")
    MathTextParser("path").parse(f"${text}$")
