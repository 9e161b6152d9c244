"""A run's check of itself: what it gathers, and the warnings that it gives."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning
from .checks import Floats
from .crossings import MOST_ENDINGS, endings, late_stop_warning
from .halving import Farthest, long_step_warning
from .jobs import Job
from .kernel import Kernel
from .sample import DT, T
from .tally import Tally

_MOVED_ROWS = 8
_NOBODY = Farthest(-1.0, [], [])


class Evidence(NamedTuple):
    """From some blocks of paths, in their order."""

    samples: tuple[Floats, ...] = ()
    farthest: Farthest = _NOBODY
    endings: tuple[Floats, ...] = ()
    stopped: int = 0  # paths

    @classmethod
    def of(cls, kernel: Kernel, job: Job, tally: Tally, final: Floats, stop_time: Floats | None) -> "Evidence":
        """After the job has run. `final` is (paths, n)."""
        samples, farthest = () if job.sample is None else (job.sample.table,), _NOBODY
        if tally.farthest:
            size, path, grid = tally.farthest[0], -tally.farthest[1], job.grid
            row = job.row_of(path, grid.segments - 1, grid.times[-1], final[path])
            row[T] -= row[DT]  # the model may not be defined after the end
            farthest = Farthest(size, row, (job.x0[path] if job.x0.ndim == 2 else job.x0).tolist())
        if stop_time is None:
            return cls(samples, farthest)
        found = (endings(job, final, stop_time),) if samples and kernel.manifest["crossings"] else ()
        return cls(samples, farthest, found, int(np.count_nonzero(stop_time < np.inf)))

    def __add__(self, later: Any) -> "Evidence":
        has_enough = sum(map(len, self.endings)) >= 2 * MOST_ENDINGS
        return Evidence(
            self.samples + later.samples,
            max(self.farthest, later.farthest, key=lambda farthest: farthest.size),
            self.endings + later.endings * (not has_enough),
            self.stopped + later.stopped,
        )

    def warn(self, kernel: Kernel, job: Job, tally: Tally, stacklevel: int) -> None:
        """Where paths have failed, their own warning has said what there is to say about the step."""
        messages = []
        if self.samples and not tally.failed_paths:
            table = _joined(self.samples)
            if kernel.manifest["switches"]:  # a brief pulse may be stiff, and no sampled step begin in it
                moved = table[:: -max(len(table) // _MOVED_ROWS, 1)].repeat(kernel.engine.HOPS, axis=0)
                kernel.engine.move_to_switches(kernel.module.RECORD, moved, job.grid.times[-1])
                table = np.concatenate([table, moved])
            messages.append(long_step_warning(kernel, table, self.farthest, job, tally.fallback))
        if self.endings:
            messages.append(late_stop_warning(kernel, _joined(self.endings), self.stopped, job.paths))
        for message in filter(None, messages):
            warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def _joined(tables: tuple[Floats, ...]) -> Floats:
    return tables[0] if len(tables) == 1 else np.concatenate(tables)
