"""Cuts a routine's instructions into loops over elements, with the operations on whole arrays between them.

Each value is computed in the first loop that needs it, and is stored only if a later one reads it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ... import operations as ops
from ...graph import STEP, TIME, Role, Variable, in_order
from ...graph.arrays import ArrayOperation, Places, Task
from ...operations import Type
from ..lowering import Instruction

P, K, W, X, U, OUT = "SDS_IN_P", "SDS_IN_K", "SDS_IN_W", "SDS_IN_X", "SDS_IN_U", "SDS_IN_OUT"


@dataclass(eq=False)
class Slot:
    """Where an array lies. One in the scratch gets its offset once all are known."""

    size: int
    base: str = W
    offset: int | None = None


@dataclass(eq=False)
class Loop:
    size: int
    reads: dict[Instruction, Slot] = field(default_factory=dict)
    stores: list[tuple[Instruction, Slot]] = field(default_factory=list)
    condition: Instruction | None = None  # only where it holds in some lane are these stored too:
    rare_stores: list[tuple[Instruction, Slot]] = field(default_factory=list)


@dataclass(eq=False)
class Move:
    """A task of the engine's own."""

    kind: str
    to: Slot
    source: Slot | None = None
    matrices: Sequence[Slot] = ()
    batch: int = 1
    places: tuple[Places, Places] | None = None  # where elements go, and where they come from


class Planner:
    def __init__(
        self,
        size_of: Callable[[Instruction], int],
        given: Mapping[Instruction, Slot],
        source_of: Callable[[Variable], tuple[str, range]],
    ) -> None:
        """`given` are hoisted, and `source_of` tells where any other variable's elements are."""
        self._size, self._source_of = size_of, source_of
        self._slots = {(value, slot.size): slot for value, slot in given.items()}
        self._homes: dict[Instruction, Loop] = {}  # of values that are not stored yet
        self.steps: list[Loop | Move] = []

    def ready(self, roots: Sequence[Instruction]) -> None:
        """Does all operations on whole arrays under the roots, those of one depth at a time."""
        depths: dict[Instruction, int] = {}
        for value in in_order(roots, lambda value: not self._is_stored(value)):
            depth = max((depths.get(arg, 0) for arg in value.args), default=0)
            depths[value] = depth + isinstance(value.op, ArrayOperation)
            if value.op is ops.VARIABLE:
                self._load(value)
        for depth in range(1, max(depths.values(), default=0) + 1):
            found = [value for value in depths if depths[value] == depth and isinstance(value.op, ArrayOperation)]
            self._do(sorted(found, key=lambda value: (_operation(value).task.value, [a.id for a in value.args[:-1]])))

    def _is_stored(self, value: Instruction) -> bool:
        return (value, self._size(value)) in self._slots

    def _load(self, value: Instruction) -> None:
        role, key = variable = value.data
        if variable in (TIME, STEP):
            slot = Slot(1, W, int(variable == STEP))
        elif role is Role.PARAMETER:
            slot = Slot(1, P, key if isinstance(key, int) else 0)
        else:
            base, places = self._source_of(variable)
            slot = Slot(len(places))
            self.steps.append(
                Move(Task.TAKE.value, slot, Slot(0, base, 0), places=(np.arange(slot.size), np.array(places)))
            )
        self._slots[value, slot.size] = slot

    def _do(self, values: Sequence[Instruction]) -> None:
        with_operands = [value for value in values if _operation(value).length]
        found = self.stored([(value.args[-1], _operation(value).length) for value in with_operands])
        operands = dict(zip(with_operands, found, strict=True))
        for value in values:
            op, slot = _operation(value), Slot(_operation(value).size)
            has_matrix = op.task in (Task.ENTRIES, Task.PRODUCT, Task.WEIGHTED)
            matrices = [self._slots[address, 1] for address in value.args[: -1 if op.length else None] if has_matrix]
            places = None if op.places is None else (np.arange(op.size), op.places)
            self.steps.append(Move(op.task.value, slot, operands.get(value), matrices, op.batch, places))
            self._slots[value, op.size] = slot

    def stored(self, wanted: Sequence[tuple[Instruction, int]]) -> list[Slot]:
        """Each value as an array of that size."""
        missing = [key for key in dict.fromkeys(wanted) if key not in self._slots]
        for value, size in missing:
            if value in self._homes and size == self._size(value):
                self._slot(value)
        fresh = {key: Slot(key[1]) for key in missing if key not in self._slots}
        self.compute([(value, slot) for (value, _), slot in fresh.items()])
        return [self._slots.setdefault(key, fresh[key]) if key in fresh else self._slots[key] for key in wanted]

    def compute(
        self,
        stores: Sequence[tuple[Instruction, Slot]],
        condition: Instruction | None = None,
        rare_stores: Sequence[tuple[Instruction, Slot]] = (),
    ) -> None:
        """Adds a loop for each size among the slots, after one for the scalars that they need."""
        roots = [value for value, _ in (*stores, *rare_stores)] + ([condition] if condition else [])
        scalars = [value for value in in_order(roots, self._is_pending) if self._size(value) == 1 and value.args]
        for size in sorted({slot.size for _, slot in stores} | ({1} if scalars else set())):
            loop = Loop(size, stores=[store for store in stores if store[1].size == size])
            own = [value for value, _ in loop.stores] + scalars * (size == 1)
            if condition and size == rare_stores[0][1].size:
                loop.condition, loop.rare_stores = condition, list(rare_stores)
                own += roots[len(stores) :]
            members = in_order(own, self._is_pending)
            inputs = [*own, *(arg for value in members for arg in value.args)]
            loop.reads = {value: self._slot(value) for value in inputs if not self._is_pending(value)}
            self._homes |= {value: loop for value in members if value.args and value.op.gives is Type.NUMBER}
            self._slots |= {
                (v, size): slot
                for v, slot in loop.stores
                if v in self._homes and not self._is_stored(v) and not condition and self._size(v) == size
            }
            self.steps.append(loop)

    def _is_pending(self, value: Instruction) -> bool:
        """Conditions and constants always are, since they are never stored."""
        return value not in self._homes and not (self._is_stored(value) and value.op is not ops.NUMBER)

    def _slot(self, value: Instruction) -> Slot:
        key = value, self._size(value)
        if key not in self._slots:
            self._slots[key] = Slot(key[1])
            self._homes[value].stores.append((value, self._slots[key]))
        return self._slots[key]


def _operation(value: Instruction) -> ArrayOperation:
    assert isinstance(value.op, ArrayOperation)
    return value.op


def slots_of(step: Loop | Move) -> Iterable[Slot]:
    if isinstance(step, Loop):
        return [*step.reads.values(), *(slot for _, slot in (*step.stores, *step.rare_stores))]
    return filter(None, [step.to, step.source, *step.matrices])


def is_joined(step: Loop | Move, before: Loop | Move | None) -> bool:
    """Whether two products can share one pass over their matrix."""
    if not isinstance(step, Move) or not isinstance(before, Move) or not step.source or not step.matrices:
        return False
    return (step.kind, step.matrices) == (before.kind, before.matrices)


def placed(steps: Sequence[Loop | Move]) -> int:
    """Gives the scratch its offsets, and returns its length. A slot is used again after its last reader, which keeps
    it in the cache.
    """
    turns, turn = [], -1
    for before, step in zip([None, *steps], steps, strict=False):
        turns.append(turn := turn + (not is_joined(step, before)))
    last = {
        slot: turn for turn, step in zip(turns, steps, strict=True) for slot in slots_of(step) if slot.offset is None
    }
    length, free, used = 2, dict[int, list[int]](), list[Slot]()
    for turn, step in zip(turns, steps, strict=True):
        for slot in (slot for slot in used if last[slot] < turn):
            free.setdefault(slot.size, []).append(slot.offset or 0)
        used = [slot for slot in used if last[slot] >= turn]
        for slot in (slot for slot in slots_of(step) if slot.offset is None):
            slot.offset = free[slot.size].pop() if free.get(slot.size) else length
            length = max(length, slot.offset + slot.size)
            used.append(slot)
    return length
