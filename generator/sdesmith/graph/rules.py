"""The rules of differentiation. SymPy derives every one, from a node's own form, once for each shape of node.

A rule is kept as a small graph over numbered arguments, which `Rule.applied` rebuilds on a node's operands.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from .. import operations as ops
from ..operations import Operation, Type
from .from_sympy import Reader
from .graph import Graph
from .nodes import Node
from .variables import Role, Variable


class Shape(NamedTuple):
    """All that decides a node's derivative, apart from what its operands are."""

    op: Operation
    arity: int
    exponents: tuple[Any, ...] = ()  # of a product


class Rule(NamedTuple):
    pattern: Node
    swapped: int = 0  # the operand that changes places with the first

    def applied(self, graph: Graph, operands: Sequence[Node]) -> Node:
        def rebuilt(part: Node) -> Node:
            if part.op is ops.VARIABLE:
                return operands[_swap(part.data.key, self.swapped)]
            return graph.rebuilt(part, [rebuilt(arg) for arg in part.args])

        return rebuilt(self.pattern)


@cache
def partial_rule(shape: Shape, position: int) -> Rule:
    """The derivative by one operand."""
    op, arity, exponents = shape
    if op not in (ops.SUM, ops.PRODUCT):
        return Rule(_partial(op, arity, position))
    # The order of terms and factors means nothing, so the first stands for each.
    if op is ops.SUM:
        return Rule(_partial(op, arity, 0), position)
    graph = Graph()
    bases = [graph.variable(Variable(Role.ARGUMENT, index)) for index in range(arity)]
    numbers = [graph.number(exponents[_swap(index, position)]) for index in range(arity)]
    return Rule(Rule(_partial(op, arity, 0)).applied(graph, [*bases, *numbers]), position)


@cache
def branch_rule(op: Operation) -> Rule:
    """The derivative of an operation that picks an operand. It takes the operands, and then their derivatives.

    Partials of 1 and 0 would not do, since 0 times a NaN in the branch not taken is NaN.
    """
    assert op.takes is not None and op.branches is not None
    count, distance = len(op.takes), sp.Dummy(real=True)
    arguments = _arguments(2 * count, real=True)
    values, slopes = arguments[:count], arguments[count:]
    moved = [
        value + distance * slope if kind is Type.NUMBER else value
        for value, slope, kind in zip(values, slopes, op.takes, strict=True)
    ]
    derivative = sp.diff(op.branches(*moved), distance).xreplace({distance: sp.S.Zero})
    pattern = _pattern(derivative, arguments)
    return Rule(Node(op, pattern.args, None, pattern.id, pattern.fingerprint) if op is ops.SEAM else pattern)


@cache
def ratio_rule(order: int) -> Rule:
    """A derivative of a/b along a direction. It takes a/b, and then the slopes of a and of b, each divided by b."""
    assert ops.RATIO.form is not None
    value, above, below = arguments = _arguments(3, real=False)
    distance = sp.Dummy()
    derivative = sp.diff(ops.RATIO.form(value + distance * above, 1 + distance * below), distance, order)
    return Rule(_pattern(derivative.xreplace({distance: sp.S.Zero}), arguments))


@cache
def _partial(op: Operation, arity: int, position: int) -> Node:
    """A product's exponents are arguments too, after its bases. So one derivative serves all of its length."""
    arguments = _arguments(2 * arity if op is ops.PRODUCT else arity, real=op.kink is not None)
    assert op.form is not None
    form = op.form(*arguments)
    derivative = sp.diff(form, arguments[position])
    return _pattern(derivative if op.tidy is None else op.tidy(derivative, *arguments), arguments)


def _swap(index: int, position: int) -> int:
    return position if index == 0 else 0 if index == position else index


def _arguments(count: int, real: bool) -> list[sp.Symbol]:
    """Only a kink needs them real, and SymPy is quicker without."""
    return [sp.Symbol(f"u{index}", real=real or None) for index in range(count)]


def _pattern(expression: sp.Expr, arguments: Sequence[sp.Symbol]) -> Node:
    graph, used = Graph(), expression.free_symbols
    known = {u: graph.variable(Variable(Role.ARGUMENT, index)) for index, u in enumerate(arguments) if u in used}
    return Reader(graph, known)(expression)
