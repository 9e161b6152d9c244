"""How large the rounding error of an expression can be."""

from collections.abc import Sequence

from gmpy2 import mpq

from .. import operations as ops
from .derivatives import Chain
from .nodes import Node, in_order
from .variables import Role


def error_scales(chain: Chain, roots: Sequence[Node], role: Role) -> list[Node]:
    """For each root, the size of what cancels in it. Rounding changes it by a few last places of that, to first order.

    The variables of this role count as rounded, and all else as exact.
    """
    graph = chain.graph
    scales: dict[Node, Node] = {}  # of what may hold more than its own size

    def absolute(node: Node) -> Node:
        coefficient, factors = node.factored()
        return graph.product(abs(coefficient), [(b if e % 2 == 0 else graph.call(ops.ABS, b), e) for b, e in factors])

    def scale(node: Node) -> Node:
        return scales[node] if node in scales else absolute(node)

    def passed_on(operand: Node, slope: Node, may_be_steep: bool) -> Node:
        term = graph.mul(absolute(slope), scale(operand))
        return graph.select(graph.call(ops.FINITE, term), term, graph.zero) if may_be_steep else term

    for node in in_order(roots, lambda node: graph.depends_on(node, role) and node.op.gives is ops.Type.NUMBER):
        op, args = node.op, node.args
        if op in (ops.SUM, ops.PLUS):
            scales[node] = graph.add(map(scale, args))
        elif op in (ops.SELECT, ops.SEAM, ops.MIN, ops.MAX):
            takes_first = args[0] if len(args) == 3 else graph.call(ops.EQUAL, node, args[0])
            scales[node] = graph.select(takes_first, scale(args[-2]), scale(args[-1]))
        elif op is ops.PRODUCT:
            factors = [(base, exponent) for base, exponent in node.factored()[1] if base in scales]
            if terms := [passed_on(b, graph.product(mpq(e), [(node, 1), (b, -1)]), e < 1) for b, e in factors]:
                scales[node] = graph.add([*terms, *[absolute(node)] * all(e < 1 for _, e in factors)])
        elif args:
            link = chain.link(node)
            rounded = [(position, arg) for position, arg in enumerate(args) if graph.depends_on(arg, role)]
            terms = [passed_on(arg, chain.partial(link, position), True) for position, arg in rounded]
            scales[node] = graph.add([absolute(node), *terms])
    return [scale(root) for root in roots]
