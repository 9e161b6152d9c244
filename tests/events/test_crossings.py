"""Thresholds and extremes of noisy paths, against exact laws."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import dblquad

import sdesmith
from sdesmith import SDE, AccuracyWarning
from support import assert_mean

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


def stops_when(condition):
    return {"when": condition, "stop": True}


def wanderer():
    """Brownian motion with a drift, below a threshold that may move."""
    params = {"mu": 0, "s": 1, "high": 1, "slope": 0, "low": -1e30}
    events = {"up": stops_when("x >= high + slope*t"), "down": stops_when("x <= low")}
    return sdesmith.compile(SDE("x", "mu", "s", params=params, x0=0, events=events, track={"peak": "max(x)"}), 1.0)


@pytest.mark.parametrize(("size", "tick", "start"), [(1, 1, 0), (1e-9, 1e3, 0), (1e9, 1e-6, 0), (1, 1, 1e6)])
def test_a_decision_has_its_time_and_its_odds_in_any_units(size, tick, start):
    params = {"mu": 1.5 * size / tick, "s": size / math.sqrt(tick), "high": size / 2, "low": -size / 2}
    solution = wanderer().solve([start, start + 100 * tick], 0.05 * tick, paths=400_000, params=params, seed=1)
    assert (solution.stop_time.mean() - start) / tick == pytest.approx(0.21172, rel=0.005)
    assert_mean(solution.events["up"].count[:, -1], 0.81757)
    assert np.array_equal(abs(solution.final[:, 0]), np.full(400_000, size / 2))
    assert np.array_equal(solution.stop_time, np.minimum(solution.events["up"].first, solution.events["down"].first))


@pytest.mark.parametrize("dt", [8, 0.3])
def test_the_time_to_a_moving_threshold_is_inverse_gaussian_at_any_step(dt):
    solution = wanderer().solve(400, dt, paths=50_000, params={"mu": 0.3, "slope": -0.5}, seed=2)
    assert stats.kstest(solution.stop_time, stats.invgauss(1 / 0.8).cdf).pvalue > 0.002
    np.testing.assert_allclose(solution.final[:, 0], 1 - 0.5 * solution.stop_time, atol=1e-13)


def test_the_maximum_of_one_step_has_its_exact_law():
    peaks = wanderer().solve([0, 1], paths=50_000, params={"high": 1e30}, seed=3)["peak"][:, -1]
    assert stats.kstest(peaks, stats.halfnorm.cdf).pvalue > 0.002


def test_a_condition_that_holds_at_the_start_happens_there():
    solution = wanderer().solve([2, 3], 0.1, x0=[[1.0], [5.0], [-50.0]], seed=1)
    assert list(solution.stop_time) == [2, 2, np.inf]
    assert list(solution.final[:2, 0]) == [1, 5]
    assert list(solution.events["up"].count[:, 0]) == [1, 1, 0]


def test_stopped_paths_take_no_further_steps():
    """A million million steps would never end."""
    solution = wanderer().solve(1e11, 0.1, paths=5000, params={"low": -1}, seed=1)
    assert_mean(solution.stop_time, 1)
    assert solution.work.max() < 1000


def test_with_a_tolerance_the_times_converge_path_by_path():
    arguments = {"paths": 300, "params": {"mu": 1}, "seed": 4}
    *rough, best = (wanderer().solve(40, 1, atol=atol, **arguments).stop_time for atol in (1e-2, 1e-3, 1e-4, 1e-6))
    errors = [np.quantile(abs(times - best), 0.8) for times in rough]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[2] < 1e-6


def test_an_escape_from_a_well():
    sde = SDE("x", "x - x^3", 0.5, x0=-1, events={"escape": stops_when("x >= 0")})
    times = sdesmith.compile(sde, 2.5).solve(2000, 0.1, paths=200_000, seed=1).stop_time
    assert times.mean() == pytest.approx(18.426, rel=0.01)


def neuron(order):
    spike = {"when": "v >= 1", "set": {"v": 0}}
    return sdesmith.compile(SDE("v", "0.8 - v", 0.3, x0=0, events={"spike": spike}), order)


def test_a_neuron_has_its_mean_interval():
    times = neuron(1.5).solve(1e6, 0.05, seed=1, record=True).events["spike"].time
    assert np.diff(times).mean() == pytest.approx(3.8963, rel=0.01)


@pytest.mark.parametrize(("order", "dt"), [(0.5, 0.1), (1.5, 0.8)])
def test_the_bias_of_an_interval_falls_in_proportion_to_the_step(order, dt):
    def bias(dt):
        counts = neuron(order).solve([0, 24, 2424], dt, paths=2000, seed=1, check=False).events["spike"].count
        return abs(2400 / (counts[:, 2] - counts[:, 1]).mean() / 3.8963 - 1)

    long, short = bias(dt), bias(dt / 4)
    assert long > 0.01
    assert short < 0.31 * long  # a quarter, with room for chance; testing only at the steps would give a half


def test_a_single_path_is_that_of_an_ensemble():
    """It has its steps tested in another way."""
    many = neuron(1.5).solve([0, 0.35, 300], 0.05, paths=40, seed=1, record=True)
    for path in (0, 17):
        one = neuron(1.5).solve([0, 0.35, 300], 0.05, first_path=path, seed=1, record=True)
        spikes = many.events["spike"]
        assert np.array_equal(one.events["spike"].time, spikes.time[spikes.path == path])
        assert np.array_equal(one.x[0], many.x[path])
        assert one.work[0] == many.work[path]


def stock():
    sde = SDE("S", "0.05*S", "0.2*S", x0=100, events={"knock": {"when": "S >= 130"}}, track={"peak": "max(S)"})
    return sdesmith.compile(sde)


def test_a_barrier_and_a_lookback_option():
    of = ["exp(-0.05)*max(S - 100, 0)*(count(knock) == 0)", "exp(-0.05)*(peak - S)"]
    barrier, lookback = stock().statistics(1, 1 / 16, paths=1_000_000, of=of, seed=2).mean[-1]
    assert barrier == pytest.approx(3.3329, rel=0.01)
    assert lookback == pytest.approx(14.2906, rel=0.005)


@pytest.mark.parametrize("steps", [{"dt": 0.5}, {"dt": 1 / 16}, {"rtol": 1e-2}], ids=str)
def test_a_track_agrees_with_an_event_path_by_path(steps):
    solution = stock().solve([0, 0.5, 1], **steps, paths=20_000, seed=1)
    reached = solution.events["knock"].first[:, None] <= solution.t
    assert np.array_equal(solution["peak"] >= 130, reached)
    assert (solution["peak"] >= solution["S"]).all()
    assert 0.2 < reached[:, -1].mean() < 0.3


def test_counting_the_crossings_of_a_noisy_path_warns():
    solution = stock().solve(1, 1 / 16, paths=1000, seed=1)
    with pytest.warns(AccuracyWarning, match="knock.*its count depends on dt"):
        assert solution.events["knock"].count.max() > 1
    with pytest.warns(AccuracyWarning, match="its record depends on dt"):
        stock().solve(1, 1 / 16, paths=1000, seed=1, record=True)
    with pytest.warns(AccuracyWarning, match="depends on dt"):
        stock().statistics(1, 1 / 16, paths=1000, seed=1, of=["count(knock)"])


def test_the_exit_from_a_disc():
    sde = SDE(["x", "y"], [0, 0], [[1, 0], [0, 1]], x0=[0.3, 0], events={"exit": stops_when("x^2 + y^2 >= 1")})
    solution = sdesmith.compile(sde, 1.0).solve(100, 0.01, paths=200_000, seed=1)
    assert solution.stop_time.mean() == pytest.approx((1 - 0.3**2) / 2, rel=0.01)
    assert_mean(solution.final[:, 0], 0.3)
    np.testing.assert_allclose(np.hypot(*solution.final.T), 1, 1e-14)


def test_an_implicit_scheme_with_a_root_and_a_bound():
    sde = SDE("r", "0.3 - r", "0.5*sqrt(r)", x0=0.2, bounds={"r": [0, np.inf]}, events={"cap": stops_when("r >= 0.5")})
    exact = 8 * dblquad(lambda y, x: (y / x) ** 2.4 * math.exp(8 * (x - y)) / y, 0.2, 0.5, 0, lambda x: x)[0]
    times = sdesmith.compile(sde, scheme="trapezoid").solve(300, 0.02, paths=50_000, seed=1).stop_time
    assert times.mean() == pytest.approx(exact, rel=0.02)


def test_an_implicit_scheme_follows_fast_noise_near_a_threshold_or_says_that_it_cannot():
    """Siegert's formula gives 86.93 relaxation times."""
    sde = SDE("x", "-1000*x", "sqrt(2000)", x0=0, events={"e": stops_when("x >= 3")})
    stepper = sdesmith.compile(sde, scheme="trapezoid")
    for dt in (0.001, 0.03):
        assert stepper.solve(3, dt, paths=10_000, seed=1).stop_time.mean() == pytest.approx(0.08693, rel=0.05)
    with pytest.warns(AccuracyWarning, match="fluctuates far faster than the steps"):
        stepper.solve(3, 1, paths=10, seed=1, check=False)
