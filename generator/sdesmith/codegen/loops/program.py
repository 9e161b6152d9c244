"""Turns a looped scheme into the program of one module."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ... import limits
from ... import operations as ops
from ...errors import LimitError
from ...graph import Level, Node, Role, Variable, in_order
from ...graph.arrays import ANCHOR, ArrayOperation, Task
from ...operations import Cost, Type
from ...scheme.loops import Carried, LoopedScheme, Output
from ...scheme.routine import Routine
from ..hoisting import Hoisting, computed_at
from ..lowering import Instruction, Lowering
from ..procedures import arguments_of
from ..program import Program
from ..syntax import Inlining, Procedure
from .planning import OUT, K, Move, Planner, Slot, U, X
from .writing import Plan, written

_FRAMES = 2  # SDS_MOST_FRAMES
_ZERO = "sds_splat(0.0)"


class Entry(NamedTuple):
    """The head of a routine that the engine calls, and what it passes to sds_call."""

    procedure: Procedure
    passed: list[str]


class Loops(NamedTuple):
    plans: list[Plan]
    entries: list[Entry]
    kept: int  # vectors that are hoisted
    room: int  # and of scratch, for one frame
    matrices: list[int]  # the parameters that products read


def looped_program(scheme: LoopedScheme) -> Program:
    return _Builder(scheme).program()


class _Builder:
    def __init__(self, scheme: LoopedScheme) -> None:
        self._scheme, self._equation = scheme, scheme.equation
        self._graph = graph = scheme.equation.graph
        own, self._rare = [output.value for output in scheme.step], dict[int, Node]()  # by state
        self._widest, checks = max(len(output.places) for output in scheme.step), []
        if guard := scheme.guard:
            for i, mended in enumerate(guard.mended):
                if len(scheme.step[i].places) == self._widest:
                    self._rare[i] = graph.select(guard.at_risk, mended, own[i])
                else:  # a scalar beside arrays, which costs little
                    own[i] = mended
            flags = (graph.call(ops.AND, guard.at_risk, flag) for flag in (guard.replaced, guard.overflowed))
            checks = [*map(self._as_number, flags), guard.at_risk]
        self._nodes = {"step": [*own, *self._rare.values(), *checks]}
        self._nodes |= {routine.name: [self._as_number(o.value) for o in outputs] for routine, outputs in scheme.others}
        self._lowering = Lowering(graph, [node for nodes in self._nodes.values() for node in nodes])
        self._roots = {name: list(map(self._lowering.instruction, nodes)) for name, nodes in self._nodes.items()}
        self._everything = in_order(root for roots in self._roots.values() for root in roots)
        self._sizes: dict[Instruction, int] = {}
        for value in self._everything:
            self._size(value)
        self._modes = self._modes_read()

    def _as_number(self, value: Node) -> Node:
        return value if value.op.gives is Type.NUMBER else self._graph.select(value, self._graph.one, self._graph.zero)

    def _size(self, value: Instruction) -> int:
        if value not in self._sizes:
            if isinstance(value.op, ArrayOperation):
                self._sizes[value] = value.op.size
            elif value.op is ops.VARIABLE:
                self._sizes[value] = self._equation.arrays.size(self._graph.variable(value.data))
            else:
                self._sizes[value] = max(map(self._size, value.args), default=1)
        return self._sizes[value]

    def _modes_read(self) -> dict[str, int]:
        modes = dict.fromkeys(self._equation.system.noise_kinds, 0)
        for value in self._everything:
            if value.op is ops.VARIABLE and value.data.role is Role.NORMAL:
                own, mode = value.data.key
                modes |= {name: max(count, mode + 1) for name, count in modes.items() if own in (name, None)}
        return modes

    def _source_of(self, variable: Variable) -> tuple[str, range]:
        system, (role, key) = self._equation.system, variable
        if role is Role.NORMAL:
            names = [name for name in self._modes if key[0] in (name, None)]
            slots = {name: count * system.noise_kinds[name].size for name, count in self._modes.items()}
            start = dict(zip(slots, accumulate(slots.values(), initial=0), strict=False))[names[0]]
            return U, range(start + key[1], start + sum(slots[name] for name in names), self._modes[names[0]])
        if role is Role.STATE:
            return X, (key if isinstance(key, Carried) else system.components[key]).places
        return U, range(key, key + 1) if isinstance(key, int) else system.components[key[1]].places

    def program(self) -> Program:
        scheme, sde = self._scheme, self._equation.sde
        hoisted = ["step", *(routine.name for routine, _ in scheme.others if routine.is_hoisted)]
        hoisting = Hoisting([root for name in hoisted for root in self._roots[name]])
        values = [value for value in hoisting.places if value.data != ANCHOR]
        *offsets, kept = accumulate(map(self._size, values), initial=0)
        slots = {value: Slot(self._size(value), K, offset) for value, offset in zip(values, offsets, strict=True)}
        of_parameters = {value: slot for value, slot in slots.items() if value.level is Level.PARAMETER}
        plans = [
            self._hoisting("bind", of_parameters, {}),
            self._hoisting("prepare", {v: slot for v, slot in slots.items() if v not in of_parameters}, of_parameters),
            self._step(slots),
            *(self._other(routine, outputs, slots if routine.is_hoisted else {}) for routine, outputs in scheme.others),
        ]
        modes_of = [count for name, count in self._modes.items() for _ in range(sde.system.noise_kinds[name].size)]  # type: ignore[attr-defined]
        states = sum(len(output.places) for output in scheme.step)
        room = max(plan.room for plan in plans if plan.name in ("bind", "prepare", *hoisted))
        room += states + sum(modes_of) + 2
        if (most := max(kept + room, *(plan.room for plan in plans))) > limits.LOOPED_NUMBERS:
            raise LimitError(
                f"A step would hold {most:,} numbers for each path, and the limit is {limits.LOOPED_NUMBERS:,}. Keep a "
                "large matrix in products such as A @ f(x), and prepare it before you give it."
            )
        products = [
            value for value in self._everything if getattr(value.op, "task", None) in (Task.PRODUCT, Task.WEIGHTED)
        ]
        matrices = sorted({address.data.key for value in products for address in value.args[:-1]})
        loops = Loops(plans, [_entry(routine) for routine, _ in scheme.others], kept, room, matrices)
        used = {value.op for value in self._everything}
        length = 2 * kept + _FRAMES * room
        return Program(
            procedures=[procedure for plan in plans for procedure in plan.procedures],
            operations=sorted((op for op in used if op.c), key=lambda op: op.name),
            states=states,
            hoisted=length,
            modes_of=modes_of,
            reads_time=any(self._graph.depends_on(node, Role.TIME) for name in hoisted for node in self._nodes[name]),
            tables=[],
            indices={},
            events=None,
            facts=scheme.facts,
            counts=scheme.counts | self._counted() | {"normals": sum(modes_of), "hoisted": length},
            loops=loops,
        )

    def _planner(self, roots: Sequence[Instruction], given: Mapping[Instruction, Slot]) -> Planner:
        planner = Planner(self._size, given, self._source_of)
        planner.ready(roots)
        return planner

    def _hoisting(self, name: str, wanted: Mapping[Instruction, Slot], given: Mapping[Instruction, Slot]) -> Plan:
        planner = self._planner(list(wanted), given)
        planner.compute(list(wanted.items()))
        return written(name, planner.steps)

    def _step(self, given: Mapping[Instruction, Slot]) -> Plan:
        outputs, roots = self._scheme.step, self._roots["step"]
        planner, count = self._planner(roots, given), len(outputs)
        slots = [Slot(len(output.places)) for output in outputs]
        flags = [Slot(self._widest), Slot(self._widest)] if self._rare else []
        nothing = self._lowering.instruction(self._graph.zero)
        stores = [*zip(roots[:count], slots, strict=True), *((nothing, flag) for flag in flags)]
        rare_stores = list(zip(roots[count:-1], [*(slots[i] for i in self._rare), *flags], strict=True))
        planner.compute(stores, roots[-1] if flags else None, rare_stores)
        planner.steps += [Move(Task.MAX.value, Slot(1, f"{OUT} + 1", i), flag) for i, flag in enumerate(flags)]
        return written("step", [*planner.steps, *(_put(OUT, *pair) for pair in zip(outputs, slots, strict=True))])

    def _other(self, routine: Routine, outputs: Sequence[Output], given: Mapping[Instruction, Slot]) -> Plan:
        roots, bases = self._roots[routine.name], {name: f"{OUT} + {i}" for i, name in enumerate(routine.outputs)}
        planner = self._planner(roots, given)
        slots = planner.stored([(root, len(output.places)) for root, output in zip(roots, outputs, strict=True)])
        planner.steps += [_put(bases[output.array], output, slot) for output, slot in zip(outputs, slots, strict=True)]
        for name in dict.fromkeys(output.array for output in outputs if output.value.op.gives is Type.CONDITION):
            size = sum(len(output.places) for output in outputs if output.array == name)
            planner.steps.append(Move("SDS_TRUTH", Slot(size, bases[name], 0)))
        return written(routine.name, planner.steps)

    def _counted(self) -> dict[str, int]:
        """A matrix counts as dense."""
        counts = dict.fromkeys((cost.value for cost in Cost), 0) | {"in loops": 0}
        products = 0
        for value in in_order(self._roots["step"][: len(self._scheme.step)], computed_at(Level.STATE)):
            if isinstance(op := value.op, ArrayOperation):
                is_product = op.task in (Task.PRODUCT, Task.WEIGHTED)
                counts["in loops"] += (
                    2 * op.size * op.length // op.batch if is_product else op.length * (op.places is None)
                )
                products += is_product
            elif value.args:
                counts[op.cost.value] += self._size(value)
        return counts | {"operations": sum(counts.values()), "products": products}


def _put(base: str, output: Output, slot: Slot) -> Move:
    return Move(Task.TAKE.value, Slot(slot.size, base, 0), slot, places=(np.array(output.places), np.arange(slot.size)))


def _entry(routine: Routine) -> Entry:
    arguments = arguments_of(routine)
    names = [argument.name for argument in arguments]
    passed = [name if name in names else _ZERO for name in ("t", "dt")]
    passed += [name if name in names else "NULL" for name in ("p", "k", "x", "u")]
    procedure = Procedure(routine.name, "", arguments, [], inlining=Inlining.AS_IT_LIKES, engine_field=routine.name)
    return Entry(procedure, [*passed, *routine.outputs, "NULL", "NULL"][: len(passed) + 3])
