"""Formulas with 0/0, and their derivatives, against mpmath. Nothing here compiles."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE
from sdesmith import operations as ops
from sdesmith.ensemble.observables import variable_values
from sdesmith.graph import in_order
from sdesmith.graph.smooth import smooth_of
from sdesmith.graph.values import array_values, constant_value
from sdesmith.scheme.equation import Equation

PARAMS = {"a": 2.0, "b": 3.0, "d": 0.25, "k": 0.5, "eps": 1e-7}
DEFINE = {"rise": "exp(x) - 1", "fall": "1/(1 - exp(-x))", "v": "x + 65", "r": "rise/x", "safe": "where(x == 0, 1, x)"}
WIDE, NARROW = [0.05, 0.4, 1.1, 2.3, 5, 30], [0.05, 0.3, 0.55, 0.9]
mp = mpmath.mp.clone()
mp.dps = 100


def equation_of(text):
    return Equation(SDE(["x", "y"], [text, 0], [[0], [0]], params=PARAMS, define=DEFINE))


def derivatives(text, points, count=10, y=0.7, **params):
    equation = equation_of(text)
    nodes, by_x = [equation.declared_drift[0]], equation.by("x")
    for _ in range(count):
        nodes.append(by_x(nodes[-1]))
    values = variable_values(0.0, [np.array(points, float), np.float64(y)], np.array([*(PARAMS | params).values()]))
    return np.array(np.broadcast_arrays(*array_values(nodes, values))).T


def exact_derivatives(text, points, count, y=0.7):
    """Finite differences in many digits, from just beside each point."""
    sde = equation_of(text).sde
    formula = sde.drift_entries[0].subs([*reversed(sde.define.items())])
    values = {sp.Symbol(name): sp.Rational(value) for name, value in (PARAMS | {"y": y}).items()}
    names = {"expm1": mp.expm1, "log1p": mp.log1p, "exprel": lambda u: mp.expm1(u) / u, "mpf": mp.mpf}
    names |= {name: getattr(mp, name) for name in dir(mp) if hasattr(sp, name)}
    function = sp.lambdify(sp.Symbol("x"), formula.xreplace(values), [names, "mpmath"], use_imps=False)
    return np.array([[float(v) for v in mp.diffs(function, mp.mpf(p) + 1e-25, count)] for p in points])


def assert_derivatives(text, centre, distances, meaning=None, count=10):
    points = centre + np.r_[0, 1e-300, 1e-9, -1e-5, distances, np.negative(distances)]
    found, expected = derivatives(text, points, count), exact_derivatives(meaning or text, points, count)
    sizes = np.maximum(abs(expected), abs(expected[:5]).max(axis=0))
    np.testing.assert_array_less(abs(found - expected), 1e-14 * 4.0 ** np.arange(count + 1) * sizes)


@pytest.mark.parametrize(
    ("text", "centre", "distances"),
    [
        ("x/(1 - exp(-x))", 0, [*WIDE, 300, 2000]),
        ("x/expm1(x)", 0, [*WIDE, 2000]),
        ("1/exprel(x)", 0, [*WIDE, 2000]),
        ("x*fall", 0, WIDE),
        ("rise/x", 0, [*WIDE, 700]),
        ("(r - 1)/x", 0, WIDE),
        ("0.1*(x + 40)/(1 - exp(-(x + 40)/10))", -40, [1, 8, 15, 25, 100]),
        ("(0.1*x + 4)/(1 - exp(-0.1*x - 4))", -40, [1, 15]),
        ("(25 - v)/(exp(-(x + 40)/10) - 1)", -40, [1, 15]),
        ("0.01*(10 - x)/(exp((10 - x)/10) - 1)", 10, [1, 15]),
        ("(a*x - b)/(1 - exp(-d*(a*x - b)))", 1.5, WIDE),
        ("(a*x - b)/(1 - exp(-d*(x - b/a)))", 1.5, WIDE),
        ("x/(1 - exp(-(x + a)/k)) + a/(1 - exp(-(x + a)/k))", -2, WIDE),
        ("x*(a - b*exp(-k*x))/(1 - exp(-k*x))", 0, [*WIDE, 3000]),
        ("x^3/(exp(x) - 1)", 0, [*WIDE, 2000]),
        ("x^2*exp(x)/(exp(x) - 1)^2", 0, [*WIDE, 2000]),
        ("(exp(x) - 1 - x)/x^2", 0, WIDE),
        ("1/x - 1/(exp(x) - 1)", 0, [*WIDE, 2000]),
        ("(2^x - 1)/x", 0, WIDE),
        ("(y^x - 1)/x", 0, [1, 4, 20]),
        ("(1 - exp(-x*(b - y)))/x", 0, [0.3, 3]),
        ("(exp(-a*y) - exp(-x*y))/(x - a)", 2, [1, 10]),
        ("x/sinh(x)", 0, [*WIDE, 2000]),
        ("x/tanh(x)", 0, [*WIDE, 2000]),
        ("tanh(x)/x", 0, [*WIDE, 2000]),
        ("coth(x) - 1/x", 0, [*WIDE, 2000]),
        ("b*(coth(x/a) - a/x) - x + y", 0, WIDE),
        ("sin(pi*x)/(pi*x)", 0, WIDE),
        ("(sin(x)/x)^2", 0, WIDE),
        ("sin(a*x)/sin(d*x)", 0, NARROW),
        ("(1 - cos(x))/x^2", 0, WIDE),
        ("(x - sin(x))/x^3", 0, WIDE),
        ("sin(x)/x^2 - cos(x)/x", 0, WIDE),
        ("tan(x)/x", 0, NARROW),
        ("atan(x)/x", 0, WIDE),
        ("asin(x)/x", 0, NARROW),
        ("erf(x)/x", 0, WIDE),
        ("log1p(x)/x", 0, NARROW),
        ("log(1 + x)/x", 0, NARROW),
        ("(x - 1)/log(x)", 1, NARROW),
        ("(sqrt(1 + x) - 1)/x", 0, NARROW),
        ("(1 - (1 + x)^(-b))/x", 0, [0.05, 0.3]),
        ("(1 - exp(-x^2))/x", 0, NARROW),
        ("(1 - x^2)/(1 - x^5)", 1, NARROW),
        ("a*(1 - x^4)/(x^6 - 1)", -1, NARROW),
        ("(x^1.5 - 1)^2/(x - 1)^2", 1, [0.05, 0.3]),
        ("(sqrt(x) - 1)/(x - 1)", 1, [0.05, 0.3]),
    ],
)
def test_ten_derivatives_at_near_and_far_from_the_singularity(text, centre, distances):
    assert_derivatives(text, centre, distances)


@settings(max_examples=15)
@given(
    st.sampled_from(["{u}/(exp({w}) - 1)", "sin({u})/{w}", "(1 - cosh({w}))/{u}^2", "coth({u}) - 1/{w}"]),
    st.integers(-60, 60),
    st.sampled_from([-1e6, -0.125, 1e-9, 3]),
)
def test_any_shift_and_scale_however_it_is_written(form, shift, scale):
    text = form.format(u=f"({scale}*(x - {shift}))", w=f"({scale}*x - {scale}*{shift})")
    points = shift + np.array([0, 0.5, -3]) / scale
    units = float(scale) ** np.arange(5)
    np.testing.assert_allclose(
        derivatives(text, points, 4) / units, exact_derivatives(text, points, 4) / units, 1e-11, 1e-13
    )


def test_the_floats_of_sympy_do_not_hide_it():
    """SymPy takes exp(-4.0) out as a rounded factor, and rounds 40/18."""
    x = sp.Symbol("x")
    for width in (10, 18):
        rate = 0.1 * (x + 40) / (1 - sp.exp(-(x + 40) / float(width)))
        assert_derivatives(rate, -40, [1, 30], f"0.1*(x + 40)/(1 - exp(-(x + 40)/{width}))", 4)


def test_a_parameter_may_be_zero_and_the_formula_keeps_its_range():
    np.testing.assert_allclose(derivatives("(1 - exp(-k*x))/k", [3], 2, k=0), [[3, 1, 0]])
    np.testing.assert_allclose(derivatives("(x^k - 1)/k", [2], 2, k=0), [[np.log(2), 1 / 2, -1 / 4]])
    np.testing.assert_allclose(derivatives("(1 - exp(-k*x))/k^2 - x/k", [3], 2, k=0), [[-4.5, -3, -1]])
    np.testing.assert_allclose(derivatives("(1 - exp(-k*x))/k", [np.inf], 1), [[2, 0]])
    expected = [[4, -3, 1], [-0.5, 0, 1], [-0.5, 1e-10, 1]]
    np.testing.assert_allclose(derivatives("(x^a - 1)/a", [-3, 0, 1e-10], 2), expected)


@pytest.mark.parametrize(
    ("guarded", "formula", "centre"),
    [
        ("where(x == 0, 1, {})", "x/expm1(x)", 0),
        ("where(x != 0, {}, 1)", "sin(x)/x", 0),
        ("where(abs(x) < eps, 1, {})", "x/expm1(x)", 0),
        ("where(-1e-4 < x < 1e-4, 1, {})", "x/expm1(x)", 0),
        ("where(x^2 > 1e-9, {}, 1/2)", "(1 - cos(x))/x^2", 0),
        ("where(abs(1 - exp(-x)) < 1e-6, 1, {})", "x/(1 - exp(-x))", 0),
        ("where(x == 0, 1, safe/expm1(safe))", "x/expm1(x)", 0),
        ("Piecewise((1, x == -40), ({}, True))", "0.1*(x + 40)/(1 - exp(-(x + 40)/10))", -40),
        ("where(abs((x + a)/k) < 1e-4, k*(1 - (x + a)/k/2), {})", "(x + a)/(exp((x + a)/k) - 1)", -2),
        ("where(abs(k*x) < 1e-6, (a - b)/k, {})", "x*(a - b*exp(-k*x))/(1 - exp(-k*x))", 0),
        ("where(abs(x) < 1e-6, 1.12837917, {})", "erf(x)/x", 0),
        ("where(abs(x) < 1e-4, x/3, {})", "coth(x) - 1/x", 0),
    ],
)
def test_a_guard_does_not_flatten_the_derivatives(guarded, formula, centre):
    assert_derivatives(guarded.format(formula), centre, [0.3], formula, 4)


@pytest.mark.parametrize(
    ("text", "point", "value"),
    [
        ("where(x == 0, 1.001, x/expm1(x))", 0, 1.001),
        ("where(abs(x) < 1e-6, a, x/expm1(x))", 0, 2),
        ("where(abs(x) < 0.5, 1, x/expm1(x))", 0.25, 1),
        ("where(abs(x) < k, 1, x/expm1(x))", 0.25, 1),
        ("where(abs(x) < 1e-9, 1, 1e9*x/expm1(1e9*x))", 5e-10, 1),
        ("where(x < 1e-6, 1, x/expm1(x))", -3, 1),
        ("where(x*(y - 0.7) == 0, 1, x/expm1(x))", 3, 1),
        ("where(abs(sin(x)) < 1e-6, 3, sin(3*x)/sin(x))", np.pi, 3),
    ],
)
def test_a_branch_that_differs_from_the_limit_is_honoured(text, point, value):
    assert derivatives(text, [point], 1).tolist() == [[value, 0]]


def test_so_is_one_that_differs_where_a_parameter_is_zero():
    assert derivatives("where(k*x == 0, 0, (1 - exp(-k*x))/k)", [3], 1, k=0).tolist() == [[0, 0]]


@pytest.mark.parametrize(
    "text",
    ["exp(x)/x", "sin(x)/y", "a*(1 - exp(-x/a))", "x/(exp(x) - 1.000001)", "coth(x) + 1/x", "sin(x)/(x + 1e-15)"],
)
def test_what_has_no_removable_singularity_is_left_alone(text):
    assert not any(map(smooth_of, in_order(equation_of(text).declared_drift)))


def test_no_kink_is_reported_where_two_formulas_meet():
    nodes = in_order([(equation := equation_of("(x^k - 1)/k")).L(equation.declared_drift[0])])
    assert any(node.op is ops.SEAM for node in nodes) and not any(node.op.kink for node in nodes)


def test_constants_have_all_their_digits():
    for text, exact in {"exprel(1e-30) - 1": 5e-31, "exprel(1)": np.e - 1, "exprel(x - x)": 1}.items():
        assert float(constant_value(equation_of(text).declared_drift[0])) == pytest.approx(exact, 1e-15, 0)


def test_the_terms_in_sympy():
    x = sp.Symbol("x")
    term = sdesmith.terms(SDE(x, 0, x / (sp.exp(x) - 1)), 1.0)["G1B1"][0]
    formula = x / (sp.exp(x) - 1) * (x / (sp.exp(x) - 1)).diff(x)
    assert str(term) == "[u/(exp(u) - 1)](x)*D1[u/(exp(u) - 1)](x)" and r"\frac{u}{e^{u} - 1}" in sp.latex(term**2)
    assert term.subs(x, 0) == -sp.S.Half and term.diff(x).subs(x, 0) == sp.Rational(5, 12)
    assert sp.simplify(sp.expand_func(term) - formula) == 0 and pickle.loads(pickle.dumps(term)) == term
    for point in (sp.Rational(1, 10**12), sp.Integer(3)):
        expected = formula.subs(x, point).evalf(40)
        assert abs(term.subs(x, point).evalf(40) - expected) < 1e-38
        assert sp.lambdify(x, term)(float(point)) == pytest.approx(float(expected), 1e-14)


def test_a_quotient_of_powers_can_be_a_polynomial():
    assert derivatives("(x^3 - 1)/(x - 1)", [1, 2], 3).tolist() == [[3, 3, 2, 0], [7, 5, 2, 0]]
