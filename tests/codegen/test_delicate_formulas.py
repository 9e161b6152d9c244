"""Compiled models whose formulas, taken as written, would cancel, overflow or miss by a bit."""

import ctypes

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special
from scipy.integrate import solve_ivp

import sdesmith
from sdesmith import SDE
from sdesmith.ensemble.observables import Observables, variable_values
from sdesmith.graph.values import array_values
from sdesmith.scheme import expand
from support import model, shell


def values_by_every_route(texts, folder, define=None, **columns):
    """The texts at the points: from vectors, from exported C for one path, and from NumPy as in `of`."""
    names, points = [f"out{i}" for i in range(len(texts))], np.array(list(columns.values()), float)
    size = len(columns) + len(names)
    sde = SDE([*columns, *names], [0] * len(columns) + list(texts), [[0]] * size, define=define)
    stepper, start = sdesmith.compile(sde, 0.5), np.c_[points.T, np.zeros((points.shape[1], len(names)))]
    vectors = stepper.solve([0, 1], x0=start).final
    stepper.export(folder, name="m", kind="c")
    shell("cc", "-O1", "-shared", "-fPIC", "m.c", "-o", "m.so", "-lm", cwd=folder)
    library = ctypes.CDLL(folder / "m.so")
    for row in start:
        library.m_step(ctypes.c_double(0), ctypes.c_double(1), None, None, row.ctypes)
    arrays = np.broadcast_arrays(*Observables(sde, list(texts), "of").values(0.0, points, []))
    return [vectors[:, len(columns) :].T, start[:, len(columns) :].T, np.array(arrays)]


def assert_values(expected, folder, tolerance=0, **columns):
    for found in values_by_every_route(expected, folder, **columns):
        for (text, wanted), row in zip(expected.items(), found, strict=True):
            np.testing.assert_allclose(row, wanted, tolerance, err_msg=text)


def test_the_special_functions(tmp_path):
    x = np.r_[0, 1e-300, -1e-9, 0.12, -0.13, np.linspace(-37, 37, 40)]
    expected = {
        "exprel(x)": special.exprel(x),
        "1/exprel(30*x)": 1 / special.exprel(30 * x),
        "sin(x)/x": np.sinc(x / np.pi),
        "normcdf(x)": [float(mpmath.ncdf(value)) for value in x],
        "normpdf(x)": [float(mpmath.npdf(value)) for value in x],
    }
    assert_values(expected, tmp_path, 3e-13, x=x)


def test_the_special_functions_in_sympy_and_back():
    sde = SDE("x", "exprel(x) + normcdf(2*x)*normpdf(x - 1) + mod(x, 3) + log2(x) + normcdf(-30) + exprel(1e-20)", 1)
    drift, x = sde.drift[0], sde.symbols["x"]
    assert SDE(x, drift, 1) == sde and all(name in str(sde) for name in ("exprel(x)", "normcdf(2*x)", "mod(x, 3)"))

    def plain(x):
        return mpmath.expm1(x) / x + mpmath.ncdf(2 * x) * mpmath.npdf(x - 1) + x + mpmath.log(x, 2) + 1

    assert float(drift.subs(x, 0.4)) == pytest.approx(float(plain(0.4)), 1e-14)
    assert sp.lambdify(x, drift)(0.4) == pytest.approx(float(plain(0.4)), 1e-14)
    for slope in (drift.diff(x), sdesmith.terms(sde, 1.5)["G1a"][0]):
        assert float(slope.subs(x, 0.4)) == pytest.approx(float(mpmath.diff(plain, 0.4)), 1e-13)
    assert float(sde.expression("normcdf(-30)", "here")) == pytest.approx(special.ndtr(-30), 1e-12, 0)


def test_a_declared_name_keeps_its_meaning():
    sde = SDE("normpdf", "exprel*normpdf(t) + math.exprel(normpdf)", 1, params={"exprel": 2})
    assert float(sde.drift[0].subs(dict.fromkeys(sde.symbols.values(), 1))) == pytest.approx(np.e)
    assert sde.replace(drift=sde.drift) == sde


def test_whole_logarithms_and_quotients(tmp_path):
    n = np.arange(-22.0, 23)
    columns = {"x": 2**n, "y": [float(f"1e{k:.0f}") for k in n], "z": 3 ** abs(n), "b": 3 + 0 * n, "w": 49 * n}
    expected = dict.fromkeys(["floor(log2(x))", "ceil(log2(x))", "floor(log(x, 2))", "floor(log(x)/log(2))"], n)
    expected |= dict.fromkeys(["floor(log10(y))", "ceil(log10(y))", "floor(w/49)", "ceil(w/49)"], n)
    expected |= dict.fromkeys(["floor(log(z, 3))", "ceil(log(z, b))"], abs(n))
    assert_values(expected | {"floor(log(243, 3)) + floor(log2(8))": 8}, tmp_path, **columns)


def test_remainders_and_powers_are_those_of_numpy(tmp_path):
    rng = np.random.default_rng(0)
    x = np.r_[1.3e22, 0.3, -1e-20, 6, -6, rng.normal(size=59) * 10, rng.normal(size=64) * 10 ** rng.uniform(0, 30, 64)]
    y, z = np.r_[-0.166, 0.1, 1, -3, 3, rng.normal(size=123)], rng.uniform(-300, 300, 128)
    expected = {"mod(x, y)": x % y, "mod(x, 0.1)": x % 0.1, "2^(3*z)": 2 ** (3 * z), "10^z": 10**z, "0.3^z": 0.3**z}
    expected |= {"log2(abs(x))": np.log2(abs(x)), "log(abs(x), 7)": np.log(abs(x)) / np.log(7)}
    assert_values(expected, tmp_path, 1e-15, x=x, y=y, z=z)


def test_the_sign_of_a_zero_and_switches_that_are_off(tmp_path):
    x, y = np.array([-1.0, -2.0]), np.array([1.0, 3.0])
    z = y.copy()
    with np.errstate(divide="ignore"):
        expected = {
            "atan2(z - y, x)": np.arctan2(z - y, x),
            "atan2(y - z, x)": np.arctan2(y - z, x),
            "atan2(gap, x)": np.arctan2(z - y, x),
            "atan2(x*(z - y), x)": np.arctan2(x * (z - y), x),
            "atan2(sin(z - y), x)": np.arctan2(np.sin(z - y), x),
            "atan2(y - z, z - y)": np.arctan2(y - z, z - y),
            "atan(x/(z - y))": np.arctan(x / (z - y)),
        }
    switched = [
        "(x > 0)*x*where(y > 0, log(x), 1)",
        "where(x > 0, x, 0)*where(y > 0, log(x), 1)",
        "Heaviside(x)*where(y > 0, sqrt(x), 0)",
        "ramp*log(x)",
        "twice*where(y > 0, 1/(y - z), 1)",
    ]
    define = {"gap": "z - y", "ramp": "(x > 0)*x", "twice": "2*(x > 0)"}
    assert_values(expected | dict.fromkeys(switched, 0), tmp_path, 1e-15, define=define, x=x, y=y, z=z)


@pytest.mark.parametrize("target", ["native", "scalar"])
def test_a_step_from_the_singularity_itself(target, monkeypatch):
    monkeypatch.setenv("SDESMITH_TARGET", target)
    formulas = {
        "x/(1 - exp(-x))": lambda x: x / -mpmath.expm1(-x),
        "coth(x) - 1/x": lambda x: mpmath.coth(x) - 1 / x,
        "where(x == 0, 1/2, (1 - cos(x))/x^2)": lambda x: (1 - mpmath.cos(x)) / x**2,
    }
    stepper = sdesmith.compile(SDE(list("xabc"), [1, *formulas], [[0]] * 4), 4.5)
    points = [0, 1e-7, -0.3, 1.3, -4, 900, -900]
    found = stepper.solve([0, 1], x0=np.c_[points, np.zeros((7, 3))]).final[:, 1:].T
    for function, row in zip(formulas.values(), found, strict=True):
        with mpmath.workdps(100):
            series = [mpmath.taylor(function, mpmath.mpf(point) + 1e-25, 4) for point in points]
        np.testing.assert_allclose(row, [float(sum(c / n for n, c in enumerate(s, 1))) for s in series], 1e-13, 1e-300)


def test_paths_that_linger_at_the_singularity():
    sde = SDE("x", "x/(1 - exp(-x)) - 1 - 2*x", 0.5, x0=0.3)
    low, high = (sdesmith.compile(sde, order).solve(2, 0.01, paths=500, seed=1).final for order in (1.5, 2.5))
    np.testing.assert_allclose(high, low, atol=1e-3)


def test_hodgkin_huxley():
    stepper = sdesmith.compile(model("hodgkin_huxley"), 2.5)
    solution = stepper.solve(np.linspace(0, 200, 2001), 0.01, paths=100, seed=1)
    assert solution.x[..., 1:].min() > 0 and solution.x[..., 1:].max() < 1
    spikes = np.sum((solution["V"][:, :-1] < 0) & (solution["V"][:, 1:] >= 0), axis=1)
    assert 200 / spikes.mean() == pytest.approx(15, abs=1)

    def membrane(t, state):
        V, m, h, n = state
        opening = [
            1 / special.exprel(-(V + 40) / 10),
            0.07 * np.exp(-(V + 65) / 20),
            0.1 / special.exprel(-(V + 55) / 10),
        ]
        closing = [4 * np.exp(-(V + 65) / 18), special.expit((V + 35) / 10), 0.125 * np.exp(-(V + 65) / 80)]
        current = 10 - 120 * m**3 * h * (V - 50) - 36 * n**4 * (V + 77) - 0.3 * (V + 54.387)
        return [current, *(opening * (1 - state[1:]) - closing * state[1:])]

    start = [-40, 0.0529, 0.596, 0.3177]
    found = stepper.solve(0.1, 0.001, x0=start, params={"sigma": 0}).final[0]
    np.testing.assert_allclose(found, solve_ivp(membrane, (0, 0.1), start, rtol=1e-12, atol=1e-12).y[:, -1], 1e-7)


@pytest.mark.parametrize(
    ("drift", "diffusion", "order"),
    [
        ("K*K^n/(K^n + x^n) - x", "0.2*x", 3.5),
        ("K*x^n/(K^n + x^n + (x*K)^(n/2)) - x", "0.2*K*K^n*inverse", 2.5),
        ("2*K*x^8/(K^8 + x^8) + K/(1 + (K/x)^6) - K*x^8/(K + x)^8 - x", "K/50", 2.5),
    ],
)
def test_hill_terms_are_free_of_scale(drift, diffusion, order):
    sde = SDE("x", drift, diffusion, params={"K": 1, "n": 8}, define={"inverse": "1/(K^n + x^n)"})
    stepper = sdesmith.compile(sde, order)
    paths = [
        stepper.solve(1, 1 / 8, x0=np.c_[[0, 0.8, 1e4]] * K, params={"K": K}, seed=1).final / K
        for K in (1, 1e-12, 1e12)
    ]
    np.testing.assert_allclose(paths[1:], [paths[0]] * 2, 1e-11)


@pytest.mark.parametrize("K", [1e-12, 1e12])
@pytest.mark.parametrize("hill", ["{K}^8/({K}^8 + x^8)", "1/(1 + (x/{K})^n)", "1 - 1/(1 + ({K}/x)^n)"])
def test_the_terms_of_a_hill_function_with_a_literal_scale(hill, K):
    def terms(text, K):
        found = expand(SDE("x", f"{K}*({text.format(K=K)})", f"{K}/3", params={"n": 8}), 4.5, "ito").terms
        point = variable_values(0.0, [K * np.array([0, 0.8, 3])], [np.float64(8)])
        return np.array(np.broadcast_arrays(*array_values([column[0] for column in found.values()], point))) / K

    np.testing.assert_allclose(terms(hill, K), terms("1/(1 + x^8)", 1), 1e-9, 1e-12, equal_nan=False)
