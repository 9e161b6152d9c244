"""Finds roots such as √u, which are finite at u = 0 while their derivatives are not."""

from .. import operations as ops
from ..graph import Node, Role, in_order
from .expansion import Expansion


def singular_roots(expansion: Expansion) -> dict[Node, Node]:
    """Each u that the scheme's terms divide by in this way, and the condition under which they do.

    It leaves out what cannot be zero, and what depends only on states that `bounds` already guards.
    """
    equation = expansion.equation
    graph, sde = equation.graph, equation.sde
    higher = [value for term, column in expansion.terms.items() if term.word[1:] for value in column.values()]
    nodes = in_order([*higher, *equation.declared_drift, *(b for row in equation.rows for b in row.values())])
    rooted = {base for node in nodes for base, exponent in node.factored()[1] if exponent % 1}

    found: dict[Node, Node] = {}
    for node in in_order(higher):
        found |= {base: graph.true for base, exponent in node.factored()[1] if exponent < 0 and base in rooted}
        if node.op is ops.POW and found.get(node.args[0]) is not graph.true:  # a whole power is smooth
            base, exponent = node.args
            whole = graph.call(ops.EQUAL, exponent, graph.call(ops.FLOOR, exponent))
            found.setdefault(base, graph.call(ops.NOT, whole))

    def moves_freely(u: Node) -> bool:
        states = (sde.state[x.key] for x in graph.variables_in(u, Role.STATE))
        return graph.depends_on(u, Role.TIME) or any(name not in sde.intervals for name in states)

    least = _least_signs(nodes)
    return {u: when for u, when in found.items() if moves_freely(u) and least[u] < 1}


def _least_signs(nodes: list[Node]) -> dict[Node, int]:
    """1 for a node that is surely positive, 0 for one that is surely not negative, else −1."""
    least: dict[Node, int] = {}
    for node in nodes:
        signs = [least[arg] for arg in node.args]
        if node.op in (ops.PRODUCT, ops.NUMBER):
            coefficient, factors = node.factored()
            powers = (least[base] if exponent % 2 == 1 else max(least[base], 0) for base, exponent in factors)
            least[node] = min(powers, default=1) if coefficient > 0 else 0 if coefficient == 0 else -1
        elif node.op is ops.SUM:
            least[node] = max(signs) if min(signs) >= 0 else -1
        elif node.op in (ops.MAX, ops.ABS):
            least[node] = max(*signs, 0 if node.op is ops.ABS else -1)
        else:
            least[node] = 1 if node.op.positive else -1
    return least
