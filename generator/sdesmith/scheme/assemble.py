"""Multiplies the operator terms by their integrals, and adds them up to one step."""

from dataclasses import dataclass
from typing import NamedTuple

from gmpy2 import mpq

from ..graph import Graph, Level, Node
from ..integrals.families import Combination, name
from .expansion import Expansion
from .fallback import Fallback, fallback
from .options import Options
from .series import Series, Table


class Named(NamedTuple):
    """A value that generated code shows under its name in the paper."""

    section: str  # "terms" or "integrals"
    label: Node
    notes: list[str]


@dataclass(frozen=True)
class Scheme:
    """One step as a graph. Its variables are x, p, t, dt and z, the normals by (noise, mode)."""

    graph: Graph
    named: list[Named]
    update: list[Node]
    fallback: Fallback | None
    stop: Node
    limits: list[Node]  # a number that is NaN for an invalid correlation; then each low and high
    tables: list[Table]
    counts: dict[str, int]


def assemble(expansion: Expansion, options: Options) -> Scheme:
    equation, merged = expansion.equation, expansion.merged
    graph, sde = equation.graph, equation.sde
    series = Series(graph, (group.integral for group in merged), options)
    names = _Names(graph)

    integrals: dict[Combination, Node] = {}
    increments: list[list[Node]] = [[] for _ in sde.state]
    for group in merged:
        if group.integral not in integrals:
            title = _variable_name(group.integral)
            integrals[group.integral] = names("integrals", series.node(group.integral), title, spelled(group.integral))
        first = group.terms[0].name
        note = " = ".join(term.name for term in group.terms[:6]) + (" = ..." if group.terms[6:] else "")
        term = names("terms", group.value, f"{first}_{group.component}", f"{note} [{sde.state[group.component]}]")
        size = graph.power(equation.dt, mpq(group.weight, 2))
        increments[group.component].append(graph.mul(size, term, integrals[group.integral]))

    # The small terms are added first, and the state last, so that the step is rounded into it once.
    update = []
    for x, terms in zip(equation.x, increments, strict=True):
        change = graph.add(terms)
        update.append(x if change is graph.zero else graph.call("plus", x, change))
    return Scheme(
        graph=graph,
        named=list(names.found.values()),
        update=update,
        fallback=fallback(expansion, update),
        stop=graph.false if sde.stop is None else equation.read(sde.stop),
        limits=[equation.correlation_check, *(equation.read(side) for pair in sde.bounds.values() for side in pair)],
        tables=series.tables,
        counts={
            "terms": len(expansion.terms),
            "integrals": sum(any(part.family for part, _ in integral) for integral in integrals),
            "unrolled": series.unrolled,
            "looped": series.looped,
        },
    )


def spelled(integral: Combination, most: int = 4) -> str:
    """A combination as text, such as "I10(1,2) - I01(1,2)". Powers of Δ are left out."""
    text = ""
    for (family, indices), value in integral[:most]:
        size = "" if abs(value) == 1 and family else f"{abs(value)} "
        text += f" {'-' if value < 0 else '+'} {size}" + (
            f"I{name(family)}({','.join(map(str, indices))})" if family else ""
        )
    return (text[3:] if text.startswith(" +") else f"-{text[3:]}").strip() + (" + ..." if integral[most:] else "")


def _variable_name(integral: Combination) -> str:
    family, indices = integral[-1][0] if integral else ((), ())
    return f"I{name(family)}_{'_'.join(map(str, indices))}"


class _Names:
    """Labels the dynamic core of each value once, under a name that nothing else has."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.found: dict[Node, Named] = {}
        self._taken: dict[str, int] = {}

    def __call__(self, section: str, value: Node, title: str, note: str) -> Node:
        factor, core = self.graph.split(value)
        if core.level < Level.DYNAMIC:
            return value
        if core not in self.found:
            repeat = self._taken[title] = self._taken.get(title, 0) + 1
            self.found[core] = Named(section, self.graph.label(core, title + f"_v{repeat}" * (repeat > 1)), [])
        self.found[core].notes.append(note)
        return self.graph.mul(factor, self.found[core].label)
