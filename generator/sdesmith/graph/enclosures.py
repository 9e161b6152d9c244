"""Interval arithmetic: the least and the greatest value of a node while time runs between two ends."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..lookups import BEND, CELL, lookup, orders_of
from .graph import Graph
from .nodes import Node, in_order
from .rewriting import substituted
from .variables import TIME, Role


class Interval(NamedTuple):
    low: Node
    high: Node


def readings_of_time(graph: Graph, value: Node) -> int:
    """How often time moves the value. Each reading is enclosed on its own, so only with one is its range tight."""
    readings: dict[Node, int] = {}
    for node in in_order([value], lambda node: graph.depends_on(node, Role.TIME)):
        is_flat = node.op in (ops.FLOOR, ops.SIGN, CELL, BEND) or node.op.gives is ops.Type.CONDITION
        readings[node] = 0 if is_flat else sum(readings.get(arg, 0) for arg in node.args) if node.args else 1
    return readings.get(value, 0)


def cells_in_time(graph: Graph, op: ops.Operation, values: Iterable[Node]) -> Iterator[Node]:
    """CELL or BEND, for each argument of a table under the values that moves with time and not with the state."""
    for node in in_order(values, lambda node: graph.depends_on(node, Role.TIME)):
        for axis, argument in enumerate(node.args[1:] if orders_of(node.op) else ()):
            if graph.depends_on(argument, Role.TIME) and not graph.depends_on(argument, Role.STATE):
                yield graph.call(op, node.args[0], graph.number(axis), argument)


class Enclosures:
    """They hold only while no condition or jump under the node changes, which the caller has to make sure of.

    `is_sure` turns false at a function for which no rule is known. Its values at the two ends then stand for all.
    """

    def __init__(self, graph: Graph, start: Node, end: Node) -> None:
        self.graph, self.is_sure = graph, True
        self._time, self._infinity = graph.variable(TIME), graph.atom(ops.INFINITY)
        self._middle = graph.scaled(mpq(1, 2), graph.add([start, end]))
        self._known = {self._time: Interval(start, end)}

    def __call__(self, node: Node) -> Interval:
        for part in in_order([node], lambda part: bool(part.support & self._time.support) and part not in self._known):
            self._known[part] = self._enclosed(part)
        return self._known.get(node) or Interval(node, node)

    def at(self, node: Node, time: Node) -> Node:
        return substituted(self.graph, [node], {self._time: time})[0]

    def _enclosed(self, node: Node) -> Interval:
        graph, op = self.graph, node.op
        if op.gives is ops.Type.CONDITION or op in (ops.SIGN, ops.FLOOR):
            value = self.at(node, self._middle)
            return Interval(value, value)
        args = [self(arg) for arg in node.args]
        lows, highs = zip(*args, strict=True)
        if op in (ops.SUM, ops.PLUS, ops.MIN, ops.MAX, ops.SELECT, ops.SEAM):
            return Interval(graph.rebuilt(node, lows), graph.rebuilt(node, highs))
        if op is ops.MOD:
            above, below = node.args
            wholes = self.at(graph.call(ops.FLOOR, graph.call(ops.QUOTIENT, above, below)), self._middle)
            return self(graph.sub(above, graph.mul(wholes, below)))
        if op in (ops.PRODUCT, ops.GUARD, ops.QUOTIENT, ops.RATIO):
            coefficient, exponents = node.data or (1, (1, 1 if op is ops.GUARD else -1))
            product = Interval(*[graph.number(coefficient)] * 2)
            for base, exponent in zip(args, exponents, strict=True):
                factor = self._power(base, exponent)
                product = self._hull(*(graph.mul(a, b) for a in product for b in factor))
            return product
        if op is ops.POW:
            bases = [*args[0], self._nearest_zero(args[0])]
            return self._hull(*(graph.call(op, base, exponent) for base in bases for exponent in args[1]))
        ends = [graph.rebuilt(node, corner) for corner in itertools.product(*args)]
        if op.course is ops.Course.ONE_TURN_AT_ZERO:
            return self._hull(*ends, graph.rebuilt(node, [self._nearest_zero(args[0])]))
        if op in (ops.SIN, ops.COS):
            top = mpq(1, 2) if op is ops.SIN else 0
            low, high = self._hull(*ends)
            low = graph.select(self._passes(args[0], top + 1, 2), graph.number(-1), low)
            return Interval(low, graph.select(self._passes(args[0], top, 2), graph.one, high))
        if op is ops.named("tan"):
            return self._unless(self._passes(args[0], mpq(1, 2), 1), Interval(*ends))
        moving = [axis for axis, (low, high) in enumerate(args[1:]) if low is not high]
        if (orders := orders_of(op)) and len(moving) == 1:
            return self._in_a_cell(orders, moving[0], args, self._hull(*ends))
        self.is_sure &= op.course is ops.Course.MONOTONE
        return self._hull(*ends)

    def _in_a_cell(self, orders: tuple[int, ...], axis: int, args: list[Interval], ends: Interval) -> Interval:
        """A cubic leaves its chord by at most an eighth of the squared width times its curvature at one end."""
        graph, curvature = self.graph, lookup(tuple(min(k + 2 * (i == axis), 3) for i, k in enumerate(orders)))
        bends = (graph.call(ops.ABS, graph.call(curvature, *corner)) for corner in zip(*args, strict=True))
        width = graph.sub(*args[1 + axis])
        slack = graph.scaled(mpq(1, 8), graph.mul(width, width, graph.joined(ops.MAX, bends)))
        return Interval(graph.sub(ends.low, slack), graph.add([ends.high, slack]))

    def _hull(self, *values: Node) -> Interval:
        distinct = dict.fromkeys(values)
        return Interval(self.graph.joined(ops.MIN, distinct), self.graph.joined(ops.MAX, distinct))

    def _nearest_zero(self, interval: Interval) -> Node:
        return self.graph.call(ops.MIN, self.graph.call(ops.MAX, interval.low, self.graph.zero), interval.high)

    def _power(self, base: Interval, exponent: Any) -> Interval:
        graph = self.graph
        if base.low is base.high or (exponent > 0 and exponent % 2):
            return Interval(graph.power(base.low, exponent), graph.power(base.high, exponent))
        nearest = self._nearest_zero(base)
        if exponent > 0:
            return self._hull(*(graph.power(value, exponent) for value in (*base, nearest)))
        ends = self._hull(*(graph.power(value, exponent) for value in base))
        return self._unless(graph.call(ops.EQUAL, nearest, graph.zero), ends)

    def _unless(self, holds_pole: Node, interval: Interval) -> Interval:
        graph = self.graph
        low = graph.select(holds_pole, graph.scaled(-1, self._infinity), interval.low)
        return Interval(low, graph.select(holds_pole, self._infinity, interval.high))

    def _passes(self, angle: Interval, offset: Any, period: int) -> Node:
        """Whether the angle holds (offset + k·period) π, for a whole k."""
        graph = self.graph
        in_half_turns = (graph.mul(end, graph.power(graph.atom(ops.PI), -1)) for end in angle)
        turns = (graph.scaled(mpq(1, period), graph.sub(end, graph.number(offset))) for end in in_half_turns)
        return graph.call(ops.LESS, *(graph.call(ops.FLOOR, turn) for turn in turns))
