"""General matrix noise, correlation, bounds and stopping, against known values."""

import numpy as np
import pytest
from scipy import stats

import sdesmith
from sdesmith import SDE
from sdesmith.codegen import cython_sources, derive
from sdesmith.scheme import Options
from support import ORDERS, SCHEMES, assert_mean, model, rich

CIR = SDE("x", "0.04 - x", "0.5*sqrt(x)", x0=0.01, bounds={"x": [0, np.inf]})


def final(sde, order=1.5, steps=64, paths=100_000, scheme="taylor-ito", **arguments):
    return sdesmith.compile(sde, order, scheme=scheme).solve(1, 1 / steps, paths=paths, seed=1, **arguments).final


def test_one_noise_on_two_states():
    x, y = final(SDE(["x", "y"], ["-10*x", 0], [[3], [1]], x0=[0, 0]), steps=256).T
    assert_mean(x * x, 0.45)
    assert_mean(y * y, 1)
    assert_mean(x * y, 0.30)


def test_two_noises_on_one_state():
    assert_mean(final(SDE("x", 0, [["0.3*x", "0.4*x"]], x0=1)) ** 2, 1.28403)


def test_correlation():
    sde = SDE(["x", "y"], [0, 0], [[2, 0], [0, 1]], params={"r": 0.5}, correlation=[[1, "r"], ["r", 1]], x0=[0, 0])
    x, y = final(sde, steps=1).T
    for product, expected in ((x * x, 4), (x * y, 1), (y * y, 1)):
        assert_mean(product, expected)
    x, y = final(sde, paths=2, params={"r": [1, -1]}).T
    np.testing.assert_allclose(x, [2, -2] * y, 1e-13)
    for bad in (1.2, [0, -1.001], sdesmith.Hold([0, 0.5], [0.1, 1.2])):
        with pytest.raises(sdesmith.InputError, match=r"r = -?1\.\d+, the correlation"):
            final(sde, paths=2, params={"r": bad})
    with pytest.raises(sdesmith.InputError, match="correlation"):
        sdesmith.compile(sde).start().advance(1, params={"r": 2.0})


@pytest.mark.parametrize(
    "matrix", [[[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]], [[1, 0.2, -0.7], [0.2, 1, 0.1], [-0.7, 0.1, 1]]]
)
def test_the_factor_of_a_correlation_matrix(matrix):
    terms = sdesmith.terms(SDE(list("xyz"), [0] * 3, np.eye(3), correlation=matrix), 0.5)
    factor = np.hstack([np.array(terms[f"B{j}"], float) for j in (1, 2, 3)])
    np.testing.assert_allclose(factor @ factor.T, matrix, 0, 1e-15)
    assert np.array_equal(factor, np.tril(factor))


@pytest.mark.parametrize(
    ("order", "scheme"), [(order, SCHEMES[0]) for order in ORDERS] + [(2.5, s) for s in SCHEMES[1:]]
)
def test_a_square_root_process_stays_in_bounds(order, scheme):
    x = final(CIR, order, paths=500_000, scheme=scheme)
    assert x.min() >= 0
    assert x.mean() == pytest.approx(0.028964, abs=0.0004)


def test_without_bounds_it_fails_and_says_so():
    with pytest.warns(sdesmith.PathWarning, match="bounds"):
        assert np.isnan(final(CIR.replace(bounds=None), paths=1000)).any()


@pytest.mark.parametrize("order", [1.5, 2.5])
def test_the_heston_call(order):
    price = np.exp(-0.025) * np.maximum(final(model("heston"), order, paths=500_000)[:, 0] - 100, 0).mean()
    assert price == pytest.approx(7.2743, abs=0.08)


def test_a_bound_where_noise_does_not_vanish_reflects():
    sde = SDE("x", "2 - x", [["sqrt(2)", "-sqrt(x)"]], x0=1, bounds={"x": [0, "inf"]})
    assert_mean(final(sde, 1.0, steps=256), 1.7542)
    assert "A bound of x reflects" in sdesmith.compile(sde, 1.0).describe()
    assert "reflects" not in sdesmith.compile(CIR).describe()


def test_several_bounded_components_with_bounds_from_parameters():
    sde = SDE(
        ["p", "n", "down"],
        ["0.3 - p", "0.2*K - n", "-0.04 - down"],
        [["sqrt(p*(1 - p))", 0, 0], [0, "sqrt(n*(1 - n/K))", 0], [0, 0, "0.5*sqrt(-down)"]],
        params={"K": 3},
        bounds={"p": [0, 1], "n": [0, "K"], "down": [-np.inf, 0]},
        x0=[0, 3, -0.01],
    )
    x = final(sde, 2.0, steps=256, paths=50_000)
    assert (x >= [0, 0, -np.inf]).all()
    assert (x <= [1, 3, 0]).all()
    for column, start, level in zip(x.T, sde.x0, (0.3, 0.6, -0.04), strict=True):
        assert_mean(column, level + (start - level) / np.e)
    sizes = np.linspace(0.7, 90, 500)
    assert (final(sde, 2.0, paths=None, params={"K": sizes}, x0=np.outer(sizes, [0, 1, 0]))[:, 1] <= sizes).all()
    with pytest.raises(sdesmith.InputError, match=r"n = 3 is outside its bounds \[0, 2\]"):
        final(sde, 2.0, params={"K": 2})
    with pytest.raises(sdesmith.InputError, match="bounds of n are empty"):
        final(sde, 2.0, params={"K": -1})


def test_far_from_a_bound_the_step_is_the_plain_one():
    arguments = {"x0": [50.0], "paths": 100, "order": 1.5}
    np.testing.assert_allclose(final(CIR, **arguments), final(CIR.replace(bounds=None), **arguments), 1e-14)


def test_bounds_do_not_hide_a_blow_up():
    sde = SDE(["x", "y"], ["y", "y^2"], [[0], [0]], x0=[0.5, 2], bounds={"x": [0, 1]})
    with pytest.warns(sdesmith.PathWarning):
        assert np.isnan(final(sde, paths=1)).all()


def test_first_passage_against_the_inverse_gaussian():
    dt, stepper = 1e-3, sdesmith.compile(SDE("x", 1, 1, x0=0, stop="x >= 1"), 0.5)
    solution = stepper.solve([0, 1, 50], dt, paths=40_000, seed=1)
    # Watching only at steps acts like a barrier that is higher by 0.5826 σ √dt (Broadie, Glasserman and Kou).
    level = 1 + 0.5826 * np.sqrt(dt)
    assert_mean(solution.stop_time, level)
    assert_mean(solution.stop_time <= 1, stats.invgauss(1 / level, scale=level**2).cdf(1))
    assert np.isin(solution.stop_time, stepper.grid([0, 1, 50], dt)).all()
    early = solution.stop_time <= 1
    assert np.array_equal(solution.x[early, 1], solution.final[early])
    assert (solution.final >= 1).all()


def test_stop_is_tested_at_the_start_and_ignored_by_step():
    stepper = rich()
    solution = stepper.solve([2, 2.01], 0.005, x0=[[0.5, 0.1], [-9, 0.1]], seed=1)
    assert solution.stop_time.tolist() == [2, np.inf]
    assert solution.final[0].tolist() == [0.5, 0.1]
    assert stepper.start(2, x0=[0.5, 0.1]).stop_time == 2
    assert stepper.step([0.5, 0.1], 0, 0.1, np.zeros((2, stepper.modes)))[0] != 0.5


@pytest.mark.parametrize("order", [2.0, 3.0])
def test_a_root_guarded_by_max_does_not_blow_up(order):
    sde = SDE("x", "1.5768*(0.0398 - x)", "0.5751*sqrt(Max(x, 0))", x0=0.0175)
    x = final(sde, order, steps=1000, paths=20_000)
    assert_mean(x, 0.0398 - 0.0223 * np.exp(-1.5768))
    assert x.min() > -0.01
    assert "root" in sdesmith.compile(sde, order).describe()


def test_a_start_on_or_beside_the_zero_of_a_root():
    drift = [0, "-u*sqrt(u^2)*sqrt(u^2 + t^2)", "1 - h^n/(1 + h^n)"]
    sde = SDE(["w", "u", "h"], drift, [["sqrt(t)"], [0.1], ["0.1*h"]], params={"n": 2.5}, x0=[0, 0, 0])
    for start in (0, 1e-12):
        x = sdesmith.compile(sde, 2.5).solve([start, 1], 0.01, paths=20_000, seed=1).final
        assert_mean(x[:, 0] ** 2, 0.5)
        assert abs(x[:, 1]).max() < 1


def test_a_root_that_cannot_be_zero_costs_nothing():
    smooth = SDE("x", "-x/sqrt(exp(x) + x^4)", "sqrt(1 + x^2)")
    assert "at_risk" not in cython_sources(derive(smooth, Options.checked(2.5)))["stepper.pyx"]


def test_stop_on_a_bound_absorbs():
    sde = SDE("x", "-c - k*x", "sqrt(c + k*x)", params={"c": 0, "k": 1}, x0=1, bounds={"x": [0, np.inf]}, stop="x <= 0")
    stepper = sdesmith.compile(sde)
    dying = stepper.solve(2, 0.001, paths=20_000, seed=1)
    extinct = np.isfinite(dying.stop_time)
    assert_mean(extinct, np.exp(-2 / np.expm1(2)))  # Feller's branching diffusion
    assert (dying.final[extinct] == 0).all()
    falling = stepper.solve(50, 0.001, paths=20_000, seed=1, params={"c": 1, "k": 0})
    assert_mean(falling.stop_time, 1 + 0.5826 * np.sqrt(0.001))
