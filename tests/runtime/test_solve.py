import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, Hold, InputError
from support import assert_mean, driven, duffing, exploding, model, output_of, rich, start_python


@pytest.mark.parametrize(
    ("end", "dt", "steps"), [(1, 0.1, 10), (0.05, 0.05 / 11, 11), (0.3, 0.1, 3), (1, 0.3, 4), (1, 1e12, 1)]
)
def test_the_number_of_steps(end, dt, steps):
    solution, grid = duffing().solve(end, dt), duffing().grid(end, dt)
    assert solution.steps == len(grid) - 1 == steps
    assert solution.t.tolist() == [0, end] == [grid[0], grid[-1]]


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 10), st.integers(1, 300))
def test_no_sliver_steps(start, dt, steps):
    end = start + steps * dt
    assert len(driven().grid([start, end], dt)) == steps + 1
    run = driven().start(start)
    run.advance(end, dt)
    assert run.steps == steps


def test_times_equal_within_rounding_are_one():
    solution = driven().solve([0, 0.3, 0.1 + 0.2, 1], 0.1, params={"s": 1})
    assert solution.steps == 10
    assert solution.x[0, 1] == solution.x[0, 2]
    summed = Hold(np.r_[0, np.cumsum(np.full(1000, 0.01))], np.arange(1001))
    assert driven().solve(np.linspace(0, 10, 501), 0.01, params={"u": summed}).steps == 1000


def test_a_saved_time_is_landed_on_and_not_interpolated():
    stepper = sdesmith.compile(SDE("x", 0, 1, x0=0))
    assert_mean(stepper.solve([0, 0.5, 1], 1, paths=100_000, seed=1)["x"][:, 1] ** 2, 0.5)


def test_no_noise_and_an_integer_start():
    stepper = sdesmith.compile(SDE(["x", "y"], ["y", "-x"], [[0], [0]]), 2.5)
    np.testing.assert_allclose(stepper.solve(1, 0.01, x0=(1, 0)).final, [[0.54030, -0.84147]], 0, 1e-5)


def test_time_is_absolute():
    stepper = sdesmith.compile(SDE("x", "3*s^2", 0, time="s", x0=1), 2.5)
    np.testing.assert_allclose(stepper.solve([1, 1.1, 2, 4], 0.3)["x"], [[1, 1.331, 8, 64]], 1e-14)


def test_an_input_signal():
    signal = Hold([0, 0.25], [1, 0])
    assert driven().solve(1, 0.1, params={"u": signal}).final[0, 0] == pytest.approx(0.10449, abs=2e-5)
    assert 0.25 in driven().grid(1, 0.1, params={"u": signal})
    assert driven().grid([0, 1, 2], params={"u": Hold([-1, 0.5, 0.75, 1, 9], range(5))}).tolist() == [
        0,
        0.5,
        0.75,
        1,
        2,
    ]
    each = driven().solve(1, 0.1, params={"u": Hold([-3, 0.25], np.outer([1, 0], np.arange(50)))})
    np.testing.assert_allclose(each.final[:, 0], 0.10449 * np.arange(50), 2e-4)
    with pytest.raises(InputError, match=r"'u'.*starts at 0\.5"):
        driven().solve(1, 0.1, params={"u": Hold([0.5], [1])})


@pytest.mark.parametrize(
    ("times", "values"), [([0, 0], [1, 2]), ([0, 1], [1]), ([], []), ([0], [np.nan]), ([[0]], [1])]
)
def test_a_bad_signal(times, values):
    with pytest.raises(InputError, match="Hold"):
        Hold(times, values)


@given(st.sampled_from([duffing, rich]), st.integers(0, 299), st.integers(1, 300), st.integers(1, 5))
def test_any_split_and_any_threads_give_the_same_bits(make, first, paths, threads):
    arguments = {"t": [0, 0.3, 1], "dt": 0.05, "seed": 7}
    whole = make().solve(**arguments, paths=600, threads=1)
    part = make().solve(**arguments, paths=paths, first_path=first, threads=threads, progress=lambda *_: None)
    assert np.array_equal(part.x, whole.x[first : first + paths])
    assert np.array_equal(part.stop_time, whole.stop_time[first : first + paths])


@pytest.mark.parametrize("make", [duffing, rich])
def test_a_lone_path_has_the_bits_that_it_has_in_a_crowd(make):
    crowd = make().solve(3, 0.01, paths=1000, seed=1)
    assert len(np.unique(crowd.final[:, 0])) == 1000
    assert np.array_equal(make().solve(3, 0.01, paths=10, seed=1).x, crowd.x[:10])
    for path in range(4):
        assert np.array_equal(make().solve(3, 0.01, first_path=path, seed=1).x[0], crowd.x[path])


def test_per_path_values_equal_separate_runs():
    rng = np.random.default_rng(1)
    x0, gamma = rng.normal(size=(150, 2)), rng.uniform(0, 2, 150)
    together = duffing().solve(1, 0.1, x0=x0, params={"gamma": gamma, "sigma": 0.2}, seed=1, first_path=5)
    for i in (0, 1, 16, 127, 149):
        alone = duffing().solve(1, 0.1, x0=x0[i], params={"gamma": gamma[i], "sigma": 0.2}, seed=1, first_path=5 + i)
        assert np.array_equal(alone.x[0], together.x[i])


def test_supplied_noise_increments_and_step_follow_the_seed():
    stepper = duffing()
    by_seed = stepper.solve(1, 1 / 16, paths=37, seed=5)
    noise = stepper.noise(seed=5, paths=37, steps=16, modes=9)
    assert np.array_equal(stepper.solve(1, noise=noise).x, by_seed.x)
    assert np.array_equal(stepper.solve(1, increments=noise[..., 0] / 4, seed=5).x, by_seed.x)
    assert np.array_equal(sdesmith.compile(model("duffing"), 0.5).noise(seed=5, paths=37, steps=16), noise[..., :1])
    many, one = by_seed.x[:, 0], by_seed.x[3, 0]
    for k in range(16):
        many, one = stepper.step(many, k / 16, 1 / 16, noise[:, k]), stepper.step(one, k / 16, 1 / 16, noise[3, k])
    assert np.array_equal(many, by_seed.final)
    assert np.array_equal(one, by_seed.final[3])


def test_increments_on_an_uneven_grid():
    kicks = np.random.default_rng(1).normal(size=(5, 3, 1))
    solution = sdesmith.compile(SDE("x", 0, 1, x0=0)).solve([0, 0.1, 0.5, 3], increments=kicks)
    np.testing.assert_allclose(solution.x[:, 1:], kicks.cumsum(axis=1), 1e-14)


def test_a_fresh_seed_is_reported():
    first, second = duffing().solve(1, 0.1), duffing().solve(1, 0.1)
    assert first.seed != second.seed
    assert np.array_equal(duffing().solve(1, 0.1, seed=first.seed).x, first.x)


def test_any_kind_of_array_is_read_and_left_alone():
    plain = np.array([[1.5, 0.25], [0.5, -1], [2, 0]])
    frozen, wide = plain.copy(), np.repeat(plain, 2, axis=1)
    frozen.flags.writeable = False
    expected, zeta = duffing().solve(1, 0.1, x0=plain, seed=1).x, np.ones((1, 5))
    for x0 in (plain.tolist(), plain.astype("f4"), wide[:, ::2], frozen, np.asfortranarray(plain), plain.astype(">f8")):
        assert np.array_equal(duffing().solve(1, 0.1, x0=x0, seed=1).x, expected)
        assert np.array_equal(duffing().step(x0[0], 0, 0.1, zeta), duffing().step(plain[0], 0.0, 0.1, zeta))
        assert np.array_equal(x0, plain)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        *(({"dt": dt}, "dt") for dt in (0, -1, np.nan, np.inf, "0.1", None, [0.1, 0.2], True)),
        *(({"t": t}, "t") for t in (0, -1, np.nan, [1], [], [[0, 1]], [1, 1], "1")),
        ({"t": [0, 2, 1]}, r"t\[2\]"),
        ({"x0": [np.nan, 0]}, r"x0\[0\] is nan"),
        *(
            ({"x0": x0}, "x0")
            for x0 in ([1, 2, 3], 1, np.zeros((0, 2)), [1j, 0], [[1, 2], [3]], np.ma.masked_equal([1, 2], 2))
        ),
        ({"x0": np.zeros((3, 2)), "paths": 4}, "x0 has 3 paths"),
        ({"params": {"gama": 1}}, "Did you mean 'gamma'"),
        *(({"params": {"gamma": value}}, "gamma") for value in (np.inf, None, "1", [[1]])),
        ({"params": {"gamma": [1, 2], "sigma": [1, 2, 3]}}, "sigma"),
        *(({"paths": paths}, "paths") for paths in (0, 2.5, True)),
        *(({"seed": seed}, "seed") for seed in (-1, 2**64, 0.5)),
        ({"threads": 0}, "threads"),
        ({"first_path": -1}, "first_path"),
        ({"progress": "yes"}, "progress"),
        ({"noise": np.zeros((1, 10, 1, 2))}, r"noise.*\(paths, steps, 1, 5\)"),
        ({"noise": np.zeros((1, 9, 1, 5))}, "9 steps, and the grid has 10"),
        ({"noise": np.full((1, 10, 1, 5), np.nan)}, "noise"),
        ({"increments": np.zeros((1, 10))}, "increments"),
        ({"increments": np.zeros((1, 10, 1)), "noise": np.zeros((1, 10, 1, 5))}, "both"),
    ],
)
def test_bad_input_is_named(change, named):
    with pytest.raises(InputError, match=named):
        duffing().solve(**{"t": 1, "dt": 0.1} | change)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"x": np.zeros(3)}, "x"),
        ({"x": np.array([np.nan, 0])}, r"x\[0\]"),
        ({"x": np.zeros((4, 2))}, r"\(4, 1, 5\)"),
        ({"noise": np.zeros((1, 4))}, "noise"),
        ({"noise": np.full((1, 5), np.inf)}, "noise"),
        ({"dt": 0.0}, "dt"),
        ({"t": np.nan}, "t"),
        ({"params": {"gamma": Hold([0, 0.05], [1, 2])}}, "inside the step"),
    ],
)
def test_bad_input_to_step(change, named):
    with pytest.raises(InputError, match=named):
        duffing().step(**{"x": np.zeros(2), "t": 0.0, "dt": 0.1, "noise": np.zeros((1, 5))} | change)


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(sdesmith.LimitError, match="statistics"):
        duffing().solve(1, 0.1, paths=10**13)
    for call in (
        lambda: duffing().solve(1, 1e-300),
        lambda: duffing().grid(1, 1e-13),
        lambda: duffing().start(paths=10**13),
    ):
        with pytest.raises(sdesmith.LimitError):
            call()


def test_failed_paths_are_marked_and_others_untouched():
    x0, times = np.zeros((40, 2)), np.linspace(0, 1, 101)
    calm = exploding().solve([0, 0.3, 1], 0.01, x0=x0, seed=1)
    x0[[3, 20], 0] = 2, 4
    with pytest.warns(sdesmith.PathWarning):
        first = times[np.isnan(exploding().solve(times, x0=x0, seed=1).x).any(axis=(0, 2)).argmax()]
    with pytest.warns(sdesmith.PathWarning, match=rf"2 of 40 paths.*first at t = {first:g}\.") as caught:
        solution = exploding().solve([0, 0.3, 1], 0.01, x0=x0, seed=1)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert np.flatnonzero(solution.failed).tolist() == np.flatnonzero(np.isnan(solution.stop_time)).tolist() == [3, 20]
    assert np.isnan(solution.final[solution.failed]).all()
    assert np.isfinite(solution.x[3, 1]).all()
    assert np.array_equal(solution.x[~solution.failed], calm.x[~solution.failed])


def test_threads_can_share_a_stepper():
    stepper = rich()

    def work(seed):
        return stepper.solve(1, 0.02, paths=500, seed=seed, params={"k": 1.0 + seed}).x

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(work, range(8))), list(map(work, range(8))))


def test_progress(capsys):
    seen = []
    duffing().solve(1, 0.1, paths=50, progress=lambda done, total: seen.append((done, total)))
    assert seen[-1] == (500, 500)
    duffing().solve(1, 0.001, paths=20_000)
    assert capsys.readouterr().err == ""
    duffing().statistics(1, 0.1, paths=50, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "call",
    [
        "solve(1e9, 0.01, paths=1)",
        "solve(1e9, 0.01, paths=999)",
        "statistics(1e9, 0.01, paths=99)",
        "start().advance(1e9, 0.01)",
    ],
)
def test_ctrl_c_stops_a_run_of_hours(call):
    code = f"""
import os, threading
stepper = support.driven()
threading.Timer(0.3, os.kill, [os.getpid(), {int(signal.SIGINT)}]).start()
try:
    stepper.{call}
except KeyboardInterrupt:
    print("stopped")
"""
    assert output_of(start_python(code)) == "stopped"
