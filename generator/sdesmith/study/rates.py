"""Convergence studies: the strong error against the step size, or against the work of adaptive steps."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..ensemble import Observables
from ..errors import AccuracyWarning, InputError, brief, listed
from ..runtime import checks, plots
from ..runtime.checks import Floats
from ..runtime.files import PathLike
from ..runtime.grid import Integers
from ..runtime.jobs import Job
from ..runtime.progress import Progress, checked_progress
from ..runtime.tolerance import Tolerance
from ..stepper import Stepper
from . import coupling, tolerances
from .coupling import ROUNDING, Ends, Errors, Problem, Truth
from .damping import hidden_fluctuations, misses_the_start

_USUAL_PATHS = 1000
_NOTABLE = 0.5  # of the least error, for that of the reference
_WELL_ABOVE_ROUNDING = 100 * ROUNDING
_LEAST_RANGE = 1.2  # of the runs' steps or work, from the least to the most, for a slope to mean anything
_CLEARLY_BELOW = 0.3  # its order
_MOST_ABOVE_ITS_ORDER = 1.25  # simple noise can gain a scheme half an order, and chance a little more


@dataclass(frozen=True, eq=False)
class Convergence:
    """Errors at the end time, in the Euclidean norm, for each number of steps or each tolerance."""

    steps: Integers  # of the grid, which adaptive steps divide further
    dt: Floats  # the longest step
    error: Floats  # root mean square over the paths
    stderr: Floats  # of `error`
    median: Floats
    order: float  # the least-squares slope of log error against log dt; with tolerances, against −log work
    median_order: float
    reference_error: float  # how far the reference moves when its own steps are doubled; 0 with `exact`
    paths: int
    seed: int
    nominal_order: float
    work: Floats  # the steps that a path computed, on average
    rtol: Floats | None = None  # None for fixed steps
    atol: Floats | None = None  # with a column for each state, if theirs differ

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update({"work": stored["steps"].astype(float)} | stored)  # older pickles have no work

    def __repr__(self) -> str:
        if self.rtol is None or self.atol is None:
            runs = {"steps": [f"{count:>8}" for count in self.steps], "dt": [f"{dt:>10.4g}" for dt in self.dt]}
        else:
            runs = {
                "rtol": [f"{rtol:>8.3g}" for rtol in self.rtol],
                "atol": [f"{tolerances.spelled(atol):>8}" for atol in self.atol],
                "work": [f"{work:>10,.1f}" for work in self.work],
            }
        columns = runs | {
            "RMS error": [f"{error:>10.3e}" for error in self.error],
            "stderr": [f"{stderr:>9.1e}" for stderr in self.stderr],
            "median": [f"{median:>10.3e}" for median in self.median],
        }
        aligned = ([cell.rjust(max(map(len, cells))) for cell in (title, *cells)] for title, cells in columns.items())
        table = "\n".join(map(" ".join, zip(*aligned, strict=True)))
        return (
            f"{table}\nfitted order {self.order:.2f}{' against work' * (self.rtol is not None)} "
            f"({self.median_order:.2f} for the median); {self.paths:,} paths, seed {self.seed}"
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the errors on logarithmic axes, and returns the Matplotlib figure. `path` saves it."""
        figure, (axes,) = plots.panels(1, height=3.6, width=6.0)
        along, slope, title = self.dt, self.nominal_order, "step size dt"
        if self.rtol is not None:
            along, slope, title = self.work, -self.nominal_order, "steps computed for a path"
        in_order = np.argsort(along)
        along, error = along[in_order], self.error[in_order]
        label = f"RMS ± 2 standard errors: order {self.order:.2f}"
        axes.errorbar(along, error, 2 * self.stderr[in_order], marker="o", capsize=3, label=label)
        axes.plot(along, self.median[in_order], marker="s", label=f"median: order {self.median_order:.2f}")
        guide = 2 * error[-1] * (along / along[-1]) ** slope
        axes.plot(along, guide, "--", color="grey", lw=1, label=f"slope {slope}")
        axes.set(xscale="log", yscale="log", xlabel=title, ylabel="error at the end time")
        axes.legend(frameon=False)
        return plots.finished(figure, path)


def convergence(
    stepper: Stepper,
    t: ArrayLike,
    steps: Sequence[int] | None = None,
    *,
    paths: int | None = None,
    seed: int | None = None,
    exact: Any = None,
    x0: ArrayLike | None = None,
    params: Mapping[Any, Any] | None = None,
    refine: int = 8,
    threads: int | None = None,
    progress: Progress = None,
    rtol: float | Sequence[float] | None = None,
    atol: Any = None,
    dt: float | None = None,
    modes: int | None = None,
    max_steps: int | None = None,
) -> Convergence:
    """Measures the strong error at time t for each number of steps, or each tolerance, on exactly coupled paths.

    Args:
        t: the end time, or [start, end].
        steps: counts that all divide the largest, such as [8, 16, 32, 64].
        paths: by default what the arrays imply, else 1,000.
        exact: the solution, one expression for each state in time, the parameters and W1, W2, ...
        refine: without `exact`, the reference takes this many times the most steps, and more modes.
        rtol, atol: in place of `steps`, a list with an entry for each adaptive run; or one value for all of them.
        dt, modes, max_steps: for adaptive runs, as in `solve`. `modes` is by default the reference's.
    """
    if not isinstance(stepper, Stepper):
        raise InputError(f"stepper: {brief(stepper)} is not one. Give what sdesmith.compile returns.")
    problem = Problem.checked(t, x0, params, threads)
    levels = tolerances.checked_levels(stepper.kernel.manifest, rtol, atol, modes, max_steps)
    require_one_kind(steps, levels, dt)
    counts = [] if levels else coupling.checked_counts(steps)
    seed, refine, progress = (checks.seed_or_fresh(seed), checks.whole(refine, "refine", 2), checked_progress(progress))
    implied = problem.job(stepper, 1, paths, seed).paths
    paths = _USUAL_PATHS if paths is None and implied == 1 else implied

    solution = None if exact is None else _exact_solution(stepper, problem, exact)
    study = _Study(problem, stepper, solution, refine, paths, seed, progress)
    errors, longest, hidden = study.at_tolerances(levels, dt) if levels else study.at_counts(counts)

    asked, floor = slice(len(longest)), ROUNDING * errors.scale
    size = 1 / errors.work[asked] if levels else longest
    atols = np.array([level.atol for level in levels])
    result = Convergence(
        steps=errors.steps[asked],
        dt=longest,
        error=errors.rms[asked],
        stderr=errors.stderr[asked],
        median=errors.median[asked],
        order=_slope(size, errors.rms[asked], floor),
        median_order=_slope(size, errors.median[asked], floor),
        reference_error=math.hypot(errors.rms[-1], hidden) if exact is None else 0.0,
        paths=paths,
        seed=seed,
        nominal_order=stepper.order,
        work=errors.work[asked],
        rtol=np.array([level.rtol for level in levels]) if levels else None,
        atol=(atols if np.ptp(atols, axis=1).any() else atols[:, 0]) if levels else None,
    )
    names = [tolerances.named(level) for level in levels] or [f"{count} steps" for count in counts]
    of_its_kind = _doubts_of_tolerances(result) if levels else _doubts_of_counts(result, errors, stepper)
    for doubt in (*_doubts(result, errors, np.array(names), hidden), *of_its_kind):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return result


def require_one_kind(steps: Any, levels: Sequence[Tolerance], dt: Any) -> None:
    if steps is not None and levels:
        raise InputError(
            "steps: a study takes numbers of steps or tolerances, not both. Leave out steps, or rtol and atol. "
            "To limit the length of adaptive steps, give dt."
        )
    if steps is None and not levels:
        raise InputError(
            "steps: there is nothing to compare. Give counts, such as steps=[8, 16, 32, 64]; or tolerances for "
            "adaptive steps, such as rtol=[1e-2, 1e-3, 1e-4]."
        )
    if dt is not None and not levels:
        raise InputError("dt: it is the longest of adaptive steps, and `steps` fixes them all. Leave it out.")


class _Measured(NamedTuple):
    errors: Errors  # of each run; then, without `exact`, of the reference on about half its steps
    dt: Floats
    hidden: float  # the size of the fluctuations that the reference damps


@dataclass(frozen=True)
class _Study:
    problem: Problem
    stepper: Stepper
    solution: Truth | None
    refine: int
    paths: int
    seed: int
    progress: Progress

    def at_counts(self, counts: list[int]) -> _Measured:
        problem, runs = self.problem, [(self.stepper, count) for count in counts]
        finest, truth, reference = max(counts), self.solution, None
        if truth is None:
            reference, finest = coupling.reference_for(self.stepper), finest * (self.refine + self.refine % 2)
            truth = coupling.finer_run(problem, reference, finest)
            runs.append((reference, finest // 2))
        errors = coupling.coupled_errors(problem, runs, finest, truth, self.paths, self.seed, self.progress)
        self._refuse_undefined_solution(errors)
        coupling.refuse_failures(errors)
        job = problem.job(self.stepper, finest, self.paths, self.seed)
        hidden = hidden_fluctuations(reference, job, errors.first_truths) if reference else 0.0
        if reference and misses_the_start(reference, job):
            warnings.warn(
                "Even the reference overshoots or skips a fast transient at the start, so it may share the runs' "
                "error. Give tolerances in place of `steps`.",
                AccuracyWarning,
                stacklevel=3,
            )
        return _Measured(errors, problem.length / np.array(counts), hidden)

    def at_tolerances(self, levels: list[Tolerance], dt: Any) -> _Measured:
        problem, truth, hidden = self.problem, self.solution, 0.0
        reference = coupling.reference_for(self.stepper) if truth is None else self.stepper
        runs = [(self.stepper, level._replace(modes=max(level.modes, reference.modes))) for level in levels]
        job, *_ = (problem.adaptive_job(self.stepper, dt, level, self.paths, self.seed) for _, level in runs)
        if truth is None:
            before, tightest = tolerances.tighter(problem, job, runs, reference, self.refine)
            truth = tolerances.tighter_run(problem, reference, tightest)
            runs.append((reference, before))
        errors = tolerances.adaptive_errors(problem, job, runs, truth, self.progress)
        self._refuse_undefined_solution(errors)
        tolerances.refuse_failures(errors, levels)
        if self.solution is None:
            hidden = hidden_fluctuations(reference, tolerances.at(job, tightest), errors.first_truths)
        return _Measured(errors, np.full(len(levels), (np.diff(job.grid.times) / job.grid.steps).max()), hidden)

    def _refuse_undefined_solution(self, errors: Errors) -> None:
        if self.solution is not None and errors.failed_in_truth:
            raise InputError(
                f"exact: it is not finite on {errors.failed_in_truth:,} of {self.paths:,} paths. Check the formula."
            )


def _slope(size: Floats, error: Floats, floor: float) -> float:
    telling = error > floor
    if telling.sum() < 2 or size[telling].max() < _LEAST_RANGE * size[telling].min():
        return math.nan
    return float(np.polyfit(np.log(size[telling]), np.log(error[telling]), 1)[0])


def _doubts(result: Convergence, errors: Errors, names: Any, hidden: float) -> Iterator[str]:
    telling = result.error > ROUNDING * errors.scale
    shares = errors.share_of_the_few[: len(names)]
    remedy = "Start from more steps." if result.rtol is None else "Start from a tighter tolerance."
    if not telling.all():
        yield f"With {listed(names[~telling])} the error is only rounding, so the fit leaves it out."
    if result.paths >= 10 * coupling.FEW and (dominated := telling & (shares > 0.5)).any():
        yield (
            f"With {listed(names[dominated])} a few paths dominate the RMS error: {coupling.FEW} of "
            f"{result.paths:,} hold up to {shares[dominated].max():.0%} of its square. Use more paths, "
            "or read the median."
        )
    if (wild := result.error > 10 * errors.scale).any() and errors.scale:
        yield f"With {listed(names[wild])} the error dwarfs the solution, as in a stiff model. {remedy}"
    if hidden > max(_NOTABLE * result.error.min(), _WELL_ABOVE_ROUNDING * errors.scale):
        yield (
            f"The reference damps fast fluctuations of about {hidden:.2g}, as the runs do. So the errors leave them "
            "out, and no true error is much below that. Only steps as short as they are can follow them; "
            "scheme='trapezoid' keeps their variance on longer ones."
        )
    elif telling.all() and result.reference_error > _NOTABLE * result.error.min():
        yield (
            f"The reference is too coarse: doubling its step moves it by {result.reference_error:.2g}, and the least "
            f"error is {result.error.min():.2g}. Raise `refine`. If the errors are huge, the steps are unstable, or "
            f"the model is chaotic. {remedy}"
        )


def _doubts_of_tolerances(result: Convergence) -> Iterator[str]:
    if result.work.max() < _LEAST_RANGE * result.work.min() and result.error.any():
        yield (
            f"Every tolerance takes about {result.work.mean():,.0f} steps, so there is no order to fit. Either dt, or "
            "the stability of a stiff model, sets their length, or the longest step is good enough. Give tighter "
            "tolerances; for a stiff model, use scheme='implicit'."
        )


def _doubts_of_counts(result: Convergence, errors: Errors, stepper: Stepper) -> Iterator[str]:
    if result.order > result.nominal_order + _MOST_ABOVE_ITS_ORDER:
        yield (
            f"The fitted order, {result.order:.2f}, is far above the scheme's {result.nominal_order}. The longest "
            "steps are likely unstable, and their results nonsense. Start from more steps."
        )
    if stepper.kernel.manifest["switches"] and result.order < stepper.asymptotic_order - _CLEARLY_BELOW:
        yield (
            "If a switch in time falls inside a step, each run draws for itself what the Brownian path does up to it. "
            "That chance counts as error here, so the true errors are smaller, and the true order may be higher. "
            "Choose counts whose steps land on the switches, or give tolerances."
        )
    if stepper.sde.events and result.order < stepper.asymptotic_order - _CLEARLY_BELOW:
        yield (
            "Each run draws for itself what the Brownian path does inside a step with an event, and whether it crosses "
            "a threshold there. That chance counts as error here, though it leaves means and laws right. Give "
            "tolerances, whose runs share the whole path."
        )
    halved = [count for count, tally in zip(result.steps, errors.tallies, strict=False) if tally.work]
    if halved and not (stepper.sde.events or stepper.sde.track):  # whose pieces of steps are work too
        yield (
            f"With {listed(halved)} steps, some were halved because Newton's method failed, which `work` counts. Each "
            "run draws for itself what the Brownian path does inside those, and that chance counts as error here. "
            "Start from more steps, or give tolerances, whose runs share the whole path."
        )


def _exact_solution(stepper: Stepper, problem: Problem, exact: Any) -> Truth:
    sde = stepper.sde
    wieners = [f"W{j}" for j in range(1, sde.m + 1)]
    if taken := set(wieners) & set(sde.symbols):
        raise InputError(
            f"exact: the model declares {listed(sorted(taken))}, which would hide a Wiener process. Rename it."
        )
    formulas = Observables(sde, exact, "exact", wieners)
    if len(formulas.names) != sde.n:
        raise InputError(
            f"exact: it has {len(formulas.names)} expression(s). Give one for each of {listed(sde.elements)}."
        )
    if formulas.reads_state:
        raise InputError(f"exact: it uses a state. Write it in {sde.time}, the parameters and {listed(wieners)}.")

    def truth(job: Job, wiener_ends: Callable[[], Floats]) -> Ends:
        ends = wiener_ends()
        params = [
            value[-1:] if np.ndim(value) == 2 and not entry.is_address else value
            for entry, value in zip(formulas.inputs, job.params_at_saves(formulas.inputs), strict=True)
        ]
        values = formulas.values(np.float64(problem.end), [], params, dict(zip(wieners, ends.T, strict=True)))
        return Ends(np.stack([np.broadcast_to(value, (1, job.paths))[0] for value in values], axis=1))

    return truth
