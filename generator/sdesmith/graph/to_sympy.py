"""Turns nodes back into SymPy expressions, for people to read."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.codegen import cfunctions

from .nodes import Level, Node, in_order

_SPECIAL: dict[str, Callable[..., sp.Basic]] = {
    "sum": sp.Add,
    "pow": sp.Pow,
    "abs": sp.Abs,
    "expm1": cfunctions.expm1,
    "log1p": cfunctions.log1p,
    "min": lambda a, b: sp.Min(a, b, evaluate=False),
    "max": lambda a, b: sp.Max(a, b, evaluate=False),
    "less": sp.Lt,
    "less_equal": sp.Le,
    "equal": lambda a, b: sp.Eq(a, b, evaluate=False),
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "select": lambda when, a, b: sp.Piecewise((a, when), (b, True), evaluate=False),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    "guard": sp.Mul,
    "softplus": lambda x: sp.log(1 + sp.exp(x)),
    "pi": lambda: sp.pi,
    "nan": lambda: sp.nan,
}


def sympy_function(op: str) -> Callable[..., sp.Basic]:
    return _SPECIAL.get(op) or getattr(sp, op)


def to_sympy(roots: Sequence[Node], symbols: Mapping[Any, sp.Symbol]) -> list[sp.Expr]:
    """`symbols` gives a symbol for the (kind, index) of each variable."""
    done: dict[Node, sp.Basic] = {}
    for node in in_order(roots):
        if node.op in ("product", "number"):
            coefficient, factors = node.factored()
            powers = sp.Mul(*(done[base] ** _rational(exponent) for base, exponent in factors))
            done[node] = _rational(coefficient) * powers
        elif node.op == "variable":
            done[node] = symbols[node.data]
        elif node.op == "guard" and node.args[1].level == Level.DYNAMIC:
            a, b = (done[arg] for arg in node.args)
            done[node] = _guarded(a, b)
        else:
            done[node] = sympy_function(node.op)(*(done[arg] for arg in node.args))
    return [done[root] for root in roots]


def _guarded(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """a·b, with `a` moved inside the branches of `b`, where a zero branch hides it."""
    if isinstance(b, sp.Piecewise):
        return sp.Piecewise(*((_guarded(a, value), when) for value, when in b.args), evaluate=False)
    return b if b == 0 else a * b


def _rational(value: Any) -> sp.Rational:
    return sp.Rational(int(value.numerator), int(value.denominator))
