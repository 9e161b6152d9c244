"""What each bound means, and how it keeps its own state inside. docs/bounds.md has the rules."""

from collections.abc import Iterable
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


class Side(NamedTuple):
    bound: Node
    sign: int  # +1 for a lower bound
    is_quiet: bool  # the state's noise is known to vanish on it


class Bounded:
    """One state that has bounds."""

    def __init__(self, equation: Equation, index: int, is_in_a_sum: bool) -> None:
        self.equation, self.index = equation, index
        self.graph, self.x = graph, x = equation.graph, equation.x[index]
        sde, self.noises = equation.sde, list(equation.rows[index].values())
        name = sde.state[index]
        finite = [(b, sign) for b, sign in zip(sde.intervals[name], (1, -1), strict=True) if b not in (sp.oo, -sp.oo)]
        self.sides = [
            Side(bound, sign, all(_is_zero(graph, value) for value in substituted(graph, self.noises, {x: bound})))
            for bound, sign in ((equation.read(bound), sign) for bound, sign in finite)
        ]
        self.is_quiet = all(side.is_quiet for side in self.sides)
        self.is_rooted = index in rough_states(graph, self.noises)
        is_species = is_in_a_sum and bool(self.noises) and all(_is_root_of_a_rate(graph, b) for b in self.noises)
        self.sticks = sde.bound_kinds.get(name, "stick" if is_species else "reflect") == "stick"
        self.reflects = not self.sticks and not self.is_quiet
        # The sides that alter the noise, if the state is one of `Bounds.limiting`.
        self.limiting_sides = [side for side in self.sides if side.is_quiet or self.sticks or self.is_rooted]

    def inside(self, value: Node, side: Side) -> Node:
        """The distance from a bound, which is negative beyond it."""
        return self.graph.scaled(side.sign, self.graph.sub(value, side.bound))

    def beyond(self, value: Node, side: Side) -> Node:
        return self.graph.call(ops.LESS, *((value, side.bound) if side.sign > 0 else (side.bound, value)))

    def outside(self, value: Node) -> Node:
        return self.graph.joined(ops.OR, [self.beyond(value, side) for side in self.sides])

    def clipped(self, value: Node) -> Node:
        for side in self.sides:
            value = self.graph.call(ops.MAX if side.sign > 0 else ops.MIN, value, side.bound)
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
        limits = [graph.scaled(2, graph.call(ops.ABS, self.equation.kicks[self.index]))]
        return graph.joined(ops.MIN, [overshoot, *limits, *[self.slack(side)] * self.is_rooted])

    def mirrored(self, value: Node) -> Node:
        graph, image = self.graph, value
        for side in self.sides:
            rebound = self.rebound(graph.scaled(-1, self.inside(value, side)), side)
            if rebound is not graph.zero:
                back = graph.add([side.bound, graph.scaled(side.sign, rebound)])
                image = graph.select(self.beyond(value, side), back, image)
        return self.clipped(image)


class Bounds:
    """All that a model has, and the conserved sums that link their states."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.conservation = equation, Conservation(equation)
        sde, summed = equation.sde, {i for members in self.conservation.sums for i in members}
        self.of = {i: Bounded(equation, i, i in summed) for i, name in enumerate(sde.state) if name in sde.intervals}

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
    return bool(value.support & bounded.x.support) and any(_is_zero(graph, v, powers=True) for v in on_sides)


def _is_zero(graph: Graph, value: Node, powers: bool = False) -> bool:
    """The graph leaves such constants as sin(0) as they are."""
    zero: dict[Node, bool] = {}
    for node in in_order([value]):
        if node.level is Level.CONSTANT:
            zero[node] = node.op.gives is ops.Type.NUMBER and constant_value(node) == 0
        elif node.op is ops.PRODUCT:
            zero[node] = any(zero[base] and exponent > 0 for base, exponent in node.factored()[1])
        elif node.op in (ops.SUM, ops.SELECT, ops.ABS, ops.MIN, ops.MAX):
            zero[node] = all(zero[arg] for arg in node.args if arg.op.gives is ops.Type.NUMBER)
        else:
            zero[node] = powers and node.op is ops.POW and zero[node.args[0]]
    return zero[value]


def _is_root_of_a_rate(graph: Graph, entry: Node) -> bool:
    if entry.op in (ops.SELECT, ops.GUARD):  # where(rate > 0, sqrt(rate), 0), and the like
        return any(_is_root_of_a_rate(graph, arg) for arg in entry.args if arg.op.gives is ops.Type.NUMBER)
    factors = [(base, exponent) for base, exponent in entry.factored()[1] if graph.depends_on(base, Role.STATE)]
    return any(
        exponent.denominator == 2 or base.op is ops.ABS or (base is not entry and _is_root_of_a_rate(graph, base))
        for base, exponent in factors
    )
