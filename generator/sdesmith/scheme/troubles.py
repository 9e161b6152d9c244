"""The places where a scheme's own step cannot be trusted, how near a path is to each, and which states meet them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from .bounds import Bounded, Bounds
from .conservation import Conservation
from .equation import Equation
from .motion import Motion
from .roots import Root, roots_in_noise, zeros_of


class Reach(NamedTuple):
    """Of a step: so many times its drift, and so many of its deviations."""

    drifts: mpq
    deviations: int


# A root may be crossed, so it has to be nearer. Past a sticking bound the Taylor step would be clipped, which adds to
# its mean, unless the noise dies on the way.
_AT_A_ROOT, _AT_A_BOUND, _AT_A_NOISY_STICKING_BOUND = Reach(mpq(1, 6), 1), Reach(mpq(1), 2), Reach(mpq(1), 3)
_UNDAMPED = Reach(mpq(0), 2)  # Here Milstein's term adds a thirtieth to the variance of a square-root noise.
_HANDOVER = mpq(3, 2)  # Between one reach and this many, the replacement fades out.


@dataclass(frozen=True)
class Trouble:
    motion: Motion
    moving: Node  # what heads for it
    distance: Node
    reach: Reach
    applies: Node
    states: frozenset[int]
    holds_at_rest: bool  # it counts as near for a path that lies on it and does not move
    replaces: bool = True  # else the scheme's own step is kept, and confined
    is_rough: bool = True  # however short the step, paths near it differ from those on halved steps
    bounded: Bounded | None = None  # if it is that state's bounds

    @cached_property
    def _motion(self) -> tuple[Node, Node]:
        """The drift's part of the reach, and the square of the noise's."""
        away = sum(side.sign for side in self.bounded.sides) if self.bounded else 0
        graph, (drift, variance) = self.motion.graph, self.motion.of(self.moving, away)
        return graph.scaled(self.reach.drifts, drift), graph.scaled(self.reach.deviations**2, variance)

    @cached_property
    def near(self) -> Node:
        """Whether the weight is above 0. Every step computes it, so it takes no root."""
        graph, (drift, variance) = self.motion.graph, self._motion
        gap = graph.sub(self.distance, graph.scaled(_HANDOVER, drift))
        signed_square = gap if variance is graph.zero else graph.mul(gap, graph.call(ops.ABS, gap))
        comparison = ops.LESS_EQUAL if self.holds_at_rest else ops.LESS
        return graph.call(
            ops.AND, self.applies, graph.call(comparison, signed_square, graph.scaled(_HANDOVER**2, variance))
        )

    @cached_property
    def weight(self) -> Node:
        """Of the replacement: 1 within reach, and falling to 0 with no kink."""
        graph, (drift, variance) = self.motion.graph, self._motion
        reach = graph.add([drift, graph.power(variance, mpq(1, 2))])
        left = graph.sub(graph.number(_HANDOVER), graph.mul(self.distance, graph.power(reach, -1)))
        s = graph.call(ops.MAX, graph.scaled(1 / (_HANDOVER - 1), left), graph.zero)
        fading = graph.mul(s, s, graph.sub(graph.number(3), graph.scaled(2, s)))
        # The reach is 0 for a path at rest, and underflows for one at 1e-320.
        fades = graph.call(ops.AND, graph.call(ops.LESS, graph.zero, reach), graph.call(ops.LESS, s, graph.one))
        return graph.select(self.near, graph.select(fades, fading, graph.one), graph.zero)


def troubles(
    bounds: Bounds, roots: Sequence[Root], terms: Sequence[Node], motion: Motion, always_replaces: bool
) -> list[Trouble]:
    """`terms` has what each state's step reads directly."""
    graph = motion.graph
    readers: dict[int, set[int]] = {i: {i} for i in bounds.of}
    for i, value in enumerate(terms):
        for state in graph.states_in(value):
            readers.get(state, set()).add(i)
    of_bounds = {i: _at_bound(bounds, b, frozenset(readers[i]), motion, always_replaces) for i, b in bounds.of.items()}
    bound_at = {graph.split(b.distance(side))[1]: i for i, b in bounds.of.items() for side in b.sides}

    of_roots: dict[tuple[Node, Node], frozenset[int]] = {}
    for base, applies, states in roots:
        for zero in zeros_of(graph, base):
            if zero in bound_at and applies is graph.true:  # the bound's own test will do
                known = of_bounds[bound_at[zero]]
                of_bounds[bound_at[zero]] = replace(
                    known, states=known.states | states, holds_at_rest=True, is_rough=True, replaces=True
                )
            else:
                of_roots[zero, applies] = of_roots.get((zero, applies), frozenset()) | states
    found = [
        Trouble(motion, zero, graph.call(ops.ABS, zero), _AT_A_ROOT, applies, states, holds_at_rest=True)
        for (zero, applies), states in of_roots.items()
    ]
    group_of = bounds.conservation.group_of
    return [
        replace(trouble, states=frozenset().union(*{group_of[i] for i in motion.affected(trouble.states)}))
        for trouble in [*of_bounds.values(), *found]
    ]


def is_near_root(equation: Equation, zero: Node) -> Node:
    """Also where that cannot be told."""
    graph = equation.graph
    reach = graph.scaled(_HANDOVER, equation.reach(zero, *_AT_A_ROOT))
    return graph.call(ops.NOT, graph.call(ops.LESS, reach, graph.call(ops.ABS, zero)))


def trust_in_higher_terms(equation: Equation) -> dict[int, Node]:
    """For an implicit step: the share of Milstein's terms that a state takes, where that may be below 1.

    They expand a root as if nothing damped the noise under it. For a stiff state that fails far from the root's zero,
    where the step needs no replacement.
    """
    graph, motion, roots = equation.graph, Motion(equation), list(roots_in_noise(equation))
    group_of = Conservation(equation).group_of if roots else []
    doubts: dict[tuple[int, ...], dict[Node, None]] = {}
    for base, applies, states in roots:
        for zero in zeros_of(graph, base):
            trouble = Trouble(motion, zero, graph.call(ops.ABS, zero), _UNDAMPED, applies, states, holds_at_rest=True)
            for group in dict.fromkeys(group_of[i] for i in sorted(states)):
                doubts.setdefault(group, {})[trouble.weight] = None
    return {i: graph.sub(graph.one, graph.joined(ops.MAX, found)) for group, found in doubts.items() for i in group}


def _at_bound(
    bounds: Bounds, bounded: Bounded, states: frozenset[int], motion: Motion, always_replaces: bool
) -> Trouble:
    graph = bounded.graph
    needs_replacing = bounded.index in bounds.limiting or any(side.has_pole for side in bounded.sides)
    return Trouble(
        motion,
        moving=bounded.x,
        distance=graph.joined(ops.MIN, [bounded.distance(side) for side in bounded.sides]),
        reach=_AT_A_NOISY_STICKING_BOUND if bounded.sticks and not bounded.is_quiet else _AT_A_BOUND,
        applies=graph.true,
        states=states,
        holds_at_rest=bounded.is_rooted,
        replaces=needs_replacing or (always_replaces and not motion.is_mirrored_well(bounded, states)),
        is_rough=bounded.is_rooted or not bounded.is_quiet or not bounded.noises,
        bounded=bounded,
    )
