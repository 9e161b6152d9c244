"""Unusual compilers, Pythons and file systems."""

import errno
import fcntl
import math
import os
import pwd
import shutil
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython
import numpy as np
import pytest

import sdesmith
from sdesmith import operations
from sdesmith.toolchain import Cache, Recipe, advice, compiler, find_compiler, probes
from support import REAL_CC, ROOT, model, run_python, shell, wrapped_compiler

needs_clang = pytest.mark.skipif(not shutil.which("clang"), reason="Clang is not installed")
TINY_MODULE = """
#include <Python.h>
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "tiny", "it loads", -1};
PyMODINIT_FUNC PyInit_tiny(void) { return PyModule_Create(&definition); }
"""
TINY = Recipe("tiny_{key}.tiny", "tiny", lambda: ({"tiny.c": TINY_MODULE}, {}))


@pytest.fixture(autouse=True)
def probed_anew(monkeypatch):
    monkeypatch.setattr(compiler, "_found", {})


@pytest.fixture
def libmvec():
    if "mvec" not in find_compiler().libraries:
        pytest.skip("there is no libmvec here")


@pytest.mark.parametrize(
    "built_with", ["ccache gcc", "sccache gcc -pthread -B /compat", "ccache gone-cc", "ccache", ""]
)
def test_the_compiler_that_built_python(built_with, monkeypatch):
    real = sysconfig.get_config_var
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(sysconfig, "get_config_var", lambda name: built_with if name == "CC" else real(name))
    assert [Path(word).name for word in find_compiler().command] == ["gcc" if " gcc" in built_with else "cc"]


def test_dependencies_beside_the_script_and_files_there_that_would_hide_others(tmp_path, empty_cache, unoptimised):
    shell(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    app = tmp_path / "app"
    shutil.copytree(ROOT / "generator" / "sdesmith", app / "sdesmith")
    shutil.copytree(ROOT / "templates", app / "sdesmith" / "templates")
    for path in Path(Cython.__file__).parents[1].iterdir():
        if "sdesmith" not in path.name:
            (app / path.name).symlink_to(path)
    (app / "configparser.py").write_text("raise SystemExit('this is not the one that setuptools wants')")
    code = "import sdesmith; print(sdesmith.compile(sdesmith.SDE('x', 2, 0, x0=1), 0.5).solve([0, 1]).final[0, 0])"
    assert shell(tmp_path / "bare" / "bin" / "python", "-E", "-c", code, cwd=app) == "3.0\n"


@pytest.mark.parametrize("name", ["gcc", pytest.param("clang", marks=needs_clang)])
def test_link_time_optimisation(name, monkeypatch):
    sde = sdesmith.SDE("x", "erfc(x) - tanh(x)", "0.3*cos(x)", x0=0.2)
    expected = sdesmith.compile(sde, 1.0).solve(1, 0.1, paths=20, seed=1).x
    monkeypatch.setenv("CC", name)
    monkeypatch.setenv("SDESMITH_CFLAGS", "-flto")
    np.testing.assert_allclose(sdesmith.compile(sde, 1.0).solve(1, 0.1, paths=20, seed=1).x, expected, 1e-10)


def test_a_libmvec_that_has_only_some_functions(tmp_path, monkeypatch, libmvec):
    """The linker sees an old one, as in a compiler's own sysroot."""
    (tmp_path / "old.c").write_text("".join(f"void _ZGV{w}vv_pow(void) {{}}\n" for w in ("bN2", "dN4", "eN8")))
    shell("cc", "-shared", "-fPIC", "-Wl,-soname,libmvec.so.1", "old.c", "-o", "libmvec.so", cwd=tmp_path)
    monkeypatch.setenv("SDESMITH_CFLAGS", f"-O0 -L{tmp_path}")
    kernel = (stepper := sdesmith.compile(sdesmith.SDE("x", "erfc(x) + x^p", 0, params={"p": 1.7}, x0=0.4), 0.5)).kernel
    assert stepper.solve([0, 1]).final[0, 0] == pytest.approx(0.4 + math.erfc(0.4) + 0.4**1.7, 1e-14)
    symbols = shell("nm", "-D", kernel.module.__file__)
    assert "vv_pow" in symbols
    assert "v_erfc" not in symbols


def test_a_new_function_that_libmvec_lacks(monkeypatch, libmvec):
    monkeypatch.setattr(operations, "OPERATIONS", rows := dict(operations.OPERATIONS))
    monkeypatch.setattr(probes, "OPERATIONS", rows)
    operations._function("j0", None, None)
    found = probes.vector_functions([REAL_CC])
    assert (found["j0"], found["pow"]) == (False, True)


def test_a_probe_that_times_out_is_tried_again_and_the_key_holds_its_result(empty_cache, monkeypatch):
    def timing_out(times):
        def run(command, **options):
            if "-S" in command and next(left, None) is not None:
                raise subprocess.TimeoutExpired(command, options["timeout"])
            return real(command, **options)

        left = iter(range(times))
        monkeypatch.setattr(subprocess, "run", run)
        compiler._found.clear()
        return find_compiler()

    real, usual = subprocess.run, find_compiler()
    assert timing_out(1) == usual
    assert "-DSDS_SCALAR" in timing_out(100).flags
    assert Cache().fetch(TINY).module.__doc__ == "it loads"
    assert timing_out(0) == usual
    assert not Cache().has(TINY)


def test_a_compiler_that_always_hangs(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, "exec sleep 60"))
    monkeypatch.setattr(probes, "SECONDS", 0.02)
    with pytest.raises(sdesmith.BuildError, match="timed out"):
        find_compiler()


@pytest.mark.parametrize("chosen", ["", "~/mine"])
def test_no_home_at_all(chosen, tmp_path, monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SDESMITH_CACHE", chosen)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.chdir(tmp_path)
    with pytest.warns(sdesmith.CacheWarning, match="no home folder"):
        assert Cache().fetch(TINY).module.__doc__ == "it loads"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS], ids=errno.errorcode.get)
def test_builds_at_once_in_a_cache_without_locks(code, empty_cache, monkeypatch):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    def generate():
        together.wait(60)
        return TINY.generate()

    monkeypatch.setattr(fcntl, "flock", no_locks)
    together, cache = threading.Barrier(3), Cache()
    fresh, abandoned = (empty_cache / f"{32 * digit}.build" for digit in "01")
    fresh.mkdir(), abandoned.mkdir(), os.utime(abandoned, (0, 0))
    with ThreadPoolExecutor(3) as pool:
        entries = list(pool.map(cache.fetch, [TINY._replace(generate=generate)] * 3))
    assert [entry.module.__doc__ for entry in entries] == ["it loads"] * 3
    assert list(empty_cache.glob("*.*")) == [fresh]
    assert cache.clear() == 1


@pytest.mark.parametrize("size", [2000, 40_000], ids=["the sources", "the builder"])
def test_a_limit_on_file_size(size, empty_cache, tmp_path, unoptimised):
    code = f"""
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
try:
    sdesmith.compile(support.model("duffing"), 0.5)
except sdesmith.BuildError as error:
    print(error)
"""
    assert "ulimit -f" in run_python(code, PYTHONDONTWRITEBYTECODE="1", TMPDIR=str(tmp_path))


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("ulimit -f 1", "ulimit -f"),
        ("kill -9 $$", "lack of memory"),
        (f"exec {REAL_CC} -S -xc -o - /dev/null > /dev/full", "disk is full"),
    ],
)
def test_a_compiler_that_runs_out_of_something(fault, remedy, empty_cache, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, f'case "$*" in *tiny.c*) {fault};; esac'))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(sdesmith.BuildError, match=remedy):
        Cache().fetch(TINY)


@pytest.mark.parametrize(
    ("said", "remedy"),
    [
        ("gcc: fatal error: Killed signal terminated program cc1", "lack of memory"),
        ("cc1: out of memory allocating 65536 bytes", "ulimit -v"),
        (OSError(errno.EDQUOT, os.strerror(errno.EDQUOT)), "quota"),
    ],
)
def test_advice(said, remedy):
    assert remedy in advice(said, "")


def test_windows_is_sent_to_wsl():
    code = "import sys; sys.platform = 'win32'\ntry: import sdesmith\nexcept ImportError as error: print(error)"
    assert "WSL" in shell(sys.executable, "-c", code)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python is not free-threaded")
def test_a_stepper_leaves_the_gil_off():
    sdesmith.compile(model("duffing"), 0.5)
    assert not sys._is_gil_enabled()
