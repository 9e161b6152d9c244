"""Compiles one Cython or C module in a folder, and explains a failure without a compiler dump."""

import contextlib
import json
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import BuildError
from .builders import run_build
from .compiler import INSTALL_HINT, Compiler

_KNOWN_FAULTS = {
    r"Python\.h(: No such|' file not found)": (
        "Python's C headers are missing. Install them (Debian, Ubuntu: `apt install python3-dev`)."
    ),
    "No space left": "The disk is full. Free some space, or move the cache with SDESMITH_CACHE.",
    "Killed": "The compiler was killed, most likely for lack of memory. Lower the order or q.",
    "No module named": "Cython or setuptools is missing. Run `pip install cython setuptools`.",
    "cannot find -l": f"The C library's development files are missing. {INSTALL_HINT}",
}


class Built(NamedTuple):
    file: Path
    seconds: dict[str, float]


def build_extension(sources: Mapping[str, str], module: str, folder: Path, compiler: Compiler) -> Built:
    """Writes `sources` into an empty folder, and compiles the first as the module of this name."""
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    source = next(iter(sources))
    request = {
        "folder": str(folder.absolute()),
        "source": source,
        "module": module,
        "compiler": compiler.command,
        "flags": compiler.flags,
        "libraries": compiler.libraries,
    }
    worked, output = run_build(request)
    if not worked:
        raise _failure(compiler, output or "Killed")

    report = json.loads((folder / "built.json").read_text())
    for leftover in {"built.json", str(Path(source).with_suffix(".c"))} - {source}:
        (folder / leftover).unlink()
    shutil.rmtree(folder / "objects")
    return Built(folder / report["file"], report["seconds"])


def _failure(compiler: Compiler, output: str) -> BuildError:
    first = next((line for line in output.splitlines() if "error" in line.lower()), output.strip()[-160:])
    fallback = f"It said: {first.strip()[:160]!r}. Try another compiler with CC, or SDESMITH_TARGET=portable."
    cause = next((remedy for sign, remedy in _KNOWN_FAULTS.items() if re.search(sign, output)), fallback)
    with (
        contextlib.suppress(OSError),
        tempfile.NamedTemporaryFile("w", prefix="sdesmith-", suffix=".log", delete=False, encoding="utf-8") as log,
    ):
        log.write(f"{' '.join([*compiler.command, *compiler.flags])}\n{output}")
        cause += f" The full output is in {log.name}."
    return BuildError(f"The stepper could not be compiled with {compiler.command[0]}. {cause}")
