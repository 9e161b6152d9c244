"""Where further points do the most good."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats
from .rungs import Rung

_HOPED_GAIN = 4  # of a doubling. A round that falls short is followed by another; one that overshoots is waste.
_MOST_DOUBLINGS = 4000
_CLEARLY_CHEAPER = 0.9


class Outlook(NamedTuple):
    """A row for each rung."""

    variances: Floats  # (rungs, k), weighted, as shares of what is allowed
    seconds: Floats  # that each has taken, which doubling it takes again
    gains: Floats  # by which that divides its variance

    def doublings(self, most_seconds: float = np.inf) -> list[int]:
        """For each rung, to meet what is allowed at the least cost; or to get as far as that time goes."""
        variances, seconds, counts = self.variances.copy(), self.seconds.copy(), [0] * len(self.seconds)
        for _ in range(_MOST_DOUBLINGS):
            totals = variances.sum(axis=0)
            worst = int(totals.argmax())
            # A doubling that does more than is needed gets no credit for the rest.
            best = int((np.minimum(variances[:, worst] * (1 - 1 / self.gains), totals[worst] - 1) / seconds).argmax())
            most_seconds -= seconds[best]
            if totals[worst] <= 1 or (most_seconds < 0 and any(counts)):
                break
            variances[best] /= self.gains[best]
            seconds[best] *= 2
            counts[best] += 1
        return counts

    def hopeful(self) -> "Outlook":
        return self._replace(gains=np.full(len(self.gains), float(_HOPED_GAIN)))


def levels_to_skip(corrections: Sequence[Rung], weights: Floats, wanted: NDArray[np.bool_]) -> int:
    """How many of the first corrections cost more than they save, so that the sum should start above them.

    A term costs its deviation times the root of its time. `weights` are what their variances count for the bias, for
    which they have to be known in any case.
    """
    fine, coarse, difference = np.array([rung.deviations()[:, wanted].max(axis=1) for rung in corrections]).T
    times = np.sqrt([rung.seconds for rung in corrections])
    summed = (np.sqrt(1 + weights) - np.sqrt(weights)) * difference * times
    savings = _CLEARLY_CHEAPER * (coarse * times * (1 / 3) ** 0.5 + summed) - fine * times * (2 / 3) ** 0.5
    return int(np.concatenate([[0], savings.cumsum()]).argmax())
