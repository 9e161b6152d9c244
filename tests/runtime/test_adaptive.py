"""Adaptive steps: one Brownian path at every tolerance, the same bits on any route, and failures with reasons."""

import multiprocessing
import pickle
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith import SDE, Hold, InputError, LimitError, PathWarning
from support import assert_mean, driven, duffing, exploding, model, output_of, rich, start_python

pytestmark = pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")


@cache
def compiled(name, order=1.5):
    return sdesmith.compile(model(name), order)


def rms(a, b):
    return np.sqrt(((a - b) ** 2).sum(axis=-1).mean())


@pytest.mark.parametrize("modes", [None, 6, 41, 201])
@pytest.mark.parametrize("stepper", [duffing, lambda: compiled("trig"), lambda: compiled("kepler", 2.5)])
def test_a_step_that_is_kept_at_once_is_its_two_halves(stepper, modes):
    stepper, common = stepper(), {"paths": 21, "seed": 5, "first_path": 2**33 - 8}
    loose = stepper.solve(0.25, 1 / 32, atol=1e9, modes=modes, check=False, **common)
    halves = stepper.solve(0.25, noise=stepper.noise(steps=8, modes=modes, halvings=1, **common))
    np.testing.assert_allclose(loose.x, halves.x, 1e-12, 1e-14)
    assert (loose.work == 3 + 3 * 8).all()  # a trial first


def test_the_error_on_an_orbit_falls_with_the_tolerance():
    stepper = compiled("kepler", 2.5)
    fine = stepper.solve(6, noise=stepper.noise(seed=1, paths=16, steps=1, halvings=16)).final
    runs = [stepper.solve(6, atol=atol, paths=16, seed=1) for atol in (1e-3, 1e-5, 1e-7)]
    errors = [rms(run.final, fine) for run in runs]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[2] < 2e-5
    assert runs[2].work.mean() < 3000
    assert (
        rms(stepper.solve(6, noise=stepper.noise(seed=1, paths=16, steps=1, halvings=12)).final, fine) > 100 * errors[2]
    )


@pytest.mark.parametrize(
    ("order", "scheme"), [(1.0, "taylor-ito"), (1.5, "taylor-stratonovich"), (1.0, "implicit"), (1.0, "trapezoid")]
)
def test_every_path_of_a_geometric_motion_converges(order, scheme):
    """None may be let through by an estimate that is small by chance."""
    stepper = sdesmith.compile(SDE("x", 0, "x", x0=1), order, scheme=scheme)
    exact = np.exp(stepper.noise(seed=2, paths=4000, steps=1)[:, 0, 0, 0] - 0.5)
    for rtol, most in ((1e-3, 0.1), (1e-5, 0.005)):
        assert abs(stepper.solve(1, rtol=rtol, atol=0, paths=4000, seed=2).final[:, 0] / exact - 1).max() < most


@pytest.mark.parametrize(("name", "tight"), [("lotka", 2e-6), ("trig", 1e-4)])
def test_the_moments_are_those_of_a_fine_run_on_the_same_paths(name, tight):
    stepper = compiled(name)
    fine = stepper.solve(1, noise=stepper.noise(seed=3, paths=2000, steps=1, halvings=9)).final

    def bias(rtol):
        final = stepper.solve(1, rtol=rtol, paths=2000, seed=3).final
        moments = [np.c_[x, x**2, x.prod(axis=1)].mean(axis=0) for x in (final, fine)]
        return abs(moments[0] - moments[1]).max()

    assert bias(tight) < min(bias(100 * tight) / 5, 5e-4)


def test_steppers_with_the_same_modes_share_a_path():
    low, high = (compiled("kepler", order).solve(2, atol=1e-9, modes=4, paths=8, seed=4) for order in (1.5, 2.5))
    assert rms(low.final, high.final) < 1e-6
    assert rms(compiled("kepler", 2.5).solve(2, atol=1e-9, paths=8, seed=4).final, high.final) > 1e-6


@settings(max_examples=15)
@given(st.integers(0, 2**64 - 1), st.integers(1, 150), st.data(), st.sampled_from([None, 0.3]))
def test_no_split_changes_a_bit(seed, paths, data, dt):
    cut, level = data.draw(st.integers(0, paths - 1)), np.random.default_rng(seed).uniform(0.1, 0.6, paths)
    common = {"rtol": 1e-2, "seed": seed, "check": False}
    whole = rich().solve([0, 0.4, 0.4, 1], dt, params={"level": level}, threads=3, progress=lambda *_: None, **common)
    rest = rich().solve([0, 0.4, 0.4, 1], dt, params={"level": level[cut:]}, first_path=cut, threads=1, **common)
    for field in ("x", "stop_time", "work"):
        assert np.array_equal(getattr(whole, field)[cut:], getattr(rest, field))


def test_a_run_and_its_pickle_give_the_bits_of_solve():
    common = {"paths": 40, "seed": 6, "rtol": 1e-3, "atol": {"v": 1e-4, "x": 1e-3}, "modes": 42}
    solution, run = rich().solve([0, 0.3, 0.5, 1], 0.25, **common), rich().start(**common)
    for row, t in enumerate(solution.t[1:], 1):
        assert np.array_equal(run.advance(t, 0.25), solution.x[:, row])
        run = pickle.loads(pickle.dumps(run))
    assert np.array_equal(run.stop_time, solution.stop_time)
    assert solution.tolerance == {"rtol": 1e-3, "atol": [1e-3, 1e-4], "modes": 42, "max_steps": None}


def test_statistics_are_those_of_solve_on_any_workers():
    common = {"paths": 700, "seed": 7, "rtol": 1e-4}
    found = duffing().statistics([0, 1, 2], threads=1, **common)
    np.testing.assert_allclose(found.mean, duffing().solve([0, 1, 2], **common).x.mean(axis=0), 1e-12)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        apart = duffing().statistics([0, 1, 2], executor=executor, **common)
    assert np.array_equal(apart.var, found.var)
    assert apart.tolerance["rtol"] == 1e-4
    assert (apart.mean_work, apart.most_work) == (found.mean_work, found.most_work)


def test_steps_land_on_the_times_of_inputs():
    values = np.array([[1.0, 2.0, 3.0], [-1.0, 0.0, 5.0]])
    found = driven().solve([0, 0.2, 1], atol=1e-12, params={"u": Hold([0, 1 / 3], values)})["x"]
    at_change = values[0] * (1 - np.exp(-1 / 3))
    np.testing.assert_allclose(found[:, 1], values[0] * (1 - np.exp(-0.2)), 1e-9)
    np.testing.assert_allclose(found[:, 2], values[1] + (at_change - values[1]) * np.exp(-2 / 3), 1e-9)


def test_given_noise_is_refined():
    stepper, zeta = duffing(), duffing().noise(seed=8, paths=5, steps=4)
    seeded = stepper.solve(1, 0.25, atol=1e-6, paths=5, seed=8).x
    assert np.array_equal(stepper.solve(1, noise=zeta, atol=1e-6, seed=8).x, seeded)
    np.testing.assert_allclose(stepper.solve(1, increments=zeta[..., 0] / 2, atol=1e-6, seed=8).x, seeded, 1e-12)


def test_a_path_stops_where_it_first_crosses():
    stepper = sdesmith.compile(SDE("x", 1.5, 1, x0=0, stop="abs(x) >= 0.5"))
    loose, tight = (stepper.solve(10, atol=atol, paths=10_000, seed=1) for atol in (1e-3, 1e-5))
    assert_mean(tight.stop_time, 0.21172)
    assert_mean(tight.final[:, 0] > 0, 0.81757)
    assert abs(abs(tight.final) - 0.5).max() <= 1e-5
    assert np.mean(abs(loose.stop_time - tight.stop_time) < 1e-3) > 0.9


@pytest.mark.parametrize(("tolerance", "reason"), [("rtol", "rounding of time"), ("atol", "below their rounding")])
def test_a_path_that_blows_up_fails_and_the_others_go_on(tolerance, reason):
    with pytest.warns(PathWarning, match=f"1 of 2 paths .*{reason}, the first at t = 0.5.*blows up"):
        found = exploding().solve([0, 0.4, 1], x0=[[2, 0], [0.5, 0]], seed=1, **{tolerance: 1e-4})
    assert found.failed.tolist() == [True, False]
    np.testing.assert_allclose(found["x"], [[2, 10, np.nan], [0.5, 0.625, 1]], 0.01)
    assert found.work[0] < 2e6


def test_a_path_fails_at_max_steps():
    work = duffing().solve(1, atol=1e-6, paths=50, seed=1).work
    most = int(np.median(work))
    with pytest.warns(PathWarning, match="more than max_steps"):
        found = duffing().solve(1, atol=1e-6, paths=50, seed=1, max_steps=most)
    assert np.array_equal(found.failed, work > most)
    assert np.array_equal(found.work[~found.failed], work[~found.failed])


def test_a_path_that_leaves_the_domain_says_so():
    with pytest.warns(PathWarning, match="t = 1[. ].*domain"):
        sdesmith.compile(SDE(["x", "y"], [-1, "log(x)"], [[0], [0]], x0=[1, 0]), 0.5).solve(1.5, atol=1e-4)


def test_fixed_steps_count_their_work_too():
    stopped = rich().solve(1, 1 / 16, paths=30, seed=1, check=False)
    assert np.array_equal(stopped.work, np.minimum(stopped.stop_time, 1) * 16)
    with pytest.warns(PathWarning):
        failed = exploding().solve(np.linspace(0, 1, 101), x0=[[2, 0], [0.5, 0]])
    assert failed.work.tolist() == [np.isfinite(failed["x"][0]).sum(), 100]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rtol": -1e-3}, "rtol: .* negative"),
        ({"atol": [1e-3, -1]}, "atol: .* negative"),
        ({"rtol": 0}, "both 0 for x, v"),
        ({"atol": [1e-3, 0]}, "both 0 for v"),
        ({"rtol": 1e-17}, "rtol: .* below the rounding"),
        ({"atol": 1e-17}, "atol: .* below the rounding of x"),
        ({"atol": [1, 1, 1]}, "one for each of x, v"),
        ({"rtol": np.nan}, "rtol"),
        ({"rtol": [1e-3, 1e-3]}, "rtol"),
        ({"max_steps": 100}, "max_steps: .* Give rtol or atol"),
        ({"rtol": 1e-3, "max_steps": 0}, "max_steps"),
        ({"rtol": 1e-3, "modes": 2}, "reads 5"),
    ],
)
def test_bad_tolerances(arguments, words):
    for call in (lambda: duffing().solve(1, **arguments), lambda: duffing().start(**arguments)):
        with pytest.raises(InputError, match=words):
            call()


def test_what_cannot_adapt_is_refused():
    with pytest.raises(InputError, match="additive noise.*order 1.0"):
        compiled("duffing", 0.5).solve(1, rtol=1e-3)
    with pytest.raises(LimitError, match="modes"):
        duffing().solve(1, rtol=1e-3, modes=5000)
    with pytest.raises(InputError, match="noise: it has 5 modes"):
        duffing().solve(1, noise=np.zeros((1, 2, 1, 5)), rtol=1e-3, modes=6)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
@pytest.mark.parametrize("paths", [1, 5000])
def test_ctrl_c_ends_an_endless_run(paths):
    process = start_python(
        "stepper = support.duffing(); print(flush=True)\n"
        f"try: stepper.solve(1e9, atol=1e-9, paths={paths}, max_steps=2**60)\n"
        "except KeyboardInterrupt: print('interrupted')"
    )
    process.stdout.readline()
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    assert output_of(process) == "interrupted"
