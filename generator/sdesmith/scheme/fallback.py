"""Where the Taylor step cannot be trusted, and what takes its place. docs/method.md explains the rule."""

from typing import NamedTuple

from gmpy2 import mpq

from ..graph import Level, Node
from .bounds import Bounded, within_reach
from .equation import Equation, importer_for
from .expansion import Expansion
from .singularities import singular_roots

# A root may be crossed, unlike a bound, so the Taylor step is kept until it is this many times nearer.
_NEARER = 4


class Fallback(NamedTuple):
    """Where `needed` holds in some lane, the step's result is `update` instead."""

    needed: Node
    update: list[Node]


def fallback(expansion: Expansion, taylor: list[Node]) -> Fallback | None:
    """None for a model with no bounds and no singular roots, which then pays nothing."""
    equation = expansion.equation
    graph, sde = equation.graph, equation.sde
    bounded = {i: Bounded(equation, i) for i, name in enumerate(sde.state) if name in sde.bounds}
    near = [component.near for component in bounded.values()]
    for base, applies in singular_roots(expansion).items():
        noises = [equation.G[j](base) for j in equation.noises_on(base)]
        reach, _ = within_reach(
            equation, graph.scaled(_NEARER, graph.call("abs", base)), equation.L(base), noises, "less"
        )
        near.append(graph.call("and", applies, reach))
    if not near:
        return None

    root_dt = graph.power(equation.dt, mpq(1, 2))
    kicks = [
        graph.add(graph.mul(b, root_dt, graph.variable("z", (j, 0), Level.DYNAMIC)) for j, b in row.items())
        for row in equation.rows
    ]
    means = [graph.add([x, graph.mul(a, equation.dt)]) for x, a in zip(equation.x, equation.a, strict=True)]
    euler = [graph.add([mean, kick]) for mean, kick in zip(means, kicks, strict=True)]

    # Absolute values cannot cancel, and their sum is finite only if each is.
    broken = graph.call("not", graph.call("finite", graph.add(graph.call("abs", value) for value in taylor)))
    use_euler = graph.joined("or", [broken, *near])
    free = [graph.select(use_euler, *pair) for pair in zip(euler, taylor, strict=True)]
    update = list(free)
    for i, component in bounded.items():
        cautious = component.cautious_step(means[i], kicks[i], euler[i])
        update[i] = component.confined(graph.select(use_euler, cautious, taylor[i]))
    if bounded and sde.stop is not None:
        update = _absorbed(equation, update, [bounded[i].clipped(x) if i in bounded else x for i, x in enumerate(free)])
    escaped = [component.outside(taylor[i]) for i, component in bounded.items()]
    return Fallback(graph.joined("or", [use_euler, *escaped]), update)


def _absorbed(equation: Equation, confined: list[Node], clipped: list[Node]) -> list[Node]:
    """A confined path never lands on its bound. If that alone keeps it from stopping, it does land there."""
    graph, sde = equation.graph, equation.sde

    def stops_at(state: list[Node]) -> Node:
        later = {sde.time: graph.add([equation.t, equation.dt])}
        return importer_for(sde, graph, dict(zip(sde.state, state, strict=True)) | later)(sde.stop)

    sound = [graph.call("finite", value) for value in confined]
    lands = graph.joined("and", [stops_at(clipped), graph.call("not", stops_at(confined)), *sound])
    return [graph.select(lands, *pair) for pair in zip(clipped, confined, strict=True)]
