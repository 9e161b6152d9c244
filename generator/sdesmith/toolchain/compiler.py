"""Finds the C compiler, and settles its flags."""

import hashlib
import os
import re
import shlex
import shutil
import sysconfig
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ..errors import BuildError, listed
from . import probes
from .faults import INSTALL_HINT

# SDESMITH_TARGET → the flags to try, best first
_TARGETS: dict[str, list[list[str]]] = {
    "native": [["-march=native"], ["-mcpu=native"], []],
    "portable": [[]],
    "scalar": [["-DSDS_SCALAR"]],
}
# Never fast math: it gives wrong paths, hides NaN, and can make the whole process flush subnormal numbers to zero.
# These are dropped from the settings. What arrives by another way is refused by engine/sds_ieee.h.
_FAST_MATH = re.compile(
    r"-Ofast|-f(fast-math|unsafe-math-optimizations|finite-math-only|associative-math|reciprocal-math|approx-func"
    r"|no-signed-zeros|no-honor-(nans|infinit(y|ies))|single-precision-constant|fp-model=(fast|aggressive)"
    r"|denormal-fp-math=.*)|-m(daz-ftz|pc32|pc64|fpmath=(.*387.*|both))"
)


@dataclass(frozen=True)
class Compiler:
    """All of it goes into the cache's key."""

    command: tuple[str, ...]
    flags: tuple[str, ...]
    libraries: tuple[str, ...]
    macros_digest: str  # the predefined macros name its version, and every CPU feature that it will use


_found: dict[tuple[str, ...], Compiler] = {}


def find_compiler() -> Compiler:
    settings = tuple(os.environ.get(name, "").strip() for name in ("CC", "SDESMITH_TARGET", "SDESMITH_CFLAGS", "PATH"))
    # Of threads that probe at once, the first to finish decides, so that a stepper always fits its engine.
    return _found.get(settings) or _found.setdefault(settings, _probed(*settings))


def _probed(chosen: str, target: str, extra: str, search_path: str) -> Compiler:
    if (target or "native") not in _TARGETS:
        raise BuildError(f"SDESMITH_TARGET={target!r} is not known. Use one of {listed(_TARGETS)}.")
    commands, extra_flags = _commands(chosen, search_path), _words(extra, "SDESMITH_CFLAGS")
    hung = []
    for command in commands:
        for target_flags in _TARGETS[target or "native"]:
            try:
                if macros := probes.macros([*command, *target_flags, *extra_flags]):
                    return _completed(command, target_flags, extra_flags, macros)
            except probes.Unanswered:
                hung.append(command)
    if hung:
        raise BuildError(
            f"{shlex.join(hung[0])} was killed, or timed out after {probes.SECONDS} s, on an empty file. "
            "Try again when the machine is less busy, or set CC to another compiler."
        )
    remedy = f"Check SDESMITH_CFLAGS={extra!r}." if extra else INSTALL_HINT
    raise BuildError(f"{shlex.join(commands[0])} does not work as a C compiler. {remedy}")


def _completed(command: list[str], target_flags: list[str], extra_flags: list[str], macros: str) -> Compiler:
    flags = ["-O2", "-fPIC", "-DNDEBUG", *target_flags, *probes.tuning_flags(command, "__clang__" in macros)]
    libraries, in_libmvec = ["m"], probes.vector_functions([*command, *extra_flags])
    if any(in_libmvec.values()):
        libraries.insert(0, "mvec")
        flags += ["-DSDS_LIBMVEC", *(f"-DSDS_LIBMVEC_LACKS_{name}" for name, has in in_libmvec.items() if not has)]
    digest = hashlib.sha256(macros.encode()).hexdigest()
    return Compiler(tuple(command), (*flags, *extra_flags), tuple(libraries), digest)


def _commands(chosen: str, search_path: str) -> list[list[str]]:
    """Those to try that are installed, best first."""
    names = dict.fromkeys([_compiler_of_python(), "cc", "gcc", "clang"])
    commands = [
        [str(Path(program).absolute()), *words[1:]]
        for words in ([_words(chosen, "CC")] if chosen else [[name] for name in names])
        if words and (program := shutil.which(words[0], path=search_path or None))
    ]
    if not commands:
        cause = f"The C compiler CC={chosen!r} was not found." if chosen else "No C compiler was found."
        raise BuildError(f"{cause} {INSTALL_HINT}")
    return commands


def _compiler_of_python() -> str:
    """Without a launcher before it or flags after it: of `ccache gcc -pthread`, that is gcc."""
    words = (sysconfig.get_config_var("CC") or "").split()
    return ["cc", *takewhile(lambda word: not word.startswith("-"), words)][-1]


def _words(text: str, variable: str) -> list[str]:
    try:
        return [word for word in shlex.split(text) if not _FAST_MATH.fullmatch(word)]
    except ValueError as error:
        raise BuildError(f"{variable}={text!r} cannot be read: {error}. Check its quotes.") from None
