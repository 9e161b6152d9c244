"""Finds the C compiler, and probes what it accepts."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from ..errors import BuildError, listed

INSTALL_HINT = (
    "Install one (Debian, Ubuntu: `apt install build-essential`; Fedora: `dnf install gcc`; "
    "macOS: `xcode-select --install`; Windows: use WSL), or set CC to the path of GCC or Clang."
)
# SDESMITH_TARGET → the flags to try, best first
_TARGETS: dict[str, list[list[str]]] = {
    "native": [["-march=native"], ["-mcpu=native"], []],
    "portable": [[]],
    "scalar": [["-DSDS_SCALAR"]],
}
# Never fast math: it hides NaN, and can make the whole process flush subnormal numbers to zero.
_FAST_MATH = {"-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only", "-mdaz-ftz"}
_WANTED_FLAGS = [
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-ftree-vectorize",
    "-mprefer-vector-width=512",
    # GCC only. These interleave the independent chains of the generator, which gains about 10%.
    "-fschedule-insns -fsched-pressure -fno-tree-ter -mtune=generic",
]
_USES_VECTORS = "typedef double v __attribute__((vector_size(16)));\nv f(v a) { return 2.0 * a; }\n"
_USES_LIBMVEC = "void _ZGVbN2v_erfc(void);\nint main(void) { _ZGVbN2v_erfc(); return 0; }\n"


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    target_flags: tuple[str, ...]
    extra_flags: tuple[str, ...]
    macros_digest: str  # the predefined macros name its version, and every CPU feature that it will use

    @cached_property
    def flags(self) -> list[str]:
        """Probed only when something has to be built."""
        flags = ["-O2", "-fPIC", "-DNDEBUG", *self.target_flags]
        wanted = " ".join(_WANTED_FLAGS).split()
        if self._accepts(_USES_VECTORS, "-S", "-Werror", *wanted):  # with GCC, one probe does for all
            flags += wanted
        else:
            for each in (text.split() for text in _WANTED_FLAGS):
                flags += each if self._accepts("int unused;\n", "-c", "-Werror", *each) else []
            flags += [] if self._accepts(_USES_VECTORS, "-c") else ["-DSDS_SCALAR"]
        return [*flags, *(["-DSDS_LIBMVEC"] if "mvec" in self.libraries else []), *self.extra_flags]

    @cached_property
    def libraries(self) -> list[str]:
        return ["mvec", "m"] if self._accepts(_USES_LIBMVEC, "-lmvec", "-lm") else ["m"]

    def _accepts(self, source: str, *flags: str) -> bool:
        with tempfile.TemporaryDirectory(prefix="sdesmith-") as folder:
            probe = Path(folder, "probe.c")
            probe.write_text(source)
            return _output([*self.command, str(probe), "-o", f"{probe}.out", *flags]) is not None


def find_compiler() -> Compiler:
    settings = (os.environ.get(name, "").strip() for name in ("CC", "SDESMITH_TARGET", "SDESMITH_CFLAGS", "PATH"))
    return _found(*settings)


@cache
def _found(chosen: str, target: str, extra: str, search_path: str) -> Compiler:
    if (target or "native") not in _TARGETS:
        raise BuildError(f"SDESMITH_TARGET={target!r} is not known. Use one of {listed(_TARGETS)}.")
    command = _command(chosen, search_path)
    extra_flags = _words(extra, "SDESMITH_CFLAGS")
    for flags in _TARGETS[target or "native"]:
        macros = _output([*command, *flags, *extra_flags, "-dM", "-E", "-x", "c", os.devnull])
        if macros:
            digest = hashlib.sha256(b"\n".join(sorted(macros.splitlines()))).hexdigest()
            return Compiler(tuple(command), tuple(flags), tuple(extra_flags), digest)
    remedy = f"Check SDESMITH_CFLAGS={extra!r}." if extra else INSTALL_HINT
    raise BuildError(f"{shlex.join(command)} does not work as a C compiler. {remedy}")


def _command(chosen: str, search_path: str) -> list[str]:
    default = (sysconfig.get_config_var("CC") or "cc").split()[0]
    for words in [_words(chosen, "CC")] if chosen else [[default], ["cc"], ["gcc"], ["clang"]]:
        if words and (program := shutil.which(words[0], path=search_path or None)):
            return [str(Path(program).absolute()), *words[1:]]
    cause = f"The C compiler CC={chosen!r} was not found." if chosen else "No C compiler was found."
    raise BuildError(f"{cause} {INSTALL_HINT}")


def _words(text: str, variable: str) -> list[str]:
    try:
        return [word for word in shlex.split(text) if word not in _FAST_MATH]
    except ValueError as error:
        raise BuildError(f"{variable}={text!r} cannot be read: {error}. Check its quotes.") from None


def _output(command: list[str]) -> bytes | None:
    """What a command prints, or None if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout if done.returncode == 0 else None
