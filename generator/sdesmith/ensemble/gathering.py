"""From a job to its statistics."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import PathWarning, listed
from ..model import SDE
from ..model.events import tally_name
from ..runtime.events import warn_of_restless
from ..runtime.jobs import Job
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress
from .blocks import Probe
from .moments import Moments
from .observables import Observables
from .statistics import Statistics
from .streaming import stream_moments


def gather_statistics(
    probe: Probe, sde: SDE, job: Job, executor: Any, threads: int | None, progress: Progress
) -> Statistics:
    """It warns on behalf of its caller's caller."""
    stepper, observables = probe
    names = sde.elements if observables is None else observables.names
    moments = stream_moments(probe, job, executor, thread_count(threads), checked_progress(progress))

    consequence = "They are left out from there on, which can bias the statistics; see `count`."
    moments.tally.warn(job.paths, consequence, stacklevel=4)
    moments.evidence.warn(stepper.kernel, job, moments.tally, stacklevel=4)
    counted = [event for event in sde.events if observables and observables.counts(event)]
    concerns = {"what it sets": stepper.kernel.manifest["accumulating"], "its count": counted}
    warn_of_restless(stepper.kernel.layout, moments.tally.restless, concerns, stacklevel=4)
    if not moments.tally.failed_paths:
        for message in _undefined_means(sde, job, names, moments, observables):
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
        model=sde.stored,
        options=dict(stepper.kernel.manifest["options"]),
        fallback=moments.tally.fallback,
        mean_work=None if job.tolerance is None else moments.tally.work / job.paths,
        most_work=None if job.tolerance is None else moments.most_work,
        tolerance={} if job.tolerance is None else job.tolerance.to_dict(),
    )


def _undefined_means(
    sde: SDE, job: Job, names: Sequence[str], moments: Moments, of: Observables | None
) -> Iterator[str]:
    """`stop_time` and first(event) are infinite until they come, so with those only the last mean has to be finite."""
    extras_read = [set[str]()] * len(names) if of is None else of.extras_read
    running = job.paths - moments.evidence.stopped
    undefined: list[str] = []
    early: list[str] = []
    for name, column, read in zip(names, moments.mean.T, extras_read, strict=True):
        awaits_stop, awaited = "stop_time" in read, [e for e in sde.events if tally_name("first", e) in read]
        if np.isfinite(column[-1] if awaits_stop or awaited else column).all():
            continue
        if awaited:
            yield (
                f"{name}: its mean is not finite. first({awaited[0]}) is infinite on a path that has not had the event "
                f"by t = {job.grid.saved[-1]:g}. Run for longer, or ask for Min(first({awaited[0]}), t)."
            )
        else:
            (early if awaits_stop and running else undefined).append(name)
    if undefined:
        yield f"{listed(undefined)}: not finite on some paths, so neither is the mean. Check its domain."
    if early:
        yield (
            f"{listed(early)}: the run is too short for its mean, since {running:,} of {job.paths:,} paths "
            f"have not stopped by t = {job.grid.saved[-1]:g}. Run for longer, or ask for Min(stop_time, t)."
        )
