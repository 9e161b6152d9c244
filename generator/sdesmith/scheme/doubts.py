"""The routine with which adaptive steps meet bounds, kinks, jumps, steep functions, roots in the noise, and fast noise.

There a step and its halves can agree and both be wrong, and choosing steps by their own noise would bias the mean.
So the error is bounded beforehand: each rough function that is within a step's reach gets a doubt, which is carried
up through the drift and the diffusion as rounding errors are in a running error bound.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Level, Node, Role, in_order
from ..graph.rewriting import substituted
from ..lookups import BEND, MISS, orders_of
from .bounds import Bounded, Side
from .equation import Equation
from .routine import Routine

_DRIFTS, _DEVIATIONS = mpq(3, 2), 4  # the reach of a step. Beyond it, neither half is likely to be replaced.
_FELT = mpq(1, 2)  # of a doubt in a coefficient, since a path spends only a part of the step across the place
_SPANNED = 4  # units of a steep function's argument, which a step may reach across and still see its course
_STEEP_POWER = 6
_FAST = 4  # a state's rate of decay, times the step
_HUGE = 10**30  # in place of infinity, whose product with 0 would be NaN


def doubts(equation: Equation, bounded: Iterable[Bounded], is_implicit: bool) -> Routine | None:
    """None for a smooth model, which then pays nothing."""
    graph, found = equation.graph, _Doubts(equation)
    root_dt = graph.power(equation.dt, mpq(1, 2))
    terms = [[graph.mul(root_dt, found.of(entry, with_roots=True)) for entry in row.values()] for row in equation.rows]
    for state in bounded:
        if state.noises:
            terms[state.index].append(found.at_bound(state))
        terms[state.index] += [found.at_a_release(state, side) for side in state.sides]
    is_blind = equation.anywhere([graph.false, *found.in_reach])
    for row, drift in zip(terms, equation.declared_drift, strict=True):
        row.append(graph.mul(equation.dt, found.of(drift, with_roots=False)))
    for i, row in enumerate(terms if is_implicit else ()):
        row += [found.of_fast_noise(i), found.of_turning_noise(i)]
    if not found.met:
        return None
    is_rough = equation.anywhere(found.met)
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
        ends = {x: equation.argument(i) for i, x in enumerate(equation.x)}
        self._end = ends | {equation.t: self.graph.add([equation.t, equation.dt])}
        self._known: dict[Node, Node] = {}  # for a condition: whether it may turn
        self._at_end = cache(lambda node: substituted(self.graph, [node], self._end)[0])
        self._by = cache(lambda j: equation.along({j: self.graph.one}))
        self.in_reach: dict[Node, None] = {}  # what is known at the start, of each place so far;
        self.met: dict[Node, None] = {}  # and that, or a crossing

    def of(self, value: Node, with_roots: bool) -> Node:
        def is_pending(node: Node) -> bool:
            return node not in self._known and node.level is Level.STATE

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
        return graph.select(self.graph.any(near), self.equation.deviation(state.x), graph.zero)

    def at_a_release(self, state: Bounded, side: Side) -> Node:
        """A drift that presses on a bound, and turns within the step, takes a path out and back unseen."""
        graph, equation = self.graph, self.equation
        if side.has_pole or self._at_end(side.drift) is side.drift:
            return graph.zero
        pressing, later = (graph.scaled(-side.sign, drift) for drift in (side.drift, self._at_end(side.drift)))
        way = graph.scaled(_DRIFTS, graph.mul(equation.dt, pressing))
        arrives, turns = graph.call(ops.LESS, state.distance(side), way), graph.call(ops.LESS, later, graph.zero)
        return graph.select(self._noted(graph.false, graph.call(ops.AND, arrives, turns)), way, graph.zero)

    def of_fast_noise(self, i: int) -> Node:
        """An implicit step and its halves both miss a fluctuation that decays within them. This is its deviation."""
        graph, equation = self.graph, self.equation
        rate = graph.scaled(-1, self._slope(i, i))
        if not equation.rows[i] or rate is graph.zero:
            return graph.zero
        is_fast = self._noted(graph.false, graph.call(ops.LESS, graph.number(_FAST), graph.mul(rate, equation.dt)))
        variance = graph.mul(equation.variance_rate(equation.x[i]), graph.power(graph.scaled(2, rate), -1))
        return graph.select(is_fast, graph.power(variance, mpq(1, 2)), graph.zero)

    def of_turning_noise(self, i: int) -> Node:
        """They also miss what the noise builds up in a pair of states that oscillates within them."""
        graph, equation, slope = self.graph, self.equation, self._slope
        partners = graph.states_in(equation.a[i]) if equation.rows[i] else []
        lasting = []
        for j in sorted(set(partners) - {i}):
            if slope(j, i) in (graph.zero, slope(i, j)):
                continue
            skew = graph.scaled(mpq(1, 4), graph.power(graph.sub(slope(i, i), slope(j, j)), 2))
            turning = graph.mul(graph.power(equation.dt, 2), graph.add([graph.mul(slope(i, j), slope(j, i)), skew]))
            is_fast = self._noted(graph.false, graph.call(ops.LESS, turning, graph.number(-(_FAST**2))))
            decay = graph.scaled(-1, graph.mul(equation.dt, graph.add([slope(i, i), slope(j, j)])))
            lasting.append(graph.select(is_fast, graph.power(graph.call(ops.MAX, decay, graph.one), -1), graph.zero))
        if not lasting:
            return graph.zero
        return graph.mul(equation.deviation(equation.x[i]), graph.power(graph.joined(ops.MAX, lasting), mpq(1, 2)))

    def _slope(self, i: int, j: int) -> Node:
        """Of the drift of state i, by state j."""
        return self._by(j)(self.equation.a[i])

    def _doubt(self, node: Node) -> Node:
        return self._known.get(node) or (self.graph.zero if node.op.gives is ops.Type.NUMBER else self.graph.false)

    def _derived(self, node: Node, with_roots: bool) -> Node:
        graph, op, args = self.graph, node.op, node.args
        doubts = [self._doubt(arg) for arg in args]
        if op.steep:
            return graph.add([self._carried(node, doubts), self._across_a_slope(node)])
        if orders_of(op):
            return graph.add([self._carried(node, doubts), *self._across_knots(node)])
        if op.kink and not graph.depends_on(args[0] if op is ops.SELECT else node, Role.STATE):  # a switch in time
            return graph.select(args[0], doubts[1], doubts[2]) if op is ops.SELECT else graph.add(doubts)
        if op in (ops.LESS, ops.LESS_EQUAL) and graph.depends_on(node, Role.STATE):
            return self._may_cross(graph.sub(*args))
        if op.gives is ops.Type.CONDITION:
            return self.graph.any(doubt for doubt in doubts if doubt.op.gives is ops.Type.CONDITION)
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
        powers = node.data.exponents if op is ops.PRODUCT else args[1:] if op is ops.POW else ()
        for position, (base, power) in enumerate(zip(args, powers, strict=False)):
            if graph.depends_on(base, Role.STATE):
                if with_roots and (isinstance(power, Node) or (power > 0 and power % 1)):
                    doubts[position] = graph.add([doubts[position], self._at_a_root(base)])
                if isinstance(power, Node) or abs(power) >= _STEEP_POWER:
                    doubts[position] = graph.add([doubts[position], self._under_a_high_power(base, power)])
        return self._carried(node, doubts)

    def _carried(self, node: Node, doubts: list[Node]) -> Node:
        """Through a smooth operation."""
        graph, op = self.graph, node.op
        if op is ops.SUM or all(doubt is graph.zero for doubt in doubts):
            return graph.add(doubts)
        if op.linear:
            return self.equation.passed_through(node, doubts[-1])
        if op in (ops.PRODUCT, ops.GUARD, ops.QUOTIENT, ops.RATIO):
            coefficient, exponents = node.data or (1, (1, 1 if op is ops.GUARD else -1))
            sizes, widened = [], []
            for base, exponent, doubt in zip(map(self._size, node.args), exponents, doubts, strict=True):
                moved = graph.call(
                    ops.MAX, graph.add([base, graph.scaled(1 if exponent > 0 else -1, doubt)]), graph.zero
                )
                sizes.append(graph.power(base, exponent))
                widened.append(sizes[-1] if doubt is graph.zero else self._tamed(graph.power(moved, exponent)))
            return graph.scaled(abs(coefficient), self._change(graph.mul(*sizes), graph.mul(*widened)))
        return graph.add(self._moved(node, i, doubt, [1]) for i, doubt in enumerate(doubts) if doubt is not graph.zero)

    def _moved(self, node: Node, position: int, distance: Node, signs: Iterable[int]) -> Node:
        """The change of a node, if one argument moves that far."""
        graph, args, changes = self.graph, list(node.args), []
        for sign in signs:
            args[position] = graph.add([node.args[position], graph.scaled(sign, distance)])
            changes.append(self._change(node, graph.rebuilt(node, args)))
        return graph.add(changes)

    def _across_a_slope(self, node: Node) -> Node:
        graph, travel = self.graph, self._travel(node.args[-1])
        spanned = graph.number(_SPANNED)
        is_unseen = self._noted(self._is_in_reach(spanned, node.args[-1]), graph.call(ops.LESS, spanned, travel))
        return graph.select(is_unseen, self._moved(node, -1, travel, [1, -1]), graph.zero)

    def _across_knots(self, node: Node) -> Iterator[Node]:
        """For each argument of a table that moves with the state. At a bend the noise must not choose the step."""
        graph, (table, *arguments) = self.graph, node.args
        for i, own in enumerate(arguments):
            if graph.depends_on(own, Role.STATE):
                axis, reach = graph.number(i), self._tamed(self.equation.reach(own, _DRIFTS, _DEVIATIONS))
                bends = (graph.call(BEND, table, axis, end) for end in (graph.sub(own, reach), graph.add([own, reach])))
                miss = graph.call(MISS, table, axis, own, arguments[i - 1], self._travel(own))
                self._noted(graph.call(ops.LESS, *bends), graph.call(ops.LESS, graph.zero, miss))
                yield miss

    def _under_a_high_power(self, base: Node, power: Node | mpq) -> Node:
        """uⁿ is the steep exp(n log u)."""
        graph, travel = self.graph, self._travel(base)
        size = self._size(power) if isinstance(power, Node) else graph.number(abs(power))
        is_unseen = graph.call(ops.LESS, graph.scaled(_SPANNED, self._size(base)), graph.mul(size, travel))
        return graph.select(self._noted(graph.false, is_unseen), travel, graph.zero)

    def _travel(self, value: Node) -> Node:
        reach = self._tamed(self.equation.reach(value, _DRIFTS, _DEVIATIONS))
        return self.graph.call(ops.MAX, reach, self._change(value, self._at_end(value)))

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
        return self.graph.add([self._tamed(equation.reach(value, 1, 1)), moved or self.graph.zero])

    def _change(self, a: Node, b: Node) -> Node:
        return self._tamed(self._size(self.graph.sub(a, b)))

    def _tamed(self, size: Node) -> Node:
        """NaN counts as 0, since the other side of a branch may be undefined here."""
        graph = self.graph
        is_defined = graph.call(ops.LESS_EQUAL, graph.zero, size)
        return graph.select(is_defined, graph.call(ops.MIN, size, graph.number(_HUGE)), graph.zero)

    def _size(self, value: Node) -> Node:
        return self.graph.call(ops.ABS, value)
