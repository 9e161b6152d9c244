"""The derivative of a finished step along a direction. Unlike an operator term, it has to hold at every point that a
path can reach, such as the zero of a root.
"""

from .. import operations as ops
from .derivatives import Chain, Derivative, Link
from .nodes import Node


class GuardedChain(Chain):
    """What does not move adds nothing, even where the slope by it is infinite."""

    def times(self, link: Link, position: int, outer: Node, inner: Node) -> Node:
        op, _, exponents = link.shape
        is_root = op.pole or (op is ops.PRODUCT and exponents[position] % 1)
        return self.graph.guard(outer, inner) if is_root else super().times(link, position, outer, inner)


class Tangent(Derivative):
    """Its chain is a GuardedChain."""

    def _derived(self, node: Node) -> Node:
        graph, slope = self.graph, node.op.slope
        if node.op is ops.POW and node.args[0] is graph.zero:  # as the noise x^b is on its bound
            return graph.zero
        if slope is None:
            return super()._derived(node)
        moves = {position: move for position, arg in enumerate(node.args) if (move := self(arg)) is not graph.zero}
        return graph.add(graph.guard(move, graph.call(slope, *node.args, graph.number(i))) for i, move in moves.items())
