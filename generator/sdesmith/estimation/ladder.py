"""One problem on ever finer grids, and the runs of its paths on them."""

from dataclasses import dataclass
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
from .brownian import WAYS, Window, fill, power_of_two

_BLOCK_NUMBERS, _MOST_BLOCK_POINTS = 2**18, 2**11  # of results
_NUMBERS_TOGETHER, _FEWEST_TOGETHER, _WINDOW_NUMBERS = 2**16, 4, 2**19  # of normals
# Rough nanoseconds for one path. They steer the work, which no clock may, so that a seed repeats.
_STEP, _NORMAL, _FUNCTION, _OPERATION, _EVENT, _VALUE = 0.5, 1.0, 1.0, 0.03, 4.0, 3.0
_MOST_PRODUCTS_FOR_A_STATE = 1000  # the counts take a sparse matrix for a dense one


class Ends(NamedTuple):
    """A block of paths that have run."""

    block: Block
    job: Job
    tally: Tally
    weights: Floats | None


@dataclass(frozen=True)
class Ladder:
    """At depth 0 the steps are those of the job's grid, which land where inputs change. Each depth halves them."""

    probe: Probe
    job: Job
    units: Floats | float = 1.0  # (k, 1): powers of two in which values are summed up, so that squares are in range
    centres: Floats | float = 0.0  # (k, 1): usual values, from which the tails are measured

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

    @property
    def block_points(self) -> int:
        return power_of_two(min(_BLOCK_NUMBERS // (WAYS * self.probe.width), _MOST_BLOCK_POINTS))

    @property
    def widens(self) -> bool:
        """It pays where a few normals decide the values, as they do in the models that get a high order."""
        return self.probe.stepper.order > 2

    def grid(self, window: Window) -> Grid:
        """It saves its end; and its start, if it is the first."""
        if window in self._grids:
            return self._grids[window]
        whole, (points, held) = self.job.grid, self._roots
        first, within = divmod(window.first_step, 1 << window.depth)
        roots, is_first = max(window.steps >> window.depth, 1), window.first_step == 0
        times, steps = points[first : first + roots + 1], window.steps // roots
        if steps < 1 << window.depth:
            inner = times[0] + (times[1] - times[0]) * (np.array([within, within + steps]) / (1 << window.depth))
            times = np.array([inner[0], times[1] if within + steps == 1 << window.depth else inner[1]])
        rows, saved = np.full(roots, -1, np.int64), slice(not is_first, None)
        rows[-1] = is_first
        grid = Grid(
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
        return self._grids.setdefault(window, grid) if is_first else grid

    def whole(self, depth: int) -> Window:
        return Window(self.job.grid.total, depth, 0, self.steps(depth))

    def run(self, depth: int, seed: int, points: range, control: Control | None = None) -> Ends:
        """The same seed and points give the same Brownian paths, and the same clocks of events, at every depth.

        The normals are made for a few points at a time, and those of long paths in parts, to stay in the cache.
        """
        kernel, paths, tally = self.kernel, WAYS * len(points), Tally()
        whole, size = self.whole(depth), power_of_two(_WINDOW_NUMBERS // (WAYS * self._slots))
        steps, weights = min(size, whole.steps), np.ones(paths) if self.widens else None
        together = max(_NUMBERS_TOGETHER // (WAYS * self._slots * steps), _FEWEST_TOGETHER if steps < size // 8 else 1)
        room = np.empty(min(together, len(points)) * steps * self._slots * WAYS)
        memory = np.zeros((paths, kernel.layout.width)) if kernel.layout and steps < whole.steps else None
        x0, gradient0 = self.job.x0, self.job.gradient0
        stop_time, record = None, None if control is None else control.record
        for first in range(0, whole.steps, size):
            window = Window(whole.roots, depth, first, min(size, whole.steps - first))
            grid, shape = self.grid(window), (-1, window.steps, max(kernel.m, 1), max(kernel.modes, 1), WAYS)
            noise = room[: len(room) // steps * window.steps].reshape(shape)
            job = Job(grid, paths, x0, self.job.params, seed, WAYS * points.start, first, noise, gradient0=gradient0)
            block = Block.empty(kernel, job)
            if steps < whole.steps:
                ledger = block.ledger._replace(memory=memory)
                block = block._replace(stop_time=stop_time if first else block.stop_time, ledger=ledger)
            stop_time, values, out = block.stop_time, kernel.values(job.params, grid), block.output
            for begin in range(0, len(points), together):
                end = min(begin + together, len(points))
                own = None if weights is None else weights[WAYS * begin :]
                fill(kernel, seed, points[begin], window, noise[: end - begin], own)
                tally += Tally.of(values.run(job, out, WAYS * begin, WAYS * end, record), kernel.manifest["events"])
                if control is not None and control.cancelled:
                    return Ends(block, job, tally, weights)
            if first + size < whole.steps:
                x0 = np.ascontiguousarray(block.x[-1].T)
                gradient0 = (
                    None if block.gradient is None else np.ascontiguousarray(np.moveaxis(block.gradient[-1], -1, 0))
                )
        return Ends(block, job, tally, weights)

    @cached_property
    def _slots(self) -> int:
        return max(self.kernel.m, 1) * max(self.kernel.modes, 1)

    @cached_property
    def _grids(self) -> dict[Window, Grid]:
        return {}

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
