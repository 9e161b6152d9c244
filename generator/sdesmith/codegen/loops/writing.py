"""Writes a planned routine as procedures, and as the rows of its tables."""

from collections.abc import Sequence
from typing import NamedTuple

from ...graph.arrays import HOLE
from ...operations import Type
from .. import syntax
from ..lowering import Instruction
from ..phrases import add, at
from ..syntax import Argument, Assign, If, Inlining, Name, Place, Plain, Procedure, Statement
from ..writer import Writer
from .planning import K, Loop, Move, P, Slot, W, is_joined, placed
from .spans import Span, spans_of

_ARRAYS = {P: "p", K: "k", W: "w"}
_ELEMENT, _COUNT = Name("i"), Name("count")
_ARGUMENTS = [
    Argument(_COUNT.text, Plain.INDEX),
    *(Argument(name, Type.NUMBER, is_array=True, is_written=base != P) for base, name in _ARRAYS.items()),
]


class Row(NamedTuple):
    """An sds_task."""

    kind: str
    size: int
    length: int = 0
    batch: int = 1
    is_joined: bool = False
    has_holes: bool = False
    spots: Sequence[tuple[str, int | None]] = ((W, 0),) * 4  # to, from, and two matrices
    spans: range = range(0)
    loop: str = ""


class Plan(NamedTuple):
    name: str
    tasks: list[Row]
    spans: list[Span]
    procedures: list[Procedure]
    room: int


def written(name: str, steps: Sequence[Loop | Move]) -> Plan:
    steps = [step for step in steps if isinstance(step, Move) or step.stores]
    plan = Plan(name, [], [], [], placed(steps))
    for before, step in zip([None, *steps], steps, strict=False):
        if isinstance(step, Loop):
            plan.procedures.append(_procedure(f"{name}_loop_{len(plan.procedures) + 1}", step))
            plan.tasks.append(Row("SDS_LOOP", step.size, loop=plan.procedures[-1].name))
            continue
        first, matrices = len(plan.spans), list(step.matrices or [step.to])
        plan.spans.extend(spans_of(*step.places) if step.places else ())
        spots = [(slot.base, slot.offset) for slot in (step.to, step.source or step.to, matrices[0], matrices[-1])]
        has_holes = step.places is not None and bool((step.places[1] == HOLE).any())
        length, spans = step.source.size if step.source else 0, range(first, len(plan.spans))
        plan.tasks.append(
            Row(step.kind, step.to.size, length, step.batch, is_joined(step, before), has_holes, spots, spans)
        )
    return plan


def _element(slot: Slot) -> syntax.Element:
    offset = slot.offset or 0
    return at(_ARRAYS[slot.base], add(offset, _ELEMENT) if slot.size > 1 else offset)


def _procedure(name: str, loop: Loop) -> Procedure:
    """All is loaded first, since a compiler cannot know that a store leaves it alone."""
    loads: dict[Instruction, Place] = {value: Name(f"a{i}") for i, value in enumerate(loop.reads, 1)}
    condition = [loop.condition] if loop.condition else []
    writer = Writer([*(value for value, _ in (*loop.stores, *loop.rare_stores)), *condition], loads, [])
    reads = [(value, slot) for value, slot in loop.reads.items() if value in writer.uses]
    before, inside = (
        [Assign(loads[value], _element(slot), Type.NUMBER) for value, slot in reads if (slot.size > 1) == is_array]
        for is_array in (False, True)
    )

    def storing(stores: Sequence[tuple[Instruction, Slot]]) -> list[Statement]:
        return [writer.assignment(each) for each in writer.bindings((value, _element(slot)) for value, slot in stores)]

    body: list[Statement] = [*inside, *storing(loop.stores)]
    if loop.condition:
        body += [writer.assignment(each) for each in writer.bindings([(loop.condition, None)])]
        body.append(If(writer.read(loop.condition), storing(loop.rare_stores)))
    purpose = f"For each element of arrays of {loop.size}." if loop.size > 1 else ""
    whole: list[Statement] = [*before, syntax.Loop(_ELEMENT, _COUNT, body)] if loop.size > 1 else [*before, *body]
    return Procedure(name, purpose, _ARGUMENTS, whole, inlining=Inlining.NEVER)
