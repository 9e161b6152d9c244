"""Where the graph's algebra would change a last bit, or the sign of a zero, and a jump would make that show."""

from collections.abc import Callable

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order


def with_signed_zeros(graph: Graph, read: Callable[[sp.Expr], Node], value: sp.Expr) -> Node:
    """z − y is +0 at y = z, while the graph may hold it as −(y − z). Adding 0 mends that."""
    node = read(value)
    if not any(part.op is ops.SUM for part in in_order([node], lambda part: bool(part.level))):
        return node
    if value.is_Mul and not node.branched:
        return graph.mul(*(with_signed_zeros(graph, read, factor) for factor in value.args))
    if value.is_Pow and value.exp == -1:
        return graph.power(with_signed_zeros(graph, read, value.base), -1)
    return graph.call(ops.PLUS, node, graph.zero)


def truly_divided(graph: Graph, node: Node) -> Node:
    """49·(1/49) is below 1, so floor(x/49) has to divide."""
    coefficient, factors = node.factored()
    below = [(base, -e) for base, e in factors if e < 0 and not base.level]
    count = coefficient.denominator
    if not node.level or not (below or count & (count - 1)) or count > 2**53:
        return node
    divisor = graph.product(mpq(count), below)
    return graph.call(ops.QUOTIENT, graph.mul(node, divisor), divisor)


def with_base(graph: Graph, node: Node) -> Node:
    """log(x)/log(b) as one operation, since it is often a whole number."""
    coefficient, factors = node.factored()
    above, below = ([base for base, e in factors if base.op is ops.LOG and e == sign] for sign in (1, -1))
    if not (len(above) == len(below) == 1):
        return node
    logarithm = graph.call(ops.LOG_BASE, *above[0].args, *below[0].args)
    return graph.product(coefficient, [(logarithm, 1), *(f for f in factors if f[0] not in above + below)])
