"""Writes out the calls of definitions with arguments, so that no later stage meets one."""

from collections.abc import Iterable, Mapping
from functools import cache, partial
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..errors import Error, LimitError, ModelError
from ..extents import Extents
from ..operations import piecewise
from .arithmetic import applied, raised
from .faults import framed

_REMEDY = "Give inner calls names of their own under `define`, without arguments: those are computed once."


class Function(NamedTuple):
    """A definition with arguments, as it was written."""

    call: AppliedUndef  # such as hill(u, K)
    body: sp.Expr


def in_order_of_use(uses: Mapping[str, Iterable[str]]) -> list[str]:
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1][:12])
        raise ModelError(f"define: the definitions form a circle, {circle}. Write one of them out.") from None


@cache
def _slot(position: int) -> sp.Dummy:
    """Stands for an argument. It equals no name of a model, so a call inside a body cannot capture one."""
    return sp.Dummy(f"argument{position}")


class Inliner:
    def __init__(self, functions: Mapping[str, Function]) -> None:
        self._bodies: dict[str, sp.Expr] = {}  # free of calls, and with slots for their arguments
        self._calls: dict[tuple[str, tuple[sp.Basic, ...]], sp.Expr] = {}
        self._extents = Extents()
        self._built = 0
        uses = {name: sorted(call.name for call in body.atoms(AppliedUndef)) for name, (_, body) in functions.items()}
        for name in in_order_of_use(uses):
            call, body = functions[name]
            slots = {argument: _slot(i) for i, argument in enumerate(call.args)}
            self._bodies[name] = self._placed(body, slots, f"define.{call}")

    def __call__(self, value: sp.Basic, place: str) -> sp.Basic:
        return self._placed(value, {}, place) if self._bodies else value

    def substituted(self, value: sp.Basic, values: Mapping[sp.Basic, sp.Basic], place: str) -> sp.Basic:
        """With the care that the arguments of a call get."""
        return self._placed(value, dict(values), place)

    def _placed(self, value: sp.Basic, known: dict[sp.Basic, sp.Basic], place: str) -> sp.Basic:
        try:
            return self._rebuilt(value, known)
        except RecursionError:
            raise LimitError(f"{place}: with its calls written out, it is nested too deeply. {_REMEDY}") from None
        except Error as error:
            raise framed(error, f"{place}: ") from None

    def _rebuilt(self, value: sp.Basic, known: dict[sp.Basic, sp.Basic]) -> sp.Basic:
        """`value` without calls, and with `known` in place of some parts. It adds to `known`."""
        if value in known or not value.args:
            return known.get(value, value)
        if isinstance(value, sp.Piecewise):
            result = self._branches(value, known)
        elif value.is_Mul and any(self._rebuilt(arg, known) == 0 for arg in value.args if _is_switch(arg)):
            result = sp.S.Zero  # a switch that is off hides what it multiplies
        else:
            args = tuple([self._rebuilt(arg, known) for arg in value.args])
            if isinstance(value, AppliedUndef):
                result = self._called(value, args)
            else:
                result = value if args == value.args else self._with_args(value, args)
        if result is not value:
            self._require_room(result, 10 * limits.CALL_PARTS)
        known[value] = result
        return result

    def _branches(self, value: sp.Piecewise, known: dict[sp.Basic, sp.Basic]) -> sp.Expr:
        """A branch that the arguments rule out is never built, since it may divide by zero."""
        pairs = []
        for branch, written in value.args:
            if (condition := self._rebuilt(written, known)) is not sp.false:
                pairs.append((self._rebuilt(branch, known), condition))
            if condition is sp.true:
                break
        if not pairs:
            raise ModelError("no condition of its Piecewise holds. Add a last branch, (value, True).")
        return pairs[0][0] if pairs[0][1] is sp.true else applied(partial(piecewise, *pairs))

    def _called(self, call: AppliedUndef, args: tuple[sp.Basic, ...]) -> sp.Expr:
        if (call.name, args) not in self._calls:
            slots = {_slot(i): arg for i, arg in enumerate(args) if arg is not _slot(i)}
            try:
                result = self._rebuilt(self._bodies[call.name], slots) if slots else self._bodies[call.name]
                self._require_room(result, limits.CALL_PARTS)
            except Error as error:
                raise framed(error, f"in the call of {call.name}, ") from None
            self._calls[call.name, args] = result
        return self._calls[call.name, args]

    def _with_args(self, value: sp.Basic, args: tuple[sp.Basic, ...]) -> sp.Basic:
        self._built += 1
        if self._built > limits.OPERATIONS:
            raise LimitError(f"the model's calls grow to over {limits.OPERATIONS:,} operations. {_REMEDY}")
        if value.is_Pow:
            return raised(*args)
        if value.is_Add or value.is_Mul:
            return applied(value.func, *args)
        if isinstance(value, sp.logic.boolalg.BooleanFunction):
            return value.func(*args)
        # As in the parser, only numbers are simplified.
        build = partial(value.func, evaluate=all(arg.is_number for arg in args))
        return build(*args) if value.is_Relational else applied(build, *args)

    def _require_room(self, value: sp.Basic, most: int) -> None:
        parts, depth = self._extents[value]
        if parts > most:
            raise LimitError(f"the calls, written out, have over {most:,} parts. {_REMEDY}")
        if depth > limits.CALL_DEPTH:
            raise LimitError(f"the calls, written out, are nested over {limits.CALL_DEPTH} deep. {_REMEDY}")


def _is_switch(value: sp.Basic) -> bool:
    return isinstance(value, sp.Piecewise | sp.Heaviside)
