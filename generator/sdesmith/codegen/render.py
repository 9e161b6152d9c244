"""Fills the templates."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

import jinja2

from ..model import SDE
from ..scheme import Options
from ..version import __version__
from .printing import Printer, literal
from .schedule import Program

_HEADERS = ("sds_vec.h", "sds_math.h", "sds_normals.h", "sds_drive.h", "sds_single.h")


@dataclass(frozen=True)
class Facts:
    """Everything that the templates print."""

    sde: SDE
    options: Options
    program: Program

    def manifest(self) -> dict[str, Any]:
        """What the runtime has to know about the compiled module."""
        sde, program = self.sde, self.program
        return {
            "state": list(sde.state),
            "params": list(sde.params),
            "time": sde.time,
            "noises": sde.m,
            "modes": max(1, *program.modes_of),
            "bounded": [sde.state.index(name) for name in sde.bounds],
            "limit_params": program.limit_params,
            "stops": sde.stop is not None,
            "options": self.options.to_dict(),
            "counts": program.counts,
        }


def cython_sources(facts: Facts, name: str = "stepper", standalone: bool = False) -> dict[str, str]:
    """The Cython module and what it includes, by file name.

    The cached module leaves out the parameters' defaults, so that changing them never recompiles.
    A standalone one has them, and a .pxd.
    """
    context = _context(facts, name) | {"standalone": standalone}
    sources = {f"{name}.pyx": render("stepper.pyx.j2", **context)}
    if standalone:
        sources[f"{name}.pxd"] = render("stepper.pxd.j2", **context)
    sources[f"{name}_model.h"] = render("model.h.j2", **context)
    return sources | {header: _template_text(header) for header in _HEADERS}


def c_sources(facts: Facts, name: str) -> dict[str, str]:
    """A header and one self-contained source file."""
    context = _context(facts, name)
    included = {header: re.sub(r'#include "\w+\.h"\n', "", _template_text(header)) for header in _HEADERS}
    scalar = _printed(facts.program, vectors=False)
    return {
        f"{name}.h": render("export.h.j2", **context, workspace=_workspace_bytes(facts)),
        f"{name}.c": render("export.c.j2", **context, scalar=scalar, included=included),
    }


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **context)


def _context(facts: Facts, name: str) -> dict[str, Any]:
    program = facts.program
    return {
        "name": name,
        "NAME": name.upper(),
        "sde": facts.sde,
        "options": facts.options,
        "program": program,
        "manifest": facts.manifest(),
        "vector": _printed(program, vectors=True),
        "loops": sorted({(table.degree, table.width) for table in program.tables}),
    }


def _workspace_bytes(facts: Facts) -> int:
    """At least SDS_WORKSPACE of sds_drive.h, at the widest vectors. The C file asserts that."""
    sde, program = facts.sde, facts.program
    slots = max(1, program.counts["normals"])
    groups, chunk = min(16, 128 // (slots + sde.n) + 1), max(4, 256 // slots) if slots < 160 else 1
    vectors = 2 * groups * (sde.n + len(sde.params) + program.hoisted + 4) + 2 * (max(slots, 256) + 8)
    return 64 * vectors + 8 * chunk * sde.m * max(1, *program.modes_of) + 256


def _printed(program: Program, vectors: bool) -> dict[str, Any]:
    printer = Printer(program, vectors)
    functions = {name: printer.lines(getattr(program, name)) for name in ("prepare", "step", "stopped", "limits")}
    return functions | {"declarations": sorted(printer.declarations)}


def _comment(text: object) -> str:
    """A user's text, made unable to end a comment, continue a line or form a trigraph."""
    harmless = re.sub(r"[^\w\u0300-\u036f ()\[\]{}<>=!&|~^+\-*/,.;:']", "", str(text))
    harmless = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", harmless)
    return harmless if len(harmless) <= 300 else harmless[:297] + "..."


def _in_rows(values: Iterable[float], length: int) -> Iterable[str]:
    texts = (str(value) if isinstance(value, int) else literal(value) for value in values)
    while row := ", ".join(islice(texts, length)):
        yield row + ","


def _numbered(names: Sequence[str], array: str) -> list[str]:
    entries = [f"{array}[{i}] is {_comment(name)}" for i, name in enumerate(names)]
    return [", ".join(entries[start : start + 5]) for start in range(0, len(entries), 5)]


@cache
def _template_text(name: str) -> str:
    return files("sdesmith.templates").joinpath(name).read_text(encoding="utf-8")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template_text),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=_comment, literal=literal, in_rows=_in_rows, numbered=_numbered)
    return environment
