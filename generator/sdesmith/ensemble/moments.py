"""Means and variances of fixed blocks of paths, and their stable merger."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.events import tally_name
from ..runtime.checking import Evidence
from ..runtime.checks import Floats
from ..runtime.grid import Integers
from ..runtime.jobs import Control, Job, Output
from ..runtime.kernel import Kernel
from ..runtime.ledger import Layout, Ledger
from ..runtime.machine import allocate
from ..runtime.tally import Tally
from .observables import Observables

# What a block holds at most. Changing one changes the last bits of every result.
_BLOCK_NUMBERS, _BLOCK_STEPS, _MOST_PATHS, _FEWEST_PATHS = 2**20, 2**24, 2**14, 16
_ADAPTIVE_BLOCKS, _FEWEST_ADAPTIVE_PATHS = 32, 128  # Their time is unknown, so there are enough for many workers.
_FEWEST_THAT_STOP = 512  # at events. Their grid may be far longer than their lives, and a block has to fill a tile.


class Moments(NamedTuple):
    paths: Integers  # (T, 1): how many are finite
    mean: Floats  # (T, k)
    squares: Floats  # (T, k): the sum of squared distances from the mean
    tally: Tally
    evidence: Evidence
    most_work: int = 0  # of any path, if the steps are adaptive

    def merged(self, later: "Moments") -> "Moments":
        """The update of Chan, Golub and LeVeque, which never subtracts large sums."""
        paths = self.paths + later.paths
        with np.errstate(all="ignore"):
            gap, share = later.mean - self.mean, later.paths / np.maximum(paths, 1)
            squares = self.squares + later.squares + gap * (gap * (self.paths * share))
            mean = self.mean + gap * share
        most_work = max(self.most_work, later.most_work)
        return Moments(paths, mean, squares, self.tally + later.tally, self.evidence + later.evidence, most_work)


def block_size(kernel: Kernel, job: Job, width: int) -> int:
    """Paths in a block. It depends on the problem alone, so no scheduling can change a bit of the result."""
    by_time = max(_BLOCK_STEPS // job.effort, _FEWEST_THAT_STOP if kernel.stops and kernel.layout else 0)
    fitting = min(_BLOCK_NUMBERS // (len(job.grid.saved) * width), by_time, _MOST_PATHS)
    if job.tolerance is not None:
        fitting = min(fitting, max(job.paths // _ADAPTIVE_BLOCKS, _FEWEST_ADAPTIVE_PATHS))
    return 1 << (max(fitting, _FEWEST_PATHS).bit_length() - 1)


def block_moments(
    kernel: Kernel, job: Job, size: int, of: Observables | None, control: Control | None = None
) -> Iterator[Moments]:
    """The moments of each block of the job, in order."""
    rows = len(job.grid.saved)
    scratch = allocate((rows * kernel.n * min(size, job.paths),), "One block of paths", "Save fewer times.")
    for begin in range(0, job.paths, size):
        block = job.part(begin, min(begin + size, job.paths))
        x = scratch[: rows * kernel.n * block.paths].reshape(rows, kernel.n, block.paths)
        stop_time = np.full(block.paths, math.inf) if kernel.stops else None
        work = None if job.tolerance is None else np.zeros(block.paths, np.int64)
        ledger = Ledger.empty(None if of is None else kernel.layout, block.paths, rows)
        tally = kernel.run_block(block, Output.by_row(x, stop_time, work, ledger), 0, block.paths, control)
        if control is not None and control.cancelled:
            return
        failed = np.isnan(x[:, :1]) if tally.failed_paths else None
        evidence = Evidence.of(kernel, block, tally, x[-1].T, stop_time)
        values = x if of is None else _observed(of, block, x, stop_time, _extras(kernel.layout, ledger))
        yield Moments(*_moments(values, failed), tally, evidence, 0 if work is None else int(work.max()))


def _extras(layout: Layout | None, ledger: Ledger) -> dict[str, Floats]:
    """By their names in `of`, each as (T, paths)."""
    if layout is None or ledger.tracks is None or ledger.counts is None or ledger.first is None:
        return {}
    extras = {name: values.T for name, values in zip(layout.tracks, ledger.tracks, strict=True)}
    for event, count, first in zip(layout.events, ledger.counts, ledger.first, strict=True):
        extras[tally_name("count", event)] = count.T.astype(float)
        extras[tally_name("first", event)] = np.where(count.T > 0, first, math.inf)
    return extras


def _observed(of: Observables, job: Job, x: Floats, stop_time: Floats | None, extras: dict[str, Floats]) -> Floats:
    rows, _, paths = x.shape
    t = job.grid.saved[:, None]
    so_far = math.inf if stop_time is None else np.where(stop_time <= t, stop_time, math.inf)
    values = of.values(t, x.transpose(1, 0, 2), job.params_at_saves(of.inputs), {"stop_time": so_far} | extras)
    return np.stack([np.broadcast_to(value, (rows, paths)) for value in values], axis=1, dtype=np.float64)


def _moments(values: Floats, failed: NDArray[np.bool_] | None) -> tuple[Integers, Floats, Floats]:
    """Of (T, k, paths) values, which it overwrites. Sums are taken about one of the values, for accuracy."""
    paths = np.full((len(values), 1), values.shape[2])
    with np.errstate(all="ignore"):
        if failed is None:
            origin = values[:, :, :1].copy()
        else:
            paths -= failed.sum(axis=2)
            origin = np.where(paths[..., None], np.take_along_axis(values, failed.argmin(axis=2)[..., None], 2), 0.0)
            np.copyto(values, origin, where=failed)
        values -= origin
        total = values.sum(axis=2)
        shift = total / np.maximum(paths, 1)
        squares = np.square(values, out=values).sum(axis=2) - total * shift
    return paths, origin[:, :, 0] + shift, np.maximum(squares, 0)
