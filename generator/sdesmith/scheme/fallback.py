"""Where the Taylor step cannot be trusted, and what takes its place. docs/method.md explains the rule."""

from gmpy2 import mpq

from .. import limits
from .. import operations as ops
from ..graph import Graph, Node, Role, Variable
from .bounds import Bounded, within_reach
from .equation import Equation, importer_for
from .expansion import Expansion
from .routine import Override
from .singularities import singular_roots

# A root may be crossed, unlike a bound, so the Taylor step is kept until it is this many times nearer.
_NEARER = 4


def fallback(expansion: Expansion, taylor: list[Node]) -> Override | None:
    """None for a model with no bounds and no singular roots, which then pays nothing."""
    equation = expansion.equation
    graph, sde = equation.graph, equation.sde
    bounded = {i: Bounded(equation, i) for i, name in enumerate(sde.state) if name in sde.intervals}
    near = [component.near for component in bounded.values()]
    for base, applies in singular_roots(expansion).items():
        noises = [equation.G[j](base) for j in equation.noises_on(base)]
        reach, _ = within_reach(
            equation, graph.scaled(_NEARER, graph.call(ops.ABS, base)), equation.L(base), noises, ops.LESS
        )
        near.append(graph.call(ops.AND, applies, reach))
    if not near:
        return None

    root_dt = graph.power(equation.dt, mpq(1, 2))
    kicks = [
        graph.add(graph.mul(b, root_dt, graph.variable(Variable(Role.NORMAL, (j, 0)))) for j, b in row.items())
        for row in equation.rows
    ]
    means = [graph.add([x, graph.mul(a, equation.dt)]) for x, a in zip(equation.x, equation.a, strict=True)]
    euler = [graph.add([mean, kick]) for mean, kick in zip(means, kicks, strict=True)]

    # The terms of a high order overflow in quite ordinary units. That has to fail, and not become Euler's step unseen.
    broken = graph.false if expansion.order > limits.HIGHEST_USUAL_ORDER else _any_not_finite(graph, taylor)
    use_euler = graph.joined(ops.OR, [broken, *near])
    free = [graph.select(use_euler, *pair) for pair in zip(euler, taylor, strict=True)]
    update = list(free)
    for i, component in bounded.items():
        cautious = component.cautious_step(means[i], kicks[i], euler[i])
        update[i] = component.confined(graph.select(use_euler, cautious, taylor[i]))
    if bounded and sde.stop is not None:
        update = _absorbed(equation, update, [bounded[i].clipped(x) if i in bounded else x for i, x in enumerate(free)])
    escaped = [component.outside(taylor[i]) for i, component in bounded.items()]
    comment = "Near a bound or the zero of a root the higher terms blow up, so a step of Euler's kind is taken there."
    return Override(comment, "at_risk", graph.joined(ops.OR, [use_euler, *escaped]), {"y": update})


def _any_not_finite(graph: Graph, values: list[Node]) -> Node:
    """Absolute values cannot cancel, and their sum is finite only if each is."""
    return graph.call(ops.NOT, graph.call(ops.FINITE, graph.add(graph.call(ops.ABS, value) for value in values)))


def _absorbed(equation: Equation, confined: list[Node], clipped: list[Node]) -> list[Node]:
    """A confined path never lands on its bound. If that alone keeps it from stopping, it does land there."""
    graph, sde = equation.graph, equation.sde

    def stops_at(state: list[Node]) -> Node:
        later = {sde.time: graph.add([equation.t, equation.dt])}
        return importer_for(sde, graph, dict(zip(sde.state, state, strict=True)) | later)(sde.stop)

    sound = [graph.call(ops.FINITE, value) for value in confined]
    lands = graph.joined(ops.AND, [stops_at(clipped), graph.call(ops.NOT, stops_at(confined)), *sound])
    return [graph.select(lands, *pair) for pair in zip(clipped, confined, strict=True)]
