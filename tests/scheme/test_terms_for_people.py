import numpy as np
import pytest
import sympy as sp

import sdesmith
from sdesmith import SDE
from support import model

x = sp.Symbol("x")


def chain(link, length):
    return {f"d{i}": link.replace("#", f"d{i - 1}") for i in range(1, length + 1)} | {"d0": "x"}


def test_terms_on_a_long_chain_can_be_printed_and_evaluated():
    terms = sdesmith.terms(SDE("x", "d1000", "d1000", define=chain("sin(#)", 1000)), 1.0)
    value, slope = 0.3, 1.0
    for _ in range(1000):
        value, slope = np.sin(value), slope * np.cos(value)
    assert "part" in str(terms["a"])
    assert terms["a"][0].subs(x, 0.3) == pytest.approx(value)
    assert sp.lambdify(x, terms["G1B1"][0])(np.array([0.3, 0.3])) == pytest.approx([value * slope] * 2)

    known = {x: sp.Float(0.3)}
    for call, formula in terms.parts.items():
        known[call] = formula.xreplace(known)
    assert terms["G1B1"][0].xreplace(known) == pytest.approx(value * slope)


@pytest.mark.parametrize(
    ("link", "step"),
    [
        ("tanh(#)", np.tanh),
        ("sin(#)*cos(#)", lambda d: np.sin(d) * np.cos(d)),
        ("where(# > 1, 0, # + x)", lambda d: 0 if d > 1 else d + 0.3),
    ],
)
def test_terms_on_a_chain_that_would_take_sympy_exponential_time(link, step):
    value = 0.3
    for _ in range(62):
        value = step(value)
    drift = sdesmith.terms(SDE("x", "d62", 1, define=chain(link, 62)), 0.5)["a"][0]
    assert sp.lambdify(x, drift)(0.3) == pytest.approx(value)


def test_a_chain_that_sympy_can_hold_is_written_out():
    terms = sdesmith.terms(SDE("x", "d1000", 1, define=chain("# + 1", 1000)), 0.5)
    assert (terms["a"][0], terms.parts) == (x + 1000, {})


def test_terms_hold_the_plain_cholesky_factor():
    a, b, c, rho, xi, v = sp.symbols("a b c rho xi v")
    assert sdesmith.terms(model("heston"), 1.0)["B2"][1] == xi * sp.sqrt(v) * sp.sqrt(1 - rho**2)

    matrix, values = sp.Matrix([[1, a, b], [a, 1, c], [b, c, 1]]), {a: 0.1, b: -0.2, c: 0.3}
    terms = sdesmith.terms(SDE(["x", "y", "z"], [0] * 3, sp.eye(3), params=values, correlation=matrix), 0.5)
    factor = sp.Matrix.hstack(*(terms[f"B{j}"] for j in (1, 2, 3)))
    assert not factor.has(sp.Piecewise)
    expected = np.linalg.cholesky(np.array(matrix.subs(values), float))
    np.testing.assert_allclose(np.array(factor.subs(values), float), expected)
