"""Exported C and packages run events as `solve` does."""

import json
import os
import shutil
import sys

import numpy as np
import pytest

from support import eventful, shell, wrapped_compiler

PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "m.h"
enum { PATHS = 37 };
int main(void) {
    static const double atol[M_N] = {0.03, 0.03};
    static m_entry record[999];
    void *const workspace = malloc(M_WORKSPACE);
    for (int adapts = 0; adapts < 2; adapts++) {
        double x[PATHS][M_N], stop_time[PATHS], memory[PATHS][M_MEMORY];
        double tracks[M_TRACKS][PATHS], first[M_EVENTS][PATHS];
        int64_t counts[M_EVENTS][PATHS];
        m_extras extras;
        memset(&extras, 0, sizeof extras), memset(memory, 0, sizeof memory);
        extras.tracks = tracks[0], extras.counts = counts[0], extras.first = first[0];
        extras.record = record, extras.capacity = 999;
        if (adapts) extras.rtol = 0.03, extras.atol = atol;
        for (int path = 0; path < PATHS; path++) x[path][0] = 0, x[path][1] = 0.3, stop_time[path] = INFINITY;
        for (int half = 0; half < 2; half++)
            if (m_run(half / 2.0, (half + 1) / 2.0, 8, m_default_params, 9, 0, 8 * half, PATHS, x[0], stop_time,
                      memory[0], &extras, workspace)) return 1;
        for (int path = 0; path < PATHS; path++) {
            double times = 0;
            for (int i = 0; i < extras.recorded; i++)
                if (record[i].row == path && record[i].event == 1) times += record[i].time;
            printf("%.17g %.17g %.17g %d %.17g %.17g\n", x[path][0], stop_time[path], tracks[0][path],
                   (int)counts[1][path], first[0][path], times);
        }
    }
    free(workspace);
    return 0;
}
"""
STRICT = ["-Wall", "-Wextra", "-Werror"]
BUILDS = {
    "gcc": ["gcc", "-std=c99", "-pedantic", "-O1", "-march=native", "-fsanitize=address"],
    "gcc, for a debugger": ["gcc", "-std=c99", "-Og"],
    "c++, one lane": ["g++", "-x", "c++", "-DSDS_SCALAR"],
    "clang": ["clang", "-std=c99", "-pedantic"],
}


def expected(**steps):
    solution = eventful().solve([0, 0.5, 1], 1 / 16, **steps, paths=37, seed=9, record=True)
    spike, jump = solution.events["spike"], solution.events["jump"]
    ends = [solution.final[:, 0], solution.stop_time, solution["low"][:, -1], jump.count[:, -1], spike.first]
    return np.transpose([*ends, np.bincount(jump.path, jump.time, 37)])


@pytest.mark.parametrize("build", BUILDS)
def test_exported_c_runs_events(build, tmp_path):
    if not shutil.which(BUILDS[build][0]):
        pytest.skip(f"no {build}")
    eventful().export(tmp_path, name="m", kind="c")
    (tmp_path / "main.c").write_text(PROGRAM)
    shell(*BUILDS[build], *STRICT, "main.c", "m.c", "-o", "main", "-lm", cwd=tmp_path)
    printed = shell(tmp_path / "main", env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
    fixed, adaptive = np.array(printed.split(), float).reshape(2, 37, 6)
    np.testing.assert_allclose(fixed, expected(), atol=1e-8)
    np.testing.assert_allclose(adaptive, expected(rtol=0.03), atol=1e-6)


def test_a_package_runs_events(tmp_path):
    eventful().export(tmp_path / "source", name="spiking", kind="package")
    install = ["install", "--no-deps", "--target", tmp_path / "site", tmp_path / "source"]
    quick = wrapped_compiler(tmp_path, 'set -- "$@" -O0')  # after the package's own -O2
    shell(sys.executable, "-m", "pip", *install, env=os.environ | {"CC": quick})
    code = """
import json, sys, spiking
solution = spiking.stepper.solve([0, 0.5, 1], 1 / 16, paths=37, seed=9)
assert "sdesmith" not in sys.modules
print(json.dumps([solution["low"][:, -1].tolist(), solution.events["spike"].first.tolist()]))
"""
    printed = shell(sys.executable, "-c", code, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    np.testing.assert_allclose(json.loads(printed), expected()[:, [2, 4]].T, atol=1e-8)
