"""Turns a scheme into the procedures of one module, and measures its step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import limits
from .. import operations as ops
from ..graph import ENDLESS, Level, Role, TooLargeError, in_order
from ..operations import Cost, Operation
from ..scheme import Scheme
from ..scheme.events import Events
from ..scheme.solver import Solver
from .hoisting import Hoisting, computed_at
from .lowering import Instruction, Lowering
from .newton import Newton
from .phrases import operations_in
from .procedures import procedures_of
from .syntax import Procedure
from .tables import Layout, laid_out, summing_loop

if TYPE_CHECKING:
    from .loops import Loops

_SLOW = 20  # what a function or a division costs, in additions


@dataclass(frozen=True)
class Program:
    """What the Cython and the C templates both print."""

    procedures: list[Procedure]  # each after those that it calls
    operations: list[Operation]  # all that they use
    states: int
    hoisted: int  # the length of k
    modes_of: list[int]  # how many modes of each noise are read
    reads_time: bool
    tables: list[Layout]
    indices: dict[str, list[int]]  # the tables of sparse matrices, by name
    events: Events | None
    facts: dict[str, Any]
    counts: dict[str, int]
    loops: "Loops | None" = None  # of an array model that is not written out

    @property
    def modes(self) -> int:
        return max(1, *self.modes_of)

    @property
    def cost(self) -> int:
        """Of a step, roughly, in additions."""
        return self.counts["operations"] + _SLOW * (self.counts["functions"] + self.counts["divisions"])

    @property
    def engine_fields(self) -> dict[str, str]:
        """The name of the procedure that each field of `sds_model` points to."""
        if self.loops:
            return {name: name for name in ("bind", "prepare", *(entry.procedure.name for entry in self.loops.entries))}
        return {each.engine_field: each.name for each in self.procedures if each.engine_field}

    @property
    def headers(self) -> list[str]:
        """Of the engine, beyond those that every model includes."""
        return sorted({op.c.header for op in self.operations if op.c and op.c.header}) + ["sds_tasks.h"] * bool(
            self.loops
        )


def require_affordable(scheme: Scheme) -> None:
    """Raises the LimitError that `schedule` would, mostly without its work."""
    nodes = in_order(scheme.step.roots)
    written_out = 0  # before Horner's rule and sharing, which save more than powers add
    for node in nodes:
        scaled = node.op is ops.PRODUCT and abs(node.data.coefficient) != 1
        written_out += max(len(node.args) + scaled - 1, 1)
    if written_out > limits.OPERATIONS or scheme.facts["implicit"]:
        schedule(scheme)


def schedule(scheme: Scheme) -> Program:
    scheme.graph.allow(ENDLESS)  # what is left takes time in proportion to what was derived
    tables, solves = [laid_out(table) for table in scheme.tables], scheme.solves
    solvers = list(dict.fromkeys(solve.solver for solve in solves))
    routines = [*scheme.routines, *(routine for solver in solvers for routine in solver.routines)]
    lowering = Lowering(scheme.graph, [root for routine in routines for root in routine.roots])
    roots = {routine.name: [lowering.instruction(root) for root in routine.roots] for routine in routines}
    everything = in_order(root for found in roots.values() for root in found)
    stages = [value.data.solver for value in in_order(roots["step"]) if value.op is ops.SOLVE]
    in_step = ["step", *(routine.name for solver in stages for routine in solver.routines)]
    if (size := len(in_order(root for name in in_step for root in roots[name]))) > limits.OPERATIONS:
        raise TooLargeError(f"This stepper would have {size:,} operations, and the limit is {limits.OPERATIONS:,}.")

    hoisting = Hoisting([root for routine in routines if routine.is_hoisted for root in roots[routine.name]])
    procedures = [summing_loop(table) for table in {table.loop_name: table for table in tables}.values()]
    newtons, hoisted = dict[Solver, Newton](), len(hoisting.places)
    by_hand: list[Procedure] = []
    for solver in solvers:
        newton = newtons[solver] = Newton(solver, hoisted, is_in_every_step=solver in stages[:1])
        hoisted += newton.kept
        for routine in newton.routines:
            procedures += procedures_of(routine, lowering, hoisting.places, tables)
        by_hand += newton.elimination.procedures()
    by_hand += [newtons[solve.solver].procedure(solve) for solve in {solve.name: solve for solve in solves}.values()]
    procedures += [*by_hand, *hoisting.procedures([p for newton in newtons.values() for p in newton.preparing()])]
    for routine in scheme.routines:
        procedures += procedures_of(routine, lowering, hoisting.places, tables)

    modes_of = (
        [scheme.mixed_modes] * scheme.noises if scheme.mixed_modes else _modes_read(everything, tables, scheme.noises)
    )
    usual_step = in_order(roots["step"], computed_at(Level.STATE))
    looped = 0  # in one iteration for each stage
    for solver in stages:
        usual_step += in_order(roots[solver.equations.name], computed_at(Level.STATE))
        looped += newtons[solver].operations
    used = {value.op for value in everything} | {op for p in by_hand for op in operations_in(p.body)}
    sizes = {"normals": sum(modes_of), "hoisted": hoisted}
    return Program(
        procedures=procedures,
        operations=sorted((op for op in used if op.c), key=lambda op: op.name),
        states=scheme.states,
        hoisted=hoisted,
        modes_of=modes_of,
        reads_time=any(scheme.graph.depends_on(root, Role.TIME) for r in routines if r.is_hoisted for root in r.roots),
        tables=tables,
        indices={name: table for newton in newtons.values() for name, table in newton.elimination.tables.items()},
        events=scheme.events,
        facts=scheme.facts,
        counts=scheme.counts | _counted(usual_step, tables, looped) | sizes,
    )


def _modes_read(instructions: Sequence[Instruction], tables: Sequence[Layout], noises: int) -> list[int]:
    highest = [max(table.modes) for table in tables]
    read = [value.data.key for value in instructions if value.op is ops.VARIABLE and value.data.role is Role.NORMAL]
    for number, summed_over in (value.data for value in instructions if value.op is ops.TABLE):
        read += [(noise, highest[number]) for noise in summed_over]
    modes_of = [0] * noises
    for noise, mode in read:
        modes_of[noise - 1] = max(modes_of[noise - 1], mode + 1)
    return modes_of


def _counted(instructions: Sequence[Instruction], tables: Sequence[Layout], looped: int) -> dict[str, int]:
    counts = dict.fromkeys((cost.value for cost in Cost), 0) | {"in loops": looped}
    for value in instructions:
        if value.op is ops.TABLE:
            counts["in loops"] += tables[value.data[0]].operations
        elif value.args and value.op not in (ops.SOLVE, ops.RESULT):
            counts[value.op.cost.value] += 1
    return counts | {"operations": sum(counts.values())}
