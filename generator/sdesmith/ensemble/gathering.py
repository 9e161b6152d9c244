"""From a job to its statistics."""

import warnings
from typing import Any

import numpy as np

from ..errors import PathWarning, listed
from ..model import SDE
from ..runtime import CompiledStepper
from ..runtime.jobs import Job
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress
from .observables import Observables
from .statistics import Statistics
from .streaming import stream_moments


def gather_statistics(
    stepper: CompiledStepper, sde: SDE, job: Job, of: Any, executor: Any, threads: int | None, progress: Progress
) -> Statistics:
    """It warns on behalf of its caller's caller."""
    observables = None if of is None else Observables.of_paths(sde, of)
    names = sde.state if observables is None else observables.texts
    moments = stream_moments(stepper, job, observables, executor, thread_count(threads), checked_progress(progress))

    consequence = "They are left out from there on, which can bias the statistics; see `count`."
    moments.failures.warn(job.paths, consequence, stacklevel=4)
    undefined = [name for name, column in zip(names, moments.mean.T, strict=True) if not np.isfinite(column).all()]
    if undefined and not moments.failures.paths:
        message = f"{listed(undefined)}: not finite on some paths, so neither is the mean. Check its domain."
        warnings.warn(message, PathWarning, stacklevel=3)
    return Statistics(
        t=job.grid.saved,
        names=names,
        mean=np.where(moments.paths > 0, moments.mean, np.nan),
        var=np.where(moments.paths > 1, moments.squares / np.maximum(moments.paths - 1, 1), np.nan),
        count=moments.paths[:, 0],
        paths=job.paths,
        seed=job.seed,
        steps=job.grid.total,
        model=sde.to_dict(),
        options=dict(stepper.kernel.manifest["options"]),
    )
