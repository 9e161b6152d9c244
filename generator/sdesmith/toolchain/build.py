"""Compiles one Cython or C module in a folder, and explains a failure without a compiler dump."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import BuildError
from .builders import run_build
from .compiler import Compiler
from .faults import advice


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
    cause = advice(output, fallback)
    with contextlib.suppress(OSError):
        cause += f" The full output is in {_logged(' '.join([*compiler.command, *compiler.flags]), output)}."
    return BuildError(f"The stepper could not be compiled with {compiler.command[0]}. {cause}")


def _logged(*lines: str) -> str:
    with tempfile.NamedTemporaryFile("w", prefix="sdesmith-", suffix=".log", delete=False, encoding="utf-8") as log:
        log.write("\n".join(lines))
    return log.name
