import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdesmith
from sdesmith import Hold, InputError
from support import driven

single = np.float32
TENTHS = np.linspace(0, 1, 11, dtype=single)


@pytest.mark.parametrize(
    ("t", "dt", "steps"),
    [
        (TENTHS, 0.1, 10),
        (list(TENTHS), 0.1, 10),
        (TENTHS, 0.01, 100),
        (TENTHS, TENTHS[1] - TENTHS[0], 10),
        (np.arange(0, 1.05, 0.1, dtype=single), 0.1, 10),
        (TENTHS.astype(np.float16), 0.1, 10),
        (1, single(0.01), 100),
        (single(0.3), 0.1, 3),
        (np.array(0.3, single), 0.1, 3),
        (TENTHS, 0.09999, 20),  # more than rounding
        (TENTHS.astype(float), 0.1, 16),  # doubles are taken at their word
        (single([1e6, 1e6 + 0.125]), 0.1, 2),
    ],
)
def test_the_rounding_of_a_float32_adds_no_step(t, dt, steps):
    solution = driven().solve(t, dt, params={"s": 1}, seed=1)
    assert solution.steps == driven().statistics(t, dt, paths=2).steps == len(driven().grid(t, dt)) - 1 == steps
    assert solution.t[-1] == float(np.ravel(t)[-1])
    assert np.array_equal(driven().solve(solution.t, solution.dt, params={"s": 1}, seed=1).x, solution.x)


@pytest.mark.filterwarnings("ignore::sdesmith.PathWarning")  # only the steps count, and some are huge
@given(
    st.sampled_from([0, -1 / 3, 7.7]),
    st.floats(0.01, 30),
    st.sampled_from([1, 1e-9, 1e7]),
    st.integers(1, 12),
    st.integers(1, 7),
    st.lists(st.sampled_from([single, np.float64]), min_size=4, max_size=4),
)
def test_any_mix_of_precisions_takes_the_steps_of_doubles(start, length, unit, intervals, each, kinds):
    exact = unit * np.linspace(start, start + intervals * length, intervals + 1)
    t, dt = kinds[0](exact), kinds[1](unit * length / each)
    changes = np.linspace(exact[0], exact[-1], intervals * each + 1)
    levels = np.arange(len(changes)) / unit
    for params in (None, {"u": Hold(kinds[2](changes), levels), "s": Hold(kinds[3](changes[::2]), 0 * levels[::2])}):
        assert len(driven().grid(t, dt, params=params)) == intervals * each + 1
        run = driven().start(t[0], params=params, x0=0)
        for time in t[1:]:
            run.advance(time, dt)
        assert (run.steps, run.t) == (intervals * each, float(t[-1]))


def test_an_input_changes_in_the_step_that_was_meant():
    exact = np.linspace(0, 1, 11)
    expected = driven().solve(exact, params={"u": Hold(exact, np.arange(11))}).x
    for t, changes in ((TENTHS, exact), (exact, TENTHS)):
        params, x = {"u": Hold(changes, np.arange(11))}, [0.0]
        np.testing.assert_allclose(driven().solve(t, params=params).x, expected, 1e-6)
        for time in t[:-1]:
            x = driven().step(x, time, 0.1, np.zeros((1, 5)), params=params)
        np.testing.assert_allclose(x, expected[0, -1], 1e-6)


def test_stored_objects_remember_their_precision(tmp_path):
    solution = driven().solve(np.linspace(0, 1, 11), params={"u": Hold(TENTHS, np.arange(11))})
    solution.save(tmp_path / "s.npz")
    for stored in (sdesmith.load_solution(tmp_path / "s.npz"), pickle.loads(pickle.dumps(solution))):
        assert driven().solve(stored.t, params=stored.params).steps == 10
    run = pickle.loads(pickle.dumps(driven().start(single(0.7))))
    run.advance(0.8, 0.1)
    assert (run.steps, type(run.t)) == (1, float)


@pytest.mark.parametrize(
    ("t", "advice"), [([1, 0.5, 0], "backwards"), ([1, 0], "backwards"), (-1, "forwards"), ([0, 2, 1], "Sort")]
)
def test_the_advice_fits_the_order_of_the_times(t, advice):
    with pytest.raises(InputError, match=advice) as caught:
        driven().solve(t, 0.1)
    assert ("Sort" in str(caught.value)) == (advice == "Sort")


@pytest.mark.parametrize("kinds", [(single, float), (float, single), (single, single)])
@pytest.mark.parametrize("dt", [None, 0.1, 0.01, single(0.05)])
def test_a_run_repeats_from_its_own_record(kinds, dt, tmp_path):
    params = {"u": Hold(np.array([0, 0.3, 0.45, 0.7], kinds[1]), [0, 1, 5, 2]), "s": 1}
    first = driven().solve(np.linspace(0, 1, 11, dtype=kinds[0]), dt, seed=1, params=params, check=False)
    first.save(tmp_path / "s.npz")
    for record in (first, sdesmith.load_solution(tmp_path / "s.npz")):
        again = driven().solve(record.t, record.dt, seed=record.seed, params=record.params, check=False)
        assert again.steps == first.steps
        assert np.array_equal(again.x, first.x)
