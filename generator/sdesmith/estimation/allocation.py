"""Where further points do the most good."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from .brownian import power_of_two
from .rungs import BEST_RATE, Rung
from .scrutiny import Flags

_HOPE = 0.3  # A round that falls short is followed by another; one that overshoots is waste.
_PLAIN_RATE, _SMALL_STRIDE = 1.3, 2**0.25  # Below that rate a sample gains little from being a whole net.
_ROUND, _MOST_GROWTH, _SHORT_SECONDS = 2.0, 3.9, 0.002  # in a round: against all that was spent, and for one rung
_MOST_STRIDES = 4000
_CLEARLY_CHEAPER = 0.9


class Outlook(NamedTuple):
    """A row for each rung."""

    variances: Floats  # (rungs, k), weighted, as shares of what is allowed
    seconds: Floats  # that each has taken
    rates: Floats  # its variance falls as seconds^−rate

    def growth(self, is_one_round: bool = False) -> Floats:
        """A factor for each rung, to meet what is allowed at the least cost. A round ends early, to look again."""
        strides = np.where(self.rates < _PLAIN_RATE, _SMALL_STRIDE, 2.0)
        kept = strides ** -np.minimum(self.rates + _HOPE * is_one_round, BEST_RATE)
        variances, factors = self.variances.copy(), np.ones(len(strides))
        budget = max(_ROUND * self.seconds.sum(), _SHORT_SECONDS) if is_one_round else np.inf
        most = np.maximum(_MOST_GROWTH, _SHORT_SECONDS / self.seconds) if is_one_round else factors * np.inf
        for stride in range(_MOST_STRIDES):
            totals, costs = variances.sum(axis=0), self.seconds * factors * (strides - 1)
            worst = totals.argmax()
            # A stride that does more than is needed gets no credit for the rest.
            best = (np.minimum(variances[:, worst] * (1 - kept), totals[worst] - 1) / costs).argmax()
            budget -= costs[best]
            if totals[worst] <= 1 or (stride and (budget < 0 or factors[best] >= most[best])):
                break
            variances[best] *= kept[best]
            factors[best] *= strides[best]
        return factors

    def with_finer_levels(self, count: int) -> "Outlook":
        """Guessed from the last."""
        doubled = 2.0 ** np.arange(1, count + 1)
        return Outlook(
            np.vstack([self.variances, self.variances[-1] / doubled[:, None]]),
            np.append(self.seconds, self.seconds[-1] * doubled),
            np.append(self.rates, [self.rates[-1]] * count),
        )


def grown(points: int, factor: float) -> int:
    """To a power of two, or to a few quarters more."""
    if factor >= 2 and (points.bit_count() > 1 or factor % 2 == 0):
        return 1 << round(math.log2(points * factor))
    quarter = power_of_two(points * factor / 4)
    return max(round(points * factor / quarter), points // quarter + 1) * quarter


def levels_to_skip(base: Rung, corrections: Sequence[Rung], weights: Floats, tol: Floats, wanted: Flags) -> int:
    """How many of the first corrections cost more than they save, so that the sum should start above them.

    The time is the square of a sum, to which each term adds its deviation times the root of its time for a point.
    `weights` are what the corrections' variances count for the bias, for which they have to be known in any case.
    """
    fine, coarse, difference = np.array([(rung.deviations() / tol)[:, wanted].max(axis=1) for rung in corrections]).T
    times = np.sqrt([rung.seconds for rung in corrections])
    summed, beside = np.sqrt([1 + weights, weights]) * difference * times
    first, later = coarse * times * (1 / 3) ** 0.5, fine * times * (2 / 3) ** 0.5
    savings = (_CLEARLY_CHEAPER * (first + summed - beside) - later).cumsum()
    whole, best = first[0] + summed.sum(), int(savings.argmax())
    is_worth_the_loss = savings[best] * (2 * whole - savings[best]) > base.spent
    return best + 1 if savings[best] > 0 and (is_worth_the_loss or savings[best] > whole / 2) else 0
