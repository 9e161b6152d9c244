"""Convergence studies: the strong error against the step size."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
from ..stepper import Stepper
from . import coupling
from .coupling import Errors, Problem, Truth

ROUNDING = 1e-14  # errors below this, relative to the state, tell nothing about the scheme

_CLEARLY_BELOW = 0.3  # its order
_MOST_ABOVE_ITS_ORDER = 1.25  # simple noise can gain a scheme half an order, and chance a little more


@dataclass(frozen=True, eq=False)
class Convergence:
    """Errors at the end time, in the Euclidean norm, for each number of steps."""

    steps: Integers
    dt: Floats
    error: Floats  # root mean square over the paths
    stderr: Floats  # of `error`
    median: Floats
    order: float  # the least-squares slope of log error against log dt
    median_order: float
    reference_error: float  # how far the reference moves when its own step is doubled; 0 with `exact`
    paths: int
    seed: int
    nominal_order: float

    def __repr__(self) -> str:
        rows = zip(self.steps, self.dt, self.error, self.stderr, self.median, strict=True)
        table = "\n".join(f"{n:>8} {dt:>10.4g} {e:>10.3e} {s:>9.1e} {m:>10.3e}" for n, dt, e, s, m in rows)
        return (
            f"{'steps':>8} {'dt':>10} {'RMS error':>10} {'stderr':>9} {'median':>10}\n{table}\n"
            f"fitted order {self.order:.2f} ({self.median_order:.2f} for the median); {self.paths:,} paths, "
            f"seed {self.seed}"
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the errors on logarithmic axes, and returns the Matplotlib figure. `path` saves it."""
        figure, (axes,) = plots.panels(1, height=3.6, width=6.0)
        by_dt = np.argsort(self.dt)
        dt, error = self.dt[by_dt], self.error[by_dt]
        label = f"RMS ± 2 standard errors: order {self.order:.2f}"
        axes.errorbar(dt, error, 2 * self.stderr[by_dt], marker="o", capsize=3, label=label)
        axes.plot(dt, self.median[by_dt], marker="s", label=f"median: order {self.median_order:.2f}")
        guide = 2 * error[-1] * (dt / dt[-1]) ** self.nominal_order
        axes.plot(dt, guide, "--", color="grey", lw=1, label=f"slope {self.nominal_order}")
        axes.set(xscale="log", yscale="log", xlabel="step size dt", ylabel="error at the end time")
        axes.legend(frameon=False)
        return plots.finished(figure, path)


def convergence(
    stepper: Stepper,
    t: ArrayLike,
    steps: Sequence[int],
    *,
    paths: int | None = None,
    seed: int | None = None,
    exact: Any = None,
    x0: ArrayLike | None = None,
    params: Mapping[Any, Any] | None = None,
    refine: int = 8,
    threads: int | None = None,
    progress: Progress = None,
) -> Convergence:
    """Measures the strong error at time t for each number of steps, on exactly coupled paths.

    Args:
        t: the end time, or [start, end].
        steps: counts that all divide the largest, such as [8, 16, 32, 64].
        paths: by default what the arrays imply, else 1,000.
        exact: the solution, one expression for each state in time, the parameters and W1, W2, ...
        refine: without `exact`, the reference takes this many times the most steps, and more modes.
    """
    if not isinstance(stepper, Stepper):
        raise InputError(f"stepper: {brief(stepper)} is not one. Give what sdesmith.compile returns.")
    problem, counts = Problem.checked(t, x0, params, threads), coupling.checked_counts(steps)
    seed, refine, progress = (checks.seed_or_fresh(seed), checks.whole(refine, "refine", 2), checked_progress(progress))
    implied = problem.job(stepper, max(counts), paths, seed).paths
    paths = 1000 if paths is None and implied == 1 else implied

    runs = [(stepper, count) for count in counts]
    if exact is None:
        reference, finest = coupling.reference_for(stepper), max(counts) * (refine + refine % 2)
        truth = coupling.finer_run(problem, reference, finest)
        runs.append((reference, finest // 2))
    else:
        finest, truth = max(counts), _exact_solution(stepper, problem, exact)
    errors = coupling.coupled_errors(problem, runs, finest, truth, paths, seed, progress)
    if exact is not None and errors.failed_in_truth:
        raise InputError(
            f"exact: it is not finite on {errors.failed_in_truth:,} of {paths:,} paths. Check the formula."
        )
    coupling.refuse_failures(errors)

    levels, floor = slice(len(counts)), ROUNDING * errors.scale
    dt = problem.length / np.array(counts)
    result = Convergence(
        steps=np.array(counts),
        dt=dt,
        error=errors.rms[levels],
        stderr=errors.stderr[levels],
        median=errors.median[levels],
        order=_slope(dt, errors.rms[levels], floor),
        median_order=_slope(dt, errors.median[levels], floor),
        reference_error=float(errors.rms[-1]) if exact is None else 0.0,
        paths=paths,
        seed=seed,
        nominal_order=stepper.order,
    )
    for doubt in _doubts(result, errors) + _doubts_of_switches(result, stepper):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return result


def _slope(dt: Floats, error: Floats, floor: float) -> float:
    telling = error > floor
    return float(np.polyfit(np.log(dt[telling]), np.log(error[telling]), 1)[0]) if telling.sum() > 1 else math.nan


def _doubts(result: Convergence, errors: Errors) -> list[str]:
    doubts = []
    telling = result.error > ROUNDING * errors.scale
    shares = errors.share_of_the_few[: len(result.steps)]
    if not telling.all():
        doubts.append(
            f"With {listed(result.steps[~telling])} steps the error is only rounding, so the fit leaves it out."
        )
    if result.paths >= 10 * coupling.FEW and (dominated := telling & (shares > 0.5)).any():
        doubts.append(
            f"With {listed(result.steps[dominated])} steps a few paths dominate the RMS error: {coupling.FEW} of "
            f"{result.paths:,} hold up to {shares[dominated].max():.0%} of its square. Use more paths, "
            "or read the median."
        )
    if (wild := result.error > 10 * errors.scale).any() and errors.scale:
        doubts.append(
            f"With {listed(result.steps[wild])} steps the error dwarfs the solution, as in a stiff model. "
            "Start from more steps."
        )
    if result.order > result.nominal_order + _MOST_ABOVE_ITS_ORDER:
        doubts.append(
            f"The fitted order, {result.order:.2f}, is far above the scheme's {result.nominal_order}. The longest "
            "steps are likely unstable, and their results nonsense. Start from more steps."
        )
    if telling.all() and result.reference_error > 0.5 * result.error.min():
        doubts.append(
            f"The reference is too coarse: doubling its step moves it by {result.reference_error:.2g}, and the least "
            f"error is {result.error.min():.2g}. Raise `refine`; or, if the errors are huge, "
            "the steps are unstable: take more."
        )
    return doubts


def _doubts_of_switches(result: Convergence, stepper: Stepper) -> list[str]:
    if not stepper.kernel.manifest["switches"] or not result.order < stepper.asymptotic_order - _CLEARLY_BELOW:
        return []
    return [
        "If a switch in time falls inside a step, each run draws for itself what the Brownian path does up to it. "
        "That chance counts as error here, so the true errors are smaller, and the true order may be higher. Choose "
        "counts whose steps land on the switches."
    ]


def _exact_solution(stepper: Stepper, problem: Problem, exact: Any) -> Truth:
    sde = stepper.sde
    wieners = [f"W{j}" for j in range(1, sde.m + 1)]
    if taken := set(wieners) & set(sde.symbols):
        raise InputError(
            f"exact: the model declares {listed(sorted(taken))}, which would hide a Wiener process. Rename it."
        )
    formulas = Observables(sde, exact, "exact", wieners)
    if len(formulas.texts) != sde.n:
        raise InputError(
            f"exact: it has {len(formulas.texts)} expression(s). Give one for each of {listed(sde.state)}."
        )
    if formulas.reads_state:
        raise InputError(f"exact: it uses a state. Write it in {sde.time}, the parameters and {listed(wieners)}.")

    def truth(job: Job, noise: Floats) -> Floats:
        ends = noise[..., 0].sum(axis=1) * math.sqrt(problem.length / noise.shape[1])
        params = [value[-1] for value in job.params_at_saves()]
        values = formulas.values(np.float64(problem.end), [], params, dict(zip(wieners, ends.T, strict=True)))
        return np.stack([np.broadcast_to(value, job.paths) for value in values], axis=1)

    return truth
