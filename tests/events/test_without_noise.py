"""Conditions on states that no noise drives, and fixed times."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sdesmith
from sdesmith import SDE, AccuracyWarning, Hold, PathWarning

FALL = np.sqrt(2 / 9.81)


def ball():
    bounce = {"when": "h <= 0", "set": {"v": "-v/2"}}
    return sdesmith.compile(SDE(["h", "v"], ["v", -9.81], [[0], [0]], x0=[1, 0], events={"bounce": bounce}), 2.0)


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {"dt": 1.35}, {"rtol": 1e-8}], ids=str)
def test_a_ball_bounces_at_the_exact_times(steps):
    times = ball().solve(1.35, **steps, record=True).events["bounce"].time
    np.testing.assert_allclose(times, FALL * (3 - 2 * 0.5 ** np.arange(8)), 1e-9)


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {"rtol": 1e-6}], ids=str)
def test_bounces_that_pile_up_fail_that_path_alone(steps):
    with pytest.warns(PathWarning, match=r"pile up, the first at t = 1\.3545\d, in the event 'bounce'"):
        solution = ball().solve(2, **steps, x0=[[1, 0], [100, 0]])
    assert list(solution.failed) == [True, False]
    assert solution.final[1, 0] == pytest.approx(100 - 9.81 * 2)


def pendulum(order):
    """It is driven, and hits a wall that moves."""
    hit = {"when": "x >= 0.5 + 0.1*sin(t)", "set": {"v": "0.1*cos(t) - 0.8*(v - 0.1*cos(t))"}}
    sde = SDE(["x", "v"], ["v", "0.3*cos(t) - sin(x)"], [[0], [0]], x0=[-1, 0], events={"hit": hit})
    return sdesmith.compile(sde, order)


def hits_by_scipy(end):
    def wall(t, y):
        return y[0] - 0.5 - 0.1 * np.sin(t)

    wall.terminal, wall.direction = True, 1
    t, state, times = 0, [-1, 0], []
    while True:
        options = {"method": "DOP853", "events": wall, "rtol": 1e-13, "atol": 1e-13, "max_step": 0.05}
        found = solve_ivp(lambda t, y: [y[1], 0.3 * np.cos(t) - np.sin(y[0])], [t, end], state, **options)
        if not found.status:
            return np.array(times)
        t, (x, v) = found.t[-1], found.y[:, -1]
        state, times = [x, 0.1 * np.cos(t) - 0.8 * (v - 0.1 * np.cos(t))], [*times, t]


@pytest.mark.parametrize("order", [2.0, 4.0])
def test_times_match_scipy_to_the_order_of_the_scheme(order):
    exact = hits_by_scipy(12)
    assert len(exact) >= 3

    def error(**steps):
        return abs(pendulum(order).solve(12, **steps, record=True).events["hit"].time - exact).max()

    assert np.log2(error(dt=1 / 32) / error(dt=1 / 128)) / 2 == pytest.approx(order, abs=0.25)
    assert error(rtol=1e-11) < 1e-6


def test_a_hump_inside_one_step_is_found(unoptimised):
    sde = SDE(["h", "v"], ["v", -2], [[0], [0]], x0=[0, 2], events={"top": {"when": "h > 0.99"}}, track={"H": "max(h)"})
    solution = sdesmith.compile(sde, 2.0).solve([0, 2])
    assert solution.events["top"].first[0] == pytest.approx(0.9, abs=1e-12)
    assert solution["H"][0, -1] == pytest.approx(1, abs=1e-12)


def dosed():
    events = {
        "dose": {"at": [0, 0.3, 1, "late"], "set": {"c": "c + 1", "before": "c"}},
        "halve": {"at": [1], "set": {"c": "c/2"}},
        "alarm": {"when": "c >= level", "set": {"before": -1}},
    }
    params = {"late": 1.7, "level": 9}
    sde = SDE(
        ["c", "before"], ["-c", 0], [[0], [0]], params=params, x0=[0, 0], events=events, track={"A": "integral(c)"}
    )
    return sdesmith.compile(sde, 4.0)


@pytest.mark.parametrize("steps", [{"dt": 1 / 64}, {"rtol": 1e-11}], ids=str)
def test_doses_come_at_their_times_and_in_the_order_of_the_model(steps):
    late = np.array([1.7, 1.2345, 5])
    solution = dosed().solve([0, 1, 2], **steps, params={"late": late}, record=True)
    before = np.exp(-1) + np.exp(-0.7)
    at_one = (before + 1) / 2
    np.testing.assert_allclose(solution.x[:, :2], np.broadcast_to([[1, 0], [at_one, before]], (3, 2, 2)), 1e-8)
    at_two = at_one * np.exp(-1) + (late < 2) * np.exp(late - 2)
    np.testing.assert_allclose(solution["c"][:, -1], at_two, 1e-8)
    np.testing.assert_allclose(solution["A"][:, -1], 3 + (late < 2) - at_one - at_two, 1e-8)
    assert list(solution.events["dose"].time) == [0, 0.3, 1, 1.7, 0, 0.3, 1, 1.2345, 0, 0.3, 1]
    assert solution.events["dose"].count.tolist() == [[1, 3, 4], [1, 3, 4], [1, 3, 3]]


def test_times_before_the_start_are_left_out_and_no_time_moves_the_grid():
    solution = dosed().solve([0.5, 2], 0.5, record=True, check=False)
    assert list(solution.events["dose"].time) == [1, 1.7]
    assert solution.steps == 3
    assert list(dosed().grid([0.5, 2], 0.5)) == [0.5, 1, 1.5, 2]


def test_a_reset_or_an_input_sets_off_a_condition_at_that_instant():
    assert dosed().solve(2, 0.1, params={"level": 1.5}).events["alarm"].first[0] == pytest.approx(0.3, 1e-15)
    assert dosed().solve(2, 0.1, params={"level": Hold([0, 0.55], [9, 1])}).events["alarm"].first[0] == 0.55


@pytest.mark.parametrize("steps", [{"dt": 0.1}, {"rtol": 1e-6}], ids=str)
def test_what_an_input_sets_off_at_a_saved_time_is_saved_there(steps):
    solution = dosed().solve([0, 0.5, 0.9], **steps, params={"level": Hold([0, 0.5], [9, 1])})
    assert solution.events["alarm"].count.tolist() == [[0, 1, 1]]
    assert solution["before"].tolist() == [[0, -1, -1]]


def test_an_implicit_step_shows_no_event_or_extreme_its_overshoot(unoptimised):
    events = {"half": {"when": "x >= 0.5"}, "over": {"when": "x >= 1.01"}}
    sde = SDE("x", "k*(1 - x)", 0, params={"k": 1}, x0=0, events=events, track={"peak": "max(x)"})
    k = np.array([30, 100, 1e3, 1e6, 1e8])
    solution = sdesmith.compile(sde, scheme="implicit").solve(1, 0.1, params={"k": k})
    np.testing.assert_allclose(solution["peak"][:, -1], 1, 1e-6)
    np.testing.assert_allclose(solution.events["half"].first, np.log(2) / k, 0.03)
    assert not solution.events["over"].count.any()


def test_a_reset_that_leaves_its_condition_true_is_told(unoptimised):
    events = {"wall": {"when": "x > 1", "set": {"x": "x + kick"}}, "other": {"when": "x > 0.5"}}
    stepper = sdesmith.compile(SDE("x", 1, 0, params={"kick": 0}, x0=0, events=events), 1.0)
    for start in ({}, {"x0": 3, "params": {"kick": -1}}):
        with pytest.warns(AccuracyWarning, match="^wall: the event's `set` left its own condition true"):
            stepper.solve(2, 0.3, **start)
    assert stepper.solve(2, 0.3, params={"kick": [-0.3, 5]}).events["wall"].count[:, -1].tolist() == [4, 1]
