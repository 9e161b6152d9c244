"""The same expressions, with other nodes in place of some."""

from collections.abc import Mapping, Sequence

from .graph import Graph
from .nodes import Node, in_order


def substituted(graph: Graph, roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """The roots at another point. The keys of `values` are variables."""
    support = 0
    for variable in values:
        support |= variable.support
    done: dict[Node, Node] = {}
    for node in in_order(roots, lambda node: bool(node.support & support)):
        done[node] = values[node] if node in values else graph.rebuilt(node, [done.get(arg, arg) for arg in node.args])
    return [done.get(root, root) for root in roots]
