"""One problem on ever finer grids, and the runs of its paths on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..ensemble import Observables, Probe
from ..ensemble.blocks import Block
from ..runtime.checks import Floats
from ..runtime.grid import Grid, Integers
from ..runtime.jobs import Control, Job
from ..runtime.kernel import Kernel
from ..runtime.tally import Tally
from .brownian import WAYS, Window, normals

_BLOCK_NUMBERS, _MOST_BLOCK_POINTS, _WINDOW_NUMBERS = 2**18, 2**10, 2**19
# Rough nanoseconds for one path. They steer the work, which no clock may, so that a seed repeats.
_STEP, _NORMAL, _FUNCTION, _OPERATION, _EVENT, _VALUE = 0.5, 1.2, 1.0, 0.03, 4.0, 3.0
_MOST_PRODUCTS_FOR_A_STATE = 1000  # the counts take a sparse matrix for a dense one


class Ends(NamedTuple):
    """A block of paths that have run."""

    block: Block
    job: Job
    tally: Tally


@dataclass(frozen=True)
class Ladder:
    """At depth 0 the steps are those of the job's grid, which land where inputs change. Each depth halves them."""

    probe: Probe
    job: Job
    units: Floats | float = 1.0  # (k, 1): powers of two in which values are summed up, so that squares are in range

    @property
    def kernel(self) -> Kernel:
        return self.probe.stepper.kernel

    @property
    def of(self) -> Observables:
        assert self.probe.of is not None
        return self.probe.of

    def steps(self, depth: int) -> int:
        return self.job.grid.total << depth

    def depth_for(self, steps: int) -> int:
        """The first with at least so many."""
        return ((steps - 1) // self.job.grid.total).bit_length()

    def seconds(self, depth: int) -> float:
        """A guess at the cost of one point, in all its scramblings."""
        return 1e-9 * WAYS * (self.steps(depth) * self._step_cost + _VALUE * self.probe.width)

    def block_points(self, depth: int) -> int:
        numbers = self.steps(depth) * self._slots + 2 * self.probe.width
        return 1 << min(max(_BLOCK_NUMBERS // (WAYS * numbers), 1), _MOST_BLOCK_POINTS).bit_length() - 1

    def grid(self, window: Window) -> Grid:
        """It saves its end; and its start, if it is the first."""
        whole, (points, held) = self.job.grid, self._roots
        first, within = divmod(window.first_step, 1 << window.depth)
        roots, is_first = max(window.steps >> window.depth, 1), window.first_step == 0
        times, steps = points[first : first + roots + 1], window.steps // roots
        if steps < 1 << window.depth:
            inner = times[0] + (times[1] - times[0]) * (np.array([within, within + steps]) / (1 << window.depth))
            times = np.array([inner[0], times[1] if within + steps == 1 << window.depth else inner[1]])
        rows, saved = np.full(roots, -1, np.int64), slice(not is_first, None)
        rows[-1] = is_first
        return Grid(
            saved=times[[0, -1]][saved],
            times=times,
            steps=np.array([steps], np.int64),
            total=window.steps,
            saves_start=is_first,
            rows=rows,
            held={name: own[first : first + roots] for name, own in held.items()},
            held_at_saves={name: own[saved] for name, own in whole.held_at_saves.items()},
            holds=whole.holds,
        )

    def whole(self, depth: int) -> Window:
        return Window(self.job.grid.total, depth, 0, self.steps(depth))

    def run(self, depth: int, seed: int, points: range, control: Control | None = None) -> Ends:
        """The same seed and points give the same Brownian paths, and the same clocks of events, at every depth."""
        kernel, paths, tally = self.kernel, WAYS * len(points), Tally()
        job = replace(self.job, paths=paths, seed=seed, first_path=WAYS * points.start)
        windows = list(self._windows(depth, paths))
        memory = np.zeros((paths, kernel.layout.width)) if kernel.layout and windows[1:] else None
        stop_time = None
        for window in windows:
            noise = normals(kernel, seed, points, window)
            job = replace(job, grid=self.grid(window), first_step=window.first_step, noise=noise)
            block = Block.empty(kernel, job)
            stop_time = block.stop_time if stop_time is None else stop_time
            block = block._replace(stop_time=stop_time, ledger=block.ledger._replace(memory=memory))
            tally += kernel.run_block(job, block.output, 0, paths, control)
            if control is not None and control.cancelled:
                break
            if windows[1:]:
                job = replace(job, x0=np.ascontiguousarray(block.x[-1].T))
        return Ends(block, job, tally)

    def _windows(self, depth: int, paths: int) -> Iterator[Window]:
        """Long paths run in parts, so that their normals take little memory."""
        size, whole = 1 << max(_WINDOW_NUMBERS // (paths * self._slots), 1).bit_length() - 1, self.whole(depth)
        for first in range(0, whole.steps, size):
            yield whole._replace(first_step=first, steps=min(size, whole.steps - first))

    @property
    def _slots(self) -> int:
        return max(self.kernel.m * self.kernel.modes, 1)

    @cached_property
    def _roots(self) -> tuple[Floats, dict[str, Integers]]:
        """The times of depth 0, and the row of each input for each of its steps."""
        grid = self.job.grid
        steps = np.broadcast_to(grid.steps, grid.segments)
        return grid.points(), {name: rows.repeat(steps) for name, rows in grid.held.items()}

    @cached_property
    def _step_cost(self) -> float:
        kernel, counts = self.kernel, self.kernel.manifest["counts"]
        operations = counts["operations"] - max(counts["in loops"] - _MOST_PRODUCTS_FOR_A_STATE * kernel.n, 0)
        watched = len(kernel.layout.tracks) + len(kernel.layout.events) if kernel.layout else 0
        step = _STEP + _FUNCTION * counts["functions"] + _OPERATION * operations
        return float(step * (4 if kernel.manifest["implicit"] else 1) + _NORMAL * self._slots + _EVENT * watched)
