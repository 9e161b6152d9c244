"""`sdesmith build`, `show` and `export`."""

import re
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from .. import description
from ..codegen import cython_sources, derive
from ..export import build_into
from ..export import export as export_into
from ..export.folders import is_usable_name
from ..graph import in_order
from ..graph.nodes import Node
from ..graph.to_sympy import parts_in
from ..model import load
from ..model.latex import aligned, assignments
from ..model.latex import latex as in_latex
from ..scheme import Expansion, assess, assess_model, expand_in_reach
from . import flags
from .output import working

ModuleName = Annotated[str | None, typer.Option(help="Of the module and its functions; by default the model file's.")]
_MOST_TERMS, _LARGEST_SHOWN, _LARGEST_IN_FULL = 60, 150, 200_000


def build(
    model: flags.Model,
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    dt: flags.Dt = None,
    loops: flags.Loops = None,
    wrt: flags.Wrt = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path("build"),
    name: ModuleName = None,
) -> None:
    """Write a model's Cython source, its .pxd and the compiled module."""
    sde = load(model)
    options = flags.options(sde, order, scheme, q, C, flags.step(dt), loops, wrt)
    with working(f"Compiling the stepper of order {options.order}"):
        written = build_into(lambda: derive(sde, options), out, _module_name(model) if name is None else name)
    print(*(f"wrote {path}" for path in written), sep="\n")


def export(
    model: flags.Model,
    kind: Annotated[str, typer.Option(help="c, cython or package.")] = "c",
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    dt: flags.Dt = None,
    loops: flags.Loops = None,
    wrt: flags.Wrt = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--folder", metavar="FOLDER", help="By default build/NAME-KIND.")
    ] = None,
    name: ModuleName = None,
) -> None:
    """Write a stepper for use without sdesmith: as C, as Cython, or as a Python package."""
    sde, name = load(model), _module_name(model) if name is None else name
    options = flags.options(sde, order, scheme, q, C, flags.step(dt), loops, wrt)
    folder = Path("build", f"{name}-{kind}") if out is None else out
    with working("Deriving the scheme"):
        written = export_into(lambda: derive(sde, options), folder, name, kind)
    print(f"wrote a package to {folder}" if kind == "package" else "\n".join(f"wrote {path}" for path in written))


def show(
    model: flags.Model,
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    dt: flags.Dt = None,
    loops: flags.Loops = None,
    wrt: flags.Wrt = None,
    terms: Annotated[bool, typer.Option("--terms", help="Print every operator term, however long.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print only the operator terms, in LaTeX.")] = False,
    source: Annotated[bool, typer.Option("--source", help="Print only the Cython source.")] = False,
) -> None:
    """Print a scheme's terms, q, operation counts and errors. It compiles nothing."""
    sde = load(model)
    with working("Deriving the scheme"):
        options = flags.options(sde, order, scheme, q, C, flags.step(dt), loops, wrt)
        if latex:
            columns = expand_in_reach(sde, options).columns()
            rows = [(term.latex, f"= {in_latex(column)}") for term, column in columns.items()]
            text = aligned(rows + assignments(parts_in(chain(*columns.values())).items()))
        elif source:
            text = next(iter(cython_sources(derive(sde, options)).values()))
        else:
            derivation = derive(sde, options)
            expansion, counts = derivation.expansion, derivation.program.counts
            accuracy = assess_model(sde, options) if sde.shape else assess(expansion, options)
            title = "Nonzero operator terms"
            if derivation.program.loops:
                title += " of one unit, with what it reads from others held still. Those are called #1, #2 and so on."
            elif expansion.is_sparse:
                title += ", for the correlated noises"
            text = f"{description.as_text(sde, options, accuracy, counts)}\n\n{title}\n{_term_lines(expansion, terms)}"
    print(text)


def _term_lines(expansion: Expansion, everything: bool) -> str:
    sizes: dict[Node, int] = {}
    for node in in_order(value for column in expansion.terms.values() for value in column.values()):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    largest = _LARGEST_IN_FULL if everything else _LARGEST_SHOWN
    short = [
        term for term, column in expansion.terms.items() if sum(map(sizes.__getitem__, column.values())) <= largest
    ]
    shown = {term: expansion.terms[term] for term in (short if everything else short[:_MOST_TERMS])}
    state = expansion.equation.sde.state
    are_named = len(state) > 6 or expansion.equation.sde.hidden
    lines, columns = [], Expansion(expansion.equation, expansion.order, shown).columns()
    for term, column in columns.items():
        sparse = "; ".join(f"{state[i]}: {column[i]}" for i in shown[term]) if are_named else ""
        lines.append(f"  {term.name} = ({sparse or ', '.join(map(str, column))})")
    lines += [f"  where {call} = {formula}" for call, formula in parts_in(chain(*columns.values())).items()]
    if hidden := len(expansion.terms) - len(shown):
        lines.append(
            f"  ... and {hidden:,} more" + (", too long to print" if everything else "; --terms prints them all")
        )
    return "\n".join(lines)


def _module_name(model: Path) -> str:
    name = "_".join(re.findall("[A-Za-z0-9]+", model.stem))[:50].strip("_")
    return name if name[:1].isalpha() and is_usable_name(name, importable=True) else f"model_{name}".strip("_")
