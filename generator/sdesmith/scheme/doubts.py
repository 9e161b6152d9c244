"""The routine with which adaptive steps meet bounds, kinks, jumps, and roots in the noise.

There a step and its halves can agree and both be wrong, and choosing steps by their own noise would bias the mean.
So the error is bounded beforehand: each rough function that is within a step's reach gets a doubt, which is carried
up through the drift and the diffusion as rounding errors are in a running error bound.
"""

from collections.abc import Iterable
from functools import cache

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, Variable, in_order
from ..graph.rewriting import substituted
from .bounds import Bounded
from .equation import Equation
from .routine import Routine

_DRIFTS, _DEVIATIONS = mpq(3, 2), 4  # the reach of a step. Beyond it, neither half is likely to be replaced.
_FELT = mpq(1, 2)  # of a doubt in a coefficient, since a path spends only a part of the step across the place


def doubts(equation: Equation, bounded: Iterable[Bounded]) -> Routine | None:
    """None for a smooth model, which then pays nothing."""
    graph, found = equation.graph, _Doubts(equation)
    root_dt = graph.power(equation.dt, mpq(1, 2))
    terms = [[graph.mul(root_dt, found.of(entry, with_roots=True)) for entry in row.values()] for row in equation.rows]
    for state in bounded:
        if state.noises:
            terms[state.index].append(found.at_bound(state))
    is_blind = graph.joined(ops.OR, [graph.false, *found.in_reach])
    for row, drift in zip(terms, equation.declared_drift, strict=True):
        row.append(graph.mul(equation.dt, found.of(drift, with_roots=False)))
    if not found.met:
        return None
    is_rough = graph.joined(ops.OR, found.met)
    return Routine(
        name="doubts",
        purpose="For a step from x to u: the error that rough places may cause, and whether its noise meets one.",
        inputs=[Role.TIME, Role.STEP, Role.PARAMETER, Role.STATE, Role.ARGUMENT],
        outputs={
            "doubt": [graph.select(is_rough, graph.scaled(_FELT, graph.add(row)), graph.zero) for row in terms],
            "is_blind": [is_blind],
        },
    )


class _Doubts:
    """By how much each node may differ, during a step, from the smooth formula that holds at its start."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.graph = equation, equation.graph
        ends = {x: self.graph.variable(Variable(Role.ARGUMENT, i)) for i, x in enumerate(equation.x)}
        self._end = ends | {equation.t: self.graph.add([equation.t, equation.dt])}
        self._known: dict[Node, Node] = {}  # for a condition: whether it may turn
        self._at_end = cache(lambda node: substituted(self.graph, [node], self._end)[0])
        self.in_reach: dict[Node, None] = {}  # what is known at the start, of each place so far;
        self.met: dict[Node, None] = {}  # and that, or a crossing

    def of(self, value: Node, with_roots: bool) -> Node:
        def is_pending(node: Node) -> bool:
            return node not in self._known and self.graph.depends_on(node, Role.STATE)

        for node in in_order([value], is_pending):
            self._known[node] = self._derived(node, with_roots)
        return self._doubt(value)

    def at_bound(self, state: Bounded) -> Node:
        graph, near = self.graph, []
        for side in state.sides:
            distance = state.distance(side)
            is_near = self._is_in_reach(distance, distance)
            if state.sticks:  # a path that has landed stays, unless the drift takes it away
                inward = graph.call(ops.MAX, distance, graph.scaled(side.sign, self.equation.a[state.index]))
                is_near = graph.call(ops.AND, is_near, graph.call(ops.LESS, graph.zero, inward))
            near.append(self._noted(is_near, graph.false))
        return graph.select(self._any(near), self.equation.deviation(state.x), graph.zero)

    def _doubt(self, node: Node) -> Node:
        return self._known.get(node) or (self.graph.zero if node.op.gives is ops.Type.NUMBER else self.graph.false)

    def _derived(self, node: Node, with_roots: bool) -> Node:
        graph, op, args = self.graph, node.op, node.args
        doubts = [self._doubt(arg) for arg in args]
        if op in (ops.LESS, ops.LESS_EQUAL):
            return self._may_cross(graph.sub(*args))
        if op.gives is ops.Type.CONDITION:
            return self._any(doubt for doubt in doubts if doubt.op.gives is ops.Type.CONDITION)
        if op in (ops.SELECT, ops.SEAM):
            taken = graph.select(args[0], doubts[1], doubts[2])
            return taken if op is ops.SEAM else graph.add([taken, self._between_branches(node, doubts[0])])
        if op in (ops.ABS, ops.MIN, ops.MAX):
            gap = args[0] if op is ops.ABS else graph.sub(*args)
            return graph.add([*doubts, graph.select(self._may_cross(gap), self._motion(gap), graph.zero)])
        if op is ops.SIGN:
            return graph.select(self._may_cross(args[0]), graph.number(2), graph.zero)
        if op is ops.FLOOR:
            return graph.select(self._may_pass_a_whole(args[0]), graph.one, graph.zero)
        if op is ops.MOD:
            wraps = self._may_pass_a_whole(graph.call(ops.QUOTIENT, *args))
            return graph.add([doubts[0], graph.select(wraps, self._size(args[1]), graph.zero)])
        if with_roots:
            exponents = node.data.exponents if op is ops.PRODUCT else [mpq(1, 2)] * (op is ops.POW)
            for position, exponent in enumerate(exponents):
                if exponent % 1 and exponent > 0 and graph.depends_on(args[position], Role.STATE):
                    doubts[position] = graph.add([doubts[position], self._at_a_root(args[position])])
        return self._carried(node, doubts)

    def _carried(self, node: Node, doubts: list[Node]) -> Node:
        """Through a smooth operation."""
        graph = self.graph
        if node.op is ops.SUM or all(doubt is graph.zero for doubt in doubts):
            return graph.add(doubts)
        if node.op is ops.PRODUCT:
            coefficient, factors = node.factored()
            sizes = [graph.power(self._size(base), exponent) for base, exponent in factors]
            widened = [
                graph.add([size, self._change(size, graph.power(graph.add([self._size(base), doubt]), exponent))])
                for size, (base, exponent), doubt in zip(sizes, factors, doubts, strict=True)
            ]
            return graph.scaled(abs(coefficient), self._change(graph.mul(*sizes), graph.mul(*widened)))
        moved = (
            graph.rebuilt(node, [graph.add([arg, doubt]) if j == i else arg for j, arg in enumerate(node.args)])
            for i, doubt in enumerate(doubts)
        )
        return graph.add(self._change(node, value) for value in moved)

    def _between_branches(self, node: Node, may_turn: Node) -> Node:
        graph, (_, a, b) = self.graph, node.args
        return graph.select(may_turn, graph.add([self._change(a, b), self._motion(a), self._motion(b)]), graph.zero)

    def _at_a_root(self, base: Node) -> Node:
        is_near = self._noted(self._is_in_reach(self._size(base), base), self.graph.false)
        return self.graph.select(is_near, self._motion(base), self.graph.zero)

    def _may_cross(self, gap: Node) -> Node:
        graph = self.graph
        sides = (graph.call(ops.SIGN, value) for value in (gap, self._at_end(gap)))
        return self._noted(self._is_in_reach(self._size(gap), gap), graph.call(ops.NOT, graph.call(ops.EQUAL, *sides)))

    def _may_pass_a_whole(self, value: Node) -> Node:
        graph = self.graph
        nearest = graph.call(ops.FLOOR, graph.add([value, graph.number(mpq(1, 2))]))
        wholes = (graph.call(ops.FLOOR, end) for end in (value, self._at_end(value)))
        has_passed = graph.call(ops.NOT, graph.call(ops.EQUAL, *wholes))
        return self._noted(self._is_in_reach(self._size(graph.sub(value, nearest)), value), has_passed)

    def _noted(self, is_in_reach: Node, has_crossed: Node) -> Node:
        is_met = self.graph.call(ops.OR, is_in_reach, has_crossed)
        self.in_reach[is_in_reach] = self.met[is_met] = None
        return is_met

    def _is_in_reach(self, distance: Node, moving: Node) -> Node:
        return self.graph.call(ops.LESS, distance, self.equation.reach(moving, _DRIFTS, _DEVIATIONS))

    def _motion(self, value: Node) -> Node:
        """A value without noise of its own may gather speed, so its true change counts too."""
        equation = self.equation
        moved = self._change(value, self._at_end(value)) if equation.deviation(value) is self.graph.zero else None
        return self.graph.add([self._or_zero(equation.reach(value, 1, 1)), moved or self.graph.zero])

    def _change(self, a: Node, b: Node) -> Node:
        return self._or_zero(self._size(self.graph.sub(a, b)))

    def _or_zero(self, value: Node) -> Node:
        """The other side of a branch may be undefined here."""
        return self.graph.select(self.graph.call(ops.FINITE, value), value, self.graph.zero)

    def _size(self, value: Node) -> Node:
        return self.graph.call(ops.ABS, value)

    def _any(self, conditions: Iterable[Node]) -> Node:
        return self.graph.joined(ops.OR, [self.graph.false, *conditions])
