"""Orders the operations into statements, and hoists those that a step does not change."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .. import limits
from ..errors import LimitError
from ..graph import Level, in_order
from ..graph.nodes import CONDITIONS
from ..scheme import Scheme
from .lowering import Lowering, Op
from .tables import Layout, laid_out

_LEAVES = frozenset({"constant", "variable", "truth"})
_LINE = 12  # operations in one statement, at most
_ARITHMETIC = {"+": "additions", "-": "additions", "*": "multiplications", "/": "divisions"}
_CHEAP = frozenset({*CONDITIONS, "negate", "abs", "sign", "min", "max", "select", "guard"})


class Statement(NamedTuple):
    target: str
    value: Op
    declares: bool  # the target is a new variable, and not a place in an array
    note: str = ""


@dataclass(frozen=True)
class Function:
    sections: dict[str, list[Statement]]
    names: dict[Op, str]  # operations that are read from a variable, and not written out


@dataclass(frozen=True)
class Program:
    """What the Cython and the C templates both print."""

    prepare: Function
    step: Function  # sections: terms, integrals, update; and with bounds, test and fallback
    stopped: Function
    limits: Function
    hoisted: int
    modes_of: list[int]  # how many modes of each noise are read
    reads_time: bool
    limit_params: list[int]  # the parameters that the bounds or the correlation depend on
    tables: list[Layout]
    counts: dict[str, int]


def schedule(scheme: Scheme, noises: int) -> Program:
    extra = [scheme.fallback.needed, *scheme.fallback.update] if scheme.fallback else []
    lowering = Lowering(scheme.graph, [*scheme.update, *extra, scheme.stop, *scheme.limits])
    update, rare = [lowering.op(node) for node in scheme.update], [lowering.op(node) for node in extra]
    usual = in_order([*update, *rare[:1]], _runs_every_step)
    everything = in_order([*update, *rare], _runs_every_step)

    reads = [*update, *rare, *(arg for op in everything for arg in op.args)]
    hoisted = list(dict.fromkeys(op for op in reads if not _runs_every_step(op)))
    prepare = _Writer(hoisted)
    prepare.section("body", [(f"k[{i}]", op) for i, op in enumerate(hoisted)])
    if (size := len(everything) + len(prepare.uses)) > limits.OPERATIONS:
        raise LimitError(
            f"This stepper would have {size:,} operations, and the limit is {limits.OPERATIONS:,}. "
            "Lower the order or q, or use fewer noises that depend on the state."
        )

    step = _Writer([*update, *rare], {op: f"k[{i}]" for i, op in enumerate(hoisted)})
    sections: dict[str, list[Op]] = {"terms": [], "integrals": []}
    for section, label, notes in scheme.named:
        if (op := lowering.op(label)) in step.uses:
            step.title(op, label.data, "; ".join(notes[:3]) + "; ..." * (len(notes) > 3))
            sections[section].append(op)
    for title, ops in sections.items():
        step.section(title, [(None, op) for op in ops])
    step.section("update", [(f"y[{i}]", op) for i, op in enumerate(update)])
    if rare:
        step.title(rare[0], "at_risk", "")
        step.section("test", [(None, rare[0])])
        step.section("fallback", [(f"y[{i}]", op) for i, op in enumerate(rare[1:])])

    tables = [laid_out(table) for table in scheme.tables]
    modes_of = _modes_read(everything, tables, noises)
    counts = _counted(usual, tables) | {"normals": sum(modes_of), "hoisted": len(hoisted)}
    return Program(
        prepare=prepare.function(),
        step=step.function(),
        stopped=_plain_function({"holds": lowering.op(scheme.stop)}),
        limits=_plain_function({f"y[{i}]": lowering.op(node) for i, node in enumerate(scheme.limits)}),
        hoisted=len(hoisted),
        modes_of=modes_of,
        reads_time=any(op.kind == "variable" and op.data[0] == "t" for op in everything),
        limit_params=sorted(node.data[1] for node in in_order(scheme.limits) if node.op == "variable"),
        tables=tables,
        counts=scheme.counts | counts,
    )


def _runs_every_step(op: Op) -> bool:
    return op.level != Level.STATIC or op.kind in CONDITIONS  # k holds numbers, and no masks


def _plain_function(outputs: Mapping[str, Op]) -> Function:
    writer = _Writer(list(outputs.values()))
    writer.section("body", outputs.items())
    return writer.function()


class _Writer:
    """Gives a variable to what is named, shared or long, and writes the rest out in place."""

    def __init__(self, outputs: Sequence[Op], given: Mapping[Op, str] | None = None) -> None:
        self.names = dict(given or {})
        inner = in_order(outputs, lambda op: op not in self.names)
        self.uses = Counter([*outputs, *(arg for op in inner for arg in op.args)])
        self.sections: dict[str, list[Statement]] = {}
        self._titles: dict[Op, tuple[str, str]] = {}
        self._pending_size = dict.fromkeys(self.names, 0)
        self._temporaries = 0

    def title(self, op: Op, name: str, note: str) -> None:
        self._titles.setdefault(op, (name, note))

    def section(self, title: str, outputs: Iterable[tuple[str | None, Op]]) -> None:
        statements = self.sections[title] = []
        for target, root in outputs:
            for op in in_order([root], lambda op: op not in self._pending_size):
                size = (op.kind not in _LEAVES) + sum(self._pending_size[arg] for arg in op.args)
                shared = self.uses[op] > 1 and op.kind not in _LEAVES
                if op in self._titles or shared or (size > _LINE and op is not root):
                    self._temporaries += op not in self._titles
                    self.names[op], note = self._titles.get(op, (f"v{self._temporaries}", ""))
                    statements.append(Statement(self.names[op], op, True, note))
                    size = 0
                self._pending_size[op] = size
            if target is not None:
                statements.append(Statement(target, root, False))

    def function(self) -> Function:
        return Function(self.sections, self.names)


def _modes_read(ops: list[Op], tables: list[Layout], noises: int) -> list[int]:
    modes_of = [0] * noises
    highest = [max(table.modes) for table in tables]
    for op in ops:
        if op.kind == "variable" and op.data[0] == "z":
            noise, mode = op.data[1]
            modes_of[noise - 1] = max(modes_of[noise - 1], mode + 1)
        for noise in op.data[1] if op.kind == "table" else ():
            modes_of[noise - 1] = max(modes_of[noise - 1], highest[op.data[0]] + 1)
    return modes_of


def _counted(ops: list[Op], tables: list[Layout]) -> dict[str, int]:
    counts = dict.fromkeys(["additions", "multiplications", "divisions", "functions", "selections", "in loops"], 0)
    for op in ops:
        if op.kind == "table":
            counts["in loops"] += tables[op.data[0]].operations
        elif op.kind not in _LEAVES:
            counts[_ARITHMETIC.get(op.kind, "selections" if op.kind in _CHEAP else "functions")] += 1
    return counts | {"operations": sum(counts.values())}
