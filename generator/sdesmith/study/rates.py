"""Convergence studies: the strong error or the bias of means, against the step size or the work of adaptive steps."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..ensemble import Observables
from ..errors import AccuracyWarning, InputError, brief
from ..runtime import checks
from ..runtime.checks import Floats
from ..runtime.progress import Progress, checked_progress
from ..runtime.tolerance import Tolerance
from ..stepper import Stepper
from . import coupling, tolerances
from .biases import COARSER_REFERENCES, LEAST_RANGE, Biases, Differences
from .coupling import ROUNDING, Errors, Problem, Truth, Watcher
from .curves import Convergence as Convergence  # older pickles look for it here
from .damping import hidden_fluctuations, misses_the_start
from .doubts import (
    doubts_of_aliasing,
    doubts_of_counts,
    doubts_of_errors,
    doubts_of_means,
    doubts_of_tolerances,
    remedy_for,
)
from .exact import exact_truth

_USUAL_PATHS, _USUAL_PATHS_FOR_MEANS = 1000, 100_000


def convergence(
    stepper: Stepper,
    t: ArrayLike,
    steps: Sequence[int] | None = None,
    *,
    of: Sequence[Any] | str | None = None,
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

    With `of` it measures the weak error instead: the bias of each expression's mean, with its standard error.

    Args:
        t: the end time, or [start, end].
        steps: counts that all divide the largest, such as [8, 16, 32, 64].
        of: expressions at the end time, as in `statistics`.
        paths: by default what the arrays imply, else 1,000; or 100,000 with `of`.
        exact: the solution, one expression for each state in time, the parameters and W1, W2, ... With `of`,
            numbers or expressions that use no W are the exact means, one for each expression.
        refine: without `exact`, the reference takes this many times the most steps, and more modes. With `of`
            it is rounded up to a multiple of 4, and the reference is extrapolated to steps of length 0.
        rtol, atol: in place of `steps`, a list with an entry for each adaptive run; or one value for all of them.
        dt, modes, max_steps: for adaptive runs, as in `solve`. `modes` is by default the reference's.
    """
    if not isinstance(stepper, Stepper):
        raise InputError(f"stepper: {brief(stepper)} is not one. Give what sdesmith.compile returns.")
    observables, params = (None, params) if of is None else Observables.with_params(stepper.sde, of, params)
    problem = replace(Problem.checked(t, x0, params, threads), of=observables)
    levels = tolerances.checked_levels(stepper.kernel.manifest, rtol, atol, modes, max_steps)
    require_one_kind(steps, levels, dt)
    counts = [] if levels else coupling.checked_counts(steps)
    seed, refine, progress = (checks.seed_or_fresh(seed), checks.whole(refine, "refine", 2), checked_progress(progress))
    implied = problem.job(stepper, 1, paths, seed).paths
    usual = _USUAL_PATHS if of is None else _USUAL_PATHS_FOR_MEANS
    paths = usual if paths is None and implied == 1 else implied
    if of is not None and paths < 2:
        raise InputError("paths: one path gives a mean no error bar. Give more, such as 100,000.")

    solution = None if exact is None else exact_truth(stepper.sde, problem, exact)
    names = [tolerances.named(level) for level in levels] or [f"{count} steps" for count in counts]
    differences = None if observables is None else Differences(observables.names, names, has_reference=exact is None)
    study = _Study(problem, stepper, solution, refine, paths, seed, progress, differences.add if differences else None)
    errors, longest, hidden, aliased = study.at_tolerances(levels, dt) if levels else study.at_counts(counts)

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
    if differences is None:
        of_its_kind = doubts_of_tolerances(result) if levels else doubts_of_counts(result, errors, stepper)
        doubts = [*doubts_of_errors(result, errors, np.array(names), hidden), *of_its_kind]
    else:
        biases = Biases(differences, size)
        result = _with_biases(result, biases)
        doubts = [*biases.doubts(remedy_for(result)), *doubts_of_means(result, errors, hidden)]
    doubts += doubts_of_aliasing(result, errors, aliased)
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return result


def _with_biases(result: Convergence, biases: Biases) -> Convergence:
    return replace(
        result,
        error=biases.error.value,
        stderr=biases.error.stderr,
        median=np.full(len(result.steps), math.nan),
        order=biases.order,
        median_order=math.nan,
        reference_error=float(biases.move.norm.value),
        names=tuple(biases.names.tolist()),
        mean=biases.mean.value,
        mean_stderr=biases.mean.stderr,
        bias=biases.bias.value,
        bias_stderr=biases.bias.stderr,
        orders=biases.orders,
        order_stderr=biases.order_stderr,
    )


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
    errors: Errors  # of each run; then, without `exact`, of the reference on about half its steps; with `of`, a quarter
    dt: Floats
    hidden: float  # the size of the fluctuations that the reference damps
    aliased: float = 0.0  # how far it moves on a grid that is unrelated to its own


@dataclass(frozen=True)
class _Study:
    problem: Problem
    stepper: Stepper
    solution: Truth | None
    refine: int
    paths: int
    seed: int
    progress: Progress
    watch: Watcher | None

    @property
    def _doublings(self) -> range:
        """Of the reference's steps, one for each further run of it."""
        return range(1, 1 + (1 if self.problem.of is None else COARSER_REFERENCES))

    def at_counts(self, counts: list[int]) -> _Measured:
        problem, runs = self.problem, [(self.stepper, count) for count in counts]
        finest, truth, reference = max(counts), self.solution, None
        if truth is None:
            reference, finest = (
                coupling.reference_for(self.stepper),
                finest * (self.refine + -self.refine % 2 ** self._doublings[-1]),
            )
            truth = coupling.finer_run(problem, reference, finest)
            runs += [(reference, finest // 2**times) for times in self._doublings]
        errors = coupling.coupled_errors(problem, runs, finest, truth, self.paths, self.seed, self.progress, self.watch)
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
        aliased = coupling.gap_to_an_unrelated_grid(problem, reference, job) if reference else 0.0
        return _Measured(errors, problem.length / np.array(counts), hidden, aliased)

    def at_tolerances(self, levels: list[Tolerance], dt: Any) -> _Measured:
        problem, truth, hidden = self.problem, self.solution, 0.0
        reference = coupling.reference_for(self.stepper) if truth is None else self.stepper
        runs = [(self.stepper, level._replace(modes=max(level.modes, reference.modes))) for level in levels]
        job, *_ = (problem.adaptive_job(self.stepper, dt, level, self.paths, self.seed) for _, level in runs)
        if truth is None:
            before, tightest = tolerances.tighter(problem, job, runs, reference, self.refine)
            truth = tolerances.tighter_run(problem, reference, tightest)
            runs += [(reference, tolerances.halved(reference, before, 1 - times)) for times in self._doublings]
        errors = tolerances.adaptive_errors(problem, job, runs, truth, self.progress, self.watch)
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
    if telling.sum() < 2 or size[telling].max() < LEAST_RANGE * size[telling].min():
        return math.nan
    return float(np.polyfit(np.log(size[telling]), np.log(error[telling]), 1)[0])
