"""Each export is really compiled and run, on a model with bounds, stopping, correlation and looped series."""

import ctypes
import json
import os
import platform
import re
import shutil
import sys

import numba
import numpy as np
import pytest

import sdesmith
from sdesmith import SDE
from sdesmith.codegen import c_sources, derive, workspace
from sdesmith.scheme import Options
from support import duffing, model, rich, run_python, shell

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
COMPILERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(name), reason=f"no {name}"))
    for name in ("gcc", "clang")
]
ARM_COMPILER, ARM_RUNNER, ELF_AARCH64 = "aarch64-linux-gnu-gcc", "qemu-aarch64", b"\xb7\0"
PATHS, STEPS, SEED = 37, 16, 9
PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include "rich.h"
#include "duffing.h"
int main(void) {
    static char workspace[RICH_WORKSPACE];
    double many[37][RICH_N], stop_time[37], zeta[RICH_M * RICH_MODES], other[DUFFING_N] = {1.5, 0};
    for (int path = 0; path < 37; path++) many[path][0] = 0, many[path][1] = 0.05, stop_time[path] = INFINITY;
    for (int half = 0; half < 2; half++)
        if (rich_advance(half / 2.0, (half + 1) / 2.0, 8, rich_default_params,
                         9, 0, 8 * half, 37, many[0], stop_time, workspace)) return 1;
    for (int path = 0; path < 37; path++) {
        double x[RICH_N] = {0, 0.05};
        for (int step = 0; step < 16 && !rich_stopped(step / 16.0, rich_default_params, x); step++) {
            rich_noise(9, path, step, zeta);
            rich_step(step / 16.0, 1 / 16.0, rich_default_params, zeta, x);
        }
        duffing_noise(9, 0, path, zeta);
        duffing_step(0, 0.01, duffing_default_params, zeta, other);
        printf("%.17g %.17g %.17g %.17g %.17g %.17g\n",
               x[0], x[1], many[path][0], many[path][1], stop_time[path], other[1]);
    }
    return 0;
}
"""
CYTHON_USER = """
from rich_step cimport *

def final(int path):
    cdef double x[RICH_STEP_N]
    cdef double zeta[RICH_STEP_M * RICH_STEP_MODES]
    cdef int step
    x[0], x[1] = 0, 0.05
    with nogil:
        for step in range(16):
            if rich_step_stopped(step / 16.0, rich_step_default_params, x):
                break
            rich_step_noise(9, path, step, zeta)
            rich_step_step(step / 16.0, 1 / 16.0, rich_step_default_params, zeta, x)
    return x[0], x[1]
"""


def expected():
    solution = rich().solve(1, 1 / STEPS, paths=PATHS, seed=SEED)
    assert 0 < np.isfinite(solution.stop_time).sum() < PATHS
    assert rich().counts["looped"]
    return solution


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, 1e-8, 1e-11)


def printed_table(folder, *compiler, runner=()):
    assert [path.name for path in rich().export(folder, name="rich", kind="c")] == ["rich.h", "rich.c"]
    duffing().export(folder, name="duffing", kind="c")
    (folder / "main.c").write_text(PROGRAM)
    shell(*compiler, *STRICT, "main.c", "rich.c", "duffing.c", "-o", "main", "-lm", cwd=folder)
    return np.array(shell(*runner, folder / "main").split(), float).reshape(PATHS, 6)


def assert_is_what_solve_gives(table):
    assert_close(table[:, :2], expected().final)
    assert_close(table[:, 2:4], expected().final)
    assert np.array_equal(table[:, 4], expected().stop_time)
    assert_close(table[:, 5], duffing().solve(np.arange(PATHS + 1) / 100, seed=SEED)["v"][0, 1:])


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("target", ["-march=native", "-O2", "-DSDS_SCALAR"])
def test_two_c_exports_link_into_one_program(compiler, target, tmp_path):
    assert_is_what_solve_gives(printed_table(tmp_path, compiler, target))


@pytest.mark.skipif(
    not os.environ.get("SDESMITH_TEST_ARM") and not all(map(shutil.which, [ARM_COMPILER, ARM_RUNNER])),
    reason=f"no {ARM_COMPILER} or no {ARM_RUNNER}",
)
def test_exported_c_gives_the_same_paths_on_arm(tmp_path):
    on_arm = printed_table(tmp_path, ARM_COMPILER, "-static", "-ffp-contract=fast", runner=[ARM_RUNNER])
    assert (tmp_path / "main").read_bytes()[18:20] == ELF_AARCH64
    assert "#define SDS_LANES 2" in shell(ARM_COMPILER, "-dM", "-E", tmp_path / "rich.c")
    np.testing.assert_allclose(on_arm, printed_table(tmp_path, "cc"), 1e-10, 1e-13)
    assert_is_what_solve_gives(on_arm)


ADAPTIVE_PROGRAM = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "stiff.h"
int main(void) {
    void *workspace = malloc(STIFF_ADAPT_WORKSPACE), *fixed = malloc(STIFF_WORKSPACE);
    double x[70][2], y[70][2], atol[2] = {1e-3, 1e-2};
    int64_t work[70];
    for (int path = 0; path < 70; path++) x[path][0] = y[path][0] = 2, x[path][1] = y[path][1] = 0;
    if (stiff_adapt(0, 900, 2, stiff_default_params, 1e-3, atol, 9999, 9, 0, 0, 70, x[0], NULL, work, workspace))
        return 1;
    if (stiff_advance(0, 808, 808, stiff_default_params, 9, 0, 0, 70, y[0], NULL, fixed)) return 2;
    for (int path = 0; path < 70; path++) printf("%.17g %d %.17g\n", x[path][0], (int)work[path], y[path][0]);
    if (stiff_adapt(0, 1, 1, stiff_default_params, NAN, atol, 99, 9, 0, 0, 70, y[0], NULL, NULL, workspace) != 70)
        return 3;
    return stiff_adapt(0, 900, 2, stiff_default_params, 1e-3, atol, 6, 9, 0, 0, 70, x[0], NULL, NULL, workspace) != 70;
}
"""


def test_exported_c_adapts_and_halves_as_solve_does(tmp_path):
    stepper = sdesmith.compile(model("van_der_pol"), scheme="implicit")
    stepper.export(tmp_path, name="stiff", kind="c")
    (tmp_path / "main.c").write_text(ADAPTIVE_PROGRAM)
    shell("cc", *STRICT, "-march=native", "main.c", "stiff.c", "-o", "main", "-lm", cwd=tmp_path)
    table = np.array(shell(tmp_path / "main").split(), float).reshape(70, 3)
    adaptive = stepper.solve(900, 450, rtol=1e-3, atol=[1e-3, 1e-2], paths=70, seed=9)
    fixed = stepper.solve(808, 1, paths=70, seed=9, check=False)
    assert np.array_equal(table[:, 1], adaptive.work)
    assert fixed.work.max() > 808
    np.testing.assert_allclose(table[:, ::2], np.c_[adaptive.final[:, 0], fixed.final[:, 0]], 1e-5)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the widest vectors are those of AVX-512")
def test_the_workspace_holds_the_adaptive_driver_on_the_widest_vectors(tmp_path):
    duffing().export(tmp_path, name="wide", kind="c")
    room = "sizeof(sds_adaptation) + (2 * SDS_PADDING + 8) * sizeof(vec)"
    (tmp_path / "main.c").write_text(f'#include "wide.c"\n_Static_assert({room} <= {workspace._ADAPTIVE}, "");')
    shell("cc", "-fsyntax-only", "-mavx512f", "-mavx512dq", "main.c", cwd=tmp_path)


def test_no_optimiser_makes_a_second_copy_of_the_step_or_the_generator(tmp_path):
    source = rich().export(tmp_path, name="rich", kind="c")[1]
    shell("cc", "-O3", "-march=native", "-c", source, "-o", tmp_path / "rich.o")
    names = shell("nm", tmp_path / "rich.o").split()
    for function in ("sds_sweep", "sds_box_muller", "sds_prepare"):
        assert [name for name in names if name.split(".")[0] == function] == [function]


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize(
    ("sde", "options"),
    [
        (SDE("x", 0, 0), {"order": 0.5}),
        (SDE("x", "tanh(x)^p + floor(t) + sign(x)", [[0, "erf(x)", 0]], params={"p": 2}, stop="p > 1"), {"order": 1.5}),
        (SDE([f"x{i}" for i in range(70)], [1] * 70, np.eye(70)), {"order": 0.5}),
        (model("trig"), {"order": 1.0, "q": 3000}),
    ],
    ids=["nothing", "functions", "wide", "long"],
)
def test_odd_models_give_no_warning_no_allocation_and_no_state(compiler, sde, options, tmp_path):
    for name, text in c_sources(derive(sde, Options.checked(**options)), "odd").items():
        (tmp_path / name).write_text(text)
    shell(compiler, *STRICT, "-march=native", "-c", "odd.c", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in shell("nm", tmp_path / "odd.o").splitlines()]
    constant = shell("objdump", "-t", tmp_path / "odd.o")  # a constant that holds addresses is data to nm
    constant = re.findall(r"\.data\.rel\.ro\S*\s+\w+\s+(\S+)", constant)
    assert not [name for kind, name in symbols if (kind in "bBdDC" and name not in constant) or "alloc" in name]
    assert all(name.lstrip("_").startswith("odd_") for kind, name in symbols if kind in "TR")


@pytest.mark.parametrize(("order", "scheme"), [(1.5, "taylor-ito"), (1.0, "implicit")])
def test_no_routine_of_a_model_clashes_with_the_engine(order, scheme, tmp_path):
    """Exported C holds both in one file."""
    drift = ["sin(t) - x*y + (t > 1)", "sin(y) + 1/x - y^3"]
    sde = SDE(["x", "y"], drift, [["sqrt(x)"], ["abs(y)"]], bounds={"x": [0, None]}, stop="y > 3", x0=[1, 1])
    events = {"hit": {"when": "x > 2", "set": {"y": 0}}, "dose": {"at": ["due"]}}
    sde = sde.replace(events=events, params={"due": 1})
    sources = c_sources(derive(sde, Options.checked(order, scheme)), "all")
    for name, text in sources.items():
        (tmp_path / name).write_text(text)
    shell("cc", *STRICT, "-fsyntax-only", "all.c", cwd=tmp_path)
    optional = sources["all.c"].split("NULL in a model that has no use for them")[1].split("sds_calls")[0]
    unused = {name for name in re.findall(r"\(\*(\w+)\)", optional) if f".{name} = sds_" not in sources["all.c"]}
    assert not unused


def test_the_c_file_is_also_cpp(tmp_path):
    rich().export(tmp_path, name="rich", kind="c")
    duffing().export(tmp_path, name="duffing", kind="c")
    (tmp_path / "main.cpp").write_text(PROGRAM)
    shell("c++", "-Wall", "-Werror", "-x", "c++", "main.cpp", "rich.c", "duffing.c", "-o", "main", cwd=tmp_path)
    assert_close(np.array(shell(tmp_path / "main").split(), float).reshape(PATHS, 6)[:, 2:4], expected().final)


def test_the_header_documents_the_model(tmp_path):
    header = rich().export(tmp_path, name="rich", kind="c")[0].read_text()
    for text in (
        "params[1] is rho",
        "x[1] is v",
        "stop when x >= level",
        "order 1.5",
        "(00) 40",
        "#define RICH_MODES 41",
    ):
        assert text in header


def test_another_cython_module_can_cimport_it(tmp_path):
    rich().export(tmp_path, name="rich_step", kind="cython")
    (tmp_path / "user.pyx").write_text(CYTHON_USER)
    shell(sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "rich_step.pyx", "user.pyx", cwd=tmp_path)
    code = f"import json, user; print(json.dumps([user.final(path) for path in range({PATHS})]))"
    assert_close(json.loads(shell(sys.executable, "-c", code, cwd=tmp_path)), expected().final)


def test_the_pointers_outlive_the_stepper_and_its_files(empty_cache, unoptimised):
    """In a process of its own, where nothing else holds the stepper. Freed memory is overwritten there."""
    code = """
import gc, weakref
from sdesmith.toolchain import Cache, cache
stepper = support.rich()
step, noise, stopped, params = stepper.c_step, stepper.c_noise, stepper.c_stopped, np.array([1.5, -0.5, 0.4])
expected, zeta = stepper.solve([0, 0.1], seed=3).final[0], np.empty((2, stepper.modes))
held = [weakref.ref(each) for each in (stepper, stepper.kernel)]
del stepper
cache._imported.cache_clear()
assert Cache().clear() == 1
for name in [name for name in sys.modules if name.startswith("sdesmith_")]:
    del sys.modules[name]
gc.collect()
assert not any(each() for each in held)
x = np.array([0, 0.05])
noise(3, 0, 0, zeta.ctypes)
step(0, 0.1, params.ctypes, zeta.ctypes, x.ctypes)
print(np.array_equal(x, expected), [stopped(0, params.ctypes, np.array([at, 0.1]).ctypes) for at in (0, 0.5)])
"""
    assert run_python(code, PYTHONMALLOC="debug", MALLOC_PERTURB_="165") == "True [0, 1]"


def test_numba_calls_the_pointers():
    stepper = rich()
    step, noise, stopped, modes = stepper.c_step, stepper.c_noise, stepper.c_stopped, stepper.modes
    params = np.array(list(stepper.sde.params.values()))

    @numba.njit
    def final(path, params):
        x, zeta = np.array([0, 0.05]), np.empty((2, modes))
        for k in range(STEPS):
            if not stopped(k / STEPS, params.ctypes.data, x.ctypes.data):
                noise(SEED, path, k, zeta.ctypes)
                step(k / STEPS, 1 / STEPS, params.ctypes, zeta.ctypes, x.ctypes)
        return x

    assert np.array_equal([final(path, params) for path in range(PATHS)], expected().final)
    zeta = np.empty((2, modes))
    noise(1, 2**50, 0, zeta.ctypes.data_as(ctypes.POINTER(ctypes.c_double)))
    assert np.array_equal(zeta, rich().noise(seed=1, paths=1, steps=1, first_path=2**50)[0, 0])


def test_the_package_runs_with_numpy_alone(tmp_path):
    rich().export(tmp_path / "project", name="rich_model", kind="package")
    shell(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path / "wheels", tmp_path / "project")
    shell(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    python = tmp_path / "bare" / "bin" / "python"
    shell(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *(tmp_path / "wheels").iterdir())
    code = f"""
import importlib.util, json, pickle
assert not any(map(importlib.util.find_spec, ["sdesmith", "sympy", "Cython"]))
from rich_model import Hold, stepper
assert stepper.lanes <= 2
run = pickle.loads(pickle.dumps(stepper.start(paths={PATHS}, seed={SEED}, params={{"k": Hold([0], [1.5])}})))
first = stepper.step([0, 0.05], 0, 0.5, stepper.noise(seed=1, paths=1, steps=1)[0, 0])
solution = stepper.solve(1, 1 / {STEPS}, paths={PATHS}, seed={SEED}, progress=True)
adaptive = stepper.solve(0.25, rtol=0.01, paths=4, seed={SEED})
results = [solution.final, run.advance(1, 1 / {STEPS}), first, adaptive.final]
print(json.dumps([result.tolist() for result in results]))
"""
    solved, advanced, first, adaptive = json.loads(shell(python, "-I", "-c", code, cwd=tmp_path))
    assert solved == advanced
    assert_close(solved, expected().final)
    assert_close(first, rich().solve([0, 0.5], seed=1).final[0])
    np.testing.assert_allclose(adaptive, rich().solve(0.25, rtol=0.01, paths=4, seed=SEED).final, 1e-7)


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_the_package_gives_windows_no_libm_and_no_flags_of_gcc(platform, tmp_path):
    duffing().export(tmp_path, name="m", kind="package")
    code = f"""
import json, runpy, sys, setuptools, Cython.Build
setuptools.setup = lambda ext_modules: found.extend(ext_modules)
found, sys.platform = [], {platform!r}
runpy.run_path("setup.py")
print(json.dumps([each.libraries + each.extra_compile_args + each.extra_link_args for each in found]))
"""
    engine, kernel = json.loads(shell(sys.executable, "-c", code, cwd=tmp_path).splitlines()[-1])
    assert engine == kernel
    assert engine == [] if platform == "win32" else {"m", "-ffp-contract=fast"} <= set(engine)


def test_export_overwrites_only_what_it_wrote(tmp_path):
    (tmp_path / "m.c").write_text("mine")
    with pytest.raises(sdesmith.InputError, match=r"m\.c, which sdesmith did not write"):
        duffing().export(tmp_path, name="m", kind="c")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("m.c", "mine")]

    duffing().export(tmp_path, name="n", kind="c")
    header, source = rich().export(tmp_path, name="n", kind="c")
    assert "rho" in header.read_text()
    source.write_text(source.read_text() + "/* my edit */")
    with pytest.raises(sdesmith.InputError, match="changed since"):
        duffing().export(tmp_path, name="n", kind="c")
    assert source.read_text().endswith("my edit */")


@pytest.mark.parametrize("name", ["", "2x", "a-b", "../up", "a b", "θ", "class", "math", "sds", "json", "x\n", None])
def test_a_bad_name(name, tmp_path):
    with pytest.raises(sdesmith.InputError, match="name"):
        duffing().export(tmp_path, name=name, kind="cython")
    assert not list(tmp_path.iterdir())


def test_a_bad_kind_or_folder(tmp_path):
    with pytest.raises(sdesmith.InputError, match="'c', 'cython', 'package'"):
        duffing().export(tmp_path, name="m", kind="rust")
    (tmp_path / "file").touch()
    with pytest.raises(sdesmith.InputError, match="cannot be written"):
        duffing().export(tmp_path / "file", name="m", kind="c")
