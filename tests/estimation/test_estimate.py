"""The call, its result, and the command."""

import json
import math
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client

import sdesmith
from sdesmith import AccuracyWarning, InputError, estimate
from sdesmith.cli import main
from sdesmith.estimation import watching
from support import DATA, MODELS, model

JOB = {"t": 1, "of": ["x^2", "max(v + K, 0)"], "tol": 1e-5, "params": {"K": 0.5}, "seed": 3}
DUFFING = str(MODELS / "duffing.toml")


def run(**changes):
    return estimate(model("duffing"), **JOB | changes)


def figures(found):
    return [found.value.tolist(), found.error.tolist(), repr(found.levels)]


def test_the_result_adds_up():
    found = run()
    assert found.names == ("x^2", "max(v + K, 0)") and found.met.all() and found.value.shape == (2,)
    np.testing.assert_allclose(found.error, np.hypot(found.stderr, found.bias))
    summed = [level for level in found.levels if level.summed]
    np.testing.assert_allclose(found.value, sum(level.mean for level in summed))
    assert [level.coarse_steps for level in summed] == [0, *(level.steps for level in summed[:-1])]
    assert found.levels.to_pandas().query("summed and of == 1")["mean"].sum() == pytest.approx(found.value[1])
    assert f"x^2 = {found.value[0]:.5f}"[:-1] in repr(found)
    plain = sdesmith.compile(model("duffing"), 2.5).statistics(
        1, 1 / 64, paths=10**6, of=JOB["of"], params=JOB["params"], seed=1
    )
    assert (abs(found.value - plain.mean[-1]) < 4 * plain.stderr[-1]).all()


def test_a_seed_repeats_on_any_threads_and_workers():
    expected = figures(run(threads=1, tol=3e-6))
    assert figures(run(threads=3, tol=3e-6)) == expected != figures(run(seed=4, tol=3e-6))
    local = {"n_workers": 2, "processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    local |= {"protocol": "tcp://", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    for start in (
        lambda: ThreadPoolExecutor(5),
        lambda: ProcessPoolExecutor(1, get_context("spawn")),
        lambda: Client(**local),
    ):
        with start() as executor:
            submit, sent = executor.submit, []
            executor.submit = lambda *args, submit=submit, sent=sent, **keys: sent.append(1) or submit(*args, **keys)
            assert figures(run(executor=executor, tol=3e-6)) == expected and sent


def test_a_fresh_seed_is_reported():
    first = run(seed=None, tol=1e-3)
    assert figures(run(seed=first.seed, tol=1e-3)) == figures(first)


def test_a_later_start():
    found = estimate(sdesmith.SDE("x", "t", 1, x0=0), [1, 3], "x", tol=1e-4, x0=[2], seed=1)
    assert found.t == 3 and found.value[0] == pytest.approx(6, abs=3e-4)


def test_progress_rises_to_its_total():
    seen = []
    run(tol=1e-6, of="x^2", params=None, progress=lambda done, total: seen.append((done, total)))
    done, totals = np.array(seen).T
    assert len(seen) > 5 and (np.diff(done) >= 0).all() and (done[:-1] < totals[:-1]).all() and done[-1] == totals[-1]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("calls", [1, 2, 7, 30])
def test_an_interruption_gives_the_result_so_far(calls, threads):
    remaining = iter(range(calls - 1))

    def interrupt(*_):
        if next(remaining, None) is None:
            raise KeyboardInterrupt

    with pytest.warns(AccuracyWarning, match="not met, since the run was interrupted"):
        found = run(tol=1e-10, progress=interrupt, threads=threads)
    assert not found.met.any() and (abs(found.value - run().value) < 4 * found.error + 3e-5).all()


def test_a_long_job_says_how_long_and_keeps_to_its_time(monkeypatch, capsys):
    monkeypatch.setattr(watching, "_SECONDS_FOR_A_FORECAST", 0)
    monkeypatch.setattr(watching, "_LONG_SECONDS", 0.01)
    for progress, speaks in ((None, True), (False, False)):
        with pytest.warns(AccuracyWarning, match="max_seconds"):
            found = run(tol=1e-9, max_seconds=1.5, progress=progress)
        assert not found.met.any() and ("estimate: this will take about" in capsys.readouterr().err) == speaks


def test_a_hopeless_job_ends_by_itself():
    with pytest.warns(AccuracyWarning, match=r"out of reach, and would take about .* years"):
        found = run(of="where(x > 1, 1, 0)", params=None, tol=1e-13, progress=False)
    assert not found.met[0] and found.error[0] < 1e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"tol": bad}, "tol") for bad in (0, -1e-3, math.nan, math.inf, None, "small", True, [1e-3], [1e-3, 0])),
        ({"t": [0, 1, 2]}, "t: the means are those of one time"),
        ({"t": -1}, "t: the end time"),
        ({"of": []}, "of: the list is empty"),
        ({"params": {"K": 1, "sigmaa": 1}}, "Did you mean"),
        ({"params": {"K": [1, 2]}}, r"params\['K'\]"),
        ({"params": {"K": 1, "sigma": [1, 2]}}, r"params\['sigma'\]: it has a value for each path"),
        ({"x0": [[1, 0], [2, 0]]}, "x0: it has a value for each path"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"executor": 4}, "executor"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(InputError, match=message):
        run(**changes)


def test_a_stepper_is_not_a_model():
    with pytest.raises(InputError, match="is not a model"):
        estimate(sdesmith.compile(model("duffing"), 2.5), 1, "x", tol=1)


def test_a_stored_estimate_still_opens_and_repeats():
    """Never regenerate this file."""
    stored = pickle.loads((DATA / "format6" / "estimate.pickle").read_bytes())
    assert figures(pickle.loads(pickle.dumps(stored))) == figures(stored)
    assert stored.names == tuple(JOB["of"]) and (abs(run().value - stored.value) < 3e-5).all()


def test_the_picture(tmp_path):
    found = run()
    above, below = found.plot(tmp_path / "levels.png").axes
    corrections = [level for level in found.levels if level.steps == 2 * level.coarse_steps]
    assert np.array_equal(above.lines[0].get_ydata(), [abs(level.mean[0]) for level in corrections])
    assert list(below.lines[0].get_ydata()) == [level.paths for level in found.levels if level.summed]
    assert (tmp_path / "levels.png").stat().st_size > 5000


def command(capsys, *flags):
    with pytest.raises(SystemExit) as caught:
        main(["estimate", DUFFING, "--seed", "3", *flags])
    return caught.value.code, *capsys.readouterr()


def test_the_command_gives_the_same_figures(capsys, tmp_path):
    flags = ["--of", "x^2", "--of", "max(v + K, 0)", "--param", "K=1/2", "--tol", "1e-5"]
    status, out, _ = command(capsys, *flags, "--json", "--plot", str(tmp_path / "e.svg"))
    found, data = run(), json.loads(out)
    assert (status, data["value"], data["met"]) == (0, found.value.tolist(), [True, True])
    assert data["levels"][0]["paths"] == found.levels[0].paths and (tmp_path / "e.svg").exists()
    status, out, _ = command(capsys, *flags)
    assert status == 0 and found.figure_of(1) in out and "seed 3" in out


@pytest.mark.filterwarnings("default::sdesmith.AccuracyWarning")
def test_the_commands_status(capsys):
    status, out, err = command(capsys, "--of", "1/(x - 1)", "--tol", "0.1")
    assert status == 1 and "NOT MET" in out and "variance looks infinite" in err
    status, _, err = command(capsys, "--of", "x", "--tol", "0")
    assert status == 2 and "tol: 0.0 is not allowed" in err


def test_ctrl_c_on_the_command_prints_the_result_so_far():
    flags = ["estimate", DUFFING, "--of", "where(x > 1, 1, 0)", "--tol", "1e-7", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "sdesmith", *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any("this will take about" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1 and "interrupted" in err and 1e-7 < json.loads(out)["error"][0] < 1e-3
