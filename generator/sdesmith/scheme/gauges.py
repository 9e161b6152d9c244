"""What the engine reads off the state to find events and extremes. An sds_gauge of sds.h describes each."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, Variable
from ..graph.rewriting import substituted
from .carried import clock_name
from .conditions import Conditions, Edge, parts_of
from .haste import Haste, centres_of, haste_of, range_of, slope_by
from .routine import Routine


class Course(StrEnum):
    """How a gauge moves within a step. The value is its name in C."""

    STEADY = "SDS_STEADY"
    SMOOTH = "SDS_SMOOTH"
    NOISY = "SDS_NOISY"


class Gauge(NamedTuple):
    """An edge of a condition or a clock, which matters at 0; or what an extreme follows, negated for a minimum."""

    value: Node
    course: Course
    size: Node  # what its rounding is a share of
    skew: Node  # the slope of its variance by its value
    ceiling: Node  # the most that an extreme can follow to
    event: int = -1
    edge: Edge | None = None
    extreme: int = -1  # the state that holds it
    sign: int = 1
    channel: int = -1  # Gauges that the noise moves alike have one, and so share their random numbers.
    opposite: int = -1  # the channel that it moves the other way
    is_reset: bool = False  # its own event sets a state that it reads
    is_nested: bool = False  # it is an extreme that reads another
    hastens: tuple[bool, ...] = (False, False, False)  # whether it has a turning, a settling and a roughness
    top: float | None = None  # of an extreme: the most that its formula can be

    @property
    def traits(self) -> tuple[bool, ...]:
        is_skewed = self.skew.op is not ops.NUMBER or bool(self.skew.data)
        return is_skewed, self.is_reset, self.is_nested, *self.hastens


class Snap(NamedTuple):
    """How the states are moved onto the zero of one edge."""

    is_chosen: Node
    gap: Node
    shares: dict[int, Node]  # by state: it loses so many times the gap


class Gauges:
    def __init__(self, conditions: Conditions, is_implicit: bool) -> None:
        self.conditions, self.equation, self.graph = conditions, conditions.equation, conditions.graph
        found = list(self._found())
        noisy = (self._direction(gauge.value) for gauge in found if gauge.course is Course.NOISY)
        channels = {direction: index for index, direction in enumerate(dict.fromkeys(noisy))}
        self.channels, zero = len(channels), self.graph.zero
        self._hastes = [
            haste_of(self.equation, gauge.value, is_implicit)
            if gauge.edge or gauge.extreme >= 0
            else Haste(zero, zero, zero, zero)
            for gauge in found
        ]
        self.all = [
            gauge._replace(
                channel=channels.get(self._direction(gauge.value), -1),
                opposite=channels.get(self._direction(self.graph.scaled(-1, gauge.value)), -1),
                ceiling=self._ceiling(gauge),
                hastens=tuple(part is not zero for part in (haste.turning, haste.settling, haste.roughness)),
            )
            for gauge, haste in zip(found, self._hastes, strict=True)
        ]

    def routines(self) -> list[Routine]:
        routines = [self._measure()] if self.all else []
        routines += [self._conditions()] if self.conditions.of else []
        return routines + ([self._bearing(), self._snap()] if self._chosen else [])

    def _found(self) -> Iterator[Gauge]:
        equation, sde = self.equation, self.equation.sde
        for name, followed in self.conditions.extremes.items():
            sign = 1 if sde.track[name].summary == "max" else -1
            value = self.graph.scaled(sign, followed)
            top = range_of(value)[1]
            yield self._gauge(
                value,
                extreme=sde.state.index(name),
                sign=sign,
                is_nested=any(sde.state[i] in self.conditions.extremes for i in self.graph.states_in(value)),
                top=top if top < math.inf else None,
            )
        for index, (name, event) in enumerate(sde.events.items()):
            if event.rate is not None:
                clock = equation.read(sp.Symbol(clock_name(name)))
                yield self._gauge(clock, event=index)
            elif event.when is not None:
                yield from self._edges(index, name)

    def _edges(self, index: int, name: str) -> Iterator[Gauge]:
        """A step could pass over a narrow window, so a piece ends at its middle, as at an edge that decides nothing."""
        sde = self.equation.sde
        edges = [edge for edge in dict.fromkeys(parts_of(self.conditions.of[name])) if isinstance(edge, Edge)]
        for edge in edges:
            is_reset = any(sde.state[i] in sde.events[name].set for i in self.graph.states_in(edge.gap))
            yield self._gauge(edge.gap, event=index, edge=edge, is_reset=is_reset)
        for centre in dict.fromkeys(centre for edge in edges for centre in centres_of(self.equation, edge.gap)):
            course = self._course(centre)
            gaps = [centre, self.graph.scaled(-1, centre)][: 1 + (course is Course.NOISY)]  # a bridge looks one way
            further = (Edge(gap, False) for gap in gaps if Edge(gap, False) not in edges)
            yield from (self._gauge(edge.gap, event=index, edge=edge) for edge in further)

    def _gauge(self, value: Node, **traits: Any) -> Gauge:
        skew = slope_by(self.equation, value, self.equation.variance_rate(value))
        return Gauge(value, self._course(value), self._size(value), skew, self.graph.atom(ops.INFINITY), **traits)

    def _course(self, value: Node) -> Course:
        if self.equation.variance_rate(value) is not self.graph.zero:
            return Course.NOISY
        return Course.STEADY if self.conditions.is_steady(value) else Course.SMOOTH

    def _direction(self, value: Node) -> tuple[tuple[int, int], ...]:
        """The loadings, up to a positive number."""
        loadings = self.equation.loadings(value)
        scale = next((abs(loading.factored()[0]) for loading in loadings.values()), 1)
        return tuple((j, self.graph.scaled(1 / scale, loading).fingerprint) for j, loading in loadings.items())

    def _gradient(self, value: Node, states: Sequence[int] | None = None) -> dict[int, Node]:
        """By the states that move, unless others are given."""
        equation, graph = self.equation, self.graph
        read = set(graph.states_in(value))
        among = (i for i in (self.conditions.moving if states is None else states) if i in read)
        return {i: d for i in among if (d := equation.slope(value, i)) is not graph.zero}

    def _only_state(self, value: Node) -> tuple[int, Node] | None:
        """The one moving state that the value follows, and its slope, if that is fixed."""
        gradient = list(self._gradient(value).items())
        return gradient[0] if len(gradient) == 1 and not self.conditions.moves(gradient[0][1]) else None

    def _bounds(self, state: int) -> list[Node]:
        sde = self.equation.sde
        return [self.equation.read(side) for side in sde.intervals.get(sde.state[state], (-sp.oo, sp.oo))]

    def _size(self, value: Node) -> Node:
        equation, graph = self.equation, self.graph
        moves = [graph.mul(equation.x[i], d) for i, d in self._gradient(value, range(equation.sde.n)).items()]
        moves.append(graph.mul(equation.t, equation.by(equation.sde.time)(value)))
        return graph.add(graph.call(ops.ABS, move) for move in moves)

    def _is_bridged(self, gauge: Gauge) -> Node:
        """Not if the threshold lies beyond a bound, or where the noise dies out: there the step alone decides."""
        graph, only = self.graph, self._only_state(gauge.value)
        if gauge.course is not Course.NOISY or gauge.edge is None or only is None:
            return graph.true
        x, (low, high) = self.equation.x[only[0]], self._bounds(only[0])
        level = graph.mul(substituted(graph, [gauge.value], {x: graph.zero})[0], graph.power(only[1], -1))
        level = graph.scaled(-1, level)
        (variance,) = substituted(graph, [self.equation.variance_rate(gauge.value)], {x: level})
        tests = [(variance, graph.zero), (level, low), (high, level)]
        outside = [graph.call(op, *test) for op, test in zip((ops.LESS_EQUAL, ops.LESS, ops.LESS), tests, strict=True)]
        return graph.call(ops.NOT, graph.joined(ops.OR, outside))

    def _ceiling(self, gauge: Gauge) -> Node:
        """The most that an extreme can follow to, if a bound or its formula shows that."""
        graph, only = self.graph, self._only_state(gauge.value)
        endless = graph.atom(ops.INFINITY)
        if gauge.top is not None:
            return graph.number(mpq(gauge.top))
        if gauge.extreme < 0 or only is None:
            return endless
        x, sde = self.equation.x[only[0]], self.equation.sde
        low, high = (
            endless if side in (-sp.oo, sp.oo) else substituted(graph, [gauge.value], {x: self.equation.read(side)})[0]
            for side in sde.intervals.get(sde.state[only[0]], (-sp.oo, sp.oo))
        )
        return graph.select(graph.call(ops.LESS, only[1], graph.zero), low, high)

    def _is_open(self, gauge: Gauge) -> Node:
        if gauge.edge is None:
            return self.graph.true
        condition = self.conditions.of[list(self.equation.sde.events)[gauge.event]]
        return self.conditions.matters(gauge.edge, condition) if gauge.edge in parts_of(condition) else self.graph.true

    def _argument(self, index: int) -> Node:
        return self.graph.variable(Variable(Role.ARGUMENT, index))

    @cached_property
    def _chosen(self) -> list[tuple[Node, Node]]:
        """For each edge: whether u[0] is its number, and its gap."""
        graph, edges = self.graph, ((i, gauge.value) for i, gauge in enumerate(self.all) if gauge.edge)
        return [(graph.call(ops.EQUAL, self._argument(0), graph.number(i)), gap) for i, gap in edges]

    def _measure(self) -> Routine:
        equation = self.equation
        return Routine(
            name="measure",
            purpose="What events and extremes depend on, and how that moves.",
            inputs=[Role.TIME, Role.STATE],
            outputs={
                "value": [gauge.value for gauge in self.all],
                "slope": [equation.L(gauge.value) for gauge in self.all],
                "variance": [equation.variance_rate(gauge.value) for gauge in self.all],
                "skew": [gauge.skew for gauge in self.all],
                "pull": [haste.pull for haste in self._hastes],
                "size": [gauge.size for gauge in self.all],
                "ceiling": [gauge.ceiling for gauge in self.all],
                "is_open": [self._is_open(gauge) for gauge in self.all],
                "is_bridged": [self._is_bridged(gauge) for gauge in self.all],
                "turning": [haste.turning for haste in self._hastes],
                "settling": [haste.settling for haste in self._hastes],
                "roughness": [haste.roughness for haste in self._hastes],
            },
            is_inline=True,
        )

    def _conditions(self) -> Routine:
        graph, conditions = self.graph, self.conditions
        sides = {
            (gauge.event, gauge.edge): graph.call(
                ops.LESS if gauge.edge.is_strict else ops.LESS_EQUAL, graph.zero, self._argument(i)
            )
            for i, gauge in enumerate(self.all)
            if gauge.edge
        }

        def holds(index: int, name: str) -> Node:
            return conditions.value(conditions.of.get(name, graph.false), lambda edge: sides[index, edge])

        return Routine(
            name="conditions",
            purpose="Whether the condition of each event holds, if the gauges have the signs of u.",
            inputs=[Role.TIME, Role.STATE, Role.ARGUMENT],
            outputs={"holds": [holds(*pair) for pair in enumerate(self.equation.sde.events)]},
            is_inline=True,
        )

    def _bearing(self) -> Routine:
        graph = self.graph
        loadings = [graph.zero] * self.equation.sde.m
        for is_chosen, gap in self._chosen:
            for j, loading in self.equation.loadings(gap).items():
                loadings[j - 1] = graph.select(is_chosen, loading, loadings[j - 1])
        purpose = "How each noise moves gauge u[0]."
        return Routine("bearing", purpose, [Role.TIME, Role.STATE, Role.ARGUMENT], {"loading": loadings})

    @cached_property
    def snaps(self) -> list[Snap]:
        """The way that the noise would take keeps conserved sums, and moves correlated states along."""
        equation, graph, found = self.equation, self.graph, []
        for is_chosen, gap in self._chosen:
            loadings, variance, gradient = equation.loadings(gap), equation.variance_rate(gap), self._gradient(gap)
            steepness = graph.add(graph.power(d, 2) for d in gradient.values())
            by_noise = graph.call(ops.LESS, graph.zero, graph.mul(self._argument(1), variance))
            found.append(Snap(is_chosen, gap, {}))
            for i in {*gradient, *(i for j in loadings for i in equation.columns[j])}:
                pull = graph.add(graph.mul(b, loadings[j]) for j, b in equation.rows[i].items() if j in loadings)
                share = graph.mul(gradient.get(i, graph.zero), graph.power(steepness, -1))
                found[-1].shares[i] = graph.select(by_noise, graph.mul(pull, graph.power(variance, -1)), share)
        return found

    def _snap(self) -> Routine:
        equation, graph = self.equation, self.graph
        moves = [graph.zero] * equation.sde.n
        for is_chosen, gap, shares in self.snaps:
            for i, share in shares.items():
                moves[i] = graph.select(is_chosen, graph.scaled(-1, graph.mul(gap, share)), moves[i])
        moved = [graph.plus(x, move) for x, move in zip(equation.x, moves, strict=True)]
        for i in map(equation.sde.state.index, equation.sde.intervals):
            low, high = self._bounds(i)
            moved[i] = graph.call(ops.MIN, graph.call(ops.MAX, moved[i], low), high)
        purpose = "One step of Newton's method to the zero of gauge u[0]: along the noise if u[1] is 1, else straight."
        return Routine("snap", purpose, [Role.TIME, Role.STATE, Role.ARGUMENT], {"y": moved})
