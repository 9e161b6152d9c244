"""Each embedding example is built as its own instructions say, and gives the path that `solve` gives."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sdesmith

EXAMPLES = Path(__file__).parents[2] / "examples"
BUILT = shutil.ignore_patterns("build", "generated", "*.c", "*.so")  # left by following the instructions in place


@pytest.fixture(scope="module")
def stepper():
    return sdesmith.compile(sdesmith.load(EXAMPLES / "models" / "duffing.toml"))


def assert_is_the_path_of_solve(output, stepper, path=0):
    expected = stepper.solve(np.linspace(0, 1, 101), seed=1, first_path=path).x[0]
    np.testing.assert_allclose(np.loadtxt(output.splitlines()), expected, rtol=0, atol=1e-12)


def run(*command, folder, **environment):
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_cpp_program(stepper, tmp_path):
    folder = shutil.copytree(EXAMPLES / "embedding" / "cpp", tmp_path / "cpp", ignore=BUILT)
    stepper.export(folder / "generated", name="duffing", kind="c")
    # The test extra puts cmake beside the interpreter, which need not be on the PATH.
    cmake = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
    run(cmake, "-B", "build", folder=folder)
    run(cmake, "--build", "build", folder=folder)
    assert_is_the_path_of_solve(run(folder / "build" / "simulate", folder=folder), stepper)


def test_cython_module(stepper, tmp_path):
    folder = shutil.copytree(EXAMPLES / "embedding" / "cython", tmp_path / "cython", ignore=BUILT)
    stepper.export(folder / "generated", name="duffing", kind="cython")
    run(sys.executable, "setup.py", "build_ext", "--inplace", folder=folder, CFLAGS="-O0")  # which builds faster
    script = "import trajectory\nfor row in trajectory.simulate([1.5, 0.0], 0.01, 100, seed=1, path=7): print(*row)"
    assert_is_the_path_of_solve(run(sys.executable, "-c", script, folder=folder), stepper, path=7)


def test_numba_loop(stepper, capsys):
    runpy.run_path(str(EXAMPLES / "embedding" / "numba_loop.py"), run_name="__main__")
    assert_is_the_path_of_solve(capsys.readouterr().out, stepper)
