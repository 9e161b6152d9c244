"""Turns nodes back into SymPy expressions."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from .. import operations as ops
from .nodes import Node, in_order
from .variables import Level, Variable


def to_sympy(roots: Sequence[Node], symbols: Mapping[Variable, sp.Symbol]) -> list[sp.Expr]:
    done: dict[Node, sp.Basic] = {}
    for node in in_order(roots):
        args = [done[arg] for arg in node.args]
        if node.op is ops.NUMBER:
            done[node] = _rational(node.data)
        elif node.op is ops.VARIABLE:
            done[node] = symbols[node.data]
        elif node.op is ops.GUARD and node.args[1].level is Level.STATE:
            done[node] = _guarded(*args)
        else:
            coefficient, exponents = node.data if node.op is ops.PRODUCT else (1, ())
            assert node.op.form is not None
            value = node.op.form(*args, *map(_rational, exponents))
            done[node] = value if coefficient == 1 else _rational(coefficient) * value
    return [done[root] for root in roots]


def _guarded(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a·b, with `a` moved inside the branches of `b`, where a zero branch hides it."""
    if isinstance(b, sp.Piecewise):
        return sp.Piecewise(*((_guarded(a, value), when) for value, when in b.args), evaluate=False)
    return b if b == 0 else a * b


def _rational(value: Any) -> sp.Rational:
    return sp.Rational(int(value.numerator), int(value.denominator))
