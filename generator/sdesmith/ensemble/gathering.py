"""From the jobs of a sweep to their statistics."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, PathWarning, give, listed
from ..model import SDE
from ..model.events import tally_name
from ..runtime import CompiledStepper
from ..runtime.checks import Floats
from ..runtime.events import restless_alerts
from ..runtime.gradient_checks import heavy_warning, names_of, not_finite_warning, sizes_of
from ..runtime.gradient_steps import unsettled_warning
from ..runtime.gradients import Gradients
from ..runtime.jobs import Job
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress, reporter
from .blocks import Probe
from .observables import Observables
from .request import Request
from .statistics import GRADIENTS, Statistics
from .steepness import MISSED, blank, missed
from .streaming import Outcome, block_size, stream
from .summaries import Summariser, Total
from .sweeps import Sweep
from .workers import workers_of

_SHARED_NUMBERS = 2**22  # in the summaries of one run. Values of a sweep that do not fit get another.


def gather_statistics(
    stepper: CompiledStepper,
    sde: SDE,
    job_with: Callable[[Any], Job],
    sweep: Sweep,
    request: Request,
    executor: Any,
    threads: int | None,
    progress: Progress,
) -> Statistics:
    """`job_with` makes the job for some parameters, always with one seed. It warns on behalf of its caller's caller."""
    probe, groups = Probe.with_gradients(stepper, sweep.of), sweep.groups()
    names = sde.elements if sweep.of is None else sweep.of.names
    for first, *_ in groups:  # so that a bad value is refused before the others have run
        with sweep.blamed(first):
            job = job_with(sweep.params(first))
    summariser, size = Summariser(request, job, len(names)), block_size(stepper.kernel, job, probe.width)
    summariser.require_room(min(size, job.paths), sum(map(len, groups)))
    most = max(_SHARED_NUMBERS // summariser.most_numbers(min(size, job.paths)), 1)
    runs = [(group[begin : begin + most], begin == 0) for group in groups for begin in range(0, len(group), most)]

    results: dict[int, dict[str, Any]] = {}
    with (
        workers_of(executor, thread_count(threads)) as workers,
        reporter(checked_progress(progress), job.paths * len(runs), "paths") as report,
    ):
        for number, (places, is_new) in enumerate(runs):
            job = job_with(sweep.params(places[0])) if len(runs) > 1 else job
            variants = [sweep.constants(i) for i in places]
            outcome, totals = stream(probe, job, summariser, variants, workers, _after(number * job.paths, report))
            if is_new:
                alerts, is_unsound = _of_paths(probe, sde, job, outcome)
                give(alerts, stacklevel=3, prefix=sweep.prefix(places[0], sweep.of_the_model))
            for i in places:
                if not totals:  # without `of`, a value that comes again
                    results[i] = results[places[0]]
                    continue
                total = totals.pop(0)  # which frees it for the next run
                results[i] = total.results() | _effort(job, outcome)
                overflows = [] if is_unsound else _overflows(names, total)  # a blow-up has been told of
                give(
                    map(PathWarning, [*_undefined(sde, job, names, outcome, total, sweep.of), *overflows]),
                    3,
                    sweep.prefix(i),
                )
                gradient = Gradients.of_means(results[i].get("gradient"), stepper.directions, names)
                doubts = [*_coarse_quantiles(request, results[i])]
                if gradient:
                    of = sweep.of and sweep.of.with_constants(sweep.constants(i))
                    doubts += _doubts_of_gradients(probe, job, of, total, gradient, results[i]["gradient_stderr"])
                give(map(AccuracyWarning, doubts), 3, sweep.prefix(i))
    stacked = {key: np.stack([results[i][key] for i in sorted(results)]) for key in results[0] if sweep.values}
    found = stacked or results[0]
    found |= {key: Gradients.of_means(found.get(key), stepper.directions, names) for key in GRADIENTS}
    return Statistics(
        t=job.grid.saved,
        names=names,
        paths=job.paths,
        seed=job.seed,
        steps=job.grid.total,
        model=sde.stored,
        options=dict(stepper.kernel.manifest["options"]),
        tolerance={} if job.tolerance is None else job.tolerance.to_dict(),
        levels=request.levels,
        bins=request.edges,
        sweep=sweep.values,
        **found,
    )


def _after(earlier: int, report: Callable[[int], object]) -> Callable[[int], object]:
    return lambda done: report(earlier + done)


def _effort(job: Job, outcome: Outcome) -> dict[str, float]:
    work = {"mean_work": outcome.tally.work / job.paths, "most_work": outcome.most_work}
    return {"fallback": outcome.tally.fallback} | ({} if job.tolerance is None else work)


def _of_paths(probe: Probe, sde: SDE, job: Job, outcome: Outcome) -> tuple[list[Warning], bool]:
    """The warnings; and whether paths failed, or their steps are in doubt."""
    kernel, (tally, evidence, _) = probe.stepper.kernel, outcome
    consequence = "They are left out from there on, which can bias the statistics; see `count`."
    doubt = evidence.doubt_of_steps(kernel, job, tally)
    counted = [event for event in sde.events if probe.of and probe.of.counts(event)]
    concerns = {"what it sets": kernel.manifest["accumulating"], "its count": counted}
    alerts = [*tally.alerts(job.paths, consequence), *evidence.alerts(kernel, job, doubt)]
    if job.gradient0 is not None and job.sample and not doubt:
        alerts += map(AccuracyWarning, filter(None, [unsettled_warning(kernel, job, probe.stepper.directions)]))
    return [*alerts, *restless_alerts(kernel.layout, tally.restless, concerns)], bool(doubt or tally.failures)


def _doubts_of_gradients(
    probe: Probe, job: Job, of: Observables | None, total: Total, gradient: Gradients, stderr: Floats
) -> Iterator[str]:
    is_known = (total.moments.paths > 0) & np.isfinite(total.moments.mean)
    if (is_lost := (is_known[..., None] & ~np.isfinite(gradient.array)).any(axis=0)).any():
        yield not_finite_warning(gradient, is_lost)
    if (is_heavy := total.heavy_derivatives(sizes_of(probe.stepper.directions, job))).any():
        yield heavy_warning(gradient, is_heavy)
    if job.sample is None:
        return
    found = gradient.array[-1], stderr[-1]
    is_missed = blank(probe, *found, total.moments.variance[-1] > 0)
    if (is_missed := is_missed | (of is not None and missed(probe.stepper, job, of, *found))).any():
        yield f"{names_of(gradient, is_missed)}: {MISSED}"


def _overflows(names: Sequence[str], total: Total) -> Iterator[str]:
    columns = (np.isfinite(total.moments.mean) & ~np.isfinite(total.moments.squares)).T
    if some := [name for name, column in zip(names, columns, strict=True) if column.any()]:
        yield f"{listed(some)}: the variance overflows. Ask for it in larger units, with `of`."


def _coarse_quantiles(request: Request, found: dict[str, Any]) -> Iterator[str]:
    if request.levels is None:
        return
    paths, error = np.maximum(found["count"], 1)[:, None, None], found["quantile_error"]
    is_coarse = error > (np.sqrt(paths * request.levels * (1 - request.levels)) + 1) / paths
    if is_coarse.any():
        yield (
            f"quantiles: some are sure only to within {error[is_coarse].max():.2g} of their levels, which is more than "
            "their sampling error; see `quantile_error`. Ask for fewer times, expressions or levels in one call. If "
            "x0 or params drift from the first path to the last, shuffle them."
        )


def _undefined(
    sde: SDE, job: Job, names: Sequence[str], outcome: Outcome, total: Total, of: Observables | None
) -> Iterator[str]:
    """`stop_time` and first(event) are infinite until they come, so with those only the last mean has to be finite."""
    has_nan = [False] * len(names) if total.undefined is None else [column.any() for column in total.undefined.T]
    if any(has_nan):
        yield (
            f"{listed(compress(names, has_nan))}: NaN on some paths. At those times the mean and "
            "any quantiles are NaN too, and a histogram counts fewer paths than `count`. Check its domain."
        )
    if outcome.tally.failed_paths:
        return
    extras_read = [set[str]()] * len(names) if of is None else of.extras_read
    running = job.paths - outcome.evidence.stopped
    others = "" if total.undefined is None else " Its quantiles and its histogram are right as they are."
    undefined: list[str] = []
    early: list[str] = []
    for name, column, read, is_told in zip(names, total.moments.mean.T, extras_read, has_nan, strict=True):
        awaits_stop, awaited = "stop_time" in read, [e for e in sde.events if tally_name("first", e) in read]
        if is_told or np.isfinite(column[-1] if awaits_stop or awaited else column).all():
            continue
        if awaited:
            yield (
                f"{name}: its mean is not finite. first({awaited[0]}) is infinite on a path that has not had the event "
                f"by t = {job.grid.saved[-1]:g}. Run for longer, or ask for Min(first({awaited[0]}), t).{others}"
            )
        else:
            (early if awaits_stop and running else undefined).append(name)
    if undefined:
        yield f"{listed(undefined)}: not finite on some paths, so neither is the mean. Check its domain."
    if early:
        yield (
            f"{listed(early)}: the run is too short for its mean, since {running:,} of {job.paths:,} paths "
            f"have not stopped by t = {job.grid.saved[-1]:g}. Run for longer, or ask for Min(stop_time, t).{others}"
        )
