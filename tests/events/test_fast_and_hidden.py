"""What the two ends of a step do not show."""

import numpy as np
import pytest

import sdesmith
from sdesmith import SDE, AccuracyWarning
from support import assert_mean

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


def periodic():
    events = {"of_state": {"when": "sin(x) > 0.5"}, "of_time": {"when": "sin(w*t) > 0.5"}}
    events["of_both"] = {"when": "sin(w*t) > y + 0.5"}
    return sdesmith.compile(SDE(["x", "y"], ["w", 0], [[0], [0]], params={"w": 1}, x0=[0, 0], events=events), 1.0)


@pytest.mark.parametrize("steps", [{"dt": 0.1}, {"dt": 7}, {"rtol": 1e-6}, {"rtol": 1e-10}], ids=str)
def test_each_period_has_one_crossing_also_at_a_switch_in_time(steps, unoptimised):
    speeds = np.append(np.linspace(0.3, 4, 20), 64.7)
    solution = periodic().solve(10, **steps, params={"w": speeds})
    for log in solution.events.values():
        assert np.array_equal(log.count[:, -1], (10 * speeds - np.pi / 6) // (2 * np.pi) + 1)


def test_periods_that_are_too_many_for_a_step_are_told(unoptimised):
    with pytest.warns(AccuracyWarning, match="fluctuates far faster than the steps"):
        periodic().solve([0, 1], params={"w": 2500})


def test_a_transient_that_starts_flat_is_followed(unoptimised):
    """After each dose, c rises to 2/e² and falls back."""
    events = {"dose": {"rate": 0.5, "set": {"a": "a + 1"}}, "peak": {"when": "c > 0.2"}}
    keys = {"params": {"k": 1}, "x0": [0, 0, 0], "events": events, "track": {"top": "max(c)"}}
    sde = SDE(["a", "b", "c"], ["-k*a", "k*(a - b)", "k*(b - c)"], [[0]] * 3, **keys)
    solution = sdesmith.compile(sde, scheme="implicit").solve(4, 0.05, params={"k": np.geomspace(1e4, 1e8, 40)}, seed=1)
    doses = solution.events["dose"].count[:, -1]
    assert np.array_equal(solution.events["peak"].count[:, -1], doses)
    np.testing.assert_allclose(solution["top"][:, -1], (doses > 0) * 2 / np.e**2, 0.01)


def test_a_fast_state_that_follows_a_noisy_one_crosses_between_steps_too():
    sde = SDE(["x", "y"], [0, "1e6*(x - y)"], [[1], [0]], x0=[0, 0], events={"e": {"when": "y >= 1", "stop": True}})
    solution = sdesmith.compile(sde, scheme="implicit").solve(1, 0.1, paths=10_000, seed=1)
    assert_mean(solution.stop_time < np.inf, 0.3173)


@pytest.mark.parametrize(
    "drift",
    [("1e8*(50*x - y)", "1e5*(y/50 - z)"), ("1e14*(x - z) - 1e8*y", "y"), ("1e6*(x - y) + 1e7*(z - y)", "1e7*(y - z)")],
    ids=["a cascade", "an oscillator", "an exchange"],
)
def test_noise_arrives_through_a_chain_of_fast_states(drift):
    """z keeps up with the Brownian motion x. The ends of the steps alone give 0.25. The check would tell of y."""
    sde = SDE(
        ["x", "y", "z"], [0, *drift], [[1], [0], [0]], x0=[0, 0, 0], events={"e": {"when": "z > 1", "stop": True}}
    )
    solution = sdesmith.compile(sde, scheme="implicit").solve(1, 0.1, paths=10_000, seed=1, check=False)
    assert_mean(solution.stop_time < np.inf, 0.3173)


def test_a_tolerance_refines_extremes_that_depend_on_each_other():
    track = {"high": "max(x)", "low": "min(x)", "drawdown": "max(high - x)", "range": "max(high - low)"}
    stepper = sdesmith.compile(SDE("x", 0, 1, x0=0, track=track), 0.5)
    for steps in ({"rtol": 0.01}, {"dt": 1 / 32}):
        solution = stepper.solve(1, **steps, paths=20_000, seed=1)
        assert_mean(solution["drawdown"][:, -1], np.sqrt(np.pi / 2))
        np.testing.assert_allclose(solution["range"], solution["high"] - solution["low"], atol=1e-14)


def test_a_minimum_reaches_a_wall_and_a_fold_as_often_as_it_should():
    keys = {"x0": [1, 1], "bounds": {"x": [0, None]}, "track": {"wall": "min(x)", "fold": "min(abs(y))"}}
    solution = sdesmith.compile(SDE(["x", "y"], [0, 0], np.eye(2), **keys), 0.5).solve(1, 1 / 8, paths=50_000, seed=1)
    for name in ("wall", "fold"):
        assert solution[name].min() == 0
        assert_mean(solution[name][:, -1] == 0, 0.3173)


def test_a_threshold_that_is_only_watched_leaves_an_area_as_it_is(unoptimised):
    sde = SDE(["x", "v"], ["v", 0], [[0], [1]], x0=[0, 0], events={"e": {"when": "v >= 0.5"}})
    stepper = sdesmith.compile(sde, 1.5)
    z = stepper.noise(seed=1, paths=2000, steps=1)[:, 0, 0]
    solution = stepper.solve([0, 1], paths=2000, seed=1, check=False)
    assert_mean(solution.events["e"].first < np.inf, 0.6171)
    np.testing.assert_allclose(solution.final[:, 0], z[:, 0] / 2 - z[:, 1] / np.sqrt(12), atol=1e-9)


def test_the_check_of_the_step_covers_integrals_and_rates(unoptimised):
    keys = {"track": {"dose": "integral(a*normpdf((t - 0.37)/0.03))"}, "events": {"e": {"rate": "b*sin(10*pi*t)^2"}}}
    stepper = sdesmith.compile(SDE("x", 0, 1, params={"a": 0, "b": 0}, x0=0, **keys), 1.5)
    for params, name in [({"a": 1}, "dose"), ({"b": 5}, "the rate of e")]:
        with pytest.warns(AccuracyWarning, match=f"dt = 0.1 is too long for {name}:"):
            stepper.solve(1, 0.1, paths=100, params=params)
    assert stepper.solve(1, 0.005, params={"a": 1, "b": 5})["dose"][0, -1] == pytest.approx(0.03, 1e-3)


@pytest.mark.parametrize("steps", [{"dt": 100}, {"rtol": 1e-6}], ids=str)
def test_a_narrow_window_inside_a_step_is_found(steps, unoptimised):
    windows = {"bell": "exp(-(x - 50)^2) > 0.5", "peak": "1/(1 + (x - 30)^2) > 0.5", "dip": "y > 1 - 9*normpdf(t - 70)"}
    sde = SDE(["x", "y"], [1, 0], [[0], [0]], x0=[0, 0], events={k: {"when": when} for k, when in windows.items()})
    found = [log.first[0] for log in sdesmith.compile(sde, 1.0).solve(100, **steps).events.values()]
    exact = [50 - np.sqrt(np.log(2)), 29, 70 - np.sqrt(np.log(81 / 2 / np.pi))]
    np.testing.assert_allclose(found, exact, 1e-8)


def test_noise_does_not_jump_over_a_narrow_window():
    sde = SDE("x", 0, 1, x0=0, events={"e": {"when": "exp(-((x - 1)/0.001)^2) > 0.5", "stop": True}})
    assert_mean(sdesmith.compile(sde, 0.5).solve(1, 0.1, paths=20_000, seed=1).stop_time < np.inf, 0.3177)
