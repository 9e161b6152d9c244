"""Means and variances of fixed blocks of paths, and their stable merger."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checking import Evidence
from ..runtime.checks import Floats
from ..runtime.grid import Integers
from ..runtime.jobs import Control, Job
from ..runtime.kernel import Kernel
from ..runtime.machine import allocate
from ..runtime.tally import Tally
from .blocks import Block, Probe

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


def block_moments(probe: Probe, job: Job, size: int, control: Control | None = None) -> Iterator[Moments]:
    """The moments of each block of the job, in order."""
    kernel, of = probe.stepper.kernel, probe.of
    numbers = len(job.grid.saved) * kernel.n * min(size, job.paths)
    scratch = allocate((numbers,), "One block of paths", "Save fewer times.")
    for begin in range(0, job.paths, size):
        part = job.part(begin, min(begin + size, job.paths))
        block = Block.empty(kernel, part, of is not None, scratch)
        tally = kernel.run_block(part, block.output, 0, part.paths, control)
        if control is not None and control.cancelled:
            return
        failed = np.isnan(block.x[:, :1]) if tally.failed_paths else None
        evidence = Evidence.of(kernel, part, tally, block.x[-1].T, block.stop_time)
        values = block.x if of is None else block.values(of, part)
        yield Moments(*_moments(values, failed), tally, evidence, 0 if block.work is None else int(block.work.max()))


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
