"""What many tests share."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

import sdesmith

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "examples" / "models"
DATA = ROOT / "tests" / "data"
REAL_CC = os.environ.get("CC") or shutil.which("cc")
ORDERS = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5]
EXAMPLE_MODELS = sorted(path.stem for path in MODELS.glob("*.toml"))
SCHEMES = ["taylor-ito", "taylor-ito-combined", "taylor-stratonovich"]


@cache
def model(name):
    return sdesmith.load(MODELS / f"{name}.toml")


def duffing():
    return sdesmith.compile(model("duffing"), 2.5)


def driven():
    """dx = (u − x) dt + s dW"""
    return sdesmith.compile(sdesmith.SDE("x", "u - x", "s", params={"u": 0, "s": 0}, x0=0), 2.5)


def exploding():
    """Blows up at t = 1/x0."""
    return sdesmith.compile(sdesmith.SDE(["x", "y"], ["x^2", 1], [[0], ["s"]], params={"s": 1}, x0=[2, 0]), 1.5)


def rich_model():
    """Bounds, stopping, correlation, time, a kink, and noise that does not commute."""
    return sdesmith.SDE(
        ["x", "v"],
        ["sin(t) - x + Max(v - 0.1, 0)", "k*(0.1 - v)"],
        [["sqrt(v)", 0], [0, "0.6*sqrt(v)*exp(-x^2)"]],
        params={"k": 1.5, "rho": -0.5, "level": 0.4},
        correlation=[[1, "rho"], ["rho", 1]],
        bounds={"v": [0, np.inf]},
        stop="x >= level",
        x0=[0, 0.05],
    )


def rich():
    return sdesmith.compile(rich_model(), 1.5, q={"00": 40, "000": 3}, unroll=20)


def eventful_model():
    """Each kind of event and of track, with a bound, correlation and a switch in time."""
    return sdesmith.SDE(
        ["x", "v"],
        ["a - x + (t > 0.43)", "0.3 - v"],
        [["sqrt(v)", 0], [0, "0.4*sqrt(v)"]],
        params={"a": 0.5, "level": 0.7, "lam": 2, "due": 0.77},
        correlation=-0.5,
        bounds={"v": [0, np.inf]},
        x0=[0, 0.3],
        events={
            "spike": {"when": "x >= level", "set": {"x": 0}},
            "jump": {"rate": "lam*(1 + v)", "draw": {"J": "normal(-0.1, 0.2)"}, "set": {"x": "x + J"}},
            "dose": {"at": [0.25, "due"], "draw": {"U": "uniform(0, 0.1)"}, "set": {"v": "v + U"}},
            "ruin": {"when": "x <= -0.5", "stop": True},
        },
        track={"low": "min(x)", "area": "integral(x)"},
    )


def eventful():
    return sdesmith.compile(eventful_model(), 1.0)


def all_of(solution, rows=slice(None)):
    """Everything that these paths did."""
    found = {"x": solution.x[rows], "stop_time": solution.stop_time[rows], "work": solution.work[rows]}
    found |= {name: values[rows] for name, values in (solution.track | solution.gradient.by_name()).items()}
    numbers = (solution.first_path + np.arange(len(solution.x)))[rows]
    for name, log in solution.events.items():
        found[name] = [log.count[rows], log.first[rows]]
        if log.is_recorded:
            found[name] += [part[np.isin(log.path, numbers)] for part in (log.path, log.time)]
    return found


def wrapped_compiler(folder, body):
    """A compiler that runs some shell code first."""
    path = folder / "wrapped-cc"
    path.write_text(f'#!/bin/sh\n{body}\nexec {REAL_CC} "$@"\n')
    path.chmod(0o755)
    return str(path)


def assert_mean(samples, expected):
    """Within four standard errors."""
    error = np.std(samples) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) < 4 * error, (np.mean(samples), expected, error)


def start_python(code, **environment):
    prelude = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r}); import numpy as np, sdesmith, support\n"
    # A shell's background job ignores Ctrl-C, and so would every process it starts.
    prelude += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", prelude + code], env=os.environ | environment, **pipes)


def output_of(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out.strip()


def run_python(code, **environment):
    return output_of(start_python(code, **environment))


def shell(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
