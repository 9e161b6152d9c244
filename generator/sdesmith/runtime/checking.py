"""A run's check of itself: what it gathers, and the warnings that it gives."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning
from .checks import Floats
from .crossings import MOST_ENDINGS, endings, late_stop_warning
from .halving import long_step_warning
from .jobs import Job
from .kernel import Kernel
from .tally import Tally


class Evidence(NamedTuple):
    """From some blocks of paths, in their order."""

    samples: tuple[Floats, ...] = ()
    endings: tuple[Floats, ...] = ()
    stopped: int = 0  # paths

    @classmethod
    def of(cls, kernel: Kernel, job: Job, final: Floats, stop_time: Floats | None) -> "Evidence":
        """After the job has run. `final` is (paths, n)."""
        samples = () if job.sample is None else (job.sample.table,)
        if stop_time is None:
            return cls(samples)
        found = (endings(job, final, stop_time),) if samples and kernel.manifest["crossings"] else ()
        return cls(samples, found, int(np.count_nonzero(stop_time < np.inf)))

    def __add__(self, later: Any) -> "Evidence":
        has_enough = sum(map(len, self.endings)) >= 2 * MOST_ENDINGS
        found = self.endings + later.endings * (not has_enough)
        return Evidence(self.samples + later.samples, found, self.stopped + later.stopped)

    def warn(self, kernel: Kernel, tally: Tally, paths: int, stacklevel: int) -> None:
        """Where paths have failed, their own warning has said what there is to say about the step."""
        messages = []
        if self.samples and not tally.failed_paths:
            messages.append(long_step_warning(kernel, _joined(self.samples), tally.fallback))
        if self.endings:
            messages.append(late_stop_warning(kernel, _joined(self.endings), self.stopped, paths))
        for message in filter(None, messages):
            warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def _joined(tables: tuple[Floats, ...]) -> Floats:
    return tables[0] if len(tables) == 1 else np.concatenate(tables)
