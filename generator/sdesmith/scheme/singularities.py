"""Finds roots such as √u, which are finite at u = 0 while their derivatives are not."""

from ..graph import Level, Node, in_order
from .expansion import Expansion

_ALWAYS_POSITIVE = frozenset({"exp", "cosh", "logistic", "softplus", "erfc", "pi"})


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
        if node.op == "pow" and found.get(node.args[0]) is not graph.true:  # a whole power is smooth
            base, exponent = node.args
            whole = graph.call("equal", exponent, graph.call("floor", exponent))
            found.setdefault(base, graph.call("not", whole))
    guarded = sum(x.support for x, name in zip(equation.x, sde.state, strict=True) if name in sde.bounds)
    least = _least_signs(nodes)
    return {u: when for u, when in found.items() if u.level == Level.DYNAMIC and u.support & ~guarded and least[u] < 1}


def _least_signs(nodes: list[Node]) -> dict[Node, int]:
    """1 for a node that is surely positive, 0 for one that is surely not negative, else −1."""
    least: dict[Node, int] = {}
    for node in nodes:
        signs = [least[arg] for arg in node.args]
        if node.op in ("product", "number"):
            coefficient, factors = node.factored()
            powers = (least[base] if exponent % 2 == 1 else max(least[base], 0) for base, exponent in factors)
            least[node] = min(powers, default=1) if coefficient > 0 else 0 if coefficient == 0 else -1
        elif node.op == "sum":
            least[node] = max(signs) if min(signs) >= 0 else -1
        elif node.op in ("max", "abs"):
            least[node] = max(*signs, 0 if node.op == "abs" else -1)
        else:
            least[node] = 1 if node.op in _ALWAYS_POSITIVE else -1
    return least
