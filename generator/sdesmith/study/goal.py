"""What `tune` is asked for, and when a measurement confirms it. Fixed and adaptive steps are held to the same rules."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError, LimitError
from ..model import SDE
from ..stepper import Stepper
from .coupling import ROUNDING, Errors, Problem

# Work for one measurement, in normals.
SURVEY_WORK, CONFIRM_WORK, MOST_WORK = 1.5e8, 5e8, 4e9
FEWEST_PATHS, AMPLE_PATHS = 128, 4096

MOST_OPERATIONS = 20_000  # a longer step takes too long to compile, and is seldom the cheapest
WORTH_COMPILING = 1.08  # how many times cheaper than the best so far a further stepper has to promise to be
MOST_CONFIRMATIONS = 8
MOST_EXCESS = 8  # a measured error counts as at most this many tolerances, since an unstable one tells little

_SEED_STRIDE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio
_MARGIN = 1.5  # standard errors by which the error has to be within the tolerance
_DOMINANT = 0.5  # of the mean square, held by a few paths
_HEAVY_TAIL = 2  # the tail index below which errors have no mean square
_UNSEEN_EVENTS = 3  # the most to expect, at 95% confidence, of an event that a sample did not show
_MOST_SHARE = 0.75  # of a run's error that its reference is taken to have


class UnsettledError(InputError):
    """Fixed steps fail, even when they are very many."""


class UnaffordableError(LimitError):
    """Fixed steps would be too many to confirm."""


@dataclass(frozen=True)
class Goal:
    sde: SDE
    problem: Problem
    tol: float
    seed: int
    report: Callable[[str], object]

    def seeds(self, stream: int) -> Iterator[int]:
        """Those of different streams differ."""
        first = 1 + stream * 2 * MOST_CONFIRMATIONS
        return ((self.seed + k * _SEED_STRIDE) % 2**64 for k in itertools.count(first))


class Measurement(NamedTuple):
    """Corrected for the error of the reference itself."""

    error: float
    stderr: float
    sample: Errors

    @classmethod
    def of(cls, sample: Errors, order: float, refinement: float) -> "Measurement":
        seen = share_seen(order, refinement)
        return cls(float(sample.rms[0]) / seen, float(sample.stderr[0]) / seen, sample)

    @property
    def upper(self) -> float:
        """What has to be within the tolerance."""
        return self.error + _MARGIN * self.stderr if math.isfinite(self.stderr) else math.inf

    def doubts(self, goal: Goal, spread: float) -> Iterator[str]:
        """`spread` is how far apart the states are."""
        sample = self.sample
        # A sample that passes is likely to be one without a huge error, so the shape of its tail is asked too.
        dominated = sample.share_of_the_few[0] > _DOMINANT or sample.tail_index[0] < _HEAVY_TAIL
        if dominated and self.error > ROUNDING * sample.scale:
            yield (
                "A few paths dominate the error, so a larger sample may show a much larger one, and the tolerance is "
                f"not confirmed. The median error is {sample.median[0]:.2g}. If the model is chaotic, shorten t."
            )
        unseen = math.sqrt(_UNSEEN_EVENTS / sample.paths) * spread
        if goal.sde.stop is not None and unseen > goal.tol:
            yield (
                f"With `stop`, the error comes from rare missed crossings, and {sample.paths:,} paths cannot rule out "
                f"an RMS error of about {unseen:.1g}. The tolerance is not confirmed; tune the model without `stop`, "
                "and check what you need of the stopping time on shorter steps."
            )


def share_seen(order: float, refinement: float) -> float:
    """A reference on `refinement` times the steps has a share of the same error, which hides that much of it.

    Below order 1 the error is random, and the squares subtract. Above, it may be systematic, which is worse.
    """
    share = min(refinement**-order, _MOST_SHARE)
    return float(1 - share if order >= 1 else math.sqrt(1 - share**2))


def is_smooth(stepper: Stepper) -> bool:
    sde, accuracy = stepper.sde, stepper.accuracy
    return not (sde.bounds or sde.stop is not None or accuracy.kinks or accuracy.singular)
