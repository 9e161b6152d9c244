"""Fills the templates, which hold the frames of the generated files."""

from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

import jinja2

from .. import engine
from ..model import SDE
from ..version import __version__
from .defaults import Defaults
from .derivation import Derivation
from .formatting import CFormatter, CythonFormatter, comment, literal
from .loops.spans import in_macros
from .workspace import adaptive_workspace, fixed_workspace, ledger_length

_NAMES_ON_A_LINE = 5


def cython_sources(derivation: Derivation, name: str = "stepper", standalone: bool = False) -> dict[str, str]:
    """The Cython module and what it includes, by file name.

    The cached module leaves out the parameters' defaults, so that changing them never recompiles. A standalone
    one has them, a .pxd, and its own copy of the engine's calls for one state.
    """
    context = _context(derivation, name, standalone)
    module, header = render("stepper.pyx.j2", **context), render("model.h.j2", **context)
    sources = {f"{name}.pyx": module}
    if standalone:
        sources[f"{name}.pxd"] = render("stepper.pxd.j2", **context)
    return sources | {f"{name}_model.h": header} | engine.headers_for(header) | engine.headers_for(module)


def c_sources(derivation: Derivation, name: str) -> dict[str, str]:
    """A header and one self-contained source file."""
    context, program = _context(derivation, name, True), derivation.program
    scalar = CFormatter([program.modes] * len(program.modes_of), vectors=False)  # it reads the user's zeta in place
    return {
        f"{name}.h": render("export.h.j2", **context),
        f"{name}.c": engine.self_contained(render("export.c.j2", **context, scalar=scalar)),
    }


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **context)


def _context(derivation: Derivation, name: str, stands_alone: bool) -> dict[str, Any]:
    program, params = derivation.program, len(derivation.params)
    return {
        "name": name,
        "NAME": name.upper(),
        "sde": derivation.sde,
        "options": derivation.options,
        "program": program,
        "manifest": (manifest := derivation.manifest()),
        "params": derivation.params,
        "directions": derivation.directions,
        "carries": "_gradient" if derivation.directions else "",  # a function that takes more has a name of its own
        "defaults": Defaults(derivation),
        "standalone": stands_alone,
        "embeds_data": stands_alone and any(entry.is_address for entry in derivation.inputs),
        "workspace": fixed_workspace(program, params, derivation.sde.can_stop),
        "adaptive_workspace": adaptive_workspace(program, params),
        "memory": manifest["hidden"] + ledger_length(program),
        "adapts": manifest["adapts"] and (derivation.options.order > 0.5 or manifest["additive"]),
        "c": CFormatter(program.modes_of),
        "cython": CythonFormatter(program.modes_of),
    }


def _in_rows(values: Iterable[float], length: int) -> Iterable[str]:
    texts = map(literal, values)
    while row := ", ".join(islice(texts, length)):
        yield row + ","


def _numbered(names: Sequence[str], array: str) -> list[str]:
    entries = [f"{array}[{i}] is {comment(name)}" for i, name in enumerate(names)]
    return [", ".join(entries[i : i + _NAMES_ON_A_LINE]) for i in range(0, len(entries), _NAMES_ON_A_LINE)]


def _layout(sde: SDE) -> list[str]:
    """Where the states lie in x."""
    elements = sde.layout
    if elements.are_plain:
        return _numbered(sde.state, "x")
    return [f"from x[{start}] on: {comment(name)}, {elements.kinds[name]}" for name, start in elements.starts.items()]


@cache
def _environment() -> jinja2.Environment:
    templates = files("sdesmith.templates")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: templates.joinpath(name).read_text(encoding="utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=comment, literal=literal, in_rows=_in_rows, numbered=_numbered)
    environment.filters.update(in_order_of_fields=engine.in_order_of_fields, in_macros=in_macros, layout=_layout)
    return environment
