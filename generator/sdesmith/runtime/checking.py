"""A run's check of itself: what it gathers, and the warnings that it gives."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning
from .checks import Floats
from .crossings import MOST_ENDINGS, endings, late_stop_warning
from .failures import SPENT
from .gradient_steps import doubt_of_sample
from .guidance import held_back_warning, loose_tolerance_warning
from .halving import Farthest, long_step_warning
from .jobs import Job
from .kernel import Kernel
from .losses import damping_warning, lost_mode_warning, shattered_warning, transient_warning
from .tally import Tally

_MOVED_ROWS = 8
_PATHS_FOR_A_VARIANCE = 256


class Evidence(NamedTuple):
    """From some blocks of paths, in their order."""

    samples: tuple[Floats, ...] = ()
    farthest: Farthest | None = None
    endings: tuple[Floats, ...] = ()
    stopped: int = 0  # paths
    variance: Floats | None = None  # of the first end states, if the scheme is implicit

    @classmethod
    def of(cls, kernel: Kernel, job: Job, tally: Tally, final: Floats, stop_time: Floats | None) -> "Evidence":
        """After the job has run. `final` is (paths, n)."""
        samples, farthest = () if job.sample is None else (job.params.detached(job.sample.table),), None
        if tally.farthest:
            size, path, numbers = tally.farthest
            row = job.params.detached(np.frombuffer(numbers))
            farthest = Farthest(size, row, job.x0[-path].copy() if job.x0.ndim == 2 else job.x0)
        variance = final[:_PATHS_FOR_A_VARIANCE].var(axis=0) if samples and kernel.manifest["implicit"] else None
        if stop_time is None:
            return cls(samples, farthest, variance=variance)
        misses_crossings = kernel.manifest["crossings"] and job.tolerance is None
        found = (job.params.detached(endings(kernel, job, final, stop_time)),) if samples and misses_crossings else ()
        return cls(samples, farthest, found, int(np.count_nonzero(stop_time < np.inf)), variance)

    def __add__(self, later: Any) -> "Evidence":
        has_enough = sum(map(len, self.endings)) >= 2 * MOST_ENDINGS
        return Evidence(
            self.samples + later.samples,
            max(self.farthest, later.farthest, key=lambda farthest: farthest.size if farthest else -1),
            self.endings + later.endings * (not has_enough),
            self.stopped + later.stopped,
            later.variance if self.variance is None else self.variance,
        )

    def alerts(self, kernel: Kernel, job: Job, doubt_of_steps: str | None) -> list[Warning]:
        """That doubt, and what else the sample shows."""
        messages = [doubt_of_steps]
        if self.endings:
            table = job.params.attached(_joined(self.endings))
            messages.append(late_stop_warning(kernel, table, self.stopped, job.paths))
        if job.gradient0 is not None and self.samples and not doubt_of_steps:
            messages.append(doubt_of_sample(kernel, job.params.attached(_joined(self.samples)), job))
        return list(map(AccuracyWarning, filter(None, messages)))

    def doubt_of_steps(self, kernel: Kernel, job: Job, tally: Tally) -> str | None:
        """Where paths have failed, their own warning has said what there is to say, unless they ran out of steps."""
        if not self.samples or any(failure.reason != SPENT for failure in tally.failures):
            return None
        attached = job.params.attached
        own = self._replace(
            farthest=self.farthest and self.farthest._replace(last_row=attached(self.farthest.last_row))
        )
        judged = own._of_fixed_steps if job.tolerance is None else own._of_adaptive_steps
        return judged(kernel, attached(_joined(self.samples)), job, tally)

    def _of_fixed_steps(self, kernel: Kernel, table: Floats, job: Job, tally: Tally) -> str | None:
        sample = table
        if kernel.manifest["switches"]:  # a brief pulse may be stiff, and no sampled step begin in it
            moved = table[:: -max(len(table) // _MOVED_ROWS, 1)].repeat(kernel.engine.HOPS, axis=0)
            kernel.engine.move_to_switches(kernel.module.RECORD, moved, job.grid.times[-1])
            table = np.concatenate([table, moved])
        message = shattered_warning(tally) or long_step_warning(kernel, table, self.farthest, job, tally.fallback)
        return message or (self._of_losses(kernel, sample, job, tally) if kernel.manifest["implicit"] else None)

    def _of_adaptive_steps(self, kernel: Kernel, table: Floats, job: Job, tally: Tally) -> str | None:
        of_the_scheme = self._of_losses if kernel.manifest["implicit"] else held_back_warning
        return of_the_scheme(kernel, table, job, tally) or loose_tolerance_warning(kernel, table, job)

    def _of_losses(self, kernel: Kernel, table: Floats, job: Job, tally: Tally) -> str | None:
        if tally.failures:
            return None
        with np.errstate(all="ignore"):
            return (
                lost_mode_warning(kernel, table, self.variance, job)
                or (None if job.tolerance else transient_warning(kernel, table, self.farthest, job))
                or damping_warning(kernel, table, self.variance, job, tally)
            )


def _joined(tables: tuple[Floats, ...]) -> Floats:
    return tables[0] if len(tables) == 1 else np.concatenate(tables)
