"""Orders the operations into statements, and hoists those that a step does not change."""

from collections.abc import Mapping
from dataclasses import dataclass

from .. import limits
from ..errors import LimitError
from ..graph import Level, in_order
from ..graph.nodes import CONDITIONS
from ..scheme import Scheme
from .lowering import Lowering, Op
from .statements import LEAVES, Function, Writer, in_parts
from .tables import Layout, laid_out

_ARITHMETIC = {"+": "additions", "-": "additions", "*": "multiplications", "/": "divisions"}
_CHEAP = frozenset({*CONDITIONS, "negate", "abs", "sign", "min", "max", "select", "guard"})


@dataclass(frozen=True)
class Program:
    """What the Cython and the C templates both print."""

    prepare: Function
    step: Function  # sections: terms, integrals, update; and near bounds or roots, test and fallback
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
    prepare = Writer(hoisted)
    prepare.section("body", [(f"k[{i}]", op) for i, op in enumerate(hoisted)])
    if (size := len(everything) + len(prepare.uses)) > limits.OPERATIONS:
        raise LimitError(
            f"This stepper would have {size:,} operations, and the limit is {limits.OPERATIONS:,}. "
            "Lower the order or q, or use fewer noises that depend on the state."
        )

    step = Writer([*update, *rare], {op: f"k[{i}]" for i, op in enumerate(hoisted)})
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
        step=in_parts(step.function(), [*sections, "update"]),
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
    writer = Writer(list(outputs.values()))
    writer.section("body", outputs.items())
    return writer.function()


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
        elif op.kind not in LEAVES:
            counts[_ARITHMETIC.get(op.kind, "selections" if op.kind in _CHEAP else "functions")] += 1
    return counts | {"operations": sum(counts.values())}
