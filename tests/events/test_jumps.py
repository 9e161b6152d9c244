"""Events at a rate, and their draws."""

import numpy as np
import pytest
from scipy import stats

import sdesmith
from sdesmith import SDE, LimitError, PathWarning
from sdesmith.runtime import ledger
from support import assert_mean

GROWTH = 0.05 - np.expm1(-0.1 + 0.15**2 / 2)


def merton():
    crash = {"rate": "lam", "draw": {"J": "normal(-0.1, 0.15)"}, "set": {"S": "S*exp(J)", "total": "total + J"}}
    sde = SDE(
        ["S", "total"], [f"{GROWTH}*S", 0], [["0.2*S"], [0]], params={"lam": 1}, x0=[100, 0], events={"crash": crash}
    )
    return sdesmith.compile(sde, 2.5)


@pytest.mark.parametrize("dt", [1 / 4, 1 / 16])
def test_mertons_call(dt):
    found = merton().statistics(1, dt, paths=2_000_000, of=["exp(-0.05)*max(S - 100, 0)"], seed=1)
    assert found.mean[-1, 0] == pytest.approx(12.7613, abs=3.5 * found.stderr[-1, 0])


def test_jumps_keep_the_wiener_increments_and_the_order():
    def error(steps):
        solution = merton().solve(1, 1 / steps, paths=2000, params={"lam": 5}, seed=1)
        wiener = merton().noise(seed=1, paths=2000, steps=steps)[:, :, 0, 0].sum(axis=1) / np.sqrt(steps)
        exact = 100 * np.exp(GROWTH - 0.02 + 0.2 * wiener + solution.final[:, 1])
        return np.sqrt(np.mean((solution.final[:, 0] / exact - 1) ** 2))

    assert np.log2(error(16) / error(256)) / 4 > 1.8  # that of the drift's terms, as without jumps
    assert error(256) < 1e-7


def test_the_jumps_are_the_same_on_any_grid():
    first, *others = (
        merton().solve(1, **steps, paths=200, params={"lam": 5}, seed=1, record=True)
        for steps in ({"dt": 1}, {"dt": 1 / 37}, {"rtol": 1e-4})
    )
    for other in others:
        np.testing.assert_allclose(other.events["crash"].time, first.events["crash"].time, atol=1e-12)
        np.testing.assert_allclose(other["total"], first["total"], atol=1e-14)


def test_many_jumps_in_one_step_are_poisson():
    solution = merton().solve([0, 1], paths=20_000, params={"lam": 30}, seed=1, record=True, check=False)
    counts = solution.events["crash"].count[:, -1]
    assert_mean(counts, 30), assert_mean((counts - 30) ** 2, 30)
    assert stats.kstest(solution.events["crash"].time, "uniform").pvalue > 0.002


def test_a_rate_that_is_too_high_or_negative_fails_that_path():
    with pytest.warns(PathWarning) as caught:
        solution = merton().solve([0, 1], params={"lam": [1, -1, 0, 1e300]}, seed=1, check=False)
    assert list(solution.failed) == [False, True, False, True]
    assert "negative rate, the first at t = 0, in the event 'crash'" in " ".join(str(w.message) for w in caught)
    assert solution.events["crash"].first[2] == np.inf


def test_a_record_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(ledger, "free_memory", lambda: 1_000_000)
    with pytest.raises(LimitError, match=r"record: the memory that is free holds 10,416 events.*fewer paths"):
        merton().solve(1e9, 1, params={"lam": 1}, x0=[0, 0], seed=1, record=True)


def hawkes():
    draws = {"size": "exponential(mean)", "part": "uniform(0, size)"}
    spike = {"rate": "lam*(1 + wave*sin(t))", "draw": draws, "set": {"lam": "lam + sign*part"}}
    params = {"mean": 1, "wave": 0, "sign": 1, "noise": 0.5}
    sde = SDE("lam", "1 - lam", "noise*lam", params=params, x0=1, bounds={"lam": [0, np.inf]}, events={"spike": spike})
    return sdesmith.compile(sde)


@pytest.mark.parametrize("steps", [{"dt": 0.05}, {"rtol": 1e-2}], ids=str)
def test_a_rate_that_noise_and_its_own_events_move(steps):
    """The mean rate is 2 - exp(-t/2)."""
    solution = hawkes().solve(3, **steps, paths=50_000, seed=1)
    assert_mean(solution.final[:, 0], 2 - np.exp(-1.5))
    assert_mean(solution.events["spike"].count[:, -1], 4 + 2 * np.exp(-1.5))


def test_a_rate_that_varies_in_time():
    first = hawkes().solve(40, 0.05, paths=20_000, params={"wave": 1, "noise": 0}, seed=1).events["spike"].first
    assert stats.kstest(first + 1 - np.cos(first), "expon").pvalue > 0.002


@pytest.mark.parametrize(
    ("params", "reason"),
    [({"sign": -100}, "set outside their bounds"), ({"mean": -1}, "has no value"), ({"wave": 2}, "negative rate")],
)
def test_a_bad_event_fails_with_its_reason(params, reason):
    with pytest.warns(PathWarning, match=f"{reason}.*in the event 'spike'"):
        assert hawkes().solve(6, 0.05, paths=100, params=params, seed=1).failed.mean() > 0.9


def test_a_jump_comes_where_the_integral_of_a_noisy_rate_meets_its_clock(unoptimised):
    """The clock is the same for any rate, so a constant one shows it."""
    events = {"jump": {"rate": "1 + c*x^2", "stop": True}}
    sde = SDE("x", "-x", 1, params={"c": 0}, x0=1, events=events, track={"load": "integral(1 + c*x^2)"})
    steady, noisy = (sdesmith.compile(sde, 1.5).solve(40, 0.1, paths=3000, params={"c": c}, seed=1) for c in (0, 3))
    np.testing.assert_allclose(noisy["load"][:, -1], steady.stop_time, atol=1e-9)


def test_copies_of_a_path_go_on_with_jumps_of_their_own():
    run = merton().start(paths=20_000, params={"lam": 2}, seed=1)
    run.advance(1, 0.25)
    totals, counts = run["total"], run.events["crash"].count
    parent = np.flatnonzero(counts == 0)[0]
    run.x, run.memory = run.x[[parent] * 20_000], run.memory[[parent] * 20_000]
    run.advance(2, 0.25)
    again = run.events["crash"].count
    assert_mean(again, 2)
    assert_mean(again == 0, np.exp(-2))
    once = (again == 1) & (counts == 1)
    assert abs(np.corrcoef(run["total"][once], totals[once])[0, 1]) < 0.1


def test_a_clock_does_not_take_the_units_of_a_tiny_state():
    solution = merton().solve(1, atol=1e-18, x0=[1e-15, 0], paths=50, params={"lam": 0.01}, seed=1)
    assert not solution.failed.any()
