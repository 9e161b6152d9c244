"""Hands the states that meet a bound or a root over from the scheme's own step to its replacement."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, Variable
from ..graph.rewriting import substituted
from .bounds import Bounds
from .confinement import confined
from .drift_rules import BackwardHalves, DriftRule, Heun
from .expansion import Expansion
from .motion import DampedMotion, Motion
from .replacement import Replacement
from .roots import Root, singular_roots
from .routine import Routine
from .stages import Stage
from .troubles import Trouble, troubles

_ALWAYS_DAMPED = 16  # states. With more, a scheme without the drift's derivatives is spared them here too.
_FULL_OVERSHOOT = mpq(1, 1024)  # of a state's distance from a bound. One this large is replaced wholly.


def fallback(
    expansion: Expansion, own: Sequence[Node], stage: Stage | None = None, states: int | None = None
) -> "Fallback | None":
    """None for a model with no bounds and no singular roots, which then pays nothing.

    `own` is the scheme's own step, and `stage` its stage if it is implicit. If the expansion is of one unit, `states`
    counts those of the whole model.
    """
    roots = singular_roots(expansion)
    if not roots and not expansion.equation.sde.intervals:
        return None
    if stage:
        return ImplicitFallback(expansion, roots, own, stage)
    return TaylorFallback(expansion, roots, own, states or expansion.equation.sde.n)


class Fallback(ABC):
    """The handover itself. The two kinds of scheme differ in their drift rule, and in what they do if a step breaks."""

    def __init__(self, found: Sequence[Trouble], drift: DriftRule) -> None:
        self.equation, self.graph, self.bounds = drift.equation, drift.graph, drift.bounds
        self._troubles, self._drift = found, drift
        self._replacing = [trouble for trouble in found if trouble.replaces]
        self._replaceable = sorted({i for trouble in self._replacing for i in trouble.states})

    def at_risk(self, own: Sequence[Node]) -> Node:
        """Whether `mend` has anything to do, after this step of the scheme's own."""
        escapes = [bounded.outside(own[i]) for i, bounded in self.bounds.of.items()]
        broken = self._broken([own[i] for i in self._replaceable])
        return self.graph.any([*(trouble.near for trouble in self._replacing), *escapes, broken])

    @property
    def mend(self) -> Routine:
        graph, equation, bounds = self.graph, self.equation, self.bounds
        own = [graph.variable(Variable(Role.ARGUMENT, i)) for i in range(equation.sde.n)]
        weight_of = self._by_state(self._replacing, lambda met: self._weight(met, own))
        free, replaced, overflowed = list(own), [], []
        for group in dict.fromkeys(bounds.conservation.group_of[i] for i in self._replaceable):
            weight, broken = weight_of(group[0]), self._broken([own[i] for i in group])
            is_whole, is_used = graph.call(ops.EQUAL, weight, graph.one), graph.call(ops.LESS, graph.zero, weight)
            for i, value in zip(group, self._replaced(group), strict=True):
                blend = graph.select(is_used, graph.add([own[i], graph.mul(weight, graph.sub(value, own[i]))]), own[i])
                free[i] = graph.select(graph.call(ops.OR, is_whole, broken), value, blend)
            replaced += [is_used, broken]
            overflowed.append(self._overflowed(group, broken, is_whole))

        survives = graph.call(ops.NOT, self._broken(free))
        return Routine(
            name="mend",
            purpose="Near a bound or the zero of a root: the step to take from x, in place of the scheme's own step u.",
            inputs=[Role.TIME, Role.NORMAL, Role.STATE, Role.ARGUMENT],
            outputs={
                "y": self._absorbed(free),
                "replaced": [
                    self.graph.any([*replaced, *(bounded.outside(free[i]) for i, bounded in bounds.of.items())])
                ],
                "overflowed": [graph.call(ops.AND, self.graph.any(overflowed), survives)],
            },
            called_by_engine=False,
        )

    @property
    def strain(self) -> Routine:
        """Without noise, Heun's step differs from its two halves by a fraction of its own correction to Euler's."""
        graph, states = self.graph, range(self.equation.sde.n)
        rough = [trouble for trouble in self._troubles if trouble.is_rough]
        near_of = self._by_state(rough, lambda met: self.graph.any(trouble.near for trouble in met))
        near, means = [near_of(i) for i in states], self.bounds.clipped(self._drift.mean)
        gaps = [graph.scaled(mpq(1, 4), graph.sub(*pair)) for pair in zip(self._drift.predicted, means, strict=True)]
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

    def _are_finite(self, values: Sequence[Node]) -> Node:
        """Absolute values cannot cancel, and their sum is finite only if each is."""
        graph = self.graph
        return graph.call(
            ops.FINITE, values[0] if len(values) == 1 else graph.add(graph.call(ops.ABS, v) for v in values)
        )

    @abstractmethod
    def _broken(self, own: Sequence[Node]) -> Node:
        """Whether these values of the scheme's own step are not finite, and the replacement has to stand in."""

    def _overflowed(self, group: Sequence[int], broken: Node, is_whole: Node) -> Node:
        """Whether the run has to warn of that."""
        return self.graph.false

    def _weight(self, met: Sequence[Trouble], own: Sequence[Node]) -> Node:
        return self.graph.joined(ops.MAX, [trouble.weight for trouble in met] or [self.graph.zero])

    @cached_property
    def _replacement(self) -> Replacement:
        return Replacement(self._drift)

    def _replaced(self, group: Sequence[int]) -> list[Node]:
        return [self._replacement.values[i] for i in group]

    def _last_bounds(self, free: Sequence[Node]) -> Bounds:
        return self.bounds

    def _absorbed(self, free: Sequence[Node]) -> list[Node]:
        """A reflected path never lands on its bound. It does, if that alone would stop it or set an event off.
        An extreme learns that it has been there.
        """
        graph, equation, bounds = self.graph, self.equation, self._last_bounds(free)
        mirrored = confined(bounds, free)
        whens = [equation.read(event.when) for event in equation.sde.events.values() if event.when is not None]
        stops = [] if equation.sde.stop is None else [equation.read(equation.sde.stop)]
        extremes = {name: track for name, track in equation.sde.track.items() if track.is_extreme}
        if not (stops or whens or extremes) or not any(bounded.reflects for bounded in bounds.of.values()):
            return mirrored
        clipped, later = confined(bounds, free, mirror=False), {equation.t: graph.add([equation.t, equation.dt])}

        def at(node: Node, state: Sequence[Node]) -> Node:
            return substituted(graph, [node], dict(zip(equation.x, state, strict=True)) | later)[0]

        def needs_landing(condition: Node) -> Node:
            return graph.call(ops.AND, at(condition, clipped), graph.call(ops.NOT, at(condition, mirrored)))

        turning = (graph.call(ops.AND, graph.call(ops.NOT, when), needs_landing(when)) for when in whens)
        lands = self.graph.any([*map(needs_landing, stops), *turning])
        result = [graph.select(lands, *pair) for pair in zip(clipped, mirrored, strict=True)]
        for name, (summary, of) in extremes.items():
            i, value = equation.sde.state.index(name), equation.read(of)
            there, inside = (at(value, state) for state in (clipped, mirrored))
            touched = graph.call(ops.named(summary), result[i], there)
            result[i] = graph.select(graph.call(ops.EQUAL, there, inside), result[i], touched)
        return result


class TaylorFallback(Fallback):
    def __init__(self, expansion: Expansion, roots: Sequence[Root], own: Sequence[Node], states: int) -> None:
        equation, self._roots, self._has_higher_terms = expansion.equation, roots, expansion.order > 0.5
        bounds = Bounds(equation)
        found = troubles(bounds, roots, own, Motion(equation), always_replaces=self._has_higher_terms)
        super().__init__(found, Heun(bounds, expansion.order >= 1.5 or states <= _ALWAYS_DAMPED))

    def _broken(self, own: Sequence[Node]) -> Node:
        return self.graph.call(ops.NOT, self._are_finite(own)) if self._has_higher_terms else self.graph.false

    def _overflowed(self, group: Sequence[int], broken: Node, is_whole: Node) -> Node:
        """A term that is not finite where its base is exactly 0 has met a root, and nothing has overflowed."""
        graph = self.graph
        bases = (root.base for root in self._roots if not root.states.isdisjoint(group))
        is_excused = self.graph.any([is_whole, *(graph.call(ops.EQUAL, base, graph.zero) for base in bases)])
        return graph.call(ops.AND, broken, graph.call(ops.NOT, is_excused))

    def _replaced(self, group: Sequence[int]) -> list[Node]:
        """It fails where Euler's step fails, and only there, though it reads the model at further points."""
        graph, equation = self.graph, self.equation
        euler = [graph.add([equation.x[i], graph.mul(equation.a[i], equation.dt), equation.kicks[i]]) for i in group]
        values = super()._replaced(group)
        is_sound = graph.call(ops.AND, self._are_finite(values), self._are_finite(euler))
        return [graph.select(is_sound, *pair) for pair in zip(values, euler, strict=True)]


class ImplicitFallback(Fallback):
    """There is no explicit last resort. If Newton's method fails in the replacement too, the step gives NaN."""

    def __init__(self, expansion: Expansion, roots: Sequence[Root], own: Sequence[Node], stage: Stage) -> None:
        equation = expansion.equation
        # A stiff decay does take a state nearer to its bound than a wall would let it.
        bounds = Bounds(equation, may_be_stiff=True).walled(None)
        terms: list[list[Node]] = [[] for _ in own]
        for group in expansion.merged:
            terms[group.component].append(equation.graph.call(ops.ABS, group.value))
        noises = [equation.graph.add(parts) for parts in terms]
        found = troubles(bounds, roots, noises, DampedMotion(bounds, stage), always_replaces=True)
        super().__init__(found, BackwardHalves(bounds))
        if self._replacing:  # a solver that fails does so in every state
            self._replaceable = list(range(equation.sde.n))

    @cached_property
    def _is_any_near(self) -> Node:
        return self.graph.any(trouble.near for trouble in self._replacing)

    def _broken(self, own: Sequence[Node]) -> Node:
        if not own:
            return self.graph.false
        return self.graph.call(ops.AND, self.graph.call(ops.NOT, self._are_finite(own)), self._is_any_near)

    def _weight(self, met: Sequence[Trouble], own: Sequence[Node]) -> Node:
        """The reach comes from a linear drift. Another may overshoot by more, and clipping that would create matter."""
        graph, weights = self.graph, [super()._weight(met, own)]
        for bounded in (trouble.bounded for trouble in met if trouble.bounded):
            for side in bounded.sides:
                value, full = own[bounded.index], graph.scaled(-_FULL_OVERSHOOT, bounded.distance(side))
                share = graph.call(ops.ABS, graph.call(ops.QUOTIENT, bounded.inside(value, side), full))
                weights.append(graph.select(bounded.beyond(value, side), share, graph.zero))
        return graph.call(ops.MIN, graph.joined(ops.MAX, weights), graph.one) if weights[1:] else weights[0]

    def _last_bounds(self, free: Sequence[Node]) -> Bounds:
        """Only a state that has passed its bound is put back on the wall."""
        start = list(free)
        for i, bounded in self.bounds.of.items():
            start[i] = self.graph.select(bounded.outside(free[i]), bounded.x, free[i])
        return self.bounds.walled(start)
