"""`estimate`: from its arguments to its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..ensemble import Observables, Probe
from ..ensemble.steepness import MISSED, blank, missed
from ..ensemble.workers import Workers, workers_of
from ..errors import AccuracyWarning, InputError, LimitError, PathWarning, brief, give, listed
from ..graph.jumps import may_be_steep
from ..model import SDE
from ..runtime import checks
from ..runtime.checks import Floats
from ..runtime.gradient_checks import HEAVY, sizes_of
from ..runtime.gradients import Gradients
from ..runtime.grid import saved_times
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress, reporter
from ..scheme import checked_directions
from ..scheme.options import checked_wrt
from ..stepper import Stepper, checked_model
from .brownian import MOST_POINTS, WAYS
from .ladder import Ladder
from .multilevel import Multilevel
from .result import Estimate, Level, Levels
from .rounds import carry_out
from .schemes import scouted
from .scrutiny import NO_VARIANCE, Flags, PathsFail, TooRare
from .watching import Watch, in_words

_SECONDS_FOR_A_FORECAST, _SECONDS_BEFORE_GIVING_UP = 0.005, 3.0  # guessed ones
_FAR_BEYOND = 16  # the points that there are
_LEAST_PATHS = 2**15  # of which some are searched for a steep part


def estimate(
    sde: SDE,
    t: ArrayLike,
    of: Sequence[Any] | str,
    *,
    tol: ArrayLike,
    seed: int | None = None,
    x0: ArrayLike | Mapping[Any, Any] | None = None,
    params: Mapping[Any, Any] | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: Progress = None,
    max_seconds: float | None = None,
    wrt: Sequence[Any] | str | None = None,
) -> Estimate:
    """The means of expressions at time t, each to a stated error. It chooses the scheme, the steps and the paths.

    Args:
        t: the end time, or [start, end].
        of: an expression or a list, as in `statistics`.
        tol: the root-mean-square error allowed in each mean, bias and sampling together; one number, or one for each.
        params: name → a value or a `Hold`. A name that only `of` uses, such as a strike, is allowed.
        executor: a Dask client or a `concurrent.futures` executor. Like `threads`, it never changes the result.
        progress: as in `solve`. False also silences the forecast of a long job.
        max_seconds: after this long it returns what it has, as it does after Ctrl-C. Compiling does not count.
        wrt: parameters and start values, by which the means are differentiated too, on the same paths.
    """
    times = _checked_times(t)
    observables, params = Observables.with_params(checked_model(sde), of, params)
    wrt = checked_wrt(wrt)
    directions, k = checked_directions(sde, wrt), len(observables.names)
    if (count := k * (1 + len(directions))) > limits.ESTIMATED_MEANS:
        raise LimitError(
            f"of: it has {count:,} values{', with their derivatives' * bool(wrt)}, and `estimate` takes "
            f"{limits.ESTIMATED_MEANS:,}. Ask for some elements, or for a sum; or use `statistics`."
        )
    tolerances, seed = _checked_tolerances(tol, observables.names), checks.seed_or_fresh(seed)
    most_seconds = math.inf if max_seconds is None else checks.number(max_seconds, "max_seconds", positive=True)
    progress = checked_progress(progress)

    def ladder_of(stepper: Stepper) -> Ladder:
        job = stepper.job(times, None, x0, None, params, seed, 0)
        if job.x0.ndim == 2 or job.params.implied_paths():
            raise InputError(
                f"{next(iter(job.params.implied_paths()), 'x0')}: it has a value for each path, and `estimate` chooses "
                "its own paths. Give one value. For a random one, let an event at the start draw it."
            )
        if job.grid.segments > 1:  # so that no step is far longer than the others
            job = stepper.job(times, (times[1] - times[0]) / job.grid.segments, x0, None, params, seed, 0)
        return Ladder(Probe.with_gradients(stepper, observables), job)

    with workers_of(executor, thread_count(threads)) as workers, np.errstate(all="ignore"):
        start = scouted(sde, wrt, ladder_of)
        # A change of a parameter by its own size may be off by as much as the mean itself.
        sizes = [1.0, *sizes_of(directions, start.ladder.job)]
        plan = Multilevel(start, np.concatenate([tolerances / size for size in sizes]), np.arange(count) >= k)
        with reporter(progress, 1, "steps") as report:
            watch = Watch(plan, report, progress is not False, most_seconds)
            cut_short = _worked(plan, seed, workers, watch)
        if wrt:
            _distrust_derivatives(plan, observables)
        alerts = list(_doubts(plan, k, cut_short))
        result = _result(plan, k, seed, cut_short, tuple(map(str, alerts)), float(times[1]))
        tally = plan.figures().rungs[-1].sums.tally

    give([*tally.alerts_of_the_model(), *alerts], stacklevel=2)
    return result


def _checked_times(t: Any) -> Floats:
    times = saved_times(t)
    if len(times) > 2:
        raise InputError("t: the means are those of one time. Give an end time, or [start, end]; or use `statistics`.")
    return times


def _checked_tolerances(tol: Any, names: Sequence[str]) -> Floats:
    if not isinstance(tol, list | tuple) and not np.ndim(tol):
        return np.full(len(names), checks.number(tol, "tol", positive=True))
    if len(tol) != len(names):
        raise InputError(f"tol: {brief(tol)} does not fit {listed(names, 6)}. Give one number, or one for each.")
    return np.array([checks.number(each, f"tol[{i}]", positive=True) for i, each in enumerate(tol)])


def _worked(plan: Multilevel, seed: int, workers: Workers, watch: Watch) -> str:
    """Gives the reason, if it ended early."""
    try:
        while orders := plan.orders():
            if not watch.has_time:
                return "`max_seconds` ran out"
            if plan.has_figures and plan.spent > _SECONDS_FOR_A_FORECAST:
                remaining, points = plan.forecast()
                watch.expect(remaining)
                if points > _FAR_BEYOND * MOST_POINTS and plan.spent > _SECONDS_BEFORE_GIVING_UP:
                    return f"it is out of reach, and would take about {in_words(watch.real_seconds(remaining))}"
            if max(orders.values()) > MOST_POINTS:
                return f"it is out of reach of the {WAYS * MOST_POINTS:,} paths that a level can have"
            carry_out(plan, orders, seed, workers, watch.goes_on)
        watch.report(is_final=True)
    except KeyboardInterrupt:
        if not plan.has_figures:
            raise
        return "the run was interrupted"
    return ""


def _distrust_derivatives(plan: Multilevel, of: Observables) -> None:
    """Where the paths cannot show what they miss."""
    k, ladder, start = len(of.names), plan.ladder, plan.start
    if start.held:
        plan.doubt(dict.fromkeys(range(k, len(plan.tol)), start.held))
    figures = plan.figures()
    gradient, stderr = ((plan.units * each)[k:].reshape(-1, k).T for each in (figures.value, np.sqrt(figures.variance)))
    job = replace(
        ladder.job, grid=ladder.grid(ladder.whole(start.resolved)), paths=max(figures.terms[0].paths, _LEAST_PATHS)
    )
    varies = figures.variance[:k] > 0
    is_missed = missed(ladder.probe.stepper, job, of, gradient, stderr) | blank(ladder.probe, gradient, stderr, varies)
    plan.doubt(dict.fromkeys((k + np.flatnonzero(is_missed.T)).tolist(), MISSED))


def _errors(plan: Multilevel) -> Floats:
    return np.where(plan.active, plan.units * plan.figures().error, np.inf)


def _doubts(plan: Multilevel, k: int, cut_short: str) -> Iterator[Warning]:
    """Of the k means, and of the derivatives that follow them."""
    names, parts, error = np.array(plan.ladder.of.names), plan.ladder.of.parts, _errors(plan)
    reasons: dict[tuple[str, bool], list[str]] = {}
    for i, reason in sorted(plan.doubts.items()):
        if i >= k and isinstance(reason, TooRare) and i % k not in plan.doubts and may_be_steep(parts[i % k]):
            reason = MISSED
        if i < k or plan.doubts.get(i % k) != reason:
            reasons.setdefault((reason, i < k), []).append(names[i])
    for (reason, are_means), some in reasons.items():
        kind = PathWarning if isinstance(reason, PathsFail) else AccuracyWarning
        reason = f"its variance looks infinite: {HEAVY}" if reason == NO_VARIANCE and not are_means else reason
        verdict = "the tolerance is not met" if are_means else "not to be trusted"
        yield kind(f"{listed(some, 6)}: {verdict}, since {reason}")
    unmet: Flags = plan.active & (np.arange(len(names)) < k)
    if cut_short and unmet.any():
        is_short = (error > plan.units * plan.tol)[unmet].any()
        yield AccuracyWarning(
            f"{listed(names[unmet].tolist(), 6)}: the tolerance is not met, since {cut_short}. "
            + (f"The error so far is about {error[unmet].max():.2g}." if is_short else "Its checks are not done.")
        )


def _result(plan: Multilevel, k: int, seed: int, cut_short: str, doubts: tuple[str, ...], end: float) -> Estimate:
    figures, ladder, units, error = plan.figures(), plan.ladder, plan.units, _errors(plan)
    value, stderr, names = units * figures.value, units * np.sqrt(figures.variance), ladder.of.names[:k]
    rows = (
        Level(
            ladder.steps(rung.depth),
            0 if rung.coarse is None else ladder.steps(rung.coarse),
            rung.paths,
            (units * rung.mean)[:k],
            (units * np.sqrt(rung.scatter))[:k],
            any(rung is own for own in figures.terms),
        )
        for _, rung in sorted(plan.rungs.items(), key=lambda entry: (entry[0][0], entry[0][1] is not None))
    )
    stepper = ladder.probe.stepper

    def by_direction(values: Floats) -> Gradients:
        return Gradients.of_means(values[k:].reshape(-1, k).T if stepper.wrt else None, stepper.directions, names)

    return Estimate(
        names=names,
        value=value[:k],
        stderr=stderr[:k],
        bias=(units * figures.bias.size)[:k],
        error=error[:k],
        tol=(units * plan.tol)[:k],
        met=(error <= units * plan.tol)[:k] & (not cut_short),
        doubts=doubts,
        levels=Levels(rows),
        extrapolated=plan.extrapolates[:k].copy(),
        t=end,
        seed=seed,
        options=dict(stepper.kernel.manifest["options"]),
        gradient=by_direction(value),
        gradient_stderr=by_direction(stderr),
        gradient_error=by_direction(error),
    )
