"""Turns nodes back into SymPy expressions.

SymPy walks an expression as a tree, by recursion. So a graph that is too deep for that, or too large once nothing is
shared, is cut into parts: functions of the variables, which SymPy can print, evaluate and lambdify.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.lambdify import implemented_function

from .. import operations as ops
from ..extents import Extents, spare_questions
from .nodes import Node, in_order
from .values import array_values
from .variables import Level, Variable

_DEEPEST_WHOLE, _LARGEST_WHOLE = 150, 10_000_000
_DEEPEST_PART, _LARGEST_PART = 10, 100
_HYPERBOLIC_DEPTH = 20  # since `subs` takes exponential time in nested ones


def to_sympy(
    roots: Sequence[Node], symbols: Mapping[Variable, sp.Symbol], safeguards: Collection[Node] = ()
) -> list[sp.Expr]:
    """`safeguards` are selections that are shown as their usual case, which is the second."""
    try:
        return _Exporter(symbols, safeguards, in_parts=False).values(roots)
    except RecursionError:
        return _Exporter(symbols, safeguards, in_parts=True).values(roots)


def parts_in(values: Iterable[sp.Basic]) -> dict[sp.Expr, sp.Expr]:
    """The formula of each part that the values need, after those that it uses itself."""
    found: dict[sp.Expr, _Part] = {}
    pending = list(values)
    while pending:
        for item in in_order([pending.pop()]):
            if isinstance(item, AppliedUndef) and item not in found and isinstance(getattr(item, "_imp_", None), _Part):
                found[item] = item._imp_
                pending.append(found[item].formula)
    return {call: found[call].formula for call in sorted(found, key=lambda call: found[call].node.id)}


@dataclass(frozen=True, eq=False)
class _Part:
    node: Node
    variables: Sequence[Variable]
    formula: sp.Expr

    def __call__(self, *args: Any) -> Any:
        known = {variable: np.asarray(arg, float) for variable, arg in zip(self.variables, args, strict=True)}
        return np.asarray(array_values([self.node], known)[0])[()]


class _Exporter:
    def __init__(self, symbols: Mapping[Variable, sp.Symbol], safeguards: Collection[Node], in_parts: bool) -> None:
        self._symbols, self._safeguards, self._in_parts = symbols, safeguards, in_parts
        self._extents = Extents(_HYPERBOLIC_DEPTH)
        taken = {symbol.name for symbol in symbols.values()}
        self._names = (name for number in count(1) if (name := f"part{number}") not in taken)

    def values(self, roots: Sequence[Node]) -> list[sp.Expr]:
        done: dict[Node, sp.Basic] = {}
        nodes = in_order(roots)
        variables = sorted((node for node in nodes if node.op is ops.VARIABLE), key=lambda node: node.id)
        for node in nodes:
            value = self._converted(node, [done[arg] for arg in node.args])
            spare_questions(value)
            size, depth = self._extents[value]
            if not self._in_parts and (depth > _DEEPEST_WHOLE or size > _LARGEST_WHOLE):
                raise RecursionError("SymPy would meet this later, when the expression is used.")
            own = [each.data for each in variables if each.support & node.support] if self._in_parts else []
            is_large = depth > _DEEPEST_PART or size > _LARGEST_PART + len(own)
            if self._in_parts and is_large and node.op.gives is ops.Type.NUMBER:
                function = implemented_function(next(self._names), _Part(node, own, value))
                value = function(*(self._symbols[variable] for variable in own))
            done[node] = value
        return [done[root] for root in roots]

    def _converted(self, node: Node, args: list[sp.Basic]) -> sp.Basic:
        if node.op is ops.NUMBER:
            return rational(node.data)
        if node.op is ops.VARIABLE:
            return self._symbols[node.data]
        if node in self._safeguards:
            return args[2]
        if node.op is ops.SELECT:
            return ops.piecewise((args[1], args[0]), (args[2], sp.true))
        if node.op is ops.GUARD and node.args[1].level is Level.STATE:
            return _guarded(*args)
        coefficient, exponents = node.data if node.op is ops.PRODUCT else (1, ())
        assert node.op.form is not None
        value = node.op.form(*args, *map(rational, exponents))
        return value if coefficient == 1 else rational(coefficient) * value


def _guarded(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a·b, with `a` moved inside the branches of `b`, where a zero branch hides it."""
    if isinstance(b, sp.Piecewise):
        return ops.piecewise(*((_guarded(a, value), when) for value, when in b.args))
    return b if b == 0 else a * b


def rational(value: Any) -> sp.Rational:
    return sp.Rational(int(value.numerator), int(value.denominator))
