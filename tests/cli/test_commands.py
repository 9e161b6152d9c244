import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import sdesmith
from sdesmith.cli import main, output
from support import MODELS, driven, duffing, shell, start_python

DUFFING, TRIG = MODELS / "duffing.toml", MODELS / "trig.toml"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. Gives its output, or with status 2 its message."""
    monkeypatch.chdir(tmp_path)
    for name in ("QUIET_SECONDS", "QUIET_SECONDS_OF_A_STUDY"):  # or a busy machine would have it report
        monkeypatch.setattr(output, name, 3600)

    def run(*words, status=0):
        with pytest.raises(SystemExit) as caught:
            main([part for word in words for part in (word.split() if isinstance(word, str) else [str(word)])])
        out, err = capsys.readouterr()
        assert caught.value.code == status, err
        assert not (out if status else err)
        return err if status else out

    return run


def test_the_main_job_is_quiet_in_a_pipe_and_prints_the_summary():
    flags = ["--order", "2.5", "--t", "10", "--dt", "0.01", "--paths", "100000", "--seed", "1"]
    final = duffing().solve(10, 0.01, paths=100_000, seed=1).final[:, 0]
    done = subprocess.run(
        [sys.executable, "-m", "sdesmith", "run", DUFFING, *flags], capture_output=True, text=True, check=True
    )
    row = next(line for line in done.stdout.splitlines() if line.startswith("x "))
    expected = [final.mean(), final.std(ddof=1), *np.quantile(final, [0.05, 0.25, 0.5, 0.75, 0.95])]
    np.testing.assert_allclose(np.array(row.split()[1:], float), expected, 1e-4)
    assert "seed 1\ntime " in done.stdout
    assert done.stderr == ""


def test_flags_reach_the_run_and_a_plot_moves_no_step(command, tmp_path):
    command(
        "run", DUFFING, "--order 2.5 --dt 1/300 --paths 1e2 --seed 3 --param gamma=2 --x0 1,-1 --out s.npz --plot s.png"
    )
    saved = sdesmith.load_solution("s.npz")
    expected = duffing().solve(1, 1 / 300, paths=100, seed=3, params={"gamma": 2}, x0=[1, -1])
    np.testing.assert_allclose(saved.final, expected.final, 1e-11)
    assert (len(saved.t), saved.steps) == (201, 300)
    assert (tmp_path / "s.png").stat().st_size > 10_000


def test_an_input_from_a_file(command, tmp_path):
    lines = [f"{key} = {json.dumps(driven().sde.to_dict()[key])}" for key in ("state", "drift", "diffusion", "x0")]
    (tmp_path / "m.toml").write_text("\n".join([*lines, "params = {u = 0, s = 0}"]))
    (tmp_path / "u.csv").write_text("time,value\n0,1\n0.25,0\n")
    assert "0.10449" in command("run m.toml --order 2.5 --dt 0.05 --param u=@u.csv")
    assert "would be lost" in command("run m.toml --dt 0.05 --param u=@u.csv --out ./u.csv", status=2)
    for thousand in ("1,000", "1.000", "1_000", "1e3"):
        assert "1,000 path(s)" in command("run m.toml --order 2.5 --dt 1 --paths", thousand)


@pytest.mark.filterwarnings("always::sdesmith.PathWarning")
@pytest.mark.parametrize("mode", [[], ["--stats"]])
@pytest.mark.parametrize(("level", "status", "failed"), [("2", 1, "40 of 40"), ("0", 0, "of 40")])
def test_failed_paths_are_reported(tmp_path, monkeypatch, capsys, mode, level, status, failed):
    (tmp_path / "m.toml").write_text('state = ["x"]\ndrift = ["x^2"]\ndiffusion = [[0.3]]')
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as caught:
        main([*f"run m.toml --t 3 --dt 0.01 --paths 40 --seed 1 --x0 {level} --out s.csv".split(), *mode])
    out, err = capsys.readouterr()
    assert caught.value.code == status
    assert f"{failed} paths" in next(line for line in err.splitlines() if line.startswith("warning: "))
    assert f"{failed} paths, which the figures leave out" in out
    assert ("error: every path failed" in err) == bool(status)
    assert (tmp_path / "s.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --dt 0", "--dt"),
        ("run --dt -1/8", "--dt"),
        ("run --t 2", "step size"),
        ("run --t 0,2,1", "Sort"),
        ("run --t 2,1,0", "backwards"),
        ("converge --t 1.0,0.5", "backwards"),
        ("converge --t 0,1,2", "one time"),
        ("run --rtol -1", "negative"),
        ("run --rtol 0 --atol 0", "both 0"),
        ("run --rtol 1e-17", "rounding"),
        ("run --atol 1e-12 --x0 x=1e6,v=0", "rounding of x"),
        ("run --atol 0,001", "ambiguous"),
        ("run --atol 1e-3,1e-3,1e-3", "one for each"),
        ("run --atol x=1e-3,w=1e-3", "not a state"),
        ("run --atol x=1e-3,x=1e-3", "given twice"),
        ("run --atol x=1e-3,1e-3", "has no name"),
        ("run --rtol 1e-3 --order 0.5", "additive"),
        ("run --rtol 1e-3 --max-steps 0", "max_steps"),
        ("run --dt 0.1 --modes 4", "for adaptive steps"),
        ("run --dt 0.1 --scheme implicit --order 1.5", "has the orders"),
        ("run --dt 0.1 --scheme implicit --order 0.7", "Use 0.5 or 1.0"),
        ("converge --rtol 1e-3", "two or more"),
        ("converge --rtol 1e-2,1e-3 --steps 8,16", "not both"),
        ("converge --rtol 1e-2,1e-3 --atol 1e-2,1e-3,1e-4", "give as many"),
        ("converge --steps 0.1,0.01", "rtol or atol"),
        ("bench --atol 1e-2,-1e-3", "negative"),
    ],
)
def test_bad_times_and_tolerances_are_reported_before_compiling(command, monkeypatch, words, message):
    monkeypatch.setattr(output, "compile", lambda *_, **__: pytest.fail("it compiled"))
    assert message in command(words, DUFFING, status=2)


def test_only_long_work_shows_in_a_log(capsys, monkeypatch):
    with output.working("Compiling"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(output, "QUIET_SECONDS", 0.01)
    log, deadline = "", time.monotonic() + 30
    with output.working("Deriving") as say:
        say("Compiling")
        while "Compiling (" not in log and time.monotonic() < deadline:
            time.sleep(0.01)
            log += capsys.readouterr().err
    assert "Compiling (" in log
    assert "\x1b" not in log


@pytest.mark.parametrize("words", ["run {} --order 2.5 --dt 1 --out s.csv", "export {} --order 0.5 --out ."])
def test_sigterm_while_writing_leaves_only_the_old_files(tmp_path, words):
    (tmp_path / "s.csv").write_text("old")
    process = start_python(f"""
import os, signal, sdesmith.cli
os.chdir({str(tmp_path)!r})
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM) if len(os.listdir()) > 1 else None
sdesmith.cli.main([word.format({str(DUFFING)!r}) for word in {words.split()!r}])
""")
    _, err = process.communicate(timeout=600)
    assert process.returncode == 128 + signal.SIGTERM
    assert "Traceback" not in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("s.csv", "old")]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "step size"),
        ("--dt 0,1", "decimal comma"),
        ("--dt 0.1 --t 0,5", "ambiguous"),
        ("--dt 0.1 --order 5", "no scheme of order"),
        ("--dt 0.1 --param gama=1", "Did you mean 'gamma'"),
        ("--dt 0.1 --param gamma", "has no value"),
        ("--dt 0.1 --param gamma=@absent.csv", "cannot be read"),
        ("--dt 0.1 --q 2,00=3", "pairs"),
        ("--dt 0.1 --q 2 --C 1", "without --q"),
        ("--dt 0.1 --paths 0.5", "whole number"),
        ("--dt 0.1 --of y", "'y' is not known"),
        ("--dt 1e-9 --paths 1e6 --out absent/s.npz", "cannot be written"),
        ("--dt 1e-9 --paths 1e6 --plot s.gif", ".png"),
        ("--dt 0.1 --nonsense", "No such option"),
    ],
)
def test_a_users_error_is_one_message(command, flags, message):
    text = command("run", DUFFING, flags, status=2)
    assert message in text
    assert "Traceback" not in text


def test_build_writes_a_module_that_imports(command, tmp_path):
    command("build", DUFFING, "--order 1")
    command("build", DUFFING, "--order 0.5")
    assert {"duffing.pyx", "duffing.pxd"} < {path.name for path in (tmp_path / "build").iterdir()}
    assert "duffing_step" in shell(
        sys.executable, "-c", "import duffing; print(duffing.__pyx_capi__)", cwd=tmp_path / "build"
    )


def test_export(command, tmp_path):
    command("export", TRIG, "--kind c --out c --order 1 --C 1 --dt 0.01")
    assert "#define TRIG_MODES 13" in (tmp_path / "c" / "trig.h").read_text()


def test_show_needs_no_compiler(command, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    text = command("show", TRIG, "--q 00=20,000=3")
    for part in ("(00) 20, (000) 3", "non-commuting", "operations", "mean-square error 0.0061 dt^2", "G1B1 = ("):
        assert part in text
    assert r"G_{1} \bar{a} &= \left[\begin{matrix}" in command("show", DUFFING, "--latex --scheme taylor-stratonovich")
    assert "cdef inline void step" in command("show", DUFFING, "--source")


def test_show_prints_terms_for_people(command, tmp_path):
    text = command("show", MODELS / "heston.toml")
    assert "sqrt(1 - rho**2)" in text
    assert "Piecewise" not in text

    links = "".join(f"d{i + 1} = 'sin(d{i})'\n" for i in range(300))
    keys = "state = ['\\input{x}']\ndrift = ['d300']\ndiffusion = [1]\n[define]\nd0 = '`\\input{x}`'\n"
    (tmp_path / "deep.toml").write_text(keys + links)
    assert "where part1(" in command("show deep.toml --order 0.5 --terms")
    text = command("show deep.toml --order 0.5 --latex")
    assert r"\text{input}" in text
    assert r"\input" not in text


def test_converge(command):
    result = json.loads(command("converge", DUFFING, "--order 2.5 --steps 8,16,32 --seed 1 --json --plot c.png"))
    assert result["error"] == sdesmith.convergence(duffing(), 1, [8, 16, 32], seed=1).error.tolist()
    assert "fitted order 2." in command("converge", DUFFING, "--order 2.5 --steps 8,16,32 --seed 1")


def test_tune_prints_flags_that_run_accepts(command):
    *_, flags = command("tune", DUFFING, "--tol 1e-2 --seed 1").splitlines()
    assert "path(s)" in command("run", DUFFING, flags)


def test_adaptive_flags_reach_the_run(command):
    flags = "--order 2.5 --rtol 1e-5 --atol v=1e-4,x=1e-6 --modes 6 --max-steps 1e5 --x0 v=-1,x=1 --paths 300 --seed 3"
    arguments = {"rtol": 1e-5, "atol": [1e-6, 1e-4], "modes": 6, "x0": [1, -1], "paths": 300, "seed": 3}
    expected = duffing().solve(np.linspace(0, 1, 5), **arguments)
    work = f"work {expected.work.mean():,.1f} steps computed for a path on average, and {expected.work.max():,} at most"
    assert work in command("run", DUFFING, flags, "--saves 4 --out s.npz")
    np.testing.assert_array_equal(sdesmith.load_solution("s.npz").x, expected.x)
    assert sdesmith.load_solution("s.npz").tolerance["max_steps"] == 100_000
    assert work in command("run", DUFFING, flags, "--saves 4 --stats")


@pytest.mark.parametrize(
    ("flags", "times"),
    [("--t 0,0.3,1 --saves 10", np.linspace(0, 1, 11)), ("--dt 1/8 --saves 3", [0, 3 / 8, 5 / 8, 1])],
)
def test_saves_of_an_adaptive_run(command, flags, times):
    command("run", DUFFING, "--order 2.5 --rtol 1e-4 --out s.npz", flags)
    np.testing.assert_allclose(sdesmith.load_solution("s.npz").t, times)


def test_converge_at_tolerances(command):
    flags = "--order 2.5 --rtol 1e-7 --atol x=1e-4,v=1e-3 --atol x=1e-6,v=1e-5 --dt 0.5 --seed 1"
    result = json.loads(command("converge", DUFFING, flags, "--json --plot c.png"))
    expected = sdesmith.convergence(duffing(), 1, rtol=1e-7, atol=[[1e-4, 1e-3], [1e-6, 1e-5]], dt=0.5, seed=1)
    assert (result["error"], result["work"]) == (expected.error.tolist(), expected.work.tolist())
    assert "against work" in command("converge", DUFFING, flags)


@pytest.mark.filterwarnings("ignore::sdesmith.AccuracyWarning")
def test_tune_prints_adaptive_flags_that_run_accepts(command):
    words = "tune", MODELS / "van_der_pol.toml", "--t 1200 --tol 1e-2 --seed 1 --param mu=1001"
    *_, flags = command(*words).splitlines()
    assert "--param mu=1001" in flags
    assert "implicit, order 1.0; 1 path(s), adaptive steps" in command("run", words[1], flags)
    result = json.loads(command(*words, "--json"))
    assert (result["best"], result["dt"], result["adaptive"]["scheme"]) == ("adaptive", None, "implicit")
    assert "pilot paths fail" in command(*words, "--no-adaptive", status=2)


def test_bench(command):
    adaptive = "--rtol 1e-2,1e-4 --paths 200 --seed 1"
    result = json.loads(
        command("bench", DUFFING, "--order 0.5 --order 1.5 --steps 8,32 --threads 2 --json --plot b.png", adaptive)
    )
    euler, taylor = result["orders"]
    assert (euler["normals"], taylor["normals"]) == (1, 2)
    assert {"terms", "integrals", "schedule", "render", "cython", "c", "total"} == set(euler["compile_seconds"])
    assert set(euler["speedup_by_threads"]) == {"1", "2"}
    assert taylor["work_precision"][1]["error"] < euler["work_precision"][1]["error"] / 10
    assert "32 steps" in command("bench", DUFFING, "--order 0.5 --steps 8,32")

    loose, tight = taylor["adaptive"]
    assert euler["adaptive"] == []
    assert tight["work"] > 2 * loose["work"]
    assert tight["error"] < loose["error"] / 10


def test_cache_list_and_clear(command, empty_cache, unoptimised):
    command("run", DUFFING, "--order 0.5 --dt 0.1")
    assert "x, v" in command("cache list")
    assert "removed 1" in command("cache clear")
    assert command("cache").startswith("0 stepper")
    assert "list or clear" in command("cache purge", status=2)


def test_a_run_with_events_is_summarised_and_recorded(command, tmp_path):
    (tmp_path / "neuron.toml").write_text(
        'state = "v"\ndrift = "0.8 - v"\ndiffusion = 0.3\nx0 = 0\n[events.spike]\nwhen = "v >= 1"\nset = { v = 0 }\n'
    )
    printed = command("run neuron.toml --t 4 --dt 0.05 --paths 1000 --seed 1 --record --out s.npz --plot s.png")
    spike = sdesmith.load_solution(tmp_path / "s.npz").events["spike"]
    times = spike.first[spike.first < np.inf]
    _, paths, _, *figures = next(line for line in printed.splitlines() if line.startswith("spike ")).split()
    assert int(paths) == len(times)
    np.testing.assert_allclose(np.array(figures, float), [len(spike.time) / 1000, times.mean(), np.median(times)], 1e-4)
    assert "event spike when v >= 1" in command("show neuron.toml")
    assert "Write a .npz" in command("run neuron.toml --dt 0.1 --record --out s.csv", status=2)
    assert "has no events to record" in command("run", DUFFING, "--dt 0.1 --record", status=2)
