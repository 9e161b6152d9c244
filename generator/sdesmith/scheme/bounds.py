"""Keeps a step inside the bounds. docs/method.md explains the rule."""

from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ..graph import Level, Node
from .equation import Equation, importer_for

_HALF = mpq(1, 2)


class Fallback(NamedTuple):
    """Where `needed` holds in some lane, the step's result is `update` instead."""

    needed: Node
    update: list[Node]


class _Side(NamedTuple):
    bound: Node
    sign: int  # +1 for a lower bound
    quiet: Node  # whether the component's noise vanishes on it


def fallback(equation: Equation, taylor: list[Node]) -> Fallback:
    graph, sde = equation.graph, equation.sde
    root_dt = graph.power(equation.dt, _HALF)
    kicks = [
        graph.add(graph.mul(b, root_dt, graph.variable("z", (j, 0), Level.DYNAMIC)) for j, b in row.items())
        for row in equation.rows
    ]
    means = [graph.add([x, graph.mul(a, equation.dt)]) for x, a in zip(equation.x, equation.a, strict=True)]
    euler = [graph.add([mean, kick]) for mean, kick in zip(means, kicks, strict=True)]
    components = {i: _Component(equation, i) for i, name in enumerate(sde.state) if name in sde.bounds}

    # Absolute values cannot cancel, and their sum is finite only if each is.
    broken = graph.call("not", graph.call("finite", graph.add(graph.call("abs", value) for value in taylor)))
    use_euler = graph.joined("or", [broken, *(component.near for component in components.values())])
    update = []
    for i, value in enumerate(taylor):
        if i in components:
            near_bound = components[i].cautious_step(means[i], kicks[i], euler[i])
            update.append(components[i].confined(graph.select(use_euler, near_bound, value)))
        else:
            update.append(graph.select(use_euler, euler[i], value))
    escaped = [component.outside(taylor[i]) for i, component in components.items()]
    return Fallback(graph.joined("or", [use_euler, *escaped]), update)


def reflecting_states(equation: Equation) -> list[str]:
    """Those whose noise is not known to vanish on each of their bounds."""
    sde = equation.sde
    sides = ((name, side) for name in sde.bounds for side in _Component(equation, sde.state.index(name)).sides)
    return list(dict.fromkeys(name for name, side in sides if side.quiet is not equation.graph.true))


class _Component:
    def __init__(self, equation: Equation, index: int) -> None:
        self.graph = graph = equation.graph
        low, high = equation.sde.bounds[equation.sde.state[index]]
        self.sides = [
            _Side(equation.read(bound), sign, _noise_vanishes(equation, index, equation.read(bound)))
            for bound, sign in ((low, 1), (high, -1))
            if bound not in (sp.oo, -sp.oo)
        ]
        row = equation.rows[index].values()
        self.variance = graph.mul(equation.dt, graph.add(graph.power(b, 2) for b in row))  # s²

        # distance ≤ 2s + |a| Δ, squared so that it takes no root
        distance = graph.joined("min", [self._inside(equation.x[index], side) for side in self.sides])
        gap = graph.sub(distance, graph.mul(graph.call("abs", equation.a[index]), equation.dt))
        signed_square = graph.mul(gap, graph.call("abs", gap))
        self.near = graph.call("less_equal", signed_square, graph.scaled(4, self.variance))

    def _inside(self, value: Node, side: _Side) -> Node:
        """The distance from a bound, which is negative beyond it."""
        return self.graph.scaled(side.sign, self.graph.sub(value, side.bound))

    def _from(self, side: _Side, distance: Node) -> Node:
        return self.graph.add([side.bound, self.graph.scaled(side.sign, distance)])

    def _clipped(self, value: Node) -> Node:
        for side in self.sides:
            value = self.graph.call("max" if side.sign > 0 else "min", value, side.bound)
        return value

    def _beyond(self, value: Node, side: _Side) -> Node:
        return self.graph.call("less", *((value, side.bound) if side.sign > 0 else (side.bound, value)))

    def outside(self, value: Node) -> Node:
        return self.graph.joined("or", [self._beyond(value, side) for side in self.sides])

    def cautious_step(self, mean: Node, kick: Node, euler: Node) -> Node:
        """Euler's value; or, near a bound at which the noise dies, a square with Euler's mean."""
        graph = self.graph

        def root(value: Node) -> Node:
            return graph.power(graph.call("max", value, graph.zero), _HALF)

        silent = graph.call("equal", self.variance, graph.zero)
        z = graph.select(silent, graph.zero, graph.mul(kick, graph.power(self.variance, -_HALF)))
        distances = [self._inside(self._clipped(mean), side) for side in self.sides]
        d = graph.joined("min", distances)
        b = root(graph.sub(graph.power(d, 2), graph.scaled(_HALF, self.variance)))
        spread = graph.mul(z, root(graph.sub(d, b)))
        applies = graph.call("and", self.near, graph.call("finite", euler))
        value = euler
        for side, distance in zip(self.sides, distances, strict=True):
            square = graph.power(graph.add([graph.power(b, _HALF), graph.scaled(side.sign, spread)]), 2)
            here = graph.joined("and", [applies, side.quiet, graph.call("less_equal", distance, d)])
            value = graph.select(here, self._from(side, square), value)
        return value

    def confined(self, value: Node) -> Node:
        """Mirrors an overshoot, then clips. Infinity must not be clipped into a plausible number."""
        graph, mirrored = self.graph, value
        for side in self.sides:
            image = graph.sub(graph.scaled(2, side.bound), value)
            mirrored = graph.select(self._beyond(value, side), image, mirrored)
        return graph.select(graph.call("finite", value), self._clipped(mirrored), graph.nan)


def _noise_vanishes(equation: Equation, index: int, bound: Node) -> Node:
    """The condition that row `index` of B is zero on the bound. It is often decided here already."""
    graph, sde = equation.graph, equation.sde
    read = importer_for(sde, graph, {sde.state[index]: bound})
    entries = (read(entry) for entry in sde.diffusion_rows[index])
    return graph.joined("and", [graph.call("equal", entry, graph.zero) for entry in entries])
