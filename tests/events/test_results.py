"""What a run with events gives, by each route."""

import csv
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import AccuracyWarning, InputError
from support import DATA, all_of, eventful, eventful_model

TIMES = [0, 0.25, 0.6, 1]
KINDS = [{"dt": 0.05}, {"rtol": 0.03}]


@pytest.fixture
def solution():
    return eventful().solve(TIMES, 0.05, paths=50, seed=1, first_path=3, record=True)


@pytest.mark.parametrize("steps", KINDS, ids=str)
@settings(max_examples=12)
@given(first=st.integers(0, 2400), count=st.sampled_from([1, 2, 7, 33, 600]), threads=st.integers(1, 3))
def test_any_split_and_any_threads_give_the_same_bits(steps, first, count, threads):
    levels, rows = np.linspace(0.4, 1, 3000), slice(first, first + count)
    around = slice(max(first - 40, 0), first + count + 40) if "rtol" in steps else slice(0, 3000)

    def solved(rows, threads):
        arguments = {"params": {"level": levels[rows]}, "first_path": rows.start, "threads": threads}
        return eventful().solve(TIMES, **steps, **arguments, seed=5, record=True, check=False)

    inside = slice(first - around.start, first - around.start + count)
    np.testing.assert_equal(all_of(solved(rows, threads)), all_of(solved(around, 1), inside))


@settings(max_examples=25)
@given(seed=st.integers(0, 2**64 - 1), dt=st.floats(0.01, 1), lam=st.floats(0, 30), level=st.floats(0.1, 2))
def test_the_parts_of_a_result_agree(seed, dt, lam, level):
    params = {"lam": lam, "level": level}
    solution = eventful().solve(TIMES, dt, paths=40, params=params, seed=seed, record=True, check=False)
    for log in solution.events.values():
        assert np.array_equal(np.lexsort([log.time, log.path]), np.arange(len(log.time)))
        assert (log.time <= solution.stop_time[log.path]).all()
        for path in range(40):
            times = log.time[log.path == path]
            assert list(log.count[path]) == [(times <= t).sum() for t in TIMES]
            assert log.first[path] == times.min(initial=np.inf)
    assert np.array_equal(solution.stop_time, solution.events["ruin"].first)
    assert np.array_equal(solution["low"][:, -1] <= -0.5, solution.stop_time < np.inf)
    assert (solution["x"] < level).all() and (solution["v"] >= 0).all()
    assert (np.diff(solution["low"]) <= 0).all() and (solution["low"] <= solution["x"]).all()


@pytest.mark.parametrize("steps", KINDS, ids=str)
def test_a_run_in_pieces_is_solve(steps):
    whole = eventful().solve(TIMES, **steps, paths=50, seed=1)
    run = eventful().start(paths=50, seed=1, rtol=steps.get("rtol"))
    for row, t in enumerate(TIMES[1:], 1):
        run = pickle.loads(pickle.dumps(run))
        assert np.array_equal(run.advance(t, steps.get("dt")), whole.x[:, row])
        assert np.array_equal(run["area"], whole["area"][:, row])
        assert np.array_equal(run.events["dose"].count, whole.events["dose"].count[:, row])
    assert np.array_equal(run.events["spike"].first, whole.events["spike"].first)
    assert np.array_equal(run.stop_time, whole.stop_time)


def test_given_noise_takes_its_further_numbers_from_the_seed():
    noise = eventful().noise(seed=1, paths=50, steps=20)
    np.testing.assert_equal(
        all_of(eventful().solve(1, noise=noise, seed=1)), all_of(eventful().solve(1, 0.05, paths=50, seed=1))
    )
    np.testing.assert_equal(all_of(eventful().solve(1, noise=noise)), all_of(eventful().solve(1, noise=noise, seed=0)))


def test_statistics_read_tracks_counts_and_first_times(solution):
    of = ["low", "area", "count(jump)", "min(first(spike), 2)"]
    arguments = {"paths": 50, "seed": 1, "first_path": 3, "of": of}
    found, spike = eventful().statistics(TIMES, 0.05, **arguments), solution.events["spike"]
    columns = [solution["low"], solution["area"], solution.events["jump"].count]
    columns.append(np.where(spike.count > 0, spike.first[:, None], 2))
    np.testing.assert_allclose(found.mean, np.mean(columns, axis=1).T, atol=1e-14)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(eventful().statistics(TIMES, 0.05, **arguments, executor=pool).mean, found.mean)


def test_tables_hold_the_tracks_and_the_events(solution, tmp_path):
    table, dataset, jump = solution.to_pandas(), solution.to_xarray(), solution.events["jump"]
    assert list(table.columns[:6]) == ["x", "v", "low", "area", "count(spike)", "first(spike)"]
    assert np.array_equal(table["count(jump)"], jump.count.ravel())
    assert np.array_equal(table.xs(1, level="t")["first(jump)"], jump.first)
    assert np.array_equal(dataset["low"], solution["low"])
    assert np.array_equal(dataset["time(jump)"], jump.time)
    assert np.array_equal(
        jump.to_pandas().groupby("path").size().reindex(range(3, 53), fill_value=0), jump.count[:, -1]
    )
    solution.save(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["path", "t", *table.columns, "stop_time"]
    assert np.array_equal(np.array(rows, float)[:, 2:-1], table)


def test_a_plot_has_a_tick_for_each_event(solution):
    panels = solution.plot(states=["low", "jump"]).axes
    assert [axes.get_ylabel() for axes in panels] == ["low", "jump, by path"]
    assert len(panels[1].collections[0].get_segments()) == solution.events["jump"].count[:40, -1].sum()


def test_a_saved_solution_is_whole(solution, tmp_path):
    solution.save(tmp_path / "s.npz")
    for loaded in (sdesmith.load_solution(tmp_path / "s.npz"), pickle.loads(pickle.dumps(solution))):
        np.testing.assert_equal(all_of(loaded), all_of(solution))
        assert sdesmith.SDE(**loaded.model) == eventful_model()


def test_what_format_four_stored_still_opens_and_repeats():
    """Never regenerate these files. They also fix the random numbers of events."""
    saved = sdesmith.load_solution(DATA / "format4" / "solution.npz")
    stored = pickle.loads((DATA / "format4" / "objects.pickle").read_bytes())
    assert stored["stepper"].sde == sdesmith.SDE(**saved.model) == eventful_model()
    np.testing.assert_equal(all_of(stored["solution"]), all_of(saved))

    again = eventful().solve(saved.t, saved.dt, paths=len(saved.x), seed=saved.seed, record=True)
    np.testing.assert_allclose(again.x, saved.x, atol=1e-9)
    np.testing.assert_allclose(again["low"], saved["low"], atol=1e-9)
    for name, log in saved.events.items():
        assert log.time.size
        np.testing.assert_allclose(again.events[name].time, log.time, atol=1e-9)
    np.testing.assert_allclose(stored["run"].advance(saved.t[-1], saved.dt), saved.final, atol=1e-9)
    assert np.array_equal(stored["run"].events["jump"].count, saved.events["jump"].count[:, -1])


def test_what_cannot_take_events_says_so(solution, tmp_path):
    stepper, plain = eventful(), eventful().solve(1, 0.05)
    for call, message in [
        (lambda: stepper.step([0, 0.3], 0, 0.1, np.zeros((2, stepper.modes))), "step: .*Use `start`"),
        (lambda: stepper.c_step, "c_step: .*`_run`"),
        (lambda: stepper.export(tmp_path, name="m", kind="cython"), "events or tracks"),
        (lambda: sdesmith.tune(stepper.sde, 1, tol=0.1), "tune .*spike, jump.*events=None"),
        (lambda: plain.events["spike"].time, "record=True"),
        (lambda: plain.events["spik"], "Did you mean 'spike'"),
        (lambda: plain["spike"], r"use events\['spike'\]"),
        (lambda: plain.track["lw"], "Did you mean 'low'"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_convergence_on_fixed_grids_says_that_events_are_not_shared():
    spike = {"when": "v >= 1", "set": {"v": 0}}
    neuron = sdesmith.compile(sdesmith.SDE("v", "0.8 - v", 0.3, x0=0, events={"spike": spike}), 1.5)
    with pytest.warns(AccuracyWarning) as caught:
        sdesmith.convergence(neuron, 4, [16, 32, 64], seed=1)
    assert any("inside a step with an event" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("damage", ["track_0", "event_1_count", "event_1_first", "event_1_time", "event_1_path"])
def test_a_file_whose_arrays_do_not_fit_is_damaged(solution, damage, tmp_path):
    solution.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as arrays:
        np.savez(tmp_path / "cut.npz", **{**arrays, damage: arrays[damage][1:]})
    with pytest.raises(InputError, match="is damaged"):
        sdesmith.load_solution(tmp_path / "cut.npz")


def test_of_speaks_of_events_as_a_user_does():
    def mean(text):
        return eventful().statistics(1, 0.05, paths=20, seed=1, of=[text]).mean

    assert np.array_equal(mean("Count(jump) + count('jump')"), mean("2*count(jump)"))
    with pytest.raises(sdesmith.Error, match=r"'jump' is an event\. Write count\(jump\) or first\(jump\)"):
        mean("jump")
