import contextlib
import pickle
import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, LimitError, ModelError
from sdesmith.codegen import derive
from sdesmith.model import arithmetic
from sdesmith.model.faults import UndeclaredNameError
from sdesmith.model.parser import parse
from sdesmith.model.printer import to_text
from sdesmith.scheme import Options

x, sigma = sp.symbols("x sigma")


def drift(text):
    return SDE("x", text, 0, params={"sigma": 1}).drift[0]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x^2 + x**3", x**2 + x**3),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("x^-1/2", 1 / (2 * x)),
        ("ln(x) + LN(x) + Log(x)", 3 * sp.log(x)),
        ("abs(x) + Abs(x)", 2 * sp.Abs(x)),
        ("max(x, 1) - MIN(x, 0, sigma)", sp.Max(x, 1) - sp.Min(x, 0, sigma)),
        ("max(0,x)", sp.Max(0, x)),
        ("np.sin(x) + math.cos(np.pi*x) + arctan(x)", sp.sin(x) + sp.cos(sp.pi * x) + sp.atan(x)),
        ("1_000*x", 1000 * x),
        ("1/3", sp.Rational(1, 3)),
        ("1e-3 + .5 + 2.", sp.Rational(2501, 1000)),
        ("0.1 + 0.2 - 0.3", 0),
        ("−2×x·sigma − x² + x⁻¹ + √x", -2 * x * sigma - x**2 + 1 / x + sp.sqrt(x)),
        ("x(t) +\n\u00a0e^x", x + sp.exp(x)),
        ("log(x, 2)", sp.log(x) / sp.log(2)),
    ],
)
def test_text_is_read_as_meant(text, meant):
    assert drift(text).doit() == meant


@pytest.mark.parametrize(
    ("text", "position", "remedy"),
    [
        ("2x", 2, r"2\*x"),
        ("sin x", 1, r"sin\(x\)"),
        ("0,5", 2, r"0\.5"),
        ("sqrt(0,5*x)", 7, r"0\.5"),
        ("max(x, 0,5)", 9, r"0\.5"),
        ("(x + 1", 1, "never closed"),
        ("x + 1)", 6, "closes nothing"),
        ("sigam*x", 1, "Did you mean 'sigma'"),
        ("sigma(x + 1)", 1, r"sigma\*\(\.\.\.\)"),
        ("x if x > 0 else 0", 3, "where"),
        ("x(t - 1)", 1, "delays"),
        ("f(x)", 1, "function 'f'"),
        ("x +", 4, "missing"),
        ("", 1, "missing"),
        ("x = 1", 3, "right-hand side"),
        ("x > 0", 1, "condition"),
        ("sqrt(-1)*x", 1, "complex"),
        ("I*x", 1, "complex"),
        ("1j*x", 1, "1j is a complex"),
        ("x + 2.5i", 5, "complex"),
        ("(-0.999)^2000.5", 9, "complex"),
        ("N(x)", 1, "normcdf"),
        ("norm.cdf(x)", 1, "normcdf"),
        ("randn(1)", 1, "`diffusion`"),
        ("max(x)", 1, "not the whole path"),
        ("mean(x)", 1, "over the paths itself"),
        ("x(0)", 1, "no index"),
        ("x*oo", 3, "infinity can only"),
        ("where(x < oo - 1, 1, 0)", 11, "infinity can only"),
        ("max(x, oo)", 1, "infinite everywhere"),
        ("∞", 1, "infinity can only"),
        ("-\theta*x", 3, "control character"),
        ("x/0", 2, "division by zero"),
        ("Piecewise(x, 1)", 11, "pairs"),
        ('__import__("os")', 1, "not known"),
        ("x.__class__", 2, "Attributes"),
    ],
)
def test_a_fault_gives_the_entry_the_position_and_a_remedy(text, position, remedy):
    with pytest.raises(ModelError, match=rf"drift\[0\], position {position}: .*{remedy}"):
        drift(text)


@pytest.mark.parametrize(
    "text",
    [
        *("9^9^9", "(2*x)^99999999", "((9^999)^999)^999", "1e999999999", "1e-400", "9" * 5000, "x^1000" + "^1000" * 3),
        *("floor(exp(exp(exp(9))))", "(" * 10_000 + "x" + ")" * 10_000, "-" * 10_000 + "x", "x+" * 100_000 + "x"),
        *("x^" * 10_000 + "x", "cbrt(" * 45 + "x" + ")" * 45, "sin(" * 9000 + "x" + ")" * 9000, "1e300*" * 9000 + "x"),
    ],
    ids=lambda text: text[:12],
)
def test_enormous_input_is_refused(text):
    with pytest.raises(LimitError):
        drift(text)


@pytest.mark.parametrize(
    ("entry", "exact"),
    [
        ("0.999^1000", Fraction(999, 1000) ** 1000),
        ("(1 + 0.05/365)^730", Fraction(7301, 7300) ** 730),
        ("(1 + 0.05/365)^-10950", Fraction(7300, 7301) ** 10950),
        ("(-0.999)^2001", Fraction(-999, 1000) ** 2001),
        ("0.999^800*0.998^800 + 0.997^700", Fraction(997002, 10**6) ** 800 + Fraction(997, 1000) ** 700),
        ("(1 + 1e-30)^1e30", np.e),
        ("sqrt(1.001)^4000", Fraction(1001, 1000) ** 2000),
        ("(-0.9999*x)^1000/x^1000", Fraction(9999, 10000) ** 1000),
        ("0^2000 + 1^1e9", 1),
        (sp.Rational(999, 1000) ** 1000, Fraction(999, 1000) ** 1000),
        (Fraction(-999, 1000) ** 501, Fraction(-999, 1000) ** 501),
    ],
    ids=range(11),
)
def test_a_constant_with_too_many_digits_is_rounded_once(entry, exact):
    assert float(drift(entry)) == float(exact)


def test_infinity_as_a_limit():
    text = "where(-inf < x < oo, clip(x, 0, np.inf), 7) + max(x, -∞) + (x >= oo)"
    sde = SDE(["x", "y"], [text, sp.Piecewise((1, x < sp.oo), (2, True))], [[0], [0]], stop=x <= -sp.oo)
    assert SDE(**sde.to_dict()) == sde.replace(drift=sde.drift) == sde
    assert sdesmith.compile(sde, 1.5).solve([0, 1], x0=[1, 0]).final[0].tolist() == [1 + 2 + 2, 1]
    assert SDE("inf", "where(inf < oo, inf, 0)", 0).drift[0].free_symbols == {sp.Symbol("inf")}


@pytest.mark.parametrize(("state", "entry"), [("y(0)", "-y(0)"), ("x_{1}", "2*x_{1}"), ("a b", "a b"), ("v'", "v'")])
def test_a_name_that_needs_backticks(state, entry):
    with pytest.raises(ModelError, match=re.escape(f"Write `{state}`")):
        SDE([state], [entry], [0])


def test_indexed_sympy_states_get_advice():
    y = sp.Function("y")
    with pytest.raises(ModelError, match=r"y\(0\).*symbols\('y0:2'\)"):
        SDE([y(0), y(1)], [y(1), -y(0)], [[0], [1]])


def test_a_dummy_never_merges_with_a_namesake():
    u, other, plain, f = sp.Dummy("u"), sp.Dummy("u"), sp.Symbol("u"), sp.Function("f")
    sde = SDE([u], [-u], [u])
    assert sde == SDE("u", -u, "u") == sde.replace(drift=sde.drift) == sde.replace(diffusion=[u])
    assert SDE([u], [f(u)], [u], define={f(other): -other}).drift == sde.drift
    for attempt in (
        lambda: SDE([u, other], [0, 0], [[0], [0]]),
        lambda: SDE([u], [u - other], [0]),
        lambda: SDE([u], [plain], [0]),
        lambda: SDE("u", [u], [other]),
        lambda: SDE([x], [other * x], [0], params={u: 1}),
        lambda: SDE([x], [other], [0], define={u: x}),
        lambda: SDE([u], [0], [0], bounds={other: [0, 1]}),
        lambda: SDE([u], [f(u)], [0], define={f(other): other * u}),
        lambda: sde.replace(drift=[other]),
        lambda: sde.expression(other, "of"),
    ):
        with pytest.raises(ModelError, match="two different SymPy symbols are called 'u'"):
            attempt()


@pytest.mark.parametrize("name", ["a*/b", 'a"b', "a\nb", "", "=1+1", "2x", "a`b", "a#b", "distutils: x", 7, None])
def test_a_name_that_could_become_code_is_refused(name):
    with pytest.raises(ModelError, match="name"):
        SDE([name], [0], [[0]])


def test_a_declared_name_always_means_the_users_symbol():
    states = ["S", "E", "I", "N", "O", "Q", "in", "double", "cdef", "dt", "θ", "x_{1}", "x", "z", "k", "a\\"]
    params = dict(
        zip(["beta", "gamma", "lambda", "e", "pi", "not", "sin", "True", "p", "µ", "μ"], range(2, 13), strict=True)
    )
    spelled = [name if name.isalpha() else f"`{name}`" for name in states]
    drift = [f"{name}*({'*'.join(params)})*1e-9 + math.sin(0) + np.pi" for name in spelled]
    stepper = sdesmith.compile(SDE(states, drift, [[0]] * len(states), params=params), 0.5)
    start = np.arange(len(states), dtype=float)
    solution = pickle.loads(pickle.dumps(stepper)).solve([0, 1], x0=start)
    np.testing.assert_allclose(solution.final[0], start * (1 + np.prod(range(2, 13)) * 1e-9) + np.pi, 1e-14)
    assert solution["x_{1}"][0, 0] == states.index("x_{1}")


def test_sympy_symbols_of_one_name_are_one_variable():
    t, plain = sp.Symbol("t"), SDE("x", "-x + x^2", "x")
    assert SDE([sp.Symbol("x", real=True)], [-x + sp.Symbol("x", positive=True) ** 2], [["x"]]) == plain
    function = sp.Function("x")(t)
    assert SDE([function], [-function + x**2], sp.Matrix([[function]])) == plain


def test_sympy_constants_and_symbols_of_the_same_name_stay_apart():
    E, pi = sp.symbols("E pi")
    assert SDE([E], [sp.E * E + sp.pi * pi], [0], params={pi: 3}).drift[0] == sp.E * E + sp.pi * pi
    with pytest.raises(ModelError, match="'E' is not known"):
        SDE([x], [E * x], [0])


@pytest.mark.parametrize("keys", [{"drift": "K"}, {"drift": "f(x)", "define": {"f(u)": "K*u"}, "shape": {"x": 2}}])
def test_advice_on_an_undeclared_name_goes_before_the_list_of_names(keys):
    with pytest.raises(UndeclaredNameError) as caught:
        SDE("x", diffusion=[[1]], **keys)
    expected = str(caught.value).replace(" Names allowed", " Declare it. Names allowed")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert str(error.with_advice("Declare it.")) == expected != str(error)


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        (sp.Function("f")(x), "'f'"),
        (sp.I * x, "complex"),
        (2j, "complex"),
        (sp.gamma(x), "'gamma'"),
        (sp.oo * x, "oo"),
        (np.nan, "nan"),
        (None, "None"),
    ],
)
def test_what_cannot_be_computed_is_named(entry, named):
    with pytest.raises(ModelError, match=named):
        drift([entry])


def test_a_complex_constant_through_define_is_refused_before_compiling(monkeypatch):
    with pytest.raises(ModelError, match=r"drift\[0\].*complex"):
        sdesmith.compile(SDE("x", "sqrt(c)*x", 0, define={"c": -2}))


TOKENS = st.sampled_from(
    [
        *("x", "t", "sigma", "0", "1", "2", "9", ".5", "1e3", "1e308", "True", "pi", "np.", "<", ">=", "=="),
        *"+-*/^()(),&|~²`.",
        *(f"{name}(" for name in ("sin", "log", "sqrt", "abs", "Max", "floor", "exp", "atan2", "where", "Piecewise(")),
    ]
)
FORMS = [
    *(f"({{}}){sign}({{}})" for sign in "+-*/^"),
    *(f"{name}({{}})" for name in ("sqrt", "log", "abs", "floor", "exp", "asin", "tan", "sign", "Heaviside")),
    *("Max({}, {})", "atan2({}, {})", "where({} < {}, {}, 1)", "Piecewise(({}, {} >= {}))", "({} > {})*2"),
    "where(not {} == 1 or x < {}, 1, x)",
]
WELL_FORMED = st.recursive(
    st.sampled_from(["x", "t", "sigma", "0", "1", "-2", "0.5", "pi", "1e200"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=12,
)


@settings(max_examples=600)
@given(st.lists(TOKENS, max_size=14).map("".join) | st.text(max_size=12) | WELL_FORMED)
def test_fuzzed_text_gives_a_scheme_or_a_users_error(text):
    with contextlib.suppress(ModelError, LimitError):
        sde = SDE("x", text, text, params={"sigma": 1})
        assert pickle.loads(pickle.dumps(sde)) == sde
        assert derive(sde, Options.checked(1.5)).program.counts["normals"] <= 2


TERMS = st.sampled_from(
    [x, sigma, -x, 2 * x, x / 3, sp.sin(x), -sp.sin(x), sp.exp(x), sp.Abs(x), sp.sin(1), x * sigma, x + 1, x**2]
) | st.sampled_from([0, 1, -1, sp.Rational(2, 3)]).map(sp.sympify)


@settings(max_examples=200)
@given(st.lists(TERMS, min_size=2, max_size=4))
def test_quick_sums_and_products_are_sympys_own(terms):
    assert arithmetic.summed(*terms) == sp.Add(*terms)
    assert arithmetic.multiplied(*terms) == sp.Mul(*terms)
    assert arithmetic.negated(terms[0]) == -terms[0]


@settings(max_examples=200)
@given(WELL_FORMED)
def test_printing_keeps_the_value(text):
    names, point = ["x", "t", "sigma"], {x: 0.3, sigma: 1.7, sp.Symbol("t"): 0.6}
    with contextlib.suppress(ModelError, LimitError, TypeError, ValueError, OverflowError):  # complex or huge values
        first = parse(text, names, "text")
        second = parse(to_text(first, names, "text"), names, "text")
        assert first == second or complex(second.subs(point)) == pytest.approx(complex(first.subs(point)), nan_ok=True)
