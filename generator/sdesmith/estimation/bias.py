"""The bias that is left beyond the finest level, from the last corrections."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats

USED = 3  # corrections
_SLOWEST = 2**0.5  # ratio of one correction to the next
_UNSEEN = 0.9  # of the ratio that theory gives, where the corrections do not show theirs
_STALLED = 1.1
_SURE, _CLEAR, _VISIBLE, _PROBABLE = 5.0, 3.5, 2.5, 2.0  # standard errors
_ROUGHLY = 0.5  # of the precision, for a correction that only has to agree
_NEAR = 1.25  # a ratio, to that which theory gives


class Ratios(NamedTuple):
    """Of one correction to the next."""

    in_theory: float  # the corrections can only lower it
    unseen: float  # that is assumed where they do not show theirs

    @classmethod
    def trusting(cls, in_theory: float) -> "Ratios":
        return cls(in_theory, _UNSEEN * in_theory)

    def cautious(self) -> "Ratios":
        return self._replace(unseen=_SLOWEST)


class Corrections(NamedTuple):
    """The last few, each as (count, k)."""

    means: Floats
    variances: Floats

    def ratios(self, luck: float = 0.0) -> Floats:
        """Of each to the next, where both stand clear of their errors; else NaN. `luck` counts standard errors."""
        sizes, errors = abs(self.means), np.sqrt(self.variances)
        clear = np.where(sizes > _CLEAR * errors, sizes, np.nan)
        return np.asarray((clear + luck * errors)[:-1] / (clear - luck * errors)[1:])

    def shrink_by(self, ratio: float) -> NDArray[np.bool_]:
        """Whether they follow that rate closely enough to extrapolate."""
        ratios = self.ratios()[1 - USED :]
        have_one_sign = abs(np.sign(self.means[-USED:]).sum(axis=0)) == USED
        return np.asarray(((ratio / _NEAR < ratios) & (ratios < ratio * _NEAR)).all(axis=0) & have_one_sign)

    def extrapolated(self, ratio: float) -> "Corrections":
        """Those of Richardson's extrapolation, which has one fewer."""
        means, variances = self
        return Corrections(
            (ratio * means[1:] - means[:-1]) / (ratio - 1),
            (ratio**2 * variances[1:] + variances[:-1]) / (ratio - 1) ** 2,
        )


class Bias(NamedTuple):
    """Each is (k,)."""

    size: Floats  # as it is reported, with the uncertainty of the corrections
    likely: Floats  # what more paths would not remove
    least: Floats  # that is all but certain
    ratio: Floats
    weights: Floats  # (USED, k): about what the variance of each correction adds to size²

    def at_least(self, seen: Floats | float) -> "Bias":
        size, likely, least = (np.maximum(own, seen) for own in self[:3])
        return self._replace(size=size, likely=likely, least=least)


def bias_of(corrections: Corrections, ratios: Ratios, tol: Floats) -> Bias:
    """They may change sign, so a small one proves nothing: either the last two are known well, or the two before the
    last are, and the last agrees with them.
    """
    last = Corrections(corrections.means[-USED:], corrections.variances[-USED:])
    means, errors = abs(last.means), np.sqrt(last.variances)
    earlier, latest = last.ratios(luck=1)
    measured = np.where(np.isnan(latest), earlier, latest)
    signs = np.sign(last.means) * (means > _VISIBLE * errors)
    turning = np.where(signs.max(axis=0) * signs.min(axis=0) < 0, ratios.in_theory**0.5, np.inf)  # then no rate holds
    r = np.clip(np.minimum(np.nan_to_num(measured, nan=ratios.unseen), turning), _SLOWEST, ratios.in_theory)
    scales = r ** -np.arange(USED)[::-1, None] / (r - 1)  # from each correction to the sum of all beyond the last

    sizes, clear = scales * np.hypot(means, errors), scales * np.sqrt(np.maximum(means**2 - errors**2, 0))
    agreement = scales[-1] * np.maximum(means[-1] - errors[-1], _ROUGHLY * errors[-1])
    size = np.minimum(sizes[1:].max(axis=0), np.maximum(sizes[:-1].max(axis=0), agreement))
    # Once a correction is known about as well as the tolerance asks, a wrong guess costs less than making sure.
    margins = np.where(scales * errors < tol, _PROBABLE, _SURE) * errors
    likely, least = clear[1:].max(axis=0), (scales * (means - margins))[1:].max(axis=0)
    earlier_suffice = clear[0] <= np.maximum(likely, tol / 2)
    # Only the largest counts, so each may take more than an equal share.
    weights = scales**2 / 2 * np.where(earlier_suffice, np.c_[[1, 1, _ROUGHLY**2]], np.c_[[0, 1, 1]])
    stalled = np.where(latest < _STALLED, np.inf, 0)
    return Bias(size + stalled, np.minimum(likely, size) + stalled, least + stalled, r, weights)


def slow_remainder(means: Floats, variances: Floats, levels: int, last: Corrections) -> Floats:
    """From the means at three depths, so many levels apart. They show a drift that is lost in each single correction.

    It counts only while the last corrections could still be part of it.
    """
    drift = Corrections(np.diff(means, axis=0), variances[1:] + variances[:-1])
    ratio = np.maximum(drift.ratios(luck=1)[0], _STALLED)
    each = drift.means[1] / ratio**0.5 / levels
    goes_on = (abs(last.means[-2:] - each) < _PROBABLE * np.sqrt(last.variances[-2:]) + abs(each) / 2).all(axis=0)
    return np.where(goes_on & (drift.means.prod(axis=0) > 0), np.nan_to_num(abs(drift.means[1]) / (ratio - 1)), 0)
