"""Moves what a step does not change into the array k, which two small procedures fill."""

from collections.abc import Callable, Sequence

from ..graph import Level, Role, in_order
from ..operations import Type
from .lowering import Instruction
from .syntax import Argument, Call, Element, Inlining, Literal, Name, Procedure
from .writer import Writer

HOISTED = Argument("k", Type.NUMBER, is_array=True)


def computed_at(level: Level) -> Callable[[Instruction], bool]:
    """Whether code that runs as often as this level computes an instruction itself. k holds no conditions."""
    return lambda value: value.level >= level or value.level is Level.CONSTANT or value.op.gives is Type.CONDITION


class Hoisting:
    """What the routines with these roots read from k."""

    def __init__(self, roots: Sequence[Instruction]) -> None:
        read_by_steps = _read_from_below(roots, Level.STATE)
        self._of_step = [value for value in read_by_steps if value.level is Level.STEP]
        kept = dict.fromkeys([*read_by_steps, *_read_from_below(self._of_step, Level.STEP)])
        self._of_parameters = [value for value in kept if value.level is Level.PARAMETER]
        self.places = {value: Element(HOISTED.name, Literal(slot)) for slot, value in enumerate(kept)}

    def procedures(self, finishing: Sequence[Procedure] = ()) -> list[Procedure]:
        """`prepare` ends by calling those of `finishing`, with k."""
        parameters, step = Argument(Role.PARAMETER.value, Type.NUMBER, True), Argument(Role.STEP.value, Type.NUMBER)
        bind = self._filling("bind", "What depends on the parameters alone.", parameters, self._of_parameters, [])
        prepare = self._filling(
            "prepare", "What depends on the step size too.", step, self._of_step, self._of_parameters
        )
        calls = [Call(procedure.name, [Name(HOISTED.name)]) for procedure in finishing]
        return [bind, *finishing, prepare._replace(body=[*prepare.body, *calls])]

    def _filling(
        self, name: str, purpose: str, source: Argument, values: list[Instruction], ready: list[Instruction]
    ) -> Procedure:
        writer = Writer(values, {value: self.places[value] for value in ready}, tables=[])
        bindings = writer.bindings((value, self.places[value]) for value in values)
        arguments, body = [source, HOISTED._replace(is_written=True)], [writer.assignment(b) for b in bindings]
        return Procedure(name, purpose, arguments, body, inlining=Inlining.NEVER, engine_field=name)


def _read_from_below(roots: Sequence[Instruction], level: Level) -> list[Instruction]:
    is_own = computed_at(level)
    reads = [*roots, *(arg for value in in_order(roots, is_own) for arg in value.args)]
    return list(dict.fromkeys(value for value in reads if not is_own(value)))
