"""Cuts a long procedure into parts, since Cython and C compilers take more than linear time in its length."""

from collections.abc import Sequence

from ..operations import Type
from .lowering import Instruction
from .syntax import Argument, Array, Element, Literal, Name
from .writer import Binding, Writer

_LONGEST_WHOLE, _PART = 3000, 600  # in operations
_ARRAYS = {Type.NUMBER: "w", Type.CONDITION: "c"}  # in which parts pass values on
SHARED_ARGUMENTS = [Argument(name, kind, is_array=True, is_written=True) for kind, name in _ARRAYS.items()]


def is_long(writer: Writer, bindings: Sequence[Binding]) -> bool:
    if len(writer.uses) <= _LONGEST_WHOLE:
        return False
    return sum(writer.contents(binding)[0] for binding in bindings) > _LONGEST_WHOLE


def in_parts(writer: Writer, bindings: Sequence[Binding]) -> tuple[list[list[Binding]], list[Array]]:
    """The parts, and the arrays that they share. It moves the writer's places for shared values into those."""
    parts: list[list[Binding]] = []
    last_reader: dict[Instruction, int] = {}
    room = 0
    for binding in bindings:
        if room <= 0:
            parts.append([])
            room = _PART
        size, reads = writer.contents(binding)
        room -= size
        parts[-1].append(binding)
        last_reader |= dict.fromkeys(reads, len(parts) - 1)

    # A slot is used again once its last reader is done, which keeps the arrays in the cache.
    lengths, free = dict.fromkeys(_ARRAYS, 1), {kind: [0] for kind in _ARRAYS}
    released: dict[int, list[tuple[Type, int]]] = {}
    for number, part in enumerate(parts):
        for position, (value, output, note) in enumerate(part):
            if output is None and last_reader.get(value, number) > number:
                kind, variable = value.op.gives, writer.places[value]
                slot = free[kind].pop() if free[kind] else lengths[kind]
                lengths[kind] = max(lengths[kind], slot + 1)
                released.setdefault(last_reader[value], []).append((kind, slot))
                writer.places[value] = Element(_ARRAYS[kind], Literal(slot))
                if note and isinstance(variable, Name):
                    part[position] = Binding(value, None, f"{variable.text}: {note}")
        for kind, slot in released.pop(number, []):
            free[kind].append(slot)
    return parts, [Array(name, kind, lengths[kind]) for kind, name in _ARRAYS.items()]
