"""How far a step is likely to move something, from which follows whether a bound or a root is near."""

from collections.abc import Set as AbstractSet
from functools import cached_property

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from . import sparsity
from .bounds import Bounded, Bounds
from .equation import Equation
from .stages import Stage


class Motion:
    """That of Euler's step."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.graph = equation, equation.graph

    def of(self, moving: Node, away: int = 0) -> tuple[Node, Node]:
        """The size of the drift's part, and the variance of the noise's. `away` is the safe direction, if one is."""
        equation, graph = self.equation, self.graph
        drift = graph.mul(equation.dt, graph.call(ops.ABS, equation.L(moving)))
        return drift, graph.mul(equation.dt, equation.variance_rate(moving))

    def affected(self, states: AbstractSet[int]) -> AbstractSet[int]:
        """The states whose step goes wrong if that of these does."""
        return states

    def is_mirrored_well(self, bounded: Bounded, readers: AbstractSet[int]) -> bool:
        """Whether the scheme's own step, mirrored, is better than its replacement."""
        return False


class DampedMotion(Motion):
    """That of an implicit step. A stiff state moves far less than its drift and its noise suggest, so both are put
    through one linear solve of the stage.
    """

    def __init__(self, bounds: Bounds, stage: Stage) -> None:
        super().__init__(bounds.equation)
        self._bounds, self._stage = bounds, stage

    def of(self, moving: Node, away: int = 0) -> tuple[Node, Node]:
        """A drift that leads away does no harm, since no term expands it."""
        equation, graph = self.equation, self.graph
        states = graph.states_in(moving)
        slopes = {i: equation.slope(moving, i) for i in states}
        in_time = graph.mul(equation.dt, equation.by(equation.sde.time)(moving))
        change = graph.add([in_time, *(graph.mul(slopes[i], self._drifted(i)) for i in states)])
        drift = graph.call(ops.MAX, graph.scaled(-away, change), graph.zero) if away else graph.call(ops.ABS, change)
        deviation = graph.add(graph.mul(graph.call(ops.ABS, slopes[i]), self._deviation(i)) for i in states)
        # The solve fails if the step is too long for an unstable mode, as that of √x always is near 0.
        is_known = graph.call(ops.FINITE, graph.add([drift, deviation]))
        plain_drift, plain_variance = super().of(moving)
        variance = graph.select(is_known, graph.power(deviation, 2), plain_variance)
        return graph.select(is_known, drift, plain_drift), variance

    @cached_property
    def _noiseless(self) -> list[Node]:
        return self._stage.solved(mpq(0), self.equation.x, self.equation.x, once=True)

    @cached_property
    def _plain_deviations(self) -> list[Node]:
        return [self.equation.deviation(x) for x in self.equation.x]

    @cached_property
    def _shaken(self) -> list[Node]:
        x = self.equation.x
        return self._stage.solved(mpq(0), list(map(self.graph.plus, x, self._plain_deviations)), x, once=True)

    def _drifted(self, i: int) -> Node:
        return self.graph.scaled(1 / self._stage.share, self.graph.sub(self._noiseless[i], self.equation.x[i]))

    def _deviation(self, i: int) -> Node:
        """As if all noises pushed the same way. Where that cancels, the state's own noise is the least."""
        graph = self.graph
        damping = graph.add([graph.one, graph.scaled(self._stage.share, self.equation.stiffness(i))])
        own = graph.mul(self._plain_deviations[i], graph.power(damping, -1))
        return graph.call(ops.MAX, graph.call(ops.ABS, graph.sub(self._shaken[i], self._noiseless[i])), own)

    @cached_property
    def _downstream(self) -> dict[int, frozenset[int]]:
        readers = sparsity.transposed(self._stage.reads)
        return sparsity.upstream(
            {i: {*readers[i], *group} for i, group in enumerate(self._bounds.conservation.group_of)}
        )

    def affected(self, states: AbstractSet[int]) -> AbstractSet[int]:
        return frozenset().union(*{self._downstream[i] for i in states})

    def is_mirrored_well(self, bounded: Bounded, readers: AbstractSet[int]) -> bool:
        """The replacement damps fast fluctuations, which the trapezoid rule is there to keep."""
        return bounded.reflects and len(self.affected(readers)) == 1 and bounded.index not in self._stage.clipped
