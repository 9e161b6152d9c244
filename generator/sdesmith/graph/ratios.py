"""Writes a quotient such as Kⁿ/(Kⁿ + xⁿ) as a RATIO, whose derivatives are made of ratios too.

As a product its derivatives would hold (Kⁿ + xⁿ)⁻⁹ and K⁹ⁿ, which leave the range of a double in ordinary units.
"""

from typing import Any

from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .variables import Level

_ONE = mpq(1)
_HIGH = 3  # a degree from which a power's own powers soon overflow
_MOST_OPENED = 6  # in one product, so that a long chain of definitions is not taken apart at each link
_PASSING_ON = (ops.SUM, ops.ABS, ops.MIN, ops.MAX, ops.SELECT, ops.GUARD)


class Ratios:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._degrees: dict[Node, Any] = {}

    def opened(self, node: Node) -> Node:
        """As a plain product. A ratio, from a definition for one, may have its numerator among the other factors."""
        coefficient, factors = node.factored()
        ratios = [(base, e) for base, e in factors if base.op is ops.RATIO and e % 1 == 0]
        if not 0 < len(ratios) <= _MOST_OPENED or node.op is not ops.PRODUCT:
            return node
        parts = list(factors)
        for ratio, exponent in ratios:
            above, below = ratio.args
            if above is self.graph.one or any(base.support & below.support for base, _ in factors if base is not ratio):
                parts += [(ratio, -exponent), (above, exponent), (below, -exponent)]
        return self.graph.product(coefficient, parts)

    def __call__(self, node: Node) -> Node:
        """The node itself, unless it is a product with a steep sum below."""
        graph = self.graph
        terms = [term for base, e in node.factored()[1] if self._is_steep(base, e) for term in base.args]
        if not terms:
            return node
        for power in (base for term in terms for base, _ in term.factored()[1] if base.op is ops.POW):
            if all(e < 0 for base, e in power.args[0].factored()[1] if base.level is Level.STATE):
                # (K/x)ⁿ has no derivatives at x = 0, while (x/K)ⁿ would overflow where that is harmlessly 0.
                upright = graph.call(ops.POW, graph.power(power.args[0], -1), power.args[1])
                near = self._divided(self._cleared(node, {power: graph.power(upright, -1)}))
                return graph.select(graph.call(ops.SMALL, upright), near, self._divided(node), ops.SEAM)
        return self._divided(self._cleared(node, {}))

    def _is_steep(self, base: Node, exponent: Any) -> bool:
        if exponent > 0 or exponent % 1 or base.op is not ops.SUM or base.level is not Level.STATE:
            return False
        saturates = any(term.level < Level.STATE for term in base.args)
        degree = self._degree(base)
        return bool(degree >= _HIGH or (saturates and (degree >= 2 or -exponent * degree > _HIGH)))

    def _degree(self, root: Node) -> Any:
        """In the states. An unknown exponent counts as a high one."""
        for node in in_order([root], lambda node: node not in self._degrees):
            degrees = [self._degrees[arg] for arg in node.args]
            if node.level is not Level.STATE:
                degree = 0
            elif node.op is ops.PRODUCT:
                degree = sum(abs(e) * d for e, d in zip(node.data.exponents, degrees, strict=True))
            elif node.op is ops.POW:
                degree = _HIGH * degrees[0]
            else:
                degree = max(degrees) if node.op in _PASSING_ON else int(node.op in (ops.VARIABLE, ops.RATIO))
            self._degrees[node] = min(degree, 100)
        return self._degrees[root]

    def _cleared(self, node: Node, replaced: dict[Node, Node]) -> Node:
        """1/(1 + K²/x²) is x²/(x² + K²), which has derivatives at x = 0."""
        graph = self.graph

        def renewed(product: Node) -> Node:
            coefficient, factors = product.factored()
            return graph.product(coefficient, [(replaced.get(base, base), e) for base, e in factors])

        coefficient, factors = renewed(node).factored()
        cleared = []
        for base, exponent in factors:
            terms = list(map(renewed, base.args)) if self._is_steep(base, exponent) else []
            inner = sorted((factor for term in terms for factor in term.factored()[1]), key=lambda factor: -factor[1])
            lowest = {b: -e for b, e in inner if e < 0 and b.level is Level.STATE and b.op in (ops.VARIABLE, ops.POW)}
            if lowest:
                common = graph.product(_ONE, lowest.items())
                base = graph.add(graph.mul(term, common) for term in terms)
                cleared.append((common, -exponent))
            cleared.append((base, exponent))
        return graph.product(coefficient, cleared)

    def _divided(self, node: Node) -> Node:
        """A term of a denominator makes the best numerator: the ratio is a share, and multiples have it in common."""
        graph, (coefficient, factors) = self.graph, node.factored()
        below = [(base, -e) for base, e in factors if self._is_steep(base, e)]
        above = graph.product(coefficient, [(base, e) for base, e in factors if (base, -e) not in below])
        rest, shares, unmatched = above, [], []
        for total, count in below:
            while count and (terms := [term for term in total.args if _divides(term, rest)]):
                term = max(terms, key=lambda term: (self._degree(term), len(term.factored()[1])))
                rest, count = graph.mul(rest, graph.power(term, -1)), count - 1
                shares.append((term, total))
            unmatched += [(total, count)] * (count > 0)
        high = [base for base, e in rest.factored()[1] if base.op is ops.POW or abs(e) >= _HIGH]
        if any(base.support & total.support for base in high for total, _ in below):  # then the shares are not its size
            rest, shares, unmatched = above, [], below
        for total, count in unmatched:
            root = rest if count == 1 else graph.product(_ONE, [(b, int(e / count)) for b, e in rest.factored()[1]])
            harmless = root is graph.one and self._degree(total) < _HIGH
            ratio = graph.power(total, -1) if harmless else graph.ratio(root, total)
            rest = graph.product(_ONE, [(rest, 1), (root, -count), (ratio, count)])
        return graph.mul(rest, *(graph.ratio(*share) for share in shares))


def _divides(term: Node, product: Node) -> bool:
    """Whether dividing by the term adds no denominator."""
    exponents = dict(product.factored()[1])
    return all(exponents.get(base, 0) / mpq(e) >= 1 for base, e in term.factored()[1] if base.level)
