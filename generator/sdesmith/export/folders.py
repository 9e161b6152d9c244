"""The files of each kind of export."""

import json
import keyword
import re
import sys
import tempfile
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from .. import engine
from ..codegen import Derivation, c_sources, cython_sources, render
from ..data.arrays import is_sparse
from ..errors import BuildError, InputError, brief, listed, suggestion
from ..runtime.files import PathLike
from ..toolchain import advice, build_extension, find_compiler
from .ledger import write_owned

# Headers that a `name.h` would hide, words of Cython, and the prefixes that the generated code uses.
_RESERVED = {
    *("assert", "complex", "ctype", "errno", "features", "fenv", "float", "inttypes", "limits", "locale", "math"),
    *("signal", "stdarg", "stdbool", "stddef", "stdint", "stdio", "stdlib", "string", "strings", "time", "unistd"),
    *("cdef", "cimport", "cpdef", "ctypedef", "include", "cython", "cpython", "libc", "python", "numpy"),
    *("sds", "one", "sdesmith"),
}


def export(derived: Callable[[], Derivation], folder: PathLike, name: str, kind: str) -> list[Path]:
    """`derived` is called only once the arguments have passed, since deriving takes time."""
    kinds = {"c": c_sources, "cython": _cython_files, "package": _package_files}
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(
            f"kind: {brief(kind)} is not known.{suggestion(kind, kinds)} Use one of {listed(map(repr, kinds))}."
        )
    require_name(name, importable=kind != "c")
    return write_owned(folder, {path: text.encode() for path, text in kinds[kind](derived(), name).items()})


def build_into(derived: Callable[[], Derivation], folder: PathLike, name: str) -> list[Path]:
    """The Cython export, with its compiled module beside it."""
    require_name(name, importable=True)
    sources = _cython_files(derived(), name)
    try:
        with tempfile.TemporaryDirectory(prefix="sdesmith-") as scratch:
            module = build_extension(sources, name, Path(scratch), find_compiler()).file
            contents = {path: text.encode() for path, text in sources.items()} | {module.name: module.read_bytes()}
    except OSError as error:
        remedy = advice(error, "Set TMPDIR to a folder that you may write to.")
        raise BuildError(f"The stepper could not be built in a temporary folder: {error}. {remedy}") from None
    return write_owned(folder, contents)


def is_usable_name(name: str, importable: bool) -> bool:
    taken = name.lower() in _RESERVED or name.lower().startswith("sds_") or keyword.iskeyword(name)
    return not (taken or (importable and name in sys.stdlib_module_names))


def require_name(name: object, importable: bool) -> None:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z](_?[A-Za-z0-9]){0,63}", name):
        raise InputError(
            f"name: {brief(name)} cannot name C functions and files. Start with a letter, and use up to 64 ASCII "
            "letters and digits, with single underscores between them."
        )
    if not is_usable_name(name, importable):
        raise InputError(
            f"name: {name!r} is taken by C, Python or the generated code. Choose another, such as 'my_{name}'."
        )


def _cython_files(derivation: Derivation, name: str) -> dict[str, str]:
    if derivation.program.events:
        raise InputError(
            "A Cython export has only the single step, which cannot run events or tracks. Export this model with the "
            "kind 'c', which Cython can call too, or 'package'."
        )
    return cython_sources(derivation, name, standalone=True)


def _package_files(derivation: Derivation, name: str) -> dict[str, str]:
    """The package holds the compiled module and sdesmith's own runtime, file for file."""
    source = files("sdesmith")
    inside = cython_sources(derivation, "_kernel") | engine.sources()
    inside |= {file: source.joinpath(file).read_text(encoding="utf-8") for file in ("errors.py", "lookalikes.py")}
    for folder in ("data", "runtime"):
        for file in sorted(source.joinpath(folder).iterdir(), key=lambda file: file.name):
            if file.name.endswith(".py"):
                inside[f"{folder}/{file.name}"] = file.read_text(encoding="utf-8")
    inside["stepper.json"] = json.dumps(
        {"manifest": derivation.manifest(), "model": derivation.sde.to_dict()},
        indent=None if derivation.sde.shape else 1,
    )
    inside["__init__.py"] = render("package_init.py.j2", name=name)
    context = {"name": name, "sde": derivation.sde, "options": derivation.options, "program": derivation.program}
    context |= {"params": derivation.params, "directions": derivation.directions}
    context |= {"is_sparse": any(map(is_sparse, derivation.sde.params.values()))}
    top = {file: render(f"package_{file}.j2", **context) for file in ("pyproject.toml", "setup.py", "README.md")}
    return top | {f"src/{name}/{path}": text for path, text in inside.items()}
