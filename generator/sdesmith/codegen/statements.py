"""Groups operations into statements, and long functions into parts."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..graph import in_order
from ..graph.nodes import CONDITIONS
from .lowering import Op

LEAVES = frozenset({"constant", "variable", "truth"})
_LINE = 12  # operations in one statement, at most
# Cython and C compilers take more than linear time in the length of a function.
_LONGEST_WHOLE, _PART = 3000, 600


class Statement(NamedTuple):
    target: str
    value: Op
    declares: bool  # the target is a new variable, and not a place in an array
    note: str = ""


@dataclass(frozen=True)
class Function:
    sections: dict[str, list[Statement]]
    names: dict[Op, str]  # operations that are read from a variable, and not written out
    parts: list[list[Statement]] = field(default_factory=list)  # functions to call before the sections
    shared: dict[str, int] = field(default_factory=dict)  # the lengths of the arrays between the parts


class Writer:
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
                size = (op.kind not in LEAVES) + sum(self._pending_size[arg] for arg in op.args)
                shared = self.uses[op] > 1 and op.kind not in LEAVES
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


def in_parts(function: Function, titles: Sequence[str]) -> Function:
    """If these sections are long, moves them into parts, which pass numbers on in w and conditions in c."""
    moved = [statement for title in titles for statement in function.sections[title]]
    contents = [_contents(statement, function.names) for statement in moved]
    if sum(size for size, _ in contents) <= _LONGEST_WHOLE:
        return function

    parts: list[list[Statement]] = []
    last_reader: dict[Op, int] = {}
    room = 0
    for statement, (size, reads) in zip(moved, contents, strict=True):
        if room <= 0:
            parts.append([])
            room = _PART
        room -= size
        parts[-1].append(statement)
        last_reader |= dict.fromkeys(reads, len(parts) - 1)
    staying = {title: [] if title in titles else statements for title, statements in function.sections.items()}
    for statement in (statement for statements in staying.values() for statement in statements):
        last_reader |= dict.fromkeys(_contents(statement, function.names)[1], len(parts))

    names, lengths = dict(function.names), {"w": 1, "c": 1}
    free: dict[str, list[int]] = {"w": [0], "c": [0]}
    released: dict[int, list[tuple[str, int]]] = {}
    for number, part in enumerate(parts):
        for position, (target, op, declares, note) in enumerate(part):
            if declares and last_reader.get(op, number) > number:
                array = "c" if op.kind in CONDITIONS else "w"
                slot = free[array].pop() if free[array] else lengths[array]
                lengths[array] = max(lengths[array], slot + 1)
                released.setdefault(last_reader[op], []).append((array, slot))
                names[op] = f"{array}[{slot}]"
                part[position] = Statement(names[op], op, False, f"{target}: {note}" if note else "")
        for array, slot in released.pop(number, []):
            free[array].append(slot)
    return Function(staying, names, parts, lengths)


def _contents(statement: Statement, names: Mapping[Op, str]) -> tuple[int, list[Op]]:
    """How many operations a statement writes out, and the named ones that it reads."""
    if statement.value in names and not statement.declares:
        return 0, [statement.value]
    written = in_order([statement.value], lambda op: op is statement.value or op not in names)
    return sum(op.kind not in LEAVES for op in written), [arg for op in written for arg in op.args if arg in names]
