import contextlib
import copy
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdesmith
from sdesmith import Hold, InputError
from support import driven, duffing, exploding, rich

TIMES = st.lists(st.floats(0.001, 0.4), min_size=1, max_size=6).map(lambda gaps: np.cumsum([0.2, *gaps]))


@given(
    st.sampled_from([duffing, rich]), TIMES, st.sampled_from([None, 0.03]), st.sampled_from([1, 5, 200]), st.booleans()
)
def test_advancing_gives_the_bits_of_solve(make, times, dt, paths, with_input):
    name = next(iter(make().sde.params))
    params = {name: Hold([0, 0.3, 0.55], np.linspace([1, 0.5, 2], 1, paths).T)} if with_input else None
    solution = make().solve(times, dt, paths=paths, seed=3, first_path=9, params=params)
    run = make().start(times[0], paths=paths, seed=3, first_path=9, params=params)
    for row, time in enumerate(times[1:], 1):
        run.advance(time, dt)
        assert np.array_equal(run.x, solution.x[:, row])
    assert (run.t, run.steps) == (times[-1], solution.steps)
    assert np.array_equal(run.stop_time, solution.stop_time)


def test_parameters_are_copied_and_last():
    run, level = driven().start(paths=2), np.array([1.0, 2.0])
    run.advance(0.25, 0.1, params={"u": level})
    level[:] = 9
    run.advance(0.5, 0.1)
    run.advance(1, 0.1, params={"u": 0})
    signal = Hold([0, 0.5], [[1, 2], [0, 0]])
    assert np.array_equal(run.x, driven().solve([0, 0.25, 0.5, 1], 0.1, params={"u": signal}).final)


def test_x_is_new_each_time_and_may_be_written_or_replaced():
    run = driven().start(x0=[[1], [2]])
    before = run.x
    run.advance(1, 0.01)
    assert before.tolist() == [[1], [2]]
    run.x[0] = 5
    np.testing.assert_allclose(run.advance(2, 0.01)[:, 0], [5 / np.e, 2 / np.e**2], 1e-6)
    run.x = [[3], [4]]
    np.testing.assert_allclose(run.advance(3, 0.01)[:, 0], [3 / np.e, 4 / np.e], 1e-6)


def test_a_finite_state_revives_a_failed_path():
    run = exploding().start(x0=[[2, 0], [0, 0]], seed=1)
    with pytest.warns(sdesmith.PathWarning, match="1 of 2"):
        run.advance(1, 0.01)
    run.advance(1.1, 0.01)  # and no second warning
    assert run.failed.tolist() == np.isnan(run.stop_time).tolist() == [True, False]
    run.x[0] = 0
    run.advance(2, 0.01)
    assert not run.failed.any()
    assert (run.stop_time == np.inf).all()


@pytest.mark.parametrize("duplicate", [lambda run: pickle.loads(pickle.dumps(run)), copy.copy, copy.deepcopy])
def test_a_copied_run_goes_on_alike(duplicate):
    run = rich().start(paths=40, params={"k": Hold([0, 0.7], [1, 2])})
    run.advance(0.5, 0.05)
    twin = duplicate(run)
    assert np.array_equal(run.advance(2, 0.05), twin.advance(2, 0.05))
    assert np.array_equal(run.stop_time, twin.stop_time)


def test_a_refused_call_changes_nothing():
    run = rich().start(paths=3, seed=1)
    run.advance(0.1)
    good = run.x
    for arguments, named in [
        ((0.05,), "cannot go back"),
        ((1, 0), "dt"),
        ((1, np.inf), "dt"),
        ((np.nan,), "t"),
        (("1",), "t"),
    ]:
        with pytest.raises(InputError, match=named):
            run.advance(*arguments, params={"k": 7.0})
    for x, named in [(good[:2], "shape"), (good * [1, 0] - [0, 1], "outside its bounds")]:
        run.x = x
        with pytest.raises(InputError, match=named):
            run.advance(1)
    run.x = good
    assert np.array_equal(run.advance(0.2), rich().solve([0, 0.1, 0.2], paths=3, seed=1).final)


def test_stopped_rows_can_be_resampled():
    run = rich().start(x0=[[0.5, 0.1], [-9, 0.1]], seed=1)
    run.x, run.stop_time = run.x[[1, 0]], run.stop_time[[1, 0]]
    run.advance(0.1)
    assert run.stop_time.tolist() == [np.inf, 0]
    assert run.x[0, 0] != -9
    assert run.x[1, 0] == 0.5
    with pytest.raises(AttributeError):
        run.params = {"k": 1}


def test_a_run_refuses_a_second_thread_and_stays_whole():
    run, inside, go_on = driven().start(paths=2, params={"s": 1}, seed=1), Event(), Event()

    class Slow:
        def __float__(self):
            inside.set()
            assert go_on.wait(60)
            return 1.0

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(run.advance, 0.5, 0.1, params={"u": Slow()})
        assert inside.wait(60)
        try:
            for call in (lambda: run.advance(0.7), lambda: run.advance(0.8, 0.1), lambda: pickle.dumps(run)):
                with pytest.raises(InputError, match="another thread"):
                    call()
        finally:
            go_on.set()
        first.result()
    expected = driven().solve([0, 0.5, 1], 0.1, paths=2, params={"u": 1, "s": 1}, seed=1)
    assert np.array_equal(run.advance(1, 0.1), expected.final)


def test_four_threads_leave_the_path_of_the_calls_that_were_accepted():
    run, times, accepted = duffing().start(paths=64, seed=1, threads=1), itertools.count(1), []

    def work(_):
        for _ in range(200):
            with contextlib.suppress(InputError):
                run.advance(time := next(times) / 100, 0.001)
                accepted.append(time)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert np.array_equal(run.x, duffing().solve([0, *sorted(accepted)], 0.001, paths=64, seed=1).final)
