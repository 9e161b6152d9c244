"""Builds under faults."""

import multiprocessing
import os
import shutil
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import sdesmith
from sdesmith.toolchain import Cache
from support import REAL_CC, model, output_of, rich, run_python, start_python, wrapped_compiler

SOLVE = "print(sdesmith.compile(support.model('duffing'), 0.5).solve(1, 0.5, seed=1).final[0, 1].round(10))"


def small():
    return sdesmith.compile(model("duffing"), 0.5)


def test_eight_processes_share_one_build(empty_cache, tmp_path, unoptimised):
    counting = wrapped_compiler(tmp_path, f'case "$*" in *stepper.c*|*" _engine.c "*) echo >> {tmp_path}/builds;; esac')
    results = [output_of(process) for process in [start_python(SOLVE, CC=counting) for _ in range(8)]]
    assert len(set(results)) == 1
    assert (tmp_path / "builds").read_text() == "\n\n"  # of the stepper, and of the engine


def test_a_killed_build_is_done_again(empty_cache, tmp_path, unoptimised):
    hang = f'case "$*" in *stepper.c*) if mkdir {tmp_path}/hanging 2>/dev/null; then sleep 20; exit 1; fi;; esac'
    compiler = wrapped_compiler(tmp_path, hang)
    victim = start_python(SOLVE, CC=compiler)
    while not (tmp_path / "hanging").exists():
        assert victim.poll() is None, victim.stderr.read()
        time.sleep(0.05)
    victim.send_signal(signal.SIGKILL)
    victim.communicate()
    assert np.isfinite(float(run_python(SOLVE, CC=compiler)))
    assert not list(empty_cache.glob("*.*"))


def test_a_damaged_entry_is_rebuilt(empty_cache):
    expected = run_python(SOLVE, SDESMITH_CFLAGS="-O0")
    for pattern in ("*.so", "entry.json", "*.pyx"):
        (path,) = empty_cache.glob(f"*/{pattern}")
        whole = path.stat().st_size
        os.truncate(path, whole // 2)
        assert run_python(SOLVE, SDESMITH_CFLAGS="-O0") == expected
        assert path.stat().st_size > 0.9 * whole


def test_a_hit_derives_nothing_and_ignores_values_and_spelling(monkeypatch):
    first = small()
    monkeypatch.setattr(sdesmith.compiling, "derive", None)
    changed = model("duffing").replace(params={"gamma": 2, "sigma": 0}, x0=[1, 1], drift=["v", "-gamma*v - x**3 + x"])
    second = sdesmith.compile(changed, 0.5)
    assert second.kernel.module is first.kernel.module
    np.testing.assert_allclose(second.solve([0, 0.5]).final, [[1.5, 0]], 0, 1e-15)


def test_another_cpu_gets_its_own_stepper_and_engine(empty_cache, tmp_path):
    """The same compiler and flags, but `native` resolves to other features."""
    compiler = wrapped_compiler(tmp_path, 'set -- "$@" $FEATURES')
    for features in ("-D__ONE_CPU__", "-D__ANOTHER_CPU__"):
        run_python(SOLVE, CC=compiler, FEATURES=features, SDESMITH_CFLAGS="-O0")
    assert len(Cache().listings()) == len(Cache().engines.listings()) == 2


@pytest.mark.parametrize("environment", [{"CC": "no-such-compiler"}, {"CC": "", "PATH": "/nowhere"}, {"CC": "false"}])
def test_no_compiler(environment, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(sdesmith.BuildError, match="apt install"):
        small()


def test_a_failing_compiler_gives_a_short_message(empty_cache, tmp_path, monkeypatch):
    monkeypatch.setenv(
        "CC", wrapped_compiler(tmp_path, 'case "$*" in *stepper.c*) yes "error: broken" | head -999; exit 1;; esac')
    )
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(sdesmith.BuildError, match=r"error: broken.*\.log") as caught:
        small()
    assert len(str(caught.value)) < 600
    assert next(tmp_path.glob("*.log")).read_text().count("broken") == 999
    assert not Cache().listings()


@pytest.mark.parametrize("build", ["no native", "scalar", "portable", "clang", "avx2"])
def test_every_build_gives_the_same_paths(build, tmp_path, monkeypatch):
    arguments = {"t": [0, 0.2, 0.5], "dt": 0.05, "paths": 101, "seed": 1, "first_path": 3}
    native = rich()
    if build == "clang" and not shutil.which("clang"):
        pytest.skip("Clang is not installed")
    if build == "avx2" and native.lanes < 4:
        pytest.skip("this CPU has no AVX2")
    rejects = 'case "$*" in *=native*) echo "unknown option" >&2; exit 1;; esac'
    settings = {
        "no native": ("CC", wrapped_compiler(tmp_path, rejects)),
        "clang": ("CC", "clang"),
        "avx2": ("SDESMITH_CFLAGS", "-mno-avx512f"),
    }
    monkeypatch.setenv(*settings.get(build, ("SDESMITH_TARGET", build)))
    other = rich()
    assert other.lanes <= {"scalar": 1, "portable": 2, "no native": 2, "avx2": 4}.get(build, 8)
    solution = other.solve(**arguments)
    np.testing.assert_allclose(solution.x, native.solve(**arguments).x, 1e-8, 1e-11)
    assert np.array_equal(other.solve(**arguments | {"paths": 1, "first_path": 50}).x[0], solution.x[47])


def test_a_home_that_cannot_be_written(tmp_path, monkeypatch, unoptimised):
    (tmp_path / "file").touch()
    for name in ("SDESMITH_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    with pytest.warns(sdesmith.CacheWarning, match="SDESMITH_CACHE"):
        assert small().solve([0, 1]).final[0, 0] == 1.5
    with pytest.warns(sdesmith.CacheWarning):
        assert Cache().folder.stat().st_mode & 0o077 == 0


def test_a_cache_that_others_can_write_is_not_used(empty_cache):
    assert Cache().folder == empty_cache
    assert empty_cache.stat().st_mode & 0o077 == 0
    empty_cache.chmod(0o777)
    with pytest.warns(sdesmith.CacheWarning, match="other users"):
        assert Cache().folder != empty_cache


def test_the_size_cap_evicts_the_least_recently_used(empty_cache, monkeypatch, unoptimised):
    def compiled(name):
        return sdesmith.compile(sdesmith.SDE(name, 1, 1, x0=0), 0.5)

    first, second = compiled("a"), compiled("b")
    assert compiled("a").source == first.source
    monkeypatch.setenv("SDESMITH_CACHE_MB", str(2.5e-6 * Cache().listings()[0].size))
    compiled("c")
    assert [listing.manifest["state"] for listing in Cache().listings()] == [["c"], ["a"]]
    assert np.isfinite(second.solve([0, 1]).final).all()
    (empty_cache / "mine.txt").touch()
    assert Cache().clear() == 2
    assert (empty_cache / "mine.txt").exists()
    assert not Cache().engines.listings()


def test_a_stepper_works_in_a_spawned_process():
    stepper = rich()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(pool.submit(stepper.solve, 1, 0.1, seed=1).result().x, stepper.solve(1, 0.1, seed=1).x)


def test_subnormals_survive_even_if_fast_math_is_asked_for():
    code = SOLVE + "\nprint(float('5e-324') * float('1.0') > 0)"
    fast = {
        "SDESMITH_CFLAGS": "-ffast-math",
        "CFLAGS": "-Ofast",
        "LDFLAGS": "-ffast-math",
        "CC": f"{REAL_CC} -Ofast -DFAST",
    }
    assert run_python(code, **fast).endswith("True")
