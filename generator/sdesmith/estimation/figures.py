"""The value of a multilevel sum, and its errors."""

from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from .allocation import Outlook
from .bias import USED, Bias, Corrections, Ratios, bias_of
from .rungs import Rung
from .scrutiny import Flags

LEAST_VARIANCE = 0.3  # of tol², that is left for sampling however large the bias
_ROUNDING = 2**-50
_AFTER_EXTRAPOLATING = Ratios.trusting(2.0)


class Figures(NamedTuple):
    value: Floats
    variance: Floats
    bias: Bias
    rounding: Floats
    rungs: list[Rung]  # that bear on them
    terms: list[Rung]  # of the sum
    variances: Floats  # (rungs, k): about what each adds to the mean square error

    @property
    def error(self) -> Floats:
        return np.hypot(np.sqrt(self.variance), self.bias.size)

    @property
    def seconds(self) -> float:
        return sum(rung.spent for rung in self.rungs)

    @property
    def corrections(self) -> Corrections:
        rungs = self.rungs[1:]
        return Corrections(np.array([rung.mean for rung in rungs]), np.array([rung.variance for rung in rungs]))

    def outlook(self, tol: Floats, wanted: Flags) -> Outlook:
        """For the levels that there are."""
        allowed = np.fmax(1 - (self.bias.likely / tol) ** 2, LEAST_VARIANCE)
        variances = np.fmin(self.variances / tol / tol / allowed, 1e300)
        # The weights are rough, so the true error says who needs more.
        excess = np.clip((self.error / tol) ** 2, 1.01, 1.2) / np.maximum(variances.sum(axis=0), 1e-300)
        variances *= np.where(wanted & ~(self.error <= tol), np.maximum(excess, 1), 0)
        return Outlook(variances, *np.array([(rung.spent, rung.rate) for rung in self.rungs]).T)


def figures_of(rungs: list[Rung], ratios: Ratios, tol: Floats, may_jump: bool, extrapolates: Flags) -> Figures:
    """From a mean, and then successive corrections, which may begin below it."""
    base, tails, ratio = rungs[0], rungs[0].sums.tails, ratios.in_theory
    assert tails is not None
    rounding = _ROUNDING * tails.magnitude * 2 ** (rungs[-1].depth / 2)
    means = np.array([rung.mean for rung in rungs])
    # Where a value can jump, scramblings that all agree prove only that few paths would differ.
    variances = np.array([np.maximum(rung.variance, (may_jump * tails.span / rung.paths) ** 2) for rung in rungs])
    terms = [base, *(rung for rung in rungs if rung.depth > base.depth)]
    shares = np.outer([rung is base or rung.depth > base.depth for rung in rungs], np.ones(len(tol)))
    weights, unknown = np.zeros_like(shares), np.full(len(tol), np.inf)
    bias = Bias(unknown, unknown, unknown, unknown, weights)

    if len(rungs) > USED:
        corrections = Corrections(np.where(abs(means[1:]) > rounding, means[1:], 0), variances[1:])
        bias = bias_of(corrections, ratios, tol)
        weights[-USED:] = bias.weights
        if extrapolates.any():
            better = bias_of(corrections.extrapolated(ratio), _AFTER_EXTRAPOLATING, tol)
            bias = Bias(*(np.where(extrapolates, new, old) for new, old in zip(better, bias, strict=True)))
            shares[-1] += extrapolates / (ratio - 1)
            weights[-USED:, extrapolates] = (better.weights * (ratio / (ratio - 1)) ** 2)[:, extrapolates]
            weights[-USED - 1 : -1] += extrapolates * better.weights / (ratio - 1) ** 2
    value, variance = np.where(shares, shares * means, 0).sum(axis=0), (shares**2 * variances).sum(axis=0)
    bias = bias._replace(size=np.maximum(bias.size, rounding))
    return Figures(value, variance, bias, rounding, rungs, terms, (shares**2 + weights) * variances)
