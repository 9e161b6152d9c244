"""From a job to its statistics."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import PathWarning, listed
from ..model import SDE
from ..runtime import CompiledStepper
from ..runtime.jobs import Job
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress
from .moments import Moments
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
    moments.tally.warn(job.paths, consequence, stacklevel=4)
    moments.evidence.warn(stepper.kernel, job, moments.tally, stacklevel=4)
    if not moments.tally.failed_paths:
        for message in _undefined_means(job, names, moments, observables):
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
        fallback=moments.tally.fallback,
        mean_work=None if job.tolerance is None else moments.tally.work / job.paths,
        most_work=None if job.tolerance is None else moments.most_work,
        tolerance={} if job.tolerance is None else job.tolerance.to_dict(),
    )


def _undefined_means(job: Job, names: Sequence[str], moments: Moments, of: Observables | None) -> Iterator[str]:
    """`stop_time` is infinite until a path stops, so only the last mean of an expression in it has to be finite."""
    awaits_stop = [False] * len(names) if of is None else of.reads_extra
    running = job.paths - moments.evidence.stopped
    undefined: list[str] = []
    early: list[str] = []
    for name, column, awaits in zip(names, moments.mean.T, awaits_stop, strict=True):
        if not np.isfinite(column[-1] if awaits else column).all():
            (early if awaits and running else undefined).append(name)
    if undefined:
        yield f"{listed(undefined)}: not finite on some paths, so neither is the mean. Check its domain."
    if early:
        yield (
            f"{listed(early)}: the run is too short for its mean, since {running:,} of {job.paths:,} paths "
            f"have not stopped by t = {job.grid.saved[-1]:g}. Run for longer, or ask for Min(stop_time, t)."
        )
