"""Gradients in runs, sweeps, files, the command, and other people's code."""

import ctypes
import json
import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import sdesmith
from sdesmith import InputError
from sdesmith.cli import main
from support import DATA, MODELS, model, shell

WRT, RUN = ["sigma", "x"], {"paths": 5, "seed": 1}


def stepper():
    return sdesmith.compile(model("duffing"), wrt=WRT)


def solution():
    return stepper().solve([0, 0.5, 1], 1 / 16, **RUN)


def test_the_shapes_and_the_start():
    gradient = solution().gradient
    assert list(gradient) == WRT and gradient["sigma"].shape == (5, 3, 2)
    assert_equal([gradient["sigma"][0, 0], gradient["x"][0, 0]], [[0, 0], [1, 0]])
    assert_equal(gradient["x", "v"], gradient["x"][..., 1])
    with pytest.raises(KeyError, match="`wrt` has sigma, x"):
        gradient["gamma"]
    assert not sdesmith.compile(model("duffing"), 2.5).solve(1, 0.1).gradient


def test_threads_and_splitting_change_no_bit():
    whole = stepper().solve(1, 1 / 64, paths=5000, seed=1, threads=2).gradient.array
    assert_equal(stepper().solve(1, 1 / 64, paths=7, first_path=4001, seed=1).gradient.array, whole[4001:4008])


def test_a_run_goes_on_from_its_pickle_and_from_new_derivatives():
    run = stepper().start(**RUN)
    run.advance(0.5, 1 / 16)
    run = pickle.loads(pickle.dumps(run))
    run.gradient["x"] *= 4
    run.advance(1, 1 / 16)
    assert_equal(run.gradient.array, solution().gradient.array[:, -1] * [1, 4])


def test_a_run_is_resampled_with_its_derivatives():
    order = [3, 3, 0, 1, 4]
    runs = [stepper().start(**RUN) for _ in range(2)]
    for run in runs:
        run.advance(0.5, 1 / 16)
    runs[0].gradient.array = runs[0].gradient.array[order]
    runs[1].gradient = runs[1].gradient.array[order]
    assert runs[0].gradient == runs[1].gradient != solution().gradient
    assert_equal(runs[0].gradient.array, solution().gradient.array[order, 1])
    with pytest.raises(InputError, match=r"as \(5, 2, 2\)"):
        runs[0].gradient.array = np.ones(3)


def test_a_sweep_has_the_gradient_at_each_value():
    asked = {"of": ["x^2", "sigma*v"], "paths": 300, "seed": 1}
    swept = stepper().statistics(1, 1 / 16, sweep={"sigma": [0.3 - 1e-6, 0.3, 0.3 + 1e-6]}, **asked)
    assert_allclose(swept.gradient["sigma"][1], (swept.mean[2] - swept.mean[0]) / 2e-6, 1e-6, 1e-9)
    single = stepper().statistics(1, 1 / 16, params={"sigma": 0.3}, **asked)
    assert_allclose(swept.at(1).gradient_stderr.array, single.gradient_stderr.array)


def test_files_and_tables_hold_them(tmp_path):
    found, means = solution(), stepper().statistics([0, 0.5, 1], 1 / 16, **RUN)
    for name in ("s.npz", "s.csv"):
        found.save(tmp_path / name)
    for again in (sdesmith.load_solution(tmp_path / "s.npz"), pickle.loads(pickle.dumps(found))):
        assert_equal({**again.gradient}, {**found.gradient})
    for table in (pd.read_csv(tmp_path / "s.csv"), found.to_pandas()):
        assert_allclose(table["d(v)/d(sigma)"], found.gradient["sigma", "v"].ravel())
    assert_allclose(means.gradient_stderr["x"], found.gradient["x"].std(axis=0, ddof=1) / np.sqrt(5), atol=1e-14)
    assert_equal(pickle.loads(pickle.dumps(means)).gradient_stderr.array, means.gradient_stderr.array)
    assert_equal(found.to_xarray().gradient.sel(of="v", wrt="sigma").values, found.gradient["sigma", "v"])
    assert_equal(means.to_xarray()["gradient"].values, means.gradient.array)


def test_what_was_stored_with_gradients_still_opens_and_repeats():
    """Never regenerate these files."""
    stored, now = pickle.loads((DATA / "format7" / "objects.pickle").read_bytes()), solution().gradient.array
    stored["run"].advance(1, 1 / 16)
    assert_allclose(stored["run"].gradient.array, now[:, -1], 1e-10)
    again = stored["stepper"].solve([0, 0.5, 1], 1 / 16, **RUN)
    for each in (stored["solution"], sdesmith.load_solution(DATA / "format7" / "solution.npz"), again):
        assert_allclose(each.gradient.array, now, 1e-10)
    with np.load(DATA / "format7" / "statistics.npz") as arrays:
        assert_allclose([arrays["gradient"], stored["statistics"].gradient.array], [now.mean(axis=0)] * 2, 1e-10)
    assert stored["estimate"].gradient["x"].shape == stored["estimate"].gradient_error["x"].shape == (1,)


def test_what_was_stored_before_has_none():
    for number in (1, 3, 5):
        stored = pickle.loads((DATA / f"format{number}" / "objects.pickle").read_bytes())
        assert not any(stored[name].gradient for name in ("solution", "statistics", "run"))
    assert not pickle.loads((DATA / "format6" / "estimate.pickle").read_bytes()).gradient


def test_the_command(capsys, tmp_path):
    def printed(*words):
        with pytest.raises(SystemExit, match="0"):
            main([words[0], str(MODELS / "duffing.toml"), "--wrt", "sigma,x", "--seed", "1", *map(str, words[1:])])
        return capsys.readouterr().out

    steps = ["--dt", "1/16", "--paths", 5]
    assert "d(v)/d(sigma)" in printed("run", *steps, "--out", tmp_path / "s.npz")
    assert_equal(sdesmith.load_solution(tmp_path / "s.npz").gradient.array[:, -1], solution().gradient.array[:, -1])
    data = json.loads(printed("estimate", "--of", "x^2", "--tol", "1e-3", "--json"))
    found = sdesmith.estimate(model("duffing"), 1, "x^2", tol=1e-3, seed=1, wrt=WRT)
    assert data["gradient"]["sigma"] == found.gradient["sigma"].tolist()


def test_a_single_step_has_a_function_of_its_own():
    for call in (lambda: stepper().c_step, lambda: stepper().step([1.0, 0.0], 0, 0.1, np.zeros((1, 2)))):
        with pytest.raises(InputError, match="c_step_gradient"):
            call()
    x, gradient, params = np.array([1.5, 0]), np.array([[0.0, 0], [1, 0]]), stepper().c_params()
    for i, zeta in enumerate(stepper().noise(seed=1, paths=1, steps=16)[0]):
        addresses = (each.ctypes.data_as(ctypes.c_void_p) for each in (params, zeta, x, gradient))
        stepper().c_step_gradient(i / 16, 1 / 16, *addresses)
    assert_equal(gradient.T, solution().gradient.array[0, -1])


PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include "m.h"
int main(void) {
    static char workspace[M_WORKSPACE];
    double x[2][M_N] = {{100, 0.0175}, {100, 0.0175}}, gradient[2][M_NGRAD * M_GRAD_WIDTH], zeta[M_M * M_MODES];
    m_start_gradient(2, gradient[0]);
    for (int step = 0; step < 16; step++) {
        m_noise(1, 2, step, zeta);
        m_step_gradient(step / 16.0, 1 / 16.0, m_default_params, zeta, x[0], gradient[0]);
    }
    if (m_advance_gradient(0, 1, 16, m_default_params, 1, 2, 0, 1, x[1], gradient[1], NULL, workspace)) return 1;
    for (int row = 0; row < 2; row++)
        for (int i = 0; i < M_NGRAD * M_GRAD_WIDTH; i++) printf("%.17g ", gradient[row][i]);
    return 0;
}
"""


@pytest.mark.parametrize("compiler", [["gcc", "-std=c99", "-pedantic", "-O1"], ["g++", "-x", "c++"], ["clang"]])
def test_exported_c(compiler, tmp_path):
    if not shutil.which(compiler[0]):
        pytest.skip(f"no {compiler[0]}")
    heston = sdesmith.compile(model("heston"), 1.0, wrt=["v", "xi"])
    heston.export(tmp_path, name="m", kind="c")
    (tmp_path / "main.c").write_text(PROGRAM)
    shell(*compiler, "-Wall", "-Wextra", "-Werror", "main.c", "m.c", "-o", "main", "-lm", cwd=tmp_path)
    expected = heston.solve(1, 1 / 16, seed=1, first_path=2)
    assert expected.fallback > 0
    printed = np.array(shell(tmp_path / "main").split(), float).reshape(2, 2, 2)
    assert_allclose(printed, [expected.gradient.array[0, -1].T] * 2, 1e-8)


CYTHON_USER = """
from m cimport *

def gradient():
    cdef double x[M_N]
    cdef double slopes[M_NGRAD * M_N]
    cdef double zeta[M_M * M_MODES]
    x[0], x[1] = 1.5, 0.0
    m_start_gradient(slopes)
    for step in range(16):
        m_noise(1, 0, step, zeta)
        m_step_gradient(step / 16.0, 1 / 16.0, m_default_params, zeta, x, slopes)
    return slopes
"""


def test_exported_cython(tmp_path):
    stepper().export(tmp_path, name="m", kind="cython")
    (tmp_path / "mine.pyx").write_text(CYTHON_USER)
    shell(sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "m.pyx", "mine.pyx", cwd=tmp_path)
    printed = shell(sys.executable, "-c", "import mine; print(mine.gradient())", cwd=tmp_path)
    assert_allclose(json.loads(printed), solution().gradient.array[0, -1].T.ravel(), 1e-10)
