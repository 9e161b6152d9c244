"""`estimate`: from its arguments to its result."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..ensemble import Observables, Probe
from ..ensemble.workers import Workers, workers_of
from ..errors import AccuracyWarning, InputError, LimitError, PathWarning, brief, listed
from ..model import SDE
from ..runtime import checks
from ..runtime.checks import Floats
from ..runtime.grid import saved_times
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, checked_progress, reporter
from ..stepper import Stepper, checked_model
from .brownian import MOST_POINTS, WAYS
from .ladder import Ladder
from .multilevel import Multilevel
from .result import Estimate, Level, Levels
from .rounds import carry_out
from .schemes import scouted
from .watching import Watch, in_words

_SECONDS_FOR_A_FORECAST, _SECONDS_BEFORE_GIVING_UP = 0.005, 3.0  # guessed ones
_FAR_BEYOND = 16  # the points that there are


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
    """
    times = _checked_times(t)
    observables, params = Observables.with_params(checked_model(sde), of, params)
    if len(observables.names) > limits.ESTIMATED_MEANS:
        raise LimitError(
            f"of: it has {len(observables.names):,} values, and `estimate` takes {limits.ESTIMATED_MEANS:,}. Ask for "
            "some elements, or for a sum; or use `statistics`."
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
        return Ladder(Probe(stepper, observables), job)

    with workers_of(executor, thread_count(threads)) as workers, np.errstate(all="ignore"):
        plan = Multilevel(scouted(sde, ladder_of), tolerances)
        with reporter(progress, 1, "steps") as report:
            watch = Watch(plan, report, progress is not False, most_seconds)
            cut_short = _worked(plan, seed, workers, watch)
        result = _result(plan, seed, cut_short, float(times[1]))
        tally = plan.figures().rungs[-1].sums.tally

    tally._replace(failures=(), overflowed=0).warn(0)
    for doubt in result.doubts:
        warnings.warn(doubt, PathWarning if "paths fail" in doubt else AccuracyWarning, stacklevel=2)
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


def _result(plan: Multilevel, seed: int, cut_short: str, end: float) -> Estimate:
    figures, names, ladder = plan.figures(), plan.ladder.of.names, plan.ladder
    units, error = plan.units, np.where(plan.active, plan.units * figures.error, np.inf)
    reasons: dict[str, list[str]] = {}
    for i, reason in sorted(plan.doubts.items()):
        reasons.setdefault(reason, []).append(names[i])
    doubts = [f"{listed(some, 6)}: the tolerance is not met, since {reason}" for reason, some in reasons.items()]
    met = (error <= units * plan.tol) & (not cut_short)
    if cut_short and (unmet := plan.active & ~met).any():
        is_short = (error > units * plan.tol)[unmet].any()
        doubts.append(
            f"{listed(np.array(names)[unmet].tolist(), 6)}: the tolerance is not met, since {cut_short}. "
            + (f"The error so far is about {error[unmet].max():.2g}." if is_short else "Its checks are not done.")
        )
    rows = (
        Level(
            ladder.steps(rung.depth),
            0 if rung.coarse is None else ladder.steps(rung.coarse),
            rung.paths,
            units * rung.mean,
            units * np.sqrt(rung.scatter),
            any(rung is own for own in figures.terms),
        )
        for _, rung in sorted(plan.rungs.items(), key=lambda entry: (entry[0][0], entry[0][1] is not None))
    )
    stepper = ladder.probe.stepper
    return Estimate(
        names=names,
        value=units * figures.value,
        stderr=units * np.sqrt(figures.variance),
        bias=units * figures.bias.size,
        error=error,
        tol=units * plan.tol,
        met=met,
        doubts=tuple(doubts),
        levels=Levels(rows),
        extrapolated=plan.extrapolates.copy(),
        t=end,
        seed=seed,
        options=dict(stepper.kernel.manifest["options"]),
    )
