"""Finds 0/0 in a product and ∞ − ∞ in a sum, and puts the smooth functions of smooth.py in their place."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any, NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .smooth import BERNOULLI, Smooth, U, smooth_of
from .variables import Level
from .zeros import Near, Part, Pivot, built, is_analytic

Factors = Sequence[tuple[Node, Any]]
_ONE = mpq(1)
_ALGEBRA = (ops.SUM, ops.PRODUCT, ops.RATIO, ops.SEAM)
_MOST_FUNCTIONS = 8  # in one factor
_MOST_POLES = 8  # at one place, in one sum
_LONGEST_SERIES = 32  # of the geometric ones


class Vanishing(NamedTuple):
    """A factor with a zero of this order at a pivot, or a pole."""

    near: Near
    part: Part
    order: Any


class Removal:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._functions: dict[Node, tuple[Node, ...]] = {}
        self._pivots: dict[Node, Pivot] = {}
        self._known: dict[tuple[Pivot, Node], Vanishing | None] = {}

    def __call__(self, node: Node) -> Node:
        """The node itself, unless it is a product with 0/0."""
        if node.op is not ops.PRODUCT or not node.level:
            return node
        coefficient, factors = node.factored()
        changed = [self._inverted(base, exponent) for base, exponent in factors]
        if changed != factors:
            return self(self.graph.product(coefficient, changed))
        found = self._in_product(factors) or self._through_logarithm(factors) or self._reflected(factors)
        found = found or self._geometric(factors)
        return node if found is None else self(self.graph.scaled(coefficient, found))

    def in_terms(self, node: Node) -> Node:
        """The same for the poles in a sum, which may stand behind its common factor."""
        coefficient, factors = node.factored()
        changed = [(self._in_sum(base) if base.op is ops.SUM else base, e) for base, e in factors]
        return node if changed == list(factors) else self(self.graph.product(coefficient, changed))

    def _inverted(self, base: Node, exponent: Any) -> tuple[Node, Any]:
        """1/exprel(u) is a function of its own, since powers of exprel(u) overflow."""
        smooth = smooth_of(base)
        if smooth is None or smooth.derivative or exponent > 0:
            return base, exponent
        return self.graph.call(smooth._replace(formula=1 / smooth.formula).operation, *base.args), -exponent

    # Where to look

    def _functions_in(self, root: Node) -> tuple[Node, ...]:
        """The smooth functions and the roots that arithmetic combines into this node, unless they are very many."""
        for node in in_order([root], lambda node: node not in self._functions):
            found = [node] if is_analytic(node) and node.level else []
            if node.op in _ALGEBRA:
                found = [function for arg in node.args for function in self._functions[arg]]
                found += [node] * any(e % 1 and base.op is ops.SUM for base, e in node.factored()[1])
            self._functions[node] = tuple(dict.fromkeys(found))[: _MOST_FUNCTIONS + 1]
        return self._functions[root] if len(self._functions[root]) <= _MOST_FUNCTIONS else ()

    def _candidates(self, bases: Sequence[Node], functions: Sequence[Node]) -> Iterator[Pivot]:
        """What could be 0: a base itself, or a factor of a function's argument. What is outermost goes first."""
        inner = [base for function in functions for base, e in function.args[-1].factored()[1] if e > 0]
        raised = [function.args[:1] for function in functions if function.op is ops.POW]
        inner += [base for base in bases if base.op is ops.LOG and base.args in raised]
        own = [base for base in bases if base in inner or not self._functions_in(base)]
        for node in sorted(dict.fromkeys([*own, *inner]), key=lambda node: (node not in own, -node.level, -node.id)):
            if any(node.support & function.support for function in functions):
                if node not in self._pivots:
                    self._pivots[node] = Pivot(self.graph, node)
                yield self._pivots[node]

    # Products

    def _in_product(self, factors: Factors) -> Node | None:
        above = below = 0
        for base, exponent in factors:
            above, below = above | base.support * (exponent > 0), below | base.support * (exponent < 0)
        if not above & below:
            return None
        suspects = [(base, exponent) for base, exponent in factors if base.support & above & below]
        functions = [function for base, _ in suspects for function in self._functions_in(base)]
        for pivot in self._candidates([base for base, _ in suspects], functions):
            if not any(self._vanishing(pivot, base) for base, exponent in suspects if exponent < 0):
                continue
            vanishing = {
                base: found._replace(order=found.order * exponent)
                for base, exponent in suspects
                if (exponent % 1 == 0 or base is pivot.node) and (found := self._vanishing(pivot, base))
            }
            orders = [found.order for found in vanishing.values()]
            if orders and min(orders) < 0 < max(orders) and any(found.near.scale for found in vanishing.values()):
                return self._cancelled(factors, vanishing)
        return None

    def _vanishing(self, pivot: Pivot, base: Node) -> Vanishing | None:
        if (pivot, base) not in self._known:
            near, found = Near(pivot), None
            parts = near.parts(base) if base.support & pivot.node.support else None
            if parts and len(parts) == 1:
                order = parts[0].order if near.scale else dict(parts[0].monomial).get(pivot.node, 0)
                found = Vanishing(near, parts[0], order) if order else None
            self._known[pivot, base] = found
        return self._known[pivot, base]

    def _through_logarithm(self, factors: Factors) -> Node | None:
        """(xⁿ − 1)/(x − 1) is (xⁿ − 1)/log(x) times log(x)/(x − 1)."""
        graph = self.graph
        for base, exponent in factors:
            powers = [f for f in self._functions_in(base) if f.op is ops.POW] if base.op is ops.SUM else []
            opposite = [(b, e) for b, e in factors if e == -exponent and powers and b.support & powers[0].support]
            for other in opposite if abs(exponent) == 1 and len(powers) == 1 else ():
                logarithm = graph.call(ops.LOG, powers[0].args[0])
                second = self._in_product([(logarithm, exponent), other])
                if second and (first := self._in_product([(base, exponent), (logarithm, -exponent)])):
                    near = graph.call(ops.SMALL, graph.mul(logarithm, powers[0].args[1]))
                    old = [(base, exponent), other]
                    value = graph.select(near, graph.mul(first, second), graph.product(_ONE, old), ops.SEAM)
                    return graph.product(_ONE, [(value, 1), *(factor for factor in factors if factor not in old)])
        return None

    def _geometric(self, factors: Factors) -> Node | None:
        """(x³ − 1)/(x − 1) is x² + x + 1, and so for any two constant powers with a common measure."""
        graph = self.graph
        binomials = [(base, e, *found) for base, e in factors if e % 1 == 0 and (found := _power_less_one(base))]
        for (above, up, x, p), (below, down, other, q) in permutations(binomials, 2):
            ratio = mpq(p) / q
            if up > 0 > down and x is other and max(ratio.numerator, ratio.denominator) <= _LONGEST_SERIES:
                top, bottom = (
                    graph.add(graph.power(x, mpq(p) * k / ratio.numerator) for k in range(terms))
                    for terms in (ratio.numerator, ratio.denominator)
                )
                n = min(up, -down)
                return graph.product(_ONE, [*factors, (above, -n), (below, n), (top, n), (bottom, -n)])
        return None

    def _reflected(self, factors: Factors) -> Node | None:
        """With B(u) = u/(eᵘ − 1), eᵘ·B(u) is B(−u), which is not ∞·0 for a large u."""
        graph = self.graph
        for function in (base for base, e in factors if smooth_of(base) == BERNOULLI and e >= 1):
            rising = graph.call(ops.EXP, *function.args)
            mirror = graph.call(function.op, graph.scaled(-1, *function.args))
            for base in (base for base, e in factors if e == 1):
                terms = base.args if base.op is ops.SUM else [base]
                holds = [(rising, 1) in term.factored()[1] for term in terms]
                if any(holds):
                    value = graph.add(
                        graph.mul(term, graph.power(rising, -1), mirror) if held else graph.mul(term, function)
                        for term, held in zip(terms, holds, strict=True)
                    )
                    return graph.product(_ONE, [*factors, (base, -1), (function, -1), (value, 1)])
        return None

    def _cancelled(self, factors: Factors, vanishing: dict[Node, Vanishing]) -> Node:
        graph = self.graph
        nears = [near for near, *_ in vanishing.values() if near.scale]
        in_scales = {atom for near in nears if near.scale for atom, _ in near.scale.monomial}
        old = [(base, e) for base, e in factors if base in vanishing or base in in_scales]
        new = [self._piece(*vanishing[base][:2], e) if base in vanishing else graph.power(base, e) for base, e in old]
        risky = [near for near, _, order in vanishing.values() if near.scale and (order > 0 or near.took_logarithm)]
        value = self._joined(risky, graph.mul(*new), graph.product(_ONE, old))
        return graph.product(_ONE, [(value, 1), *(factor for factor in factors if factor not in old)])

    def _piece(self, near: Near, part: Part, exponent: Any) -> Node:
        """A power of the part, with its zero or its pole as a plain factor."""
        graph, scale = self.graph, near.scale
        factors = [(built(graph, [(part.monomial, part.coefficient)]), exponent)]
        if scale is not None:
            offset = built(graph, [(scale.monomial, scale.coefficient)])
            formula = (part.formula / (U - scale.centre) ** part.order) ** (1 if exponent > 0 else -1)
            factors.append((offset, part.order * exponent))
            if formula != 1:
                smooth = graph.call(Smooth(formula, scale.centre).operation, scale.argument or offset)
                factors.append((smooth, abs(exponent)))
        return graph.product(_ONE, factors)

    def _joined(self, nears: Sequence[Near], new: Node, old: Node) -> Node:
        """(xᵖ − 1)/p is log(x)·exprel(p log x) only for x > 0, and far from x = 1 the derivatives of that cancel.

        So where a factor such as log(x) is left over, the formula as written is kept away from the singularity.
        """
        graph, conditions = self.graph, []
        left = [base for base, _ in new.factored()[1] if smooth_of(base) is None]
        for near in nears:
            assert near.scale is not None
            others = {atom for atom, _ in near.scale.monomial} - {near.pivot.node}
            moving = any(base.level is Level.STATE and base in others for base in left)
            if moving or near.took_logarithm:
                conditions.append(graph.call(ops.SMALL, built(graph, [(near.scale.monomial, near.scale.coefficient)])))
        return graph.select(graph.joined(ops.OR, conditions), new, old, ops.SEAM) if conditions else new

    # Sums

    def _in_sum(self, node: Node) -> Node:
        dividing = {term: below for term in node.args if (below := _denominators(term))}
        for term, below in dividing.items():
            functions = self._functions_in(term)
            for pivot in self._candidates(below, functions) if functions and len(dividing) > 1 else ():
                suspects = [t for t in dividing if any(base.support & pivot.node.support for base in dividing[t])]
                if 1 < len(suspects) <= _MOST_POLES and (found := self._without_poles(pivot, term, suspects)):
                    poles, value = found
                    return self.in_terms(self.graph.add([value, *(arg for arg in node.args if arg not in poles)]))
        return node

    def _without_poles(self, pivot: Pivot, first: Node, terms: list[Node]) -> tuple[list[Node], Node] | None:
        """The terms that have poles, and their sum, if those cancel."""
        near = Near(pivot)
        near.expanded(first)  # which sets the scale

        def order(*nodes: Node) -> int:
            return min((part.order for part in near.parts(*nodes) or ()), default=0)

        poles = [term for term in terms if order(term) < 0] if near.scale else []
        parts = near.parts(*poles) if len(poles) > 1 else None
        if not parts or order(*poles) <= min(map(order, poles)):
            return None
        new = self.graph.add([self._piece(near, part._replace(order=min(part.order, 0)), 1) for part in parts])
        return poles, self._joined([near], new, self.graph.add(poles))


def _power_less_one(node: Node) -> tuple[Node, Any] | None:
    """(x, p), if the node is xᵖ − 1 with a constant p > 0."""
    if node.op is not ops.SUM or len(node.args) != 2 or node.args[1].factored() != (-1, ()):
        return None
    coefficient, factors = node.args[0].factored()
    return factors[0] if coefficient == 1 and len(factors) == 1 and factors[0][1] > 0 else None


def _denominators(term: Node) -> list[Node]:
    factors = term.factored()[1]
    found = [base for base, exponent in factors if exponent < 0 and base.level]
    found += [base.args[1] for base, _ in factors if base.op is ops.RATIO]
    return found + [inner for base, _ in factors if base.op is ops.SEAM for inner in _denominators(base.args[2])]
