"""The chain rule over the graph. It joins what SymPy found for single nodes, and shares the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..operations import Type
from .graph import Graph
from .nodes import Node, in_order
from .rules import Shape, branch_rule, partial_rule, ratio_rule

_HALF = mpq(1, 2)
_WIDE = 32  # operands
_TWO_FACTORS = Shape(ops.PRODUCT, 2, (1, 1))


class NoDerivativeError(Exception):
    """An operation has no form to differentiate."""


class Link(NamedTuple):
    """A node as a link of the chain: a shape on some operands, and its partials by them as far as they are known."""

    shape: Shape
    operands: Sequence[Node]
    partials: dict[int, Node]


class Chain:
    """The links of one graph, which all of its operators share."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._links: dict[Node, Link] = {}
        self._readers: dict[Node, dict[int, list[int]]] = {}

    def positions(self, node: Node, support: int) -> Sequence[int]:
        """Those of the node's operands that depend on some of these variables."""
        operands = self.link(node).operands
        if len(operands) < _WIDE or support & (support - 1):
            return [position for position, operand in enumerate(operands) if operand.support & support]
        # A dense model differentiates each wide sum by each variable in turn, and few of its terms hold that one.
        if node not in self._readers:
            readers = self._readers[node] = {}
            for position, operand in enumerate(operands):
                bits = operand.support
                while bits:
                    readers.setdefault(bits & -bits, []).append(position)
                    bits &= bits - 1
        return self._readers[node].get(support, ())

    def link(self, node: Node) -> Link:
        if node not in self._links:
            self._links[node] = Link(*self._taken_apart(node), {})
        return self._links[node]

    def _taken_apart(self, node: Node) -> tuple[Shape, Sequence[Node]]:
        if node.op is not ops.PRODUCT:
            return Shape(node.op, len(node.args)), node.args
        # Multiples of one core share its derivatives, if the factor is an operand of its own.
        factor, core = self.graph.split(node)
        if core is self.graph.one:
            coefficient, factors = node.factored()
            factor, core = self.graph.number(coefficient), self.graph.product(mpq(1), factors)
        if core is node:
            return Shape(ops.PRODUCT, len(node.args), node.data.exponents), node.args
        return _TWO_FACTORS, (factor, core)

    def partial(self, link: Link, position: int) -> Node:
        if position not in link.partials:
            link.partials[position] = partial_rule(link.shape, position).applied(self.graph, link.operands)
        return link.partials[position]

    def times(self, link: Link, position: int, outer: Node, inner: Node) -> Node:
        """outer × inner. Where a branch holds the operand still at a pole, the result is 0, and not NaN."""
        graph, (op, _, exponents) = self.graph, link.shape
        if outer is graph.one:
            return inner
        if op is ops.GUARD:  # what comes from its second operand goes on guarding
            return graph.guard(outer, inner) if position else graph.guard(inner, outer)
        pole = op.pole or (op is ops.PRODUCT and (exponents[position] < 0 or exponents[position] % 1))
        return graph.guard(outer, inner) if pole and link.operands[position].branched else graph.mul(outer, inner)


class Derivative:
    """The operator D = Σ c_i ∂/∂v_i + ½ Σ_j Σ_ik d_ji d_jk ∂²/∂v_i∂v_k, memoised by node.

    `leaves` maps each variable v_i to c_i. `directions` gives the first-order operators
    Σ d_ji ∂/∂v_i that can act on a node; without it, D is of first order. If those are not independent, `covariance`
    gives that of two of them, by their keys.
    """

    def __init__(
        self,
        chain: Chain,
        leaves: Mapping[Node, Node],
        directions: Callable[[Node], list["Derivative"]] | None = None,
        covariance: Callable[[Any, Any], Node] | None = None,
        key: Any = None,
    ) -> None:
        self.graph, self.chain, self.directions = chain.graph, chain, directions
        self.covariance, self.key = covariance, key
        self._known = dict(leaves)
        self.support = 0
        for variable in leaves:
            if variable.op is not ops.VARIABLE or not variable.support:
                raise TypeError(f"The graph does not follow this {variable.op}, so it cannot differentiate by it.")
            self.support |= variable.support

    def __call__(self, node: Node) -> Node:
        if not node.support & self.support:
            return self.graph.zero
        if node not in self._known:
            for part in in_order([node], self._is_pending):
                self._known[part] = self._derived(part)
        return self._known[node]

    def _is_pending(self, node: Node) -> bool:
        return bool(node.support & self.support) and node not in self._known

    def _derived(self, node: Node) -> Node:
        graph, chain = self.graph, self.chain
        if node.op.gives is Type.CONDITION:
            return graph.zero
        if node.op.branches is not None:
            return branch_rule(node.op).applied(graph, [*node.args, *map(self, node.args)])
        if node.op is ops.RATIO:
            return self._of_ratio(node)
        if node.op.linear:
            return graph.call(node.op, *node.args[:-1], self(node.args[-1]))
        if node.op.form is None:
            raise NoDerivativeError
        link, terms = chain.link(node), []
        for position in chain.positions(node, node.support & self.support):
            operand, partial = link.operands[position], chain.partial(link, position)
            terms.append(chain.times(link, position, partial, self(operand)))
            if self.directions is not None and partial.support & self.support:
                for outer, inner in self._moves(partial, operand):
                    terms.append(graph.scaled(_HALF, chain.times(link, position, outer, inner)))
        return graph.add(terms)

    def _moves(self, a: Node, b: Node) -> Iterator[tuple[Node, Node]]:
        """Pairs of a slope of `a` and one of `b`, whose products add up to the covariation of the two."""
        assert self.directions is not None
        graph = self.graph
        for direction in self.directions(b):
            if self.covariance is None:
                yield direction(a), direction(b)
            elif direction(b) is not graph.zero:
                others = [other for other in self.directions(a) if other(a) is not graph.zero]
                yield graph.add(graph.mul(o(a), self.covariance(o.key, direction.key)) for o in others), direction(b)

    def _of_ratio(self, node: Node) -> Node:
        """Each slope is divided by the denominator at once, so that no power of either is ever formed."""
        graph, below = self.graph, node.args[1]

        def along(operator: Derivative, order: int) -> Node:
            slopes = [graph.ratio(operator(arg), below, within=node.support) for arg in node.args]
            return ratio_rule(order).applied(graph, [node, *slopes])

        if self.covariance is not None:  # the second-order rule, for two different directions
            bends = (graph.mul(p, graph.ratio(q, below, within=node.support)) for p, q in self._moves(node, below))
            return graph.sub(along(self, 1), graph.add(bends))
        directions = self.directions(below) if self.directions else []
        return graph.add([along(self, 1), *(graph.scaled(_HALF, along(direction, 2)) for direction in directions)])
