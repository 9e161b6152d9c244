"""Finds roots such as √u, which are finite at u = 0 while their derivatives are not."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .. import operations as ops
from ..graph import Graph, Level, Node, Role, in_order
from .equation import Equation
from .expansion import Expansion


class Root(NamedTuple):
    base: Node
    applies: Node  # false if the power turns out to be a whole one
    states: frozenset[int]  # whose terms divide by the base


def singular_roots(expansion: Expansion) -> list[Root]:
    """Those that the scheme's terms divide by, apart from any that cannot be zero."""
    equation = expansion.equation
    graph = equation.graph
    higher = [(i, value) for term, column in expansion.terms.items() if term.word[1:] for i, value in column.items()]
    nodes = in_order([*(value for _, value in higher), *equation.coefficients])
    rooted = {base for node in nodes for base, exponent in node.factored()[1] if exponent % 1}
    if not rooted and not any(node.op is ops.POW for node in nodes):
        return []

    least = least_signs(nodes)
    bits: dict[tuple[Node, Node], int] = {}
    under: dict[Node, int] = {}  # a bit for each of the roots that a node holds
    for node in nodes:
        own = [(base, graph.true) for base, exponent in node.factored()[1] if exponent < 0 and base in rooted]
        if node.op is ops.POW:
            own.append((node.args[0], _is_fractional(graph, node.args[1])))
        under[node] = 0
        for arg in node.args:
            under[node] |= under[arg]
        for base, applies in own:
            if base.level is Level.STATE and least[base] < 1:
                under[node] |= bits.setdefault((base, applies), 1 << len(bits))

    met = [0] * equation.sde.n
    for i, value in higher:
        met[i] |= under[value]
    roots = (Root(*key, frozenset(i for i, held in enumerate(met) if held & bit)) for key, bit in bits.items())
    return [root for root in roots if root.states]


def roots_in_noise(equation: Equation) -> Iterator[Root]:
    """Those of each state's own noises, whether or not a term divides by them."""
    graph = equation.graph
    for i, row in enumerate(equation.rows):
        for node in in_order(row.values(), lambda node: graph.depends_on(node, Role.STATE)):
            own = [(base, graph.true) for base, exponent in node.factored()[1] if exponent % 1]
            if node.op is ops.POW:
                own.append((node.args[0], _is_fractional(graph, node.args[1])))
            yield from (Root(*root, frozenset([i])) for root in own if graph.depends_on(root[0], Role.STATE))


def _is_fractional(graph: Graph, exponent: Node) -> Node:
    return graph.call(ops.NOT, graph.call(ops.EQUAL, exponent, graph.call(ops.FLOOR, exponent)))


def zeros_of(graph: Graph, base: Node) -> list[Node]:
    """Smooth expressions, one of which is zero wherever the base turns zero: x and y for y·Max(x, 0)."""
    parts = in_order([base], lambda node: node.level is Level.STATE and node.op.gives is ops.Type.NUMBER)
    reached, found = {base}, []
    for node in reversed(parts):
        if node not in reached or node.op.positive:
            continue
        if node.op is ops.PRODUCT:
            reached |= {factor for factor, exponent in node.factored()[1] if exponent > 0}
        elif node.op in (ops.POW, ops.RATIO):
            reached.add(node.args[0])
        elif node.op in (ops.ABS, ops.MIN, ops.MAX, ops.SELECT, ops.GUARD):
            reached |= set(node.args)
        elif node.op not in (ops.SIGN, ops.FLOOR):
            found.append(node)
    least = least_signs(in_order(found))
    return [node for node in found if least[node] < 1]


def root_bases(values: Iterable[Node]) -> Iterator[Node]:
    """What changes with the state and stands under a root, or in a function whose derivative has a pole."""
    for node in in_order(values, lambda node: node.level is Level.STATE):
        bases = node.args if node.op.pole else [base for base, exponent in node.factored()[1] if exponent % 1]
        yield from (base for base in bases if base.level is Level.STATE)


def rough_states(graph: Graph, values: Iterable[Node]) -> set[int]:
    """Those by which the values have no finite derivative everywhere."""
    return set(graph.states_in(*root_bases(values)))


def least_signs(nodes: list[Node]) -> dict[Node, int]:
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
        elif node.op is ops.RATIO:
            least[node] = signs[0] if signs[1] >= 0 else -1
        elif node.op in (ops.MAX, ops.ABS):
            least[node] = max(*signs, 0 if node.op is ops.ABS else -1)
        else:
            least[node] = 1 if node.op.positive else -1
    return least
