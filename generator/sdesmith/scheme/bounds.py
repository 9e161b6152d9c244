"""Keeps one state inside its bounds."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from .equation import Equation, importer_for

_HALF = mpq(1, 2)


class _Side(NamedTuple):
    bound: Node
    sign: int  # +1 for a lower bound
    quiet: Node  # whether the component's noise vanishes on it


def within_reach(
    equation: Equation, distance: Node, drift: Node, noises: Iterable[Node], comparison: ops.Operation
) -> tuple[Node, Node]:
    """Whether a distance is below 2s + |drift| Δ, where s is the deviation of an Euler step; and s²."""
    graph = equation.graph
    variance = graph.mul(equation.dt, graph.add(graph.power(noise, 2) for noise in noises))
    gap = graph.sub(distance, graph.mul(graph.call(ops.ABS, drift), equation.dt))
    signed_square = graph.mul(gap, graph.call(ops.ABS, gap))  # so that it takes no root
    return graph.call(comparison, signed_square, graph.scaled(4, variance)), variance


def reflecting_states(equation: Equation) -> list[str]:
    """Those whose noise is not known to vanish on each of their bounds."""
    sde = equation.sde
    sides = ((name, side) for name in sde.intervals for side in Bounded(equation, sde.state.index(name)).sides)
    return list(dict.fromkeys(name for name, side in sides if side.quiet is not equation.graph.true))


class Bounded:
    """One state that has bounds."""

    def __init__(self, equation: Equation, index: int) -> None:
        self.graph = graph = equation.graph
        low, high = equation.sde.intervals[equation.sde.state[index]]
        self.sides = [
            _Side(equation.read(bound), sign, _noise_vanishes(equation, index, equation.read(bound)))
            for bound, sign in ((low, 1), (high, -1))
            if bound not in (sp.oo, -sp.oo)
        ]
        distance = graph.joined(ops.MIN, [self._inside(equation.x[index], side) for side in self.sides])
        noises = equation.rows[index].values()
        self.near, self.variance = within_reach(equation, distance, equation.a[index], noises, ops.LESS_EQUAL)

    def _inside(self, value: Node, side: _Side) -> Node:
        """The distance from a bound, which is negative beyond it."""
        return self.graph.scaled(side.sign, self.graph.sub(value, side.bound))

    def _from(self, side: _Side, distance: Node) -> Node:
        return self.graph.add([side.bound, self.graph.scaled(side.sign, distance)])

    def clipped(self, value: Node) -> Node:
        for side in self.sides:
            value = self.graph.call(ops.MAX if side.sign > 0 else ops.MIN, value, side.bound)
        return value

    def _beyond(self, value: Node, side: _Side) -> Node:
        return self.graph.call(ops.LESS, *((value, side.bound) if side.sign > 0 else (side.bound, value)))

    def outside(self, value: Node) -> Node:
        return self.graph.joined(ops.OR, [self._beyond(value, side) for side in self.sides])

    def cautious_step(self, mean: Node, kick: Node, euler: Node) -> Node:
        """Euler's value; or, near a bound at which the noise dies, a square with Euler's mean."""
        graph = self.graph

        def root(value: Node) -> Node:
            return graph.power(graph.call(ops.MAX, value, graph.zero), _HALF)

        silent = graph.call(ops.EQUAL, self.variance, graph.zero)
        z = graph.select(silent, graph.zero, graph.mul(kick, graph.power(self.variance, -_HALF)))
        distances = [self._inside(self.clipped(mean), side) for side in self.sides]
        d = graph.joined(ops.MIN, distances)
        b = root(graph.sub(graph.power(d, 2), graph.scaled(_HALF, self.variance)))
        spread = graph.mul(z, root(graph.sub(d, b)))
        applies = graph.call(ops.AND, self.near, graph.call(ops.FINITE, euler))
        value = euler
        for side, distance in zip(self.sides, distances, strict=True):
            square = graph.power(graph.add([graph.power(b, _HALF), graph.scaled(side.sign, spread)]), 2)
            here = graph.joined(ops.AND, [applies, side.quiet, graph.call(ops.LESS_EQUAL, distance, d)])
            value = graph.select(here, self._from(side, square), value)
        return value

    def confined(self, value: Node) -> Node:
        """Mirrors an overshoot, then clips. Infinity must not be clipped into a plausible number."""
        graph, mirrored = self.graph, value
        for side in self.sides:
            image = graph.sub(graph.scaled(2, side.bound), value)
            mirrored = graph.select(self._beyond(value, side), image, mirrored)
        return graph.select(graph.call(ops.FINITE, value), self.clipped(mirrored), graph.nan)


def _noise_vanishes(equation: Equation, index: int, bound: Node) -> Node:
    """The condition that row `index` of B is zero on the bound. It is often decided here already."""
    graph, sde = equation.graph, equation.sde
    read = importer_for(sde, graph, {sde.state[index]: bound})
    entries = (read(entry) for entry in sde.diffusion_rows[index])
    return graph.joined(ops.AND, [graph.call(ops.EQUAL, entry, graph.zero) for entry in entries])
