"""A switch that is off hides what it multiplies, as in Heaviside(x)*sqrt(x)."""

from collections.abc import Sequence
from typing import Any

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .variables import Level


def switched(graph: Graph, rest: Node, switches: Sequence[Node]) -> Node:
    """rest × the switches. One guard serves, unless a switch can be NaN itself, or stands inside a definition."""
    value = graph.guard(rest, graph.mul(*switches))
    factors = rest.factored()[1]
    inner = [base for base, e in factors if e > 0 and base.op in (ops.SELECT, ops.GUARD)]
    for switch in switches:
        if _can_fail([(other, 1) for other in switches if other is not switch]):
            value = graph.guard(value, _is_on(graph, switch))
    for switch in inner:
        if _can_fail([*(factor for factor in factors if factor[0] is not switch), *((other, 1) for other in switches)]):
            value = graph.guard(value, _is_on(graph, switch))
    return value


def _is_on(graph: Graph, node: Node) -> Node:
    """0 where a branch of 0 is taken, and 1 elsewhere. It is never NaN."""
    if node.op is ops.SELECT:
        return graph.select(node.args[0], _is_on(graph, node.args[1]), _is_on(graph, node.args[2]))
    if node.op is ops.GUARD:
        return graph.mul(*(_is_on(graph, base) for base, e in node.args[1].factored()[1] if e > 0))
    if node.op is ops.SUM and node.args[0].op is ops.SIGN:  # the lower branch of a Heaviside
        return graph.select(graph.call(ops.EQUAL, node, graph.zero), graph.zero, graph.one)
    return graph.zero if node is graph.zero else graph.one


def _can_fail(factors: Sequence[tuple[Node, Any]]) -> bool:
    nodes = in_order((base for base, _ in factors), lambda node: node.op.gives is ops.Type.NUMBER)
    powers = [*factors, *(factor for node in nodes for factor in node.factored()[1])]
    undefined = any(node.op.pole or node.op is ops.NAN for node in nodes)
    return undefined or any(e < 0 or e % 1 for base, e in powers if base.level is Level.STATE)
