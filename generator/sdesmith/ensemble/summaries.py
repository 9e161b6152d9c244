"""All that is kept of the values of a block, and of the blocks so far."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats
from ..runtime.gradient_checks import MOST_FOR_TAILS, heavy_among, tails_of
from ..runtime.grid import Integers
from ..runtime.jobs import Job
from ..runtime.machine import allocate
from ..runtime.tails import Tails
from .covariances import Covariances
from .histograms import Histogram
from .moments import Moments, centred
from .quantiles import QuantilePlan, QuantileStream
from .ranks import Ranks
from .request import Request

_COPIES = 4  # of a summary that are alive while it is merged


class Summary(NamedTuple):
    moments: Moments
    covariances: Covariances | None
    histogram: Histogram | None
    ranks: Ranks | Floats | None
    undefined: Integers | None  # (T, k): the values that are NaN on paths that have not failed
    gradient: Moments | None  # of the derivatives, direction by direction
    tails: Tails | None  # of those at the last time, on the first paths


class Summariser:
    """Makes the summaries that a request needs, of k values on the paths of a job."""

    def __init__(self, request: Request, job: Job, k: int) -> None:
        self.request, self.shape = request, (len(job.grid.saved), k)
        self._directions, self._first_path = 0 if job.gradient0 is None else len(job.gradient0), job.first_path
        self._cells, self.plan = len(job.grid.saved) * k, None
        if request.levels is not None:
            are_alike = job.x0.ndim == 1 and not job.params.implied_paths()
            self.plan = QuantilePlan(request.levels, self._cells, job.paths, are_alike)

    def numbers(self, paths: int) -> int:
        """That the summary of a block holds."""
        bins = 0 if self.request.edges is None else len(self.request.edges) + 1
        ranks = self.plan.numbers(paths) if self.plan else 0
        return self._cells * (1 + self._directions + self.shape[1] * self.request.cov + bins) + ranks

    def most_numbers(self, paths: int) -> int:
        """That the total holds, with one block."""
        return self.numbers(paths) + (3 * self._cells * self.plan.kept if self.plan else 0)

    def require_room(self, paths: int, values: int) -> None:
        """For blocks of so many paths, and the results of so many values of a sweep."""
        if self.request.cov or self.request.edges is not None or self.plan:
            what, remedy = "The summary of times and quantities", "Save fewer times, or ask for less with `of`."
            allocate(
                self.shape, what, remedy, beside=8 * (_COPIES * self.most_numbers(paths) + 2 * values * self.numbers(0))
            )

    def summary(self, values: Floats, failed: NDArray[np.bool_] | None, first_path: int) -> Summary:
        """Of (T, k, paths) values, which it overwrites. Their derivatives may follow those k."""
        gradient = tails = None
        if self._directions:
            values, slopes = values[:, : self.shape[1]], values[:, self.shape[1] :]
            if first_path - self._first_path < MOST_FOR_TAILS:
                tails = tails_of(slopes[-1] if failed is None else slopes[-1][:, ~failed[-1, 0]])
            gradient = Moments.of(*centred(slopes, failed))
        edges, histogram, ranks, undefined = self.request.edges, None, None, None
        if self.plan or edges is not None:
            if failed is not None:
                np.copyto(values, np.nan, where=failed)  # an expression may hide a failure, as x > 0 does
            undefined = np.isnan(values).sum(axis=2) - (0 if failed is None else failed.sum(axis=2))
            histogram = None if edges is None else Histogram.of(values, edges)
            ranks = self.plan.of_block(values) if self.plan else None
        paths, origin, offsets = centred(values, failed)
        # The order in memory decides that of the sums, and so their bits.
        moments = Moments.of(paths, origin, offsets.copy("K") if self.request.cov else offsets)
        covariances = Covariances.of(moments, offsets) if self.request.cov else None
        return Summary(moments, covariances, histogram, ranks, undefined, gradient, tails)


class Total:
    """Takes the summaries of the blocks, in their order."""

    def __init__(self, summariser: Summariser, first: Summary) -> None:
        self._shape = summariser.shape
        self.moments, self._covariances, self._histogram, _, self.undefined, self.gradient, self._tails = first
        self._quantiles = QuantileStream(summariser.plan) if summariser.plan else None
        self._add_ranks(first)

    def add(self, later: Summary) -> None:
        self.moments = self.moments.merged(later.moments)
        if self._covariances and later.covariances:
            self._covariances = self._covariances.merged(later.covariances)
        if self._histogram and later.histogram:
            self._histogram = self._histogram.merged(later.histogram)
        if self.undefined is not None and later.undefined is not None:
            self.undefined = self.undefined + later.undefined
        if self.gradient and later.gradient:
            self.gradient = self.gradient.merged(later.gradient)
        if self._tails and later.tails:
            self._tails += later.tails
        self._add_ranks(later)

    def heavy_derivatives(self, sizes: Floats) -> NDArray[np.bool_]:
        """(k, directions): those whose variance looks infinite. `sizes` are of what they are by."""
        assert self.gradient and self._tails
        paths, mean, _ = self.gradient
        with np.errstate(all="ignore"):
            natural = np.nan_to_num(np.hypot(self.moments.mean, np.sqrt(self.moments.variance))[-1] / sizes[:, None])
        looked_at = min(int(paths[-1, 0]), MOST_FOR_TAILS)
        return self._by_direction(heavy_among(self._tails, mean[-1], looked_at, natural.ravel()))

    def _by_direction(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(*values.shape[:-1], -1, self._shape[1]).swapaxes(-1, -2)

    def _add_ranks(self, summary: Summary) -> None:
        if self._quantiles and summary.ranks is not None:
            self._quantiles.add(summary.ranks)

    def results(self) -> dict[str, Any]:
        """By their names in `Statistics`."""
        paths, mean, _ = self.moments
        found = {"mean": np.where(paths > 0, mean, np.nan), "var": self.moments.variance, "count": paths[:, 0]}
        if self.gradient:
            found["gradient"] = self._by_direction(np.where(paths > 0, self.gradient.mean, np.nan))
            found["gradient_stderr"] = self._by_direction(np.sqrt(self.gradient.variance / np.maximum(paths, 1)))
        if self._covariances:
            found["cov"] = self._covariances.matrices
        if self._histogram:
            counts = self._histogram.counts
            found |= {"below": counts[..., 0], "histogram": counts[..., 1:-1], "above": counts[..., -1]}
        if self._quantiles and self.undefined is not None:
            is_known = ((paths > 0) & (self.undefined == 0))[..., None]
            for name, values in zip(("quantiles", "quantile_error"), self._quantiles.finished(), strict=True):
                found[name] = np.where(is_known, values.reshape(*self._shape, -1), np.nan)
        return found
