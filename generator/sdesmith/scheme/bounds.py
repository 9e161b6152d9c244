"""What each bound means, and how it keeps its own state inside. docs/bounds.md has the rules."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from ..graph import Graph, Level, Node, Role, in_order
from ..graph.rewriting import substituted
from ..graph.values import constant_value
from .conservation import Conservation
from .equation import Equation
from .roots import rough_states

# How far a noise that varies with a root may carry its state past a reflecting bound, in deviations on that bound.
_SLACK = 6
_KEPT = mpq(1, 16)  # of its distance from a bound that it cannot reach, at the least, by a state in one step


class Side(NamedTuple):
    bound: Node
    sign: int  # +1 for a lower bound
    is_quiet: bool  # the state's noise is known to vanish on it
    wall: Node  # what this step may not pass: the bound, or a little before one that no true path reaches
    has_pole: bool  # the drift is infinite on it
    drift: Node  # on it
    kept: Node  # the share of the state's distance that lies beyond the wall


class Bounded:
    """One state that has bounds."""

    def __init__(self, equation: Equation, index: int, is_in_a_sum: bool, may_be_stiff: bool) -> None:
        self.equation, self.index, self._may_be_stiff = equation, index, may_be_stiff
        self.graph = graph = equation.graph
        self.x = equation.x[index]
        sde, self.noises = equation.sde, list(equation.rows[index].values())
        name = sde.state[index]
        finite = [(b, sign) for b, sign in zip(sde.intervals[name], (1, -1), strict=True) if b not in (sp.oo, -sp.oo)]
        self.sides = [self._side(equation.read(bound), sign) for bound, sign in finite]
        self.is_quiet = all(side.is_quiet for side in self.sides)
        self.is_rooted = index in rough_states(graph, self.noises)
        is_species = is_in_a_sum and bool(self.noises) and all(_is_root_of_a_rate(graph, b) for b in self.noises)
        self.sticks = sde.bound_kinds.get(name, "stick" if is_species else "reflect") == "stick"
        self.reflects = not self.sticks and not self.is_quiet

    @property
    def limiting_sides(self) -> list[Side]:
        """The sides that alter the noise, if the state is one of `Bounds.limiting`."""
        return [side for side in self.sides if side.is_quiet or self.sticks or self.is_rooted]

    @property
    def may_overshoot(self) -> bool:
        """Whether the noise may take it outside, or the drift may point that way."""
        return self.reflects or not all(_is_zero(side.drift) or side.has_pole for side in self.sides)

    def walled(self, start: Node | None) -> "Bounded":
        """With the walls of a step from there, or with none."""
        graph, other = self.graph, copy.copy(self)
        gaps = (graph.mul(s.kept, graph.sub(start, s.bound)) if start else graph.zero for s in self.sides)
        other.sides = [
            side._replace(wall=graph.add([side.bound, gap])) for side, gap in zip(self.sides, gaps, strict=True)
        ]
        return other

    def _side(self, bound: Node, sign: int) -> Side:
        graph, on_bound = self.graph, {self.x: bound}
        drift, *noises = substituted(graph, [self.equation.a[self.index], *self.noises], on_bound)
        is_quiet = all(_is_zero(noise) for noise in noises)
        wall, share = bound, graph.zero
        if all(_is_zero(value, powers=True) for value in (drift, *noises)):
            # If all dies out smoothly there, as in logistic growth, a path that landed would be trapped by mistake.
            by_own = self.equation.along({self.index: graph.one})
            slopes = substituted(graph, [by_own(c) for c in (self.equation.a[self.index], *self.noises)], on_bound)
            parts = in_order(slopes)
            powers = [node for node in parts if node.op is ops.POW and node.args[0] is graph.zero]
            is_smooth = graph.joined(ops.AND, [graph.true, *(graph.call(ops.FINITE, power) for power in powers)])
            share = (
                graph.zero
                if _divides_by_zero(graph, parts)
                else graph.select(is_smooth, graph.number(_KEPT), graph.zero)
            )
            wall = graph.add([bound, graph.mul(share, graph.sub(self.x, bound))])
        return Side(bound, sign, is_quiet, wall, _is_infinite(graph, drift), drift, share)

    def distance(self, side: Side) -> Node:
        """From the bound, as the step begins."""
        return self.graph.scaled(side.sign, self.graph.sub(self.x, side.bound))

    def inside(self, value: Node, side: Side) -> Node:
        """The distance from the wall, which is negative beyond it."""
        return self.graph.scaled(side.sign, self.graph.sub(value, side.wall))

    def beyond(self, value: Node, side: Side) -> Node:
        return self.graph.call(ops.LESS, *((value, side.wall) if side.sign > 0 else (side.wall, value)))

    def off_poles(self, value: Node) -> Node:
        """Where to read a drift such as 1/x. It throws a path no further than the step would take it from the bound."""
        graph, equation = self.graph, self.equation
        for side in (side for side in self.sides if side.has_pole):
            push = graph.mul(self.distance(side), graph.call(ops.ABS, equation.a[self.index]))
            squared = graph.mul(equation.dt, graph.add([equation.variance_rate(self.x), push]))
            least = graph.add([side.bound, graph.scaled(mpq(side.sign, 2), graph.power(squared, mpq(1, 2)))])
            value = graph.call(ops.MAX if side.sign > 0 else ops.MIN, value, least)
        return value

    def outside(self, value: Node) -> Node:
        return self.graph.joined(ops.OR, [self.beyond(value, side) for side in self.sides])

    def clipped(self, value: Node) -> Node:
        for side in self.sides:
            value = self.graph.call(ops.MAX if side.sign > 0 else ops.MIN, value, side.wall)
        return value

    def slack(self, side: Side) -> Node:
        """How far the altered noise may overshoot. It shrinks to 0 with the noise on the bound."""
        graph = self.graph
        if self.sticks or side.is_quiet:
            return graph.zero
        rate = substituted(graph, [self.equation.variance_rate(self.x)], {self.x: side.bound})[0]
        deviation = graph.power(graph.mul(rate, self.equation.dt), mpq(1, 2))
        unknown = graph.atom(ops.INFINITY)  # where the noise is not defined on the bound
        return graph.select(graph.call(ops.FINITE, deviation), graph.scaled(_SLACK, deviation), unknown)

    def rebound(self, overshoot: Node, side: Side) -> Node:
        """How far back inside an overshoot is mirrored. Only noise rebounds: a drift just presses on the bound."""
        graph = self.graph
        if self.sticks or side.is_quiet:
            return graph.zero
        if self._may_be_stiff:
            overshoot = graph.call(ops.MAX, graph.sub(overshoot, self._pressed(side)), graph.zero)
        limits = [graph.scaled(2, graph.call(ops.ABS, self.equation.kicks[self.index]))]
        return graph.joined(ops.MIN, [overshoot, *limits, *[self.slack(side)] * self.is_rooted])

    def _pressed(self, side: Side) -> Node:
        """How much of an overshoot a stiff drift may account for. It leaves far less of the noise than a kick."""
        graph, stiffness = self.graph, self.equation.stiffness(self.index)
        share = graph.sub(graph.one, graph.power(graph.add([graph.one, stiffness]), -1))
        push = graph.scaled(-side.sign, graph.mul(share, self.equation.dt, side.drift))
        return graph.select(graph.call(ops.LESS, graph.zero, push), push, graph.zero)

    def mirrored(self, value: Node) -> Node:
        graph, image = self.graph, value
        for side in self.sides:
            rebound = self.rebound(graph.scaled(-1, self.inside(value, side)), side)
            if rebound is not graph.zero:
                back = graph.add([side.wall, graph.scaled(side.sign, rebound)])
                image = graph.select(self.beyond(value, side), back, image)
        if len(self.sides) == 2 and self.reflects and not self.limiting_sides:  # a long step may cross the range often
            low, high = (side.wall for side in self.sides)
            width = graph.sub(high, low)
            turns = graph.mul(graph.sub(image, low), graph.power(graph.scaled(2, width), -1))
            nearest = graph.call(ops.FLOOR, graph.add([turns, graph.number("1/2")]))
            folded = graph.add([low, graph.mul(graph.scaled(2, width), graph.call(ops.ABS, graph.sub(turns, nearest)))])
            image = graph.select(self.outside(image), folded, image)
        return self.clipped(image)


class Bounds:
    """All that a model has, and the conserved sums that link their states."""

    def __init__(self, equation: Equation, may_be_stiff: bool = False) -> None:
        self.equation, self.conservation = equation, Conservation(equation)
        sde, summed = equation.sde, {i for members in self.conservation.sums for i in members}
        bounded = (i for i, name in enumerate(sde.state) if name in sde.intervals)
        self.of = {i: Bounded(equation, i, i in summed, may_be_stiff) for i in bounded}

    def walled(self, start: Sequence[Node] | None) -> "Bounds":
        """With the walls of a step from there, or with none."""
        other = copy.copy(self)
        other.of = {i: bounded.walled(start[i] if start else None) for i, bounded in self.of.items()}
        vars(other).pop("limiting", None)
        return other

    def clipped(self, values: Iterable[Node]) -> list[Node]:
        return [self.of[i].clipped(value) if i in self.of else value for i, value in enumerate(values)]

    @cached_property
    def tied(self) -> set[int]:
        """The states whose bounds alter their noise, and those that conserved sums link to them.

        A noise that vanishes smoothly, as a price's does, keeps its state inside by itself at any usual step. So
        its bound gives way where it shares that noise with a state that has more need of altering it.
        """
        rows, noisy = self.equation.rows, [b for b in self.of.values() if b.noises and b.limiting_sides]
        needy = {b.index for b in noisy if b.is_rooted or (b.sticks and not b.is_quiet)}
        claimed = {j for i in needy for j in rows[i]}
        chosen = needy | {b.index for b in noisy if claimed.isdisjoint(rows[b.index])}
        return {member for i in chosen for member in self.conservation.group_of[i]}

    @cached_property
    def limiting(self) -> dict[int, Bounded]:
        return {i: bounded for i, bounded in self.of.items() if i in self.tied and bounded.limiting_sides}


def vanishes_on(bounded: Bounded, value: Node) -> bool:
    """Whether the value is zero on a bound that alters the noise. A power of 0 counts as 0 here."""
    graph = bounded.graph
    on_sides = (substituted(graph, [value], {bounded.x: side.bound})[0] for side in bounded.limiting_sides)
    return bool(value.support & bounded.x.support) and any(_is_zero(v, powers=True) for v in on_sides)


def _is_zero(value: Node, powers: bool = False) -> bool:
    """The graph leaves such constants as sin(0) as they are."""
    zero: dict[Node, bool] = {}
    for node in in_order([value]):
        if node.op is ops.PRODUCT:
            zero[node] = any(zero[base] and exponent > 0 for base, exponent in node.factored()[1])
        elif node.level is Level.CONSTANT:
            zero[node] = node.op.gives is ops.Type.NUMBER and _is_nought(node)
        elif node.op in (ops.SUM, ops.SELECT, ops.ABS, ops.MIN, ops.MAX):
            zero[node] = all(zero[arg] for arg in node.args if arg.op.gives is ops.Type.NUMBER)
        else:
            zero[node] = powers and node.op is ops.POW and zero[node.args[0]]
    return zero[value]


def _is_nought(constant: Node) -> bool:
    """sin(π) is, though π is rounded."""
    of_pi = constant.op in (ops.SIN, ops.COS) and any(node.op is ops.PI for node in in_order([constant]))
    return bool(abs(constant_value(constant)) <= 1e-70 * of_pi)


def _divides_by_zero(graph: Graph, parts: Sequence[Node]) -> bool:
    below = (base for node in parts for base, exponent in node.factored()[1] if exponent < 0)
    return graph.nan in parts or any(_is_zero(base) for base in below)


def _is_infinite(graph: Graph, value: Node) -> bool:
    parts = in_order([value])
    constants = (node for node in parts if node.level is Level.CONSTANT and node.op.gives is ops.Type.NUMBER)
    return _divides_by_zero(graph, parts) or any(not abs(constant_value(node)) < math.inf for node in constants)


def _is_root_of_a_rate(graph: Graph, entry: Node) -> bool:
    if entry.op in (ops.SELECT, ops.GUARD):  # where(rate > 0, sqrt(rate), 0), and the like
        return any(_is_root_of_a_rate(graph, arg) for arg in entry.args if arg.op.gives is ops.Type.NUMBER)
    factors = [(base, exponent) for base, exponent in entry.factored()[1] if graph.depends_on(base, Role.STATE)]
    return any(
        exponent.denominator == 2 or base.op is ops.ABS or (base is not entry and _is_root_of_a_rate(graph, base))
        for base, exponent in factors
    )
