"""The engine is built once, is built again when it cannot be trusted, and gives the released paths."""

import contextlib
import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sdesmith
from sdesmith.toolchain import Cache
from support import DATA, ROOT, duffing, model, rich, run_python, shell, start_python, wrapped_compiler

SOLVE = "print(sdesmith.compile(support.model('duffing'), 0.5).solve(1, 0.5, seed=1).final[0, 1].round(10))"
# Stored paths of heston and sir come near their bounds, where the first release's step was wrong.
RELEASED = [
    row for row in json.loads((DATA / "released_paths.json").read_text()) if row["model"] not in ("heston", "sir")
]


@pytest.mark.parametrize("row", RELEASED, ids=lambda row: row["model"])
def test_a_seed_gives_the_paths_of_the_first_release(row):
    found = sdesmith.compile(model(row["model"]), row["order"]).solve(**row["solve"]).final
    np.testing.assert_allclose(found, row["final"], 1e-10, 1e-13)


def test_steppers_share_one_engine_and_hold_none_of_it():
    assert duffing().kernel.engine is rich().kernel.engine
    own, engine = (shell("nm", module.__file__) for module in (duffing().kernel.module, duffing().kernel.engine))
    assert "sds_sweep" in own
    for function in ("sds_run", "sds_box_muller", "sds_draw", "sds_step_single"):
        assert function in engine
        assert function not in own


def test_an_engine_that_is_missing_damaged_or_half_built_is_built_again(empty_cache, tmp_path):
    log = tmp_path / "builds"
    settings = {
        "CC": wrapped_compiler(tmp_path, f'case "$*" in *" -c "*) echo "$*" >> {log};; esac'),
        "SDESMITH_CFLAGS": "-O0",
    }
    expected = run_python(SOLVE, **settings)
    (entry,) = (path.parent for path in empty_cache.glob("engines/*/entry.json"))
    (binary,) = entry.glob("*.so")
    faults = [
        lambda: shutil.rmtree(empty_cache / "engines"),
        lambda: os.truncate(binary, 1000),
        lambda: (entry / "entry.json").unlink(),
        lambda: entry.rename(f"{entry}.killed"),
    ]
    for fault in faults:
        fault()
        log.write_text("")
        assert run_python(SOLVE, **settings) == expected
        assert (log.read_text().count("_engine.c"), log.read_text().count("stepper.c")) == (1, 0)
    assert not list(empty_cache.glob("engines/*.*"))


def test_an_engine_of_other_sources_is_not_used(empty_cache, tmp_path, unoptimised):
    shutil.copytree(ROOT / "generator" / "sdesmith", tmp_path / "sdesmith")
    shutil.copytree(ROOT / "templates", tmp_path / "sdesmith" / "templates")
    code = "import sdesmith; print(sdesmith.compile(sdesmith.SDE('x', 1, 0), 0.5).kernel.grids.most_steps)"
    assert int(shell(sys.executable, "-c", code, cwd=tmp_path)) == 2**46
    header = tmp_path / "sdesmith" / "engine" / "sds_grid.h"
    header.write_text(header.read_text().replace("<< 46", "<< 45"))
    assert int(shell(sys.executable, "-c", code, cwd=tmp_path)) == 2**45
    assert len(Cache().engines.listings()) == 2


def test_an_engine_refuses_a_stepper_of_other_vectors(monkeypatch):
    native = duffing().kernel
    monkeypatch.setenv("SDESMITH_TARGET", "scalar")
    with pytest.raises(ImportError, match="same flags"):
        rich().kernel.engine.join(native.module.RECORD)


def test_a_failing_build_of_the_engine_is_explained(empty_cache, tmp_path, monkeypatch, unoptimised):
    fails = 'case "$*" in *_engine.c*) echo "fatal error: Python.h: No such file or directory"; exit 1;; esac'
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, fails))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(sdesmith.BuildError, match="python3-dev"):
        sdesmith.compile(model("duffing"), 0.5)
    assert not Cache().engines.listings()


@pytest.mark.skipif(sys.platform != "linux", reason="it preloads GCC's sanitizer")
def test_no_driver_leaves_its_memory():
    """Under AddressSanitizer, for shapes at the edges of the workspace."""
    code = """
import warnings
warnings.simplefilter("ignore")
names = [f"x{i}" for i in range(40)]
many = {f"p{i}": 1.0 for i in range(300)}
kinks = " + ".join(f"{p}*abs(x - {p})" for p in many)
steppers = [
    sdesmith.compile(sdesmith.SDE("x", "x^2", 0, x0=0.9, params={"k": 1}), 0.5),
    sdesmith.compile(sdesmith.SDE(names, ["k"] * 40, np.eye(40), x0=[0] * 40, params={"k": 1}), 0.5),
    sdesmith.compile(sdesmith.SDE("x", kinks, "k", x0=0, params=many | {"k": 1}), 0.5),
    sdesmith.compile(support.model("trig"), 1.0, q=700),
    support.rich(),
    sdesmith.compile(support.rich_model().replace(drift=["k*(sin(40*k*t) > 0)", "k*(0.1 - v)"]), 1.0, q=300),
]
for stepper in steppers:
    for paths, first in [(1, 0), (1, 1), (2, 1), (17, 0), (515, 1)]:
        for k in (1.0, np.linspace(1, 2, paths), sdesmith.Hold([0, 0.3], [1, 2])):
            given = {"paths": paths, "first_path": first, "params": {"k": k}}
            stepper.solve(np.linspace(0, 2, 300 if paths == 1 else 4), **given)
            stepper.statistics(1, 0.2, **given)
            stepper.start(**given).advance(0.2, 0.1)
        zeta = stepper.noise(seed=1, paths=paths, steps=7)
        stepper.solve(1, noise=zeta), stepper.solve(1, increments=zeta[..., 0])
    stepper.noise(seed=1, paths=3, steps=1, modes=min(stepper.modes, 99), halvings=2)
    stepper.step(np.array(stepper.sde.x0), 0.0, 0.1, zeta[0, 0])

levels = {f"e{i}": {"when": f"x + {i}*v >= 0.1*{i + 1}", "set": {"x": "x - 0.3"}} for i in range(9)}
draws = {f"J{i}": "normal(0, 0.01)" for i in range(20)}
jump = {"jump": {"rate": "20*(1 + v)", "draw": draws, "set": {"x": f"x + {' + '.join(draws)}"}}}
crowded = support.eventful_model().replace(events=levels | jump, track={f"m{i}": f"max(x - {i}*v)" for i in range(5)})
stiff = support.eventful_model().replace(drift=["-300*(x - v)", "0.3 - v"], bounds=None, diffusion=[[9, 0], [0, 0.1]])
for stepper in (support.eventful(), sdesmith.compile(crowded, 1.0, q=20), sdesmith.compile(stiff, scheme="implicit")):
    for paths in (1, 35):
        stepper.solve(np.linspace(0, 1, 4), 0.1, paths=paths, record=True)
        stepper.solve(0.3, rtol=0.05, paths=paths)
        stepper.statistics(1, 0.2, paths=paths)
        stepper.start(paths=paths).advance(0.2, 0.1)
print("clean")
"""
    library = shell("gcc", "-print-file-name=libasan.so").strip()
    if not library.startswith("/"):
        pytest.skip("GCC has no AddressSanitizer here")
    settings = {"CC": "gcc -fsanitize=address", "SDESMITH_CFLAGS": "-O1", "ASAN_OPTIONS": "detect_leaks=0"}
    preload = f"import os; del os.environ['LD_PRELOAD']\n{code}"
    assert run_python(preload, LD_PRELOAD=library, PYTHONMALLOC="malloc", **settings) == "clean"


def test_ctrl_c_does_not_wait_for_the_engine_or_leave_its_compiler_running(empty_cache, tmp_path):
    hang = f'case "$*" in *" _engine.c "*|*stepper.c*) echo $$ >> {tmp_path}/compilers; exec sleep 3000;; esac'
    process, compilers = start_python(SOLVE, CC=wrapped_compiler(tmp_path, hang)), tmp_path / "compilers"
    while not compilers.exists() or len(compilers.read_text().split()) < 2:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
    time.sleep(0.5)
    for number in compilers.read_text().split():
        with contextlib.suppress(FileNotFoundError):
            assert "zombie" in Path("/proc", number, "status").read_text()
