"""What each order would cost at a tolerance: by forecast at first, and then corrected by measurement."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..codegen import schedule
from ..model import SDE
from ..runtime.checks import Floats
from ..scheme import Options, assemble, expand
from .costs import step_cost
from .forecast import POWERS, Forecast, Truncated

Q = tuple[int, ...]  # by multiplicity, from 2 up. Families of one multiplicity meet, so they share a q.
_CHOICES_OF_Q = {
    2: (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 48, 64, 96, 128, 192, 256, 384),
    3: (0, 1, 2, 3, 4, 6, 8, 12),
    4: (0, 1, 2, 3),
    5: (0, 1),
    6: (0, 1),
}
_NEGLIGIBLE = 0.01  # of the mean-square error allowed: more modes could then gain nothing
_LEAST_SHARE = 0.1  # of a measured mean square that is put down to the order, whatever truncation is forecast
_MOST_STEPS, _BISECTIONS = 1e18, 40


def mean_square(law: Floats, steps: ArrayLike) -> Floats:
    """`law` may have a row for each entry of `steps`."""
    return np.asarray((law * np.asarray(steps, float)[..., None] ** -POWERS).sum(axis=-1))


class Decay(NamedTuple):
    """An error that is known at one number of steps, and falls as a power of it."""

    steps: int
    square: float
    order: float

    def mean_square(self, steps: ArrayLike) -> Floats:
        return np.asarray(self.square * (self.steps / np.asarray(steps, float)) ** (2 * self.order))


class Plan(NamedTuple):
    cost: float  # of a path, in normals
    q: Q
    steps: int


class Prospect:
    """One order, with the law of what it leaves out."""

    def __init__(self, sde: SDE, forecast: Forecast, order: float, remainder: Floats, fewest_steps: int) -> None:
        self.sde, self.order, self.fewest_steps, self._forecast = sde, order, fewest_steps, forecast
        self._remainder = remainder
        self._least = schedule(assemble(expand(sde, order, "ito"), Options.checked(order, q=0)))
        self._truncated: dict[tuple[int, int], Truncated] = {}
        self._multiplicities = range(2, round(2 * order) + 1)
        self._costs: dict[Q, float] = {}  # of the steps that were compiled
        self.rough: Decay | None = None  # an error beside the forecast, which another order showed
        self.measured: Decay | None = None  # in place of both: all of the error that truncation does not explain
        self._trust = 1.0  # the share of the forecast truncation that a measurement left room for

    @property
    def least_operations(self) -> int:
        return self._least.counts["operations"]

    @property
    def reads_time(self) -> bool:
        return self._least.reads_time

    def learn(self, q: Q, cost: float, steps: int, square: float, order: float) -> None:
        """From a compiled step of this cost: its mean-square error, and the order of what is not truncation."""
        truncation = float(mean_square(self.truncation(q), steps))
        self._costs[q], self.measured = cost, Decay(steps, self.unexplained(q, steps, square), order)
        self._trust = min(1.0, (square - self.measured.square) / truncation) if truncation else 1.0

    def unexplained(self, q: Q, steps: int, square: float) -> float:
        return max(square - float(mean_square(self.truncation(q), steps)), _LEAST_SHARE * square)

    def surprise(self) -> Decay | None:
        """What the measurement showed beyond the forecast."""
        if self.measured is None:
            return None
        beyond = self.measured.square - float(mean_square(self._remainder, self.measured.steps))
        return self.measured._replace(square=max(beyond, 0.0))

    def truncation(self, q: Q) -> Floats:
        return sum((self._at(*pair).law for pair in enumerate(q, 2)), np.zeros(len(POWERS)))

    def plan(self, q: Q, tol: float) -> Plan:
        return self._best_of([q], tol)

    def best_plan(self, tol: float) -> Plan:
        """Multiplicities are taken up in turn, and each is tried with more modes only while its error counts."""
        choices: list[list[int]] = []
        best = self._best_of([()], tol)
        for multiplicity in self._multiplicities:
            choices.append(list(self._worth_trying(multiplicity, best.steps, tol)))
            best = self._best_of(list(itertools.product(*choices)), tol)
        return best

    def local_order(self, q: Q, steps: int) -> float:
        """How fast the whole error falls from here."""
        here, further = self._mean_square(self.truncation(q), np.array([steps, 2.0 * steps]))
        return 0.5 * math.log2(here / further) if further > 0 else self.order

    def _worth_trying(self, multiplicity: int, steps: int, tol: float) -> Iterator[int]:
        for q in _CHOICES_OF_Q.get(multiplicity, (0,)):
            yield q
            if mean_square(self._at(multiplicity, q).law, steps) <= _NEGLIGIBLE * tol**2:
                return

    def _at(self, multiplicity: int, q: int) -> Truncated:
        if (multiplicity, q) not in self._truncated:
            self._truncated[multiplicity, q] = self._forecast.truncated(self.order, multiplicity, q)
        return self._truncated[multiplicity, q]

    def _mean_square(self, truncation: Floats, steps: Floats) -> Floats:
        if self.measured is not None:
            return self.measured.mean_square(steps) + self._trust * mean_square(truncation, steps)
        rough = 0.0 if self.rough is None else self.rough.mean_square(steps)
        return mean_square(self._remainder + truncation, steps) + rough

    def _best_of(self, choices: list[Q], tol: float) -> Plan:
        truncations = np.array([self.truncation(q) for q in choices])
        few, enough = np.full(len(choices), float(self.fewest_steps)), np.full(len(choices), _MOST_STEPS)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(few * enough)
            passes = self._mean_square(truncations, middle) <= tol**2
            few, enough = np.where(passes, few, middle), np.where(passes, middle, enough)
        steps = np.ceil(few).tolist()
        return min(Plan(count * self._step_cost(q), q, int(count)) for q, count in zip(choices, steps, strict=True))

    def _step_cost(self, q: Q) -> float:
        """Estimated, and scaled to agree with the last step that was compiled."""
        if q in self._costs:
            return self._costs[q]
        scales = [cost / self._estimated_cost(known) for known, cost in self._costs.items()]
        return self._estimated_cost(q) * (scales[-1] if scales else 1.0)

    def _estimated_cost(self, q: Q) -> float:
        modes_of, operations = list(self._least.modes_of), float(self.least_operations)
        for multiplicity, highest in enumerate(q, 2):
            truncated = self._at(multiplicity, highest)
            operations += truncated.operations if highest else 0.0
            for noise in truncated.noises:
                modes_of[noise - 1] = max(modes_of[noise - 1], highest + 1)
        return step_cost({**self._least.counts, "normals": sum(modes_of), "operations": operations})
