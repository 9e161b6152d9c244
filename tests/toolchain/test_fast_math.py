"""By whatever way a part of fast math arrives, the paths are right or the build is refused."""

import os
import platform
import shutil
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest

import sdesmith
from sdesmith.toolchain import find_compiler
from support import REAL_CC, duffing, run_python, shell, wrapped_compiler

ENGINE = files("sdesmith.engine")
OF_BOTH = [
    "-Ofast",
    "-funsafe-math-optimizations",
    "-ffast-math -fno-finite-math-only",
    "-fassociative-math -fno-signed-zeros -fno-trapping-math",
    "-freciprocal-math",
    "-fno-signed-zeros",
    "-ffinite-math-only",
]
UNSAFE = {
    "gcc": [*OF_BOTH, "-fsingle-precision-constant"],
    "clang": [*OF_BOTH, "-ffp-model=fast", "-fno-honor-nans", "-fno-honor-infinities"],
}
SUBNORMALS_SURVIVE = "float('5e-324') * float('1.0') > 0"
# It prints 1 if a failure is seen, and if a product overflows just where a double does.
SEES_FAILURES = r"""
#include <stdio.h>
#include "sds.h"
#include "sds_math.h"
int main(int count, char **words) {
    const double large = 1e200 * count;
    const vec failed = sds_splat(large * large), rounded = sds_exp(sds_splat(count));
    const int is_e = fabs(SDS_LANE(rounded, 0) - 2.718281828459045) < 1e-15;
    return !printf("%d", !sds_any(sds_all_finite(&failed, 1)) && large * large / large > 1e300 && is_e);
}
"""


@pytest.fixture(params=UNSAFE)
def name(request):
    if not shutil.which(request.param):
        pytest.skip(f"no {request.param}")
    return request.param


def test_the_engine_refuses_each_part_or_undoes_it(name, tmp_path):
    (tmp_path / "main.c").write_text(SEES_FAILURES)
    x87 = ["-mfpmath=387", "-mfpmath=387 -std=c99"] if (name, platform.machine()) == ("gcc", "x86_64") else []
    for level in ("-O0", "-O2"):
        for flags in ["-fno-trapping-math", *x87, *UNSAFE[name]]:
            command = [name, level, *flags.split(), f"-I{ENGINE}", "main.c", "-o", "main", "-lm"]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
            if flags in UNSAFE[name] and (done.returncode or level == "-O2"):
                assert done.returncode, command
                assert "fast math would give wrong paths" in done.stderr.lower().replace("_", " "), command
            else:
                assert shell(tmp_path / "main") == "1", command


def test_exported_c_carries_the_check_and_still_fuses(name, tmp_path):
    source = duffing().export(tmp_path, name="m", kind="c")[1]
    command = [name, "-O1", "-S", "-o", "-", source]
    refused = subprocess.run([*command, "-funsafe-math-optimizations"], capture_output=True, text=True, check=False)
    assert refused.returncode
    assert "Fast math" in refused.stderr
    if platform.machine() == "x86_64":
        assert "vfmadd" in shell(*command, "-O2", "-mfma", "-ffp-contract=fast")


def test_the_settings_lose_each_part(name, monkeypatch):
    monkeypatch.setenv("CC", name)
    usual = find_compiler()
    unsafe = " ".join([*UNSAFE[name], "-mfpmath=387", "-mdaz-ftz"])
    unsafe = unsafe.replace("-fno-trapping-math", "").replace("-fno-finite-math-only", "")
    monkeypatch.setenv("CC", f"{name} {unsafe}")
    monkeypatch.setenv("SDESMITH_CFLAGS", unsafe)
    assert find_compiler() == usual


def test_a_part_hidden_in_a_script_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapped_compiler(tmp_path, 'set -- "$@" -funsafe-math-optimizations'))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(sdesmith.BuildError, match="uses fast math"):
        duffing()


def test_a_module_linked_with_fast_math_does_not_change_the_process(tmp_path, empty_cache, unoptimised):
    start_up = shell(REAL_CC, "-print-file-name=crtfastmath.o").strip()
    if not start_up.startswith("/"):
        pytest.skip("this compiler has no start-up code for fast math")
    linking = wrapped_compiler(tmp_path, f'case "$*" in *-shared*) set -- "$@" {start_up};; esac')
    code = f"sdesmith.compile(support.model('duffing'), 0.5); print({SUBNORMALS_SURVIVE})"
    assert run_python(code, CC=linking) == "True"


@pytest.mark.parametrize(("kind", "compiler"), [("cython", "clang"), ("package", "gcc")])
def test_exported_modules_undo_the_flags_of_the_environment(kind, compiler, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    stepper = sdesmith.compile(sdesmith.SDE("x", "sin(3*x)", "exp(-x^2)", x0=0.3), 0.5)
    stepper.export(tmp_path, name="m", kind=kind)
    flags = "-Ofast -funsafe-math-optimizations"
    options = {"cwd": tmp_path, "env": os.environ | {"CC": compiler, "CFLAGS": flags, "LDFLAGS": "-ffast-math"}}
    if kind == "package":
        shell(sys.executable, "setup.py", "build_ext", "--inplace", **options)
        code = "import sys; sys.path.insert(0, 'src'); import m; x = m.stepper.solve([0, 0.5], seed=1).final[0, 0]"
    else:
        (tmp_path / "user.pyx").write_text(
            "from m cimport *\ncdef double state = 0.3, zeta\n"
            "m_noise(1, 0, 0, &zeta)\nm_step(0, 0.5, NULL, &zeta, &state)\nx = state\n"
        )
        shell(sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "m.pyx", **options)
        shell(sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "user.pyx", cwd=tmp_path)
        code = "from user import x"
    x, survive = shell(sys.executable, "-c", f"{code}; print(x, {SUBNORMALS_SURVIVE})", cwd=tmp_path).split()
    np.testing.assert_allclose(float(x), stepper.solve([0, 0.5], seed=1).final[0, 0], 1e-13)
    assert survive == "True"
