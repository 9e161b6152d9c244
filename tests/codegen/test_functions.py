"""Compiled functions and their derivatives, kinks, and constants."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import special

import sdesmith
from sdesmith import SDE
from support import ORDERS, SCHEMES

x = sp.Symbol("x")
SMOOTH = [
    *(f(x) for f in (sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.asin, sp.acos, sp.atan, sp.acot)),
    *(f(x) for f in (sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.asinh, sp.atanh, sp.erf, sp.erfc, sp.sqrt, sp.cbrt)),
    *(sp.acosh(1 + x), sp.atan2(x, -1 - x**2), x**x, 2**x, x ** sp.Rational(-7, 10), x**-3, 2 / (3 + sp.exp(-4 * x))),
]


def values_of(texts, points, **params):
    """The texts at the points, as one Euler step of size 1 from zero."""
    names = [f"y{i}" for i in range(len(texts))]
    stepper = sdesmith.compile(SDE(["x", *names], [0, *texts], [[0]] * (len(names) + 1), params=params), 0.5)
    return stepper.solve([0, 1], x0=np.c_[points, np.zeros((len(points), len(names)))]).final[:, 1:].T


@pytest.mark.parametrize("target", ["native", "scalar"])
def test_every_function_with_two_derivatives(target, monkeypatch):
    monkeypatch.setenv("SDESMITH_TARGET", target)
    names, points, dt = [f"y{i}" for i in range(len(SMOOTH))], np.linspace(0.1, 0.9, 9), 0.25
    stepper = sdesmith.compile(SDE([x, *names], [1, *SMOOTH], [[0]] * (len(names) + 1)), 2.5)
    found = stepper.solve([0, dt], x0=np.c_[points, np.zeros((9, len(names)))]).final[:, 1:].T
    for f, row in zip(SMOOTH, found, strict=True):
        taylor = dt * f + dt**2 / 2 * f.diff(x) + dt**3 / 6 * f.diff(x, 2)
        np.testing.assert_allclose(
            row, [float(taylor.subs(x, point)) for point in points], 1e-12, 1e-14, err_msg=str(f)
        )


def test_the_inline_functions_over_their_whole_range():
    rng = np.random.default_rng(0)
    wide = np.r_[rng.uniform(-10, 10, 20_000), rng.uniform(-2e6, 2e6, 20_000), np.pi / 2 * np.arange(9999), 1e300, 0]
    sine, cosine = values_of(["sin(x)", "cos(x)"], wide)
    np.testing.assert_array_max_ulp(sine, [math.sin(v) for v in wide], 3)
    np.testing.assert_array_max_ulp(cosine, [math.cos(v) for v in wide], 3)
    powers = np.r_[rng.uniform(-750, 709.7, 30_000), rng.uniform(-1, 1, 10_000), 0]
    exponential, logarithm = values_of(["exp(x)", "log(Max(exp(x), 5e-324))"], powers)
    np.testing.assert_array_max_ulp(exponential, [math.exp(v) for v in powers], 2)
    np.testing.assert_array_max_ulp(logarithm, [math.log(max(v, 5e-324)) for v in exponential], 3)


def test_branches_and_the_functions_built_from_them():
    points = np.array([-2.5, -1, -0.25, 0, 0.5, 1, 3])
    expected = {
        "sign(x)": np.sign(points),
        "Heaviside(x)": np.heaviside(points, 0.5),
        "Heaviside(x - 1, 1)": points >= 1,
        "floor(x) + 10*ceil(x)": np.floor(points) + 10 * np.ceil(points),
        "mod(x, 2)": points % 2,
        "clip(x, -1, c)": points.clip(-1, 0.75),
        "Min(x, -x, c)": -abs(points),
        "cbrt(x)": np.cbrt(points),
        "sqrt(x^2)": abs(points),
        "Piecewise((log(x), x > 0), (c, (x <= -1) & (x != -2.5)), (7, True))": [7, 0.75, 7, 7, *np.log([0.5, 1, 3])],
        "where(-1 < x <= 1 and not x == 0 or c > 1, 1, 0)": [0, 0, 1, 0, 1, 1, 0],
        "(x > 0)*sqrt(x)": np.sqrt(points.clip(0)),
        "Heaviside(x)*sqrt(x)": np.sqrt(points.clip(0)),
        "expm1(x*1e-20) + log1p(x*1e-20)": 2e-20 * points,
        "log(2 + 2*exp(500*x))": np.log(2) + np.logaddexp(0, 500 * points),
        "1/(1 + exp(-500*x))": special.expit(500 * points),
    }
    for text, row in zip(expected, values_of(list(expected), points, c=0.75), strict=True):
        np.testing.assert_allclose(row, np.asarray(expected[text], float), 1e-14, err_msg=text)


@pytest.mark.parametrize(
    "text", ["Max(sqrt(x), 0)", "Min(1, log(x))", "Heaviside(sqrt(x)) + sign(log(x))", "Piecewise((1, x > 0))"]
)
def test_a_nan_in_the_branch_that_is_taken_is_not_hidden(text, unoptimised):
    with pytest.warns(sdesmith.PathWarning):
        assert np.isnan(values_of([text], [-1.0, 1.0])[0]).tolist() == [True, False]


def test_kinks_in_the_drift():
    drifts = [
        "-a*abs(a)",
        "-b^2*sign(b)",
        "-c*Max(c, -c)",
        "d*Min(d, -d)",
        "f^2*(1 - 2*Heaviside(f))",
        "Piecewise((g^2, g < 0), (-g^2, True))",
    ]
    stepper = sdesmith.compile(SDE(list("abcdfg"), drifts, [[0]] * 6), 2.5)
    np.testing.assert_allclose(stepper.solve(1, 0.01, x0=[[-1] * 6, [1] * 6]).final, [[-0.5] * 6, [0.5] * 6], 1e-5)


@pytest.mark.parametrize(
    ("order", "scheme"), [(order, SCHEMES[0]) for order in ORDERS] + [(2.5, s) for s in SCHEMES[1:]]
)
def test_a_branch_not_taken_gives_no_nan(order, scheme):
    noises = [
        "sqrt(Max(a, 0))",
        "Max(b, 0)^p",
        "Piecewise((sqrt(c), c > 0), (0, True))",
        "sqrt(d^2*Max(d, 0) + Max(d - 1, 0))",
    ]
    sde = SDE(
        list("abcd"),
        [1] * 4,
        sp.diag(*sp.symbols("n:4")),
        define={f"n{i}": n for i, n in enumerate(noises)},
        params={"p": 0.7},
    )
    found = sdesmith.compile(sde, order, scheme=scheme).solve(0.5, 0.125, x0=[-1] * 4, paths=3).final
    assert (found == -0.5).all()


def test_derivatives_survive_a_steep_sigmoid_and_a_whole_power_at_zero():
    sde = SDE(["x", "y"], ["1/(1 + exp(-900*x))", "y^n + log(1 + exp(900*x))"], [["0.001"], ["0.1"]], params={"n": 2})
    found = sdesmith.compile(sde, 2.5).step([[-1, 0], [1, 0]], 0, 0.1, np.zeros((2, 1, 5)))
    np.testing.assert_allclose(found[:, 0], [-1, 1.1])
    assert np.isfinite(found).all()


def test_constants_are_rounded_once():
    texts = [
        "1/3",
        "0.1 + 0.2",
        "(1e20 + 1) - 1e20",
        "sqrt(2)*pi",
        "10^30/7",
        "exp(1e-20) - 1",
        "6.02214076e23*1.380649e-23",
        "1e-300",
    ]
    expected = [1 / 3, 0.3, 1, float((sp.sqrt(2) * sp.pi).evalf(50)), 10**30 / 7, 1e-20, 8.31446261815324, 1e-300]
    assert values_of(texts, [0.0])[:, 0].tolist() == expected
