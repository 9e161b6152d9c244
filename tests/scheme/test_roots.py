"""Roots wherever their zeros lie, the states that do not meet them, and overflow."""

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE
from support import assert_mean

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
POSITIVE = [0, np.inf]


@pytest.mark.parametrize("order", [1.5, 2.5])
def test_two_tanks_level_out_far_from_their_bounds(order):
    flow = {"f": "sign(a - b)*sqrt(abs(a - b))"}
    sde = SDE(["a", "b"], ["-f", "f"], [[0.1], [0]], define=flow, x0=[6, 5], bounds={"a": POSITIVE, "b": POSITIVE})
    solution = sdesmith.compile(sde, order).solve(2, 0.01, paths=10_000, seed=1)
    assert_mean(solution.final[:, 0], 5.5)
    assert abs(solution.final - 5.5).max() < 0.4
    assert 0.1 < solution.fallback < 0.6


@pytest.mark.parametrize("order", [1.5, 2.5, 3.5])
def test_a_root_far_from_the_bound(order):
    sde = SDE("x", "10 - x", "sqrt(Max(x - 10, 0))", x0=10.5, bounds={"x": POSITIVE})
    x = sdesmith.compile(sde, order).solve(1, 1 / 64, paths=100_000, seed=1).final[:, 0]
    assert_mean(x, 10 + 0.5 / np.e)
    assert x.var() == pytest.approx(0.5 * (np.exp(-1) - np.exp(-2)), 0.05)


@pytest.mark.parametrize(
    ("drift", "noise", "start", "bounds"),
    [
        (["-u", 0], ["sqrt(u)", 0], 0, {"u": POSITIVE}),
        (["0.1 - u", 0], ["sqrt(u)", 0], 0.01, {"u": POSITIVE}),
        (["-u*sqrt(u^2 + v^2)", "-9.8 - v*sqrt(u^2 + v^2)"], [0, 0], 0, None),
    ],
    ids=["at rest", "bouncing", "falling"],
)
def test_a_state_that_meets_no_trouble_is_as_if_alone(drift, noise, start, bounds):
    sde = SDE(["x", "u", "v"], ["x", *drift], [[b] for b in ["0.5*x", *noise]], x0=[1, start, 0], bounds=bounds)
    arguments = {"t": 1, "dt": 1 / 16, "paths": 100, "seed": 1}
    beside = sdesmith.compile(sde, 2.5).solve(**arguments)
    alone = sdesmith.compile(SDE("x", "x", "0.5*x", x0=1), 2.5).solve(**arguments)
    np.testing.assert_allclose(beside["x"], alone["x"], 1e-13)
    assert beside.fallback > 0 == alone.fallback


def test_a_species_that_is_absent_costs_the_others_nothing():
    sde = SDE(["x", "y"], ["x*(1 - y)", "y*(x - 1)"], [["0.5*x"], ["0.1*y"]], x0=[1, 0], bounds={"y": POSITIVE})
    stepper = sdesmith.compile(sde, 2.5)
    solution, wiener = stepper.solve(1, 1 / 64, paths=50, seed=1), stepper.noise(seed=1, paths=50, steps=64)
    np.testing.assert_allclose(solution.final[:, 0], np.exp(0.875 + wiener[:, :, 0, 0].sum(axis=1) / 16), 2e-5)
    assert solution.fallback == 0


def test_an_overflow_in_a_term_is_reported_by_every_route():
    stepper = sdesmith.compile(SDE("x", "K^2/x - x", "K/50", params={"K": 1}, bounds={"x": POSITIVE}), 2.5)
    usual = stepper.solve(1, 1 / 32, x0=0.8, seed=1).final
    tiny = {"x0": 0.8e-90, "params": {"K": 1e-90}, "seed": 1}
    with pytest.warns(sdesmith.AccuracyWarning, match="overflowed in 32 of 32 steps.*units"):
        solution = stepper.solve(1, 1 / 32, check=False, **tiny)
    np.testing.assert_allclose(solution.final * 1e90, usual, 0.01)
    assert solution.fallback == 1
    routes = [
        lambda: stepper.statistics(1, 1 / 32, paths=3, **tiny),
        lambda: stepper.start(**tiny).advance(0.1),
        lambda: stepper.step([0.8e-90], 0, 0.1, np.ones((1, stepper.modes)), params=tiny["params"]),
    ]
    for route in routes:
        with pytest.warns(sdesmith.AccuracyWarning, match="overflowed"):
            route()


def test_a_root_at_rest_hides_no_overflow_in_another_state():
    bounds = {"x": POSITIVE, "y": POSITIVE}
    sde = SDE(["x", "y"], ["K^2/x - x", "-y"], [["K/50"], ["sqrt(y)"]], params={"K": 1e-90}, bounds=bounds)
    with pytest.warns(sdesmith.AccuracyWarning, match="overflowed"):
        sdesmith.compile(sde, 2.5).solve(1, 1 / 32, x0=[0.8e-90, 0], seed=1)


def test_fallback_counts_only_the_steps_that_are_taken():
    """x comes within one and a half steps of its bound after 9 of them, and stops after 10."""
    stepper = sdesmith.compile(SDE("x", -1, 0, x0=1, bounds={"x": POSITIVE}, stop="x < 1e-9"))
    for paths, threads in ((1, 1), (3001, 2)):
        assert stepper.solve(50, 0.1, paths=paths, threads=threads).fallback == 0.1
        assert stepper.statistics(50, 0.1, paths=paths, threads=threads).fallback == 0.1
