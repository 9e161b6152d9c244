"""Tables: their values against SciPy's, their derivatives in the terms, and their knots in time."""

import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, RectBivariateSpline, RegularGridInterpolator

import sdesmith
from sdesmith import SDE, InputError, Table

axes = st.lists(st.floats(0.05, 2), min_size=2, max_size=9).map(np.cumsum)


@given(axes, st.integers(0, 2))
def test_a_cubic_table_is_scipys_spline(axis, order):
    values, points = np.sin(3 * axis), np.linspace(axis[0], axis[-1], 23)[:-1]
    table = Table([axis], values, "cubic")
    np.testing.assert_allclose(table(points, derivative=order), CubicSpline(axis, values)(points, order), 1e-8, 1e-8)
    assert table([-np.inf, 1e9], derivative=order).tolist() == ([0, 0] if order else [values[0], values[-1]])


def test_a_compiled_table_has_the_same_values_and_keeps_its_edges():
    random = np.random.default_rng(1)
    u, v, values = np.cumsum(random.random(6)), np.cumsum(random.random(5) ** 3), random.normal(size=(6, 5))
    sde = SDE(
        ["u", "v", "y", "z"],
        [0, 0, "f(u, v)", "g(u)"],
        [[0]] * 4,
        tables={"f": Table([u, v], values), "g": Table(u, u**2)},
    )
    points = np.vstack([random.uniform(-1, 4, (200, 2)), np.column_stack([u[:5], v])])
    inside, stepper = np.clip(points, [u[0], v[0]], [u[-1], v[-1]]), sdesmith.compile(sde, 0.5)
    for params, expected in [
        ({}, RegularGridInterpolator((u, v), values)(inside)),
        ({"f": Table([u, v], values, "cubic")}, RectBivariateSpline(u, v, values).ev(*inside.T)),
    ]:
        final = stepper.solve([0, 1], x0=np.hstack([points, 0 * points]), params=params).final
        np.testing.assert_allclose(final[:, 2:].T, [expected, np.interp(points[:, 0], u, u**2)], atol=1e-10)


def test_a_table_that_samples_a_formula_gives_its_paths(unoptimised):
    times, spots = np.linspace(0, 1.2, 40) ** 1.3 - 0.01, np.geomspace(0.1, 6, 160)
    tables = {"vol": Table([times, spots], 0.2 + np.outer(np.cos(times), 0.2 / (1 + spots**2)), "cubic")}
    tables["u"] = Table([times], np.sin(4 * times), "cubic")
    tabled = SDE("S", "u(t)*S", "vol(t, S)*S", tables=tables, x0=1)
    formula = SDE("S", "sin(4*t)*S", "(0.2 + 0.2*cos(t)/(1 + S^2))*S", x0=1)
    ours, theirs = (sdesmith.compile(sde, 2.0).solve(1, 0.1, paths=50, seed=1).final for sde in (tabled, formula))
    np.testing.assert_allclose(ours, theirs, 1e-4)  # without the derivatives they would be 5% apart
    assert sp.lambdify(sp.symbols("t S"), sdesmith.terms(tabled, 1.0)["G1B1"][0])(0, 1) == pytest.approx(
        0.3 * 0.2, 1e-4
    )


@pytest.fixture(scope="module")
def integrator():
    tables = {"u": Table([[0.13, 0.31, 0.32, 0.33, 0.8]], [1, 0, 100, 0, 2])}
    return sdesmith.compile(SDE(["x", "y"], ["u(t)", "max(u(t) - 1, 0)"], [[0], [0]], tables=tables, x0=[0, 0]))


def test_a_step_is_split_at_the_knots_of_a_linear_table(integrator):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        final = integrator.solve(1, 0.5, check=False).final[0]
    np.testing.assert_allclose(final, [0.13 + 0.09 + 1 + 0.47 + 0.4, 0.99**2 + 0.47 / 4 + 0.2], 1e-7)


def test_adaptive_steps_do_not_pass_over_a_pulse_in_a_cubic_table(integrator):
    times = np.linspace(0, 1, 401)
    pulse = Table([times], np.exp(-(((times - 0.37) / 0.01) ** 2)) / 2, "cubic")
    assert integrator.solve(1, atol=1e-9, params={"u": pulse}).final[0, 0] == pytest.approx(
        0.005 * np.sqrt(np.pi), 1e-5
    )


def test_adaptive_steps_do_not_pass_over_the_knots_of_a_table_of_a_state():
    knots = np.linspace(0, 1, 1001)
    stepper = sdesmith.compile(SDE(["x", "y"], [1, "g(x)"], [[0], [0]], x0=[0, 0], tables={"g": Table(knots, knots)}))
    for table, area in [
        (Table([0, 0.5, 0.501, 0.502, 1], [0, 0, 1000, 0, 0]), 1),
        (Table([0, 0.31, 0.62], [0, 1, 0]), 0.31),
        (Table(knots, np.exp(-(((knots - 0.37) / 0.01) ** 2)), "cubic"), 0.01 * np.sqrt(np.pi)),
    ]:
        assert stepper.solve(1, atol=1e-9, params={"g": table}).final[0, 1] == pytest.approx(area, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1, 1]], [1, 2, 3]), r"axes\[0\]\[2\] = 1 is not above 1"),
        (([[0, 1], [0, 1, 2]], np.ones((3, 2))), r"\(3, 2\), and the axes need \(2, 3\). Transpose"),
        (([[0, 1]], [1, np.nan]), r"values\[1\] is nan"),
        (([[0]], [1]), "two or more"),
        (([[0, 1]] * 3, 1), "one or two"),
        (([[0, 1]], [1, 2], "cubik"), "Did you mean 'cubic'"),
    ],
)
def test_a_bad_table_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Table(*arguments)
