"""Asks a compiler what it can do. The answers are part of the cache's key, so every process asks, and briefly."""

import contextlib
import ctypes
import os
import re
import subprocess
from collections.abc import Sequence

from ..operations import OPERATIONS

SECONDS = 30
_ATTEMPTS = 2
_USES_VECTORS = "typedef double v __attribute__((vector_size(16)));\nv f(v a) { return 2.0 * a; }\n"
_WANTED_FLAGS = [
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-ftree-vectorize",
    "-mprefer-vector-width=512",
]
# These interleave the independent chains of the generator, which gains about 10%.
_WANTED_OF_GCC = "-fschedule-insns -fsched-pressure -fno-tree-ter -mtune=generic"
_LIBMVEC, _LIBMVEC_WIDTHS = "libmvec.so.1", ("bN2", "dN4", "eN8")


class Unanswered(Exception):
    """The compiler hung, or was killed, each time that it was asked."""


def macros(command: Sequence[str]) -> str | None:
    """The predefined macros, or None if the command fails."""
    done = _finished([*command, "-dM", "-E", "-x", "c", os.devnull])
    return "\n".join(sorted(done.stdout.splitlines())) if done else None


def tuning_flags(command: Sequence[str], is_clang: bool) -> list[str]:
    wanted = [text.split() for text in (_WANTED_FLAGS if is_clang else [*_WANTED_FLAGS, _WANTED_OF_GCC])]
    every = [flag for group in wanted for flag in group]
    if _compiles(command, _USES_VECTORS, "-Werror", *every):  # usually one probe does for all
        return every
    taken = [flag for group in wanted if _compiles(command, "int unused;\n", "-Werror", *group) for flag in group]
    return taken if _compiles(command, _USES_VECTORS) else [*taken, "-DSDS_SCALAR"]


def vector_functions(command: Sequence[str]) -> dict[str, bool]:
    """For each function of libm that a model may call, whether glibc's libmvec has it. Older ones have few."""
    symbols = {
        op.c.library: {f"_ZGV{width}{'v' * len(op.takes or ())}_{op.c.library}" for width in _LIBMVEC_WIDTHS}
        for op in OPERATIONS.values()
        if op.c and op.c.library
    }
    # The library that is linked need not be the one that is loaded, as with a compiler that has its own sysroot.
    present = _linkable(command, _loadable(sorted(set().union(*symbols.values()))))
    return {function: needed <= present for function, needed in symbols.items()}


def _loadable(symbols: Sequence[str]) -> list[str]:
    try:
        library = ctypes.CDLL(_LIBMVEC)
    except OSError:
        return []
    return [symbol for symbol in symbols if hasattr(library, symbol)]


def _linkable(command: Sequence[str], symbols: Sequence[str]) -> set[str]:
    """The linker tells where it finds each symbol that is traced with -y."""
    if symbols:
        traced = "-Wl," + ",".join(f"-y,{symbol}" for symbol in symbols)
        with contextlib.suppress(Unanswered):
            if done := _finished([*command, "-shared", "-o", os.devnull, traced, "-lmvec"]):
                return set(re.findall(r"definition of (\w+)", done.stdout + done.stderr))
    return set()


def _compiles(command: Sequence[str], source: str, *flags: str) -> bool:
    try:
        return _finished([*command, *flags, "-S", "-o", "-", "-x", "c", "-"], source) is not None
    except Unanswered:  # doing without is slower, and still right
        return False


def _finished(command: list[str], source: str = "") -> "subprocess.CompletedProcess[str] | None":
    """None if it fails."""
    for _ in range(_ATTEMPTS):
        try:
            done = subprocess.run(
                command,
                input=source,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"LC_ALL": "C"},
                timeout=SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            continue
        except OSError:
            return None
        if done.returncode >= 0:
            return None if done.returncode else done
    raise Unanswered
