"""Hands the states that meet a bound or a root over from the Taylor step to its replacement."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, Variable
from ..graph.rewriting import substituted
from .bounds import Bounds
from .confinement import confined
from .expansion import Expansion
from .replacement import Replacement
from .roots import Root, singular_roots
from .routine import Routine
from .troubles import Trouble, troubles

_ALWAYS_DAMPED = 16  # states. With more, a scheme without the drift's derivatives is spared them here too.


def fallback(expansion: Expansion, taylor: Sequence[Node]) -> "Fallback | None":
    """None for a model with no bounds and no singular roots, which then pays nothing."""
    roots = singular_roots(expansion)
    return Fallback(expansion, roots, taylor) if roots or expansion.equation.sde.intervals else None


class Fallback:
    def __init__(self, expansion: Expansion, roots: Sequence[Root], taylor: Sequence[Node]) -> None:
        self.equation = equation = expansion.equation
        self.graph, self.bounds, self._roots, self._taylor = equation.graph, Bounds(equation), roots, taylor
        self._has_higher_terms = expansion.order > 0.5
        self._troubles = troubles(self.bounds, roots, taylor, self._has_higher_terms)
        self._replacing = [trouble for trouble in self._troubles if trouble.replaces]
        self._replaceable = sorted({i for trouble in self._replacing for i in trouble.states})
        self._replacement = Replacement(self.bounds, expansion.order >= 1.5 or equation.sde.n <= _ALWAYS_DAMPED)

    @property
    def at_risk(self) -> Node:
        """Whether `mend` has anything to do."""
        escapes = [bounded.outside(self._taylor[i]) for i, bounded in self.bounds.of.items()]
        broken = self._broken([self._taylor[i] for i in self._replaceable])
        return self._any([*(trouble.near for trouble in self._replacing), *escapes, broken])

    @property
    def mend(self) -> Routine:
        graph, equation, bounds = self.graph, self.equation, self.bounds
        own = [graph.variable(Variable(Role.ARGUMENT, i)) for i in range(equation.sde.n)]
        weight_of = self._by_state(self._replacing, lambda met: graph.joined(ops.MAX, [t.weight for t in met]))
        free, replaced, overflowed = list(own), [], []
        for group in dict.fromkeys(bounds.conservation.group_of[i] for i in self._replaceable):
            weight, broken = weight_of(group[0]), self._broken([own[i] for i in group])
            is_whole, is_used = graph.call(ops.EQUAL, weight, graph.one), graph.call(ops.LESS, graph.zero, weight)
            for i, value in zip(group, self._replaced(group), strict=True):
                blend = graph.select(is_used, graph.add([own[i], graph.mul(weight, graph.sub(value, own[i]))]), own[i])
                free[i] = graph.select(graph.call(ops.OR, is_whole, broken), value, blend)
            replaced += [is_used, broken]
            # A term that is not finite where its base is exactly 0 has met a root, and nothing has overflowed.
            bases = (root.base for root in self._roots if not root.states.isdisjoint(group))
            is_excused = self._any([is_whole, *(graph.call(ops.EQUAL, base, graph.zero) for base in bases)])
            overflowed.append(graph.call(ops.AND, broken, graph.call(ops.NOT, is_excused)))

        survives = graph.call(ops.NOT, self._broken(free))
        return Routine(
            name="mend",
            purpose="Near a bound or the zero of a root: the step to take from x, in place of the scheme's own step u.",
            inputs=[Role.TIME, Role.NORMAL, Role.STATE, Role.ARGUMENT],
            outputs={
                "y": self._absorbed(free),
                "replaced": [self._any([*replaced, *(bounded.outside(free[i]) for i, bounded in bounds.of.items())])],
                "overflowed": [graph.call(ops.AND, self._any(overflowed), survives)],
            },
            called_by_engine=False,
        )

    @property
    def strain(self) -> Routine:
        """Without noise, Heun's step differs from its two halves by a fraction of its own correction to Euler's."""
        graph, states = self.graph, range(self.equation.sde.n)
        rough = [trouble for trouble in self._troubles if trouble.is_rough]
        near_of = self._by_state(rough, lambda met: self._any(trouble.near for trouble in met))
        near, means = [near_of(i) for i in states], self.bounds.clipped(self._replacement.mean)
        gaps = [
            graph.scaled(mpq(1, 4), graph.sub(*pair)) for pair in zip(self._replacement.predicted, means, strict=True)
        ]
        return Routine(
            name="strain",
            purpose="For a run's check of itself: which states are near a bound or a root, and how their drift bends.",
            inputs=[Role.TIME, Role.STATE],
            outputs={"near": near, "strain": [graph.select(near[i], gaps[i], graph.zero) for i in states]},
        )

    def _by_state(self, some: Sequence[Trouble], combine: Callable[[list[Trouble]], Node]) -> Callable[[int], Node]:
        """What `combine` makes of the troubles that a state meets. Many states may meet the same ones."""
        combined = cache(lambda met: combine([some[index] for index in met]))
        return lambda i: combined(tuple(index for index, trouble in enumerate(some) if i in trouble.states))

    def _any(self, conditions: Iterable[Node]) -> Node:
        return self.graph.joined(ops.OR, [self.graph.false, *conditions])

    def _are_finite(self, values: Sequence[Node]) -> Node:
        """Absolute values cannot cancel, and their sum is finite only if each is."""
        graph = self.graph
        return graph.call(
            ops.FINITE, values[0] if len(values) == 1 else graph.add(graph.call(ops.ABS, v) for v in values)
        )

    def _broken(self, taylor: Sequence[Node]) -> Node:
        return self.graph.call(ops.NOT, self._are_finite(taylor)) if self._has_higher_terms else self.graph.false

    def _replaced(self, group: Sequence[int]) -> list[Node]:
        """It fails where Euler's step fails, and only there, though it reads the model at further points."""
        graph, equation = self.graph, self.equation
        euler = [graph.add([equation.x[i], graph.mul(equation.a[i], equation.dt), equation.kicks[i]]) for i in group]
        values = [self._replacement.values[i] for i in group]
        is_sound = graph.call(ops.AND, self._are_finite(values), self._are_finite(euler))
        return [graph.select(is_sound, *pair) for pair in zip(values, euler, strict=True)]

    def _absorbed(self, free: Sequence[Node]) -> list[Node]:
        """A reflected path never lands on its bound. If that alone keeps it from stopping, it does land there."""
        graph, equation, bounds = self.graph, self.equation, self.bounds
        mirrored = confined(bounds, free)
        if equation.sde.stop is None or not any(bounded.reflects for bounded in bounds.of.values()):
            return mirrored
        stop, later = equation.read(equation.sde.stop), {equation.t: graph.add([equation.t, equation.dt])}

        def stops_at(state: Sequence[Node]) -> Node:
            return substituted(graph, [stop], dict(zip(equation.x, state, strict=True)) | later)[0]

        clipped = confined(bounds, free, mirror=False)
        lands = graph.call(ops.AND, stops_at(clipped), graph.call(ops.NOT, stops_at(mirrored)))
        return [graph.select(lands, *pair) for pair in zip(clipped, mirrored, strict=True)]
