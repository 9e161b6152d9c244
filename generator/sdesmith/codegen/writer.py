"""Groups instructions into assignments."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .. import operations as ops
from ..graph import Role, Variable, in_order
from .lowering import Instruction
from .syntax import Apply, Assign, Call, Element, Expression, Literal, Name, Place, Slot
from .tables import Layout

_LINE = 12  # operations in one statement, at most
SOLVING = "s"  # the array in which solvers are given their arguments, and leave their results


class Binding(NamedTuple):
    """An assignment whose places may still change."""

    value: Instruction
    output: Element | None  # None if it computes the value into a place of its own
    note: str = ""


class Writer:
    """Gives a variable to what is named, shared or long, and writes the rest out in place."""

    def __init__(
        self, roots: Sequence[Instruction], given: Mapping[Instruction, Place], tables: Sequence[Layout]
    ) -> None:
        self.places = dict(given)  # where instructions are read from, and not written out
        inner = in_order(roots, lambda instruction: instruction not in self.places)
        self.uses = Counter([*roots, *(arg for instruction in inner for arg in instruction.args)])
        self._tables = tables
        self._titles: dict[Instruction, tuple[str, str]] = {}
        self._unwritten = dict.fromkeys(self.places, 0)  # how many operations a reader of each has to write out
        self._temporaries = 0
        self._solving: dict[Instruction, tuple[int, int]] = {}  # where a solver's u and y start in their array
        self.solving_length = 0

    def title(self, instruction: Instruction, name: str, note: str = "") -> None:
        self._titles.setdefault(instruction, (name, note))

    def bindings(self, wanted: Iterable[tuple[Instruction, Element | None]]) -> list[Binding]:
        """What it takes, beyond the bindings so far, to compute these values and store them in these outputs."""
        found = []
        for root, output in wanted:
            for value in in_order([root], lambda instruction: instruction not in self._unwritten):
                if value.op in (ops.SOLVE, ops.RESULT):
                    found += self._solved(value)
                    continue
                size = (not value.is_free) + sum(self._unwritten[arg] for arg in value.args)
                shared = self.uses[value] > 1 and not value.is_free
                if value in self._titles or shared or (size > _LINE and value is not root):
                    self._temporaries += value not in self._titles
                    name, note = self._titles.get(value, (f"v{self._temporaries}", ""))
                    self.places[value], size = Name(name), 0
                    found.append(Binding(value, None, note))
                self._unwritten[value] = size
            if output is not None:
                found.append(Binding(root, output))
        return found

    def _solved(self, value: Instruction) -> list[Binding]:
        self._unwritten[value] = 0
        if value.op is ops.RESULT:
            self.places[value] = Element(SOLVING, Literal(self._solving[value.args[0]][1] + value.data))
            return []
        start = self.solving_length
        self.solving_length += len(value.args)
        self._solving[value] = start, self.solving_length - len(value.data.solver.states)
        given = [Binding(arg, Element(SOLVING, Literal(slot))) for slot, arg in enumerate(value.args, start)]
        return [*given, Binding(value, None)]

    def contents(self, binding: Binding) -> tuple[int, list[Instruction]]:
        """How many operations a binding writes out, and the values that it reads from their places."""
        if binding.value.op is ops.SOLVE:
            return 1, []
        if binding.output is not None and binding.value in self.places:
            return 0, [binding.value]
        written = in_order([binding.value], lambda value: value is binding.value or value not in self.places)
        reads = [arg for value in written for arg in value.args if arg in self.places]
        return sum(not value.is_free for value in written), reads

    def assignment(self, binding: Binding) -> Assign | Call:
        value, output, note = binding
        if value.op is ops.SOLVE:
            arrays = [Apply(ops.ADD, (Name(SOLVING), Literal(start))) for start in self._solving[value]]
            return Call(value.data.name, [Name(Role.TIME.value), Name("k"), *arrays])
        if output is not None:
            return Assign(output, self.read(value), note=note)
        target = self.places[value]
        return Assign(target, self._written_out(value), value.op.gives if isinstance(target, Name) else None, note)

    def read(self, value: Instruction) -> Expression:
        return self.places.get(value) or self._written_out(value)

    def _written_out(self, value: Instruction) -> Expression:
        if value.args:
            return Apply(value.op, [self.read(arg) for arg in value.args])
        if value.op is ops.VARIABLE:
            return _place_of(value.data)
        if value.op is not ops.TABLE:
            return Literal(value.data)
        number, noises = value.data
        table, arrays = self._tables[number], [Name(f"sds_modes_{number}"), Name(f"sds_coefficients_{number}")]
        normals = [Apply(ops.ADD, (Name(Role.NORMAL.value), Slot(noise, 0))) for noise in noises]
        return Call(table.loop_name, [Literal(table.rows), *arrays, *normals])


def _place_of(variable: Variable) -> Place:
    role, key = variable
    if key is None:
        return Name(role.value)
    return Element(role.value, Slot(*key) if role is Role.NORMAL else Literal(key))
