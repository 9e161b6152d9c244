"""How the step near a bound or a root takes the drift: explicitly in a Taylor scheme, or implicitly."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from ..graph.rewriting import substituted
from . import sparsity
from .bounds import Bounded, Bounds
from .confinement import confined
from .projection import conserving
from .stages import Stage

_HALF = mpq(1, 2)
_STIFF_FROM, _STIFF_TO = 1, 4  # steps, in units of the time in which a state relaxes
_MOST_RESPONSES = 600  # states × noises. Each noise costs a linear solve, which is written out.


class DriftRule(ABC):
    """The drift takes the states from `origin` to `base`. The kicks follow, and then `finished`."""

    responds = False  # a kick holds the drift's response to it, in the tied states

    def __init__(self, bounds: Bounds) -> None:
        self.bounds, self.equation, self.graph = bounds, bounds.equation, bounds.equation.graph
        self.half_step = self.graph.scaled(_HALF, self.equation.dt)
        # Always inside the step, where no switch in time lies, and the model is defined.
        self.midway = {self.equation.t: self.graph.add([self.equation.t, self.half_step])}

    @property
    @abstractmethod
    def origin(self) -> Sequence[Node]: ...

    @property
    @abstractmethod
    def base(self) -> Sequence[Node]: ...

    @property
    def bounds_of_kicks(self) -> Bounds:
        return self.bounds

    @property
    def foreseen(self) -> Sequence[Node]:
        """Where the states are, as far as the kicks' noises and their room go."""
        return self.base

    def effects(self, entries: Mapping[int, Node]) -> Mapping[int, Node]:
        """What a kick with these entries does to `foreseen`."""
        return entries

    def allowance(self, state: int) -> Node:
        """The share of the state's room that one kick may take."""
        return self.graph.one

    @abstractmethod
    def finished(self, kicked: Sequence[Node]) -> list[Node]:
        """The values may still be outside a reflecting bound, or one that the drift points out of."""

    @property
    @abstractmethod
    def mean(self) -> Sequence[Node]:
        """The whole step without noise, to second order."""

    @property
    @abstractmethod
    def predicted(self) -> Sequence[Node]:
        """The same to first order, within the bounds."""


class Heun(DriftRule):
    """With `responds`, a tied state feels half a step of the drift's response to its noise, as the others always do."""

    def __init__(self, bounds: Bounds, responds: bool) -> None:
        super().__init__(bounds)
        self.responds = responds
        self._first_slopes = self._drift_at(self.equation.x)

    @property
    def origin(self) -> Sequence[Node]:
        return self.equation.x

    @property
    def base(self) -> Sequence[Node]:
        return self.mean

    @cached_property
    def predicted(self) -> list[Node]:
        graph, equation = self.graph, self.equation
        pairs = zip(equation.x, self._first_slopes, strict=True)
        return self.bounds.clipped(graph.add([x, graph.mul(equation.dt, slope)]) for x, slope in pairs)

    @cached_property
    def mean(self) -> list[Node]:
        return self._trapezoid(self.predicted)

    def finished(self, kicked: Sequence[Node]) -> list[Node]:
        graph, bounds = self.graph, self.bounds
        ends = [bounds.of[i].mirrored(value) if i in bounds.of else value for i, value in enumerate(kicked)]
        drifted = self._trapezoid(ends)
        return [
            value if i in bounds.tied else graph.add([drifted[i], graph.sub(value, self.mean[i])])
            for i, value in enumerate(kicked)
        ]

    def _drift_at(self, point: Sequence[Node]) -> list[Node]:
        equation, bounded = self.equation, self.bounds.of
        read_at = (bounded[i].off_poles(value) if i in bounded else value for i, value in enumerate(point))
        return substituted(self.graph, equation.a, dict(zip(equation.x, read_at, strict=True)) | self.midway)

    def _trapezoid(self, end: Sequence[Node]) -> list[Node]:
        graph, equation = self.graph, self.equation
        return [
            graph.add([x, graph.mul(self.half_step, graph.add(slopes))])
            for x, *slopes in zip(equation.x, self._first_slopes, self._drift_at(end), strict=True)
        ]


class BackwardHalves(DriftRule):
    """Two half steps of backward Euler, with the kicks between them. Those overshoot no bound, however stiff the drift.

    They are of first order. Their error is the second difference of the path without noise, which is taken off in the
    middle, where the second half damps it if it is stiff.
    """

    def __init__(self, bounds: Bounds) -> None:
        super().__init__(bounds)
        self._stage = Stage(self.equation, "backward", _HALF, self._clipped_for)

    def _clipped_for(self, row: int, read: Iterable[int]) -> set[int]:
        """A state's own drift has to see how far out it is, to pull it back; and so do those of its sums."""
        return (self._may_overshoot & set(read)).difference(self.bounds.conservation.group_of[row])

    @cached_property
    def _may_overshoot(self) -> set[int]:
        return {i for i, bounded in self.bounds.of.items() if bounded.may_overshoot}

    @cached_property
    def _middle(self) -> list[Node]:
        x = self.equation.x
        return confined(self.bounds, self._stage.solved(_HALF, x, x), mirror=False)

    @cached_property
    def predicted(self) -> list[Node]:
        return confined(self.bounds, self._stage.solved(mpq(1), self._middle, self._middle), mirror=False)

    @property
    def origin(self) -> Sequence[Node]:
        return self.base

    @cached_property
    def base(self) -> list[Node]:
        """States that feed each other take the same share of their corrections, or matter would be created."""
        graph, values = self.graph, list(self._middle)
        points = zip(self.equation.x, values, self.predicted, strict=True)
        errors = [graph.sub(graph.sub(end, middle), graph.sub(middle, x)) for x, middle, end in points]
        group_of = self.bounds.conservation.group_of
        for states in sparsity.linked({i: {*read, group_of[i][0]} for i, read in self._stage.reads.items()}):
            bounded = [self.bounds.of[i] for i in states if i in self.bounds.of]
            shares = [share for b in bounded for share in self._shares(b, values[b.index], errors[b.index])]
            share = graph.joined(ops.MIN, shares or [graph.one])
            for i in states:
                values[i] = graph.plus(values[i], graph.scaled(-1, graph.mul(share, errors[i])))
        return values

    def _shares(self, bounded: Bounded, value: Node, error: Node) -> Iterable[Node]:
        """Of the correction, so that it takes at most half of the room to each side."""
        graph = self.graph
        for side in bounded.sides:
            room, outward = graph.scaled(_HALF, bounded.inside(value, side)), graph.scaled(side.sign, error)
            yield graph.select(graph.call(ops.LESS, room, outward), graph.call(ops.QUOTIENT, room, outward), graph.one)

    @property
    def bounds_of_kicks(self) -> Bounds:
        return self.bounds.walled(self.base)

    @cached_property
    def mean(self) -> list[Node]:
        return self._stage.solved(mpq(1), self.base, self.predicted)

    # A kick may throw a stiff state far past its bound, since the second half brings it back. Fitting the kick to the
    # room at hand would skew it wildly, and leave none for the noises of slow states. So what counts for a stiff state
    # is where it will end, to first order. A kick takes at most half of that room, as a margin for the higher ones.

    @cached_property
    def _stiff_shares(self) -> dict[int, Node]:
        """From 0 to 1, for the states whose bounds alter their noise."""
        graph, equation, states = self.graph, self.equation, list(self.bounds.limiting)
        if equation.sde.n * len(equation.columns) > _MOST_RESPONSES:
            return {}
        there = dict(zip(equation.x, self._middle, strict=True)) | self.midway
        shares = {}
        for i, steps in zip(states, substituted(graph, list(map(equation.stiffness, states)), there), strict=True):
            if steps is not graph.zero:
                ramp = graph.scaled(mpq(1, _STIFF_TO - _STIFF_FROM), graph.sub(steps, graph.number(_STIFF_FROM)))
                shares[i] = graph.call(ops.MIN, graph.call(ops.MAX, ramp, graph.zero), graph.one)
        return shares

    @cached_property
    def _linear_end(self) -> list[Node]:
        return self._stage.solved(mpq(1), self.base, self.predicted, once=True)

    def _blended(self, state: int, plain: Node, stiff: Node) -> Node:
        graph, share = self.graph, self._stiff_shares[state]
        blend = graph.plus(graph.mul(graph.sub(graph.one, share), plain), graph.mul(share, stiff))
        return graph.select(graph.call(ops.LESS, graph.zero, share), blend, plain)

    @cached_property
    def foreseen(self) -> list[Node]:
        ends = {i: self._blended(i, self.base[i], self._linear_end[i]) for i in self._stiff_shares}
        return [ends.get(i, value) for i, value in enumerate(self.base)]

    def effects(self, entries: Mapping[int, Node]) -> Mapping[int, Node]:
        graph = self.graph
        if not self._stiff_shares:
            return entries
        kicked = [graph.plus(value, entries.get(i, graph.zero)) for i, value in enumerate(self.base)]
        ends = self._stage.solved(mpq(1), kicked, self.predicted, once=True)
        responses = {i: graph.sub(ends[i], self._linear_end[i]) for i in self._stiff_shares}
        return {**entries, **{i: self._blended(i, entries.get(i, graph.zero), r) for i, r in responses.items()}}

    def allowance(self, state: int) -> Node:
        graph = self.graph
        return graph.sub(graph.one, graph.scaled(_HALF, self._stiff_shares.get(state, graph.zero)))

    def finished(self, kicked: Sequence[Node]) -> list[Node]:
        """A state that has landed starts Newton's method on its bound, and so stays exactly there if the drift dies."""
        graph, guess = self.graph, list(self.predicted)
        for i, bounded in self.bounds.of.items():
            for side in (side for side in bounded.limiting_sides if not side.has_pole):
                guess[i] = graph.select(graph.call(ops.EQUAL, kicked[i], side.bound), side.bound, guess[i])
        return conserving(self.equation, self._stage.sums, self._stage.solved(mpq(1), kicked, guess))
