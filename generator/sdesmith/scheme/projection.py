"""Restores the conserved sums after an implicit step. Its linear solves lose as many digits as the drift is stiff."""

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp
from gmpy2 import mpq

from .. import limits
from .. import operations as ops
from ..graph import Budget, Node, TooLargeError, in_order
from ..graph.to_sympy import to_sympy
from .conservation import Amounts, Conservation
from .equation import Equation, model_variables

_ROUNDING = mpq(1, 2**50)  # of the size of a sum. So small a defect is left alone.
_MOST_PARTS = 100  # of an amount that SymPy is asked to simplify
_MOST_HELD = 8  # earlier sums that the correction of a later one takes care to keep


def sums_to_keep(equation: Equation) -> list[Amounts]:
    """Those of a large, dense model take too long to find. They then hold as well as the linear solves do."""
    with suppress(TooLargeError), equation.graph.apart(Budget(limits.WORK_ON_SUMS)):
        sums = Conservation(equation).sums
        plain = (amounts for amounts in sums if all(len(in_order([a])) <= _MOST_PARTS for a in amounts.values()))
        return [{i: _cancelled(equation, amount) for i, amount in amounts.items()} for amounts in plain]
    return []


def _cancelled(equation: Equation, amount: Node) -> Node:
    """Elimination leaves amounts such as (fast + slow − fast)/slow, which would round to something else than 1."""
    if not any(node.op is ops.SUM for node in in_order([amount])):
        return amount
    symbols = {variable: sp.Symbol(name) for name, variable in model_variables(equation.sde).items()}
    return equation.read(sp.cancel(to_sympy([amount], symbols)[0]))


def conserving(equation: Equation, sums: Sequence[Amounts], values: Sequence[Node]) -> list[Node]:
    """The nearest values with the sums of x. Each state moves in proportion to its size, so that 0 stays 0."""
    graph, result = equation.graph, list(values)
    sizes = {i: graph.call(ops.ABS, values[i]) for amounts in sums for i in amounts}

    def weighted(a: Amounts, b: Amounts) -> Node:
        return graph.add(graph.mul(a[i], b[i], sizes[i]) for i in a if i in b)

    def share(above: Node, below: Node) -> Node:
        return graph.select(graph.call(ops.LESS, graph.zero, below), graph.call(ops.QUOTIENT, above, below), graph.zero)

    directions: list[Amounts] = []  # orthogonal, with the sizes as weights
    for amounts in sums:
        direction = dict(amounts)
        for other in [other for other in directions if not other.keys().isdisjoint(amounts)][-_MOST_HELD:]:
            part = share(weighted(direction, other), weighted(other, other))
            direction |= {i: graph.sub(direction.get(i, graph.zero), graph.mul(part, other[i])) for i in other}
        directions.append(direction)
        defect = graph.add(graph.mul(amount, graph.sub(equation.x[i], result[i])) for i, amount in amounts.items())
        size = graph.add(graph.mul(graph.call(ops.ABS, amount), sizes[i]) for i, amount in amounts.items())
        matters = graph.call(ops.LESS, graph.scaled(_ROUNDING, size), graph.call(ops.ABS, defect))
        length = graph.select(matters, share(defect, weighted(direction, direction)), graph.zero)
        for i, along in direction.items():
            result[i] = graph.plus(result[i], graph.guard(graph.mul(along, sizes[i]), length))
    return result
