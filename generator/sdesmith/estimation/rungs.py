"""What is known of one term of the multilevel sum."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..runtime.checks import Floats
from .brownian import WAYS
from .ladder import Ladder
from .sampling import Sums

Key = tuple[int, int | None]  # a rung's depth, and its coarse one
Orders = dict[Key, int]  # how many points rungs should have

# Sampling stops when the variance looks small. This makes up for choosing by a figure that is itself uncertain.
_CAUTION = (WAYS - 1) / (WAYS - 3)
BEST_RATE, _USUAL_RATE = 2.0, 1.5  # that further points are credited with
_GROWTH_FOR_A_RATE = 16


@dataclass(frozen=True)
class Rung:
    """The mean at a depth; or, with `coarse`, what that adds to the mean at a lower one."""

    depth: int
    coarse: int | None
    seconds: float  # for a point
    sums: Sums
    history: tuple[tuple[int, Floats], ...] = field(default=(), repr=False)  # `scatter` at earlier powers of two

    @staticmethod
    def seconds_for(ladder: Ladder, depth: int, coarse: int | None) -> float:
        return ladder.seconds(depth) + (0 if coarse is None else ladder.seconds(coarse))

    def grown(self, more: Sums) -> "Rung":
        history = (*self.history, (self.points, self.scatter)) if self.points.bit_count() == 1 else self.history
        return replace(self, sums=self.sums.merged(more), history=history)

    @property
    def key(self) -> Key:
        return self.depth, self.coarse

    @property
    def points(self) -> int:
        return self.sums.points

    @property
    def paths(self) -> int:
        return WAYS * self.points

    @property
    def spent(self) -> float:
        """In guessed seconds."""
        return self.points * self.seconds

    @cached_property
    def mean(self) -> Floats:
        """Of the paths that have a value."""
        with np.errstate(all="ignore"):
            return np.asarray(self._totals[1].sum(axis=1) / (self.paths - self.sums.lost.max(axis=0)))

    @cached_property
    def scatter(self) -> Floats:
        """The variance of `mean`, as the scramblings show it."""
        return _scatter(self._totals[1], self.points)

    @cached_property
    def variance(self) -> Floats:
        """One that luck is unlikely to have made small."""
        points, scatter = self.history[-1] if self.history else (0, 0)
        expected = scatter * (points / self.points) ** BEST_RATE
        return np.asarray(_CAUTION * np.maximum(self.scatter, expected))

    def fine(self) -> Floats:
        """(2, k): the mean at its own depth, and the variance of that."""
        return np.stack([self._totals[0].sum(axis=1) / self.paths, _scatter(self._totals[0], self.points)])

    def deviations(self) -> Floats:
        """(3, k): of one point, as it counts at this size; for the fine mean, the coarse, and their difference."""
        fine, difference = self._totals
        return np.sqrt(self.points * _scatter(np.stack([fine, fine - difference, difference]), self.points))

    @cached_property
    def rate(self) -> float:
        """The variance falls about as points^−rate: 1 for plain Monte Carlo."""
        earlier = [entry for entry in self.history if entry[0] * _GROWTH_FOR_A_RATE <= self.points]
        if not earlier or not self.scatter.max() > 0:
            return _USUAL_RATE
        points, scatter = earlier[-1]
        return min(max(math.log(max(scatter.max() / self.scatter.max(), 1), self.points / points), 1), BEST_RATE)

    @cached_property
    def _totals(self) -> Floats:
        """As if each scrambling's weights had the mean 1, so that a value which never varies gets no scatter."""
        totals, weights = self.sums.totals, self.sums.weights
        return np.asarray(totals - totals.sum(axis=2, keepdims=True) / weights.sum() * (weights - self.points))


def _scatter(totals: Floats, points: int) -> Floats:
    with np.errstate(all="ignore"):
        about = (totals - totals.sum(axis=-1, keepdims=True) / WAYS) / points
        return np.asarray(np.fmin((about * about).sum(axis=-1) / (WAYS * (WAYS - 1)), 1e300))
