"""The same expressions, with other nodes in place of some."""

from collections.abc import Callable, Mapping, Sequence

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .variables import Variable


def substituted(graph: Graph, roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """The roots at another point. The keys of `values` are variables."""
    support = 0
    for variable in values:
        support |= variable.support
    done: dict[Node, Node] = {}
    for node in in_order(roots, lambda node: bool(node.support & support)):
        done[node] = values[node] if node in values else graph.rebuilt(node, [done.get(arg, arg) for arg in node.args])
    return [done.get(root, root) for root in roots]


def transplanted(graph: Graph, roots: Sequence[Node], meaning: Callable[[Variable], Node]) -> list[Node]:
    """Roots of another graph, in this one, where their variables have this meaning."""
    done: dict[Node, Node] = {}
    for node in in_order(roots):
        is_variable = node.op is ops.VARIABLE
        done[node] = meaning(node.data) if is_variable else graph.rebuilt(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]
