"""Strong errors at several step sizes, on exactly the same Brownian paths, in bounded memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..ensemble import Observables
from ..ensemble.blocks import END, Block, Probe
from ..errors import InputError, LimitError, brief
from ..runtime import checks, coarsen
from ..runtime.checks import Floats
from ..runtime.coarsening import MOST_MODES
from ..runtime.failures import explained
from ..runtime.grid import saved_times
from ..runtime.jobs import Job, Output
from ..runtime.machine import thread_count
from ..runtime.progress import Progress, reporter
from ..runtime.tally import Tally
from ..runtime.tolerance import Tolerance
from ..stepper import Stepper, compile

ROUNDING = 1e-14  # errors below this, relative to the state, tell nothing about the scheme

_NORMALS_AT_A_TIME = 2**21
MOST_NORMALS_IN_A_PATH = 2**25
_PATHS_FOR_THE_MEDIAN = 100_000
_TAIL_SHARE, _LEAST_TAIL, _MOST_TAIL = 0.02, 20, 100  # of the paths, whose errors count as the tail
FEW = 3  # paths, when asking whether a few of them dominate
_KEPT_TRUTHS = 64
_PATHS_FOR_ALIASES, _UNRELATED, _SURELY = 32, 1.618, 6


class Ends(NamedTuple):
    """Of a block of paths. A failed path is NaN."""

    x: Floats  # (paths, n)
    work: float = 0.0  # the steps that a path computed, on average; at least 1 in a run, so that ratios exist
    tally: Tally = Tally()
    values: Floats | None = None  # (k, paths): those of the problem's `of`


# For a block of paths, given its job and a function that gives its Wiener processes at the end time, (paths, m).
Truth = Callable[[Job, Callable[[], Floats]], Ends]
# Is shown the truth and the runs of each block.
Watcher = Callable[[Ends, Sequence[Ends]], None]


@dataclass(frozen=True)
class Problem:
    """One interval of one model, with its start and its parameters."""

    start: float
    end: float
    x0: Any
    params: Mapping[Any, Any] | None
    threads: int
    of: Observables | None = None

    @classmethod
    def checked(cls, t: Any, x0: Any, params: Mapping[Any, Any] | None, threads: int | None) -> "Problem":
        times = saved_times(t)
        if len(times) > 2:
            raise InputError("t: the error is measured at one time. Give an end time, or [start, end].")
        if not 0 < float(times[1]) - float(times[0]) < math.inf:
            raise InputError(f"t: {times[1]} does not come a finite time after {times[0]}. Give [start, end].")
        return cls(float(times[0]), float(times[1]), x0, params, thread_count(threads))

    @property
    def length(self) -> float:
        return self.end - self.start

    def numbers_for_of(self, stepper: Stepper, runs: int) -> int:
        """What a path of so many runs holds, if their expressions are read."""
        return 0 if self.of is None else (runs + 1) * 2 * Probe(stepper, self.of).width

    def job(self, stepper: Stepper, steps: int, paths: int | None, seed: int) -> Job:
        return stepper.job([self.start, self.end], self.length / steps, self.x0, paths, self.params, seed, 0)

    def adaptive_job(self, stepper: Stepper, dt: Any, tolerance: Tolerance, paths: int | None, seed: int) -> Job:
        return stepper.job([self.start, self.end], dt, self.x0, paths, self.params, seed, 0, tolerance=tolerance)

    def ends(self, stepper: Stepper, job: Job) -> Ends:
        """It gives no warning."""
        kernel, steps = stepper.kernel, float(job.grid.total)
        if self.of is None:
            x, stop_time = np.empty((job.paths, 2, kernel.n)), np.full(job.paths, math.inf) if kernel.stops else None
            tally, values = kernel.run(job, Output.by_path(x, stop_time), self.threads), None
        else:
            block = Block.empty(kernel, job)
            tally = kernel.run(job, block.output, self.threads)
            x, stop_time, values = block.x.transpose(2, 0, 1), block.stop_time, block.values(self.of, job, END)[0]
        if job.tolerance is not None:
            steps = 0.0  # the tally has them all
        elif stop_time is not None:
            steps = float(job.grid.steps_until(np.fmin(stop_time, self.end)).mean())
        return Ends(x[:, 1], max(steps + tally.work / job.paths, 1.0), tally, values)

    def final(self, stepper: Stepper, job: Job, steps: int) -> Floats:
        return self.on_equal_steps(stepper, job, steps).x

    def on_equal_steps(self, stepper: Stepper, job: Job, steps: int, noise: Floats | None = None) -> Ends:
        grid = stepper.kernel.grids.to_solve([self.start, self.end], self.length / steps, job.params.holds)
        if grid.total != steps:
            raise InputError(
                f"steps: an input changes inside one of {steps} equal steps, so the paths cannot be coupled. "
                "Choose counts whose steps land on the input's times."
            )
        return self.ends(stepper, replace(job, grid=grid, noise=noise))


class Errors:
    """Running summaries of the distance from the truth, for each run. `steps` are those of the runs' grids."""

    def __init__(self, steps: Sequence[int]) -> None:
        self.steps = np.array(steps)
        self.paths = self.failed_in_truth = 0
        self.failed = np.zeros(len(steps), int)
        self.scale = 0.0  # the largest true state
        self.tallies, self.tally_of_truth = [Tally()] * len(steps), Tally()
        self.first_truths = np.empty(0)  # of a few paths
        self._work, self._work_of_truth = np.zeros(len(steps)), 0.0
        self._squares, self._fourths = np.zeros(len(steps)), np.zeros(len(steps))
        self._largest = np.zeros((len(steps), FEW))
        self._sample: list[Floats] = []

    def add(self, true: Ends, runs: Sequence[Ends]) -> None:
        truth, finals = true.x, [run.x for run in runs]
        self.tallies = [tally + run.tally for tally, run in zip(self.tallies, runs, strict=True)]
        self.tally_of_truth += true.tally
        self._work += [run.work * len(truth) for run in runs]
        self._work_of_truth += true.work * len(truth)
        if not self.paths:
            self.first_truths = truth[:_KEPT_TRUTHS].copy()
        sound = np.isfinite(truth).all(axis=1)
        self.failed_in_truth += int((~sound).sum())
        self.failed += [np.isnan(final[:, 0]).sum() for final in finals]
        self.scale = max(self.scale, float(abs(truth[sound]).max(initial=0)))
        with np.errstate(all="ignore"):
            squares = np.array([((final - truth) ** 2).sum(axis=1) for final in finals])
            squares[np.isnan(squares)] = math.inf
            self._squares += squares.sum(axis=1)
            self._fourths += (squares**2).sum(axis=1)
        self._largest = np.sort(np.hstack([self._largest, squares]))[:, -FEW:]
        if self.paths < _PATHS_FOR_THE_MEDIAN:
            self._sample.append(squares)
        self.paths += len(truth)

    @property
    def work(self) -> Floats:
        """The steps that a path computed, on average."""
        return self._work / self.paths

    @property
    def work_of_truth(self) -> float:
        return self._work_of_truth / self.paths

    @property
    def rms(self) -> Floats:
        return np.sqrt(self._squares / self.paths)

    @property
    def stderr(self) -> Floats:
        """Of `rms`, by the delta method."""
        with np.errstate(all="ignore"):
            variance = np.maximum(self._fourths / self.paths - self.rms**4, 0) / max(self.paths - 1, 1)
            return np.where(self.rms > 0, np.sqrt(variance) / (2 * self.rms), 0.0)

    @property
    def median(self) -> Floats:
        return np.asarray(np.sqrt(np.median(np.hstack(self._sample), axis=1)))

    @property
    def tail_index(self) -> Floats:
        """Hill's estimate of α, where the share of errors above e falls as e^−α. Below 2 they have no mean square."""
        squares = np.sort(np.hstack(self._sample), axis=1)
        count = int(np.clip(_TAIL_SHARE * squares.shape[1], _LEAST_TAIL, _MOST_TAIL))
        tail = squares[:, -count - 1 :]
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(2 / np.log(tail[:, 1:] / tail[:, :1]).mean(axis=1), nan=math.inf))

    @property
    def share_of_the_few(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(self._largest.sum(axis=1) / self._squares))


def coupled_errors(
    problem: Problem,
    runs: Sequence[tuple[Stepper, int]],
    finest: int,
    truth: Truth,
    paths: int,
    seed: int,
    progress: Progress = False,
    watch: Watcher | None = None,
) -> Errors:
    """The error of each (stepper, steps). Every count divides `finest`, the grid on which the seed draws."""
    first = runs[0][0]
    modes = max(stepper.modes for stepper, _ in runs)
    normals = finest * first.sde.m * modes
    if normals > MOST_NORMALS_IN_A_PATH or modes > MOST_MODES:
        raise LimitError(
            f"Coupling {finest:,} steps of {modes:,} modes is over the limit of {MOST_NORMALS_IN_A_PATH:,} normals "
            f"a path, or of {MOST_MODES:,} modes. Use fewer steps or a lower q."
        )

    def ends_of(block: Job) -> tuple[Ends, list[Ends]]:
        drawn = first.noise(seed=seed, paths=block.paths, steps=finest, modes=modes, first_path=block.first_path)
        noise = {finest: drawn}
        for steps in sorted({steps for _, steps in runs} - {finest}, reverse=True):
            source = min(count for count in noise if count % steps == 0)
            noise[steps] = coarsen(noise[source], source // steps)
        true = truth(block, partial(wiener_ends, drawn, problem.length / finest))
        return true, [problem.on_equal_steps(stepper, block, steps, noise[steps]) for stepper, steps in runs]

    job = problem.job(first, finest, paths, seed)
    size = paths_at_a_time(normals + problem.numbers_for_of(first, len(runs)))
    return errors_by_blocks(job, size, [steps for _, steps in runs], ends_of, progress, watch)


def errors_by_blocks(
    job: Job,
    size: int,
    steps: Sequence[int],
    ends_of: Callable[[Job], tuple[Ends, list[Ends]]],
    progress: Progress,
    watch: Watcher | None,
) -> Errors:
    """`ends_of` gives the truth and each run, for a block of up to `size` of the job's paths."""
    errors = Errors(steps)
    with reporter(progress, job.paths, "paths") as report:
        for begin in range(0, job.paths, size):
            block = job.part(begin, min(begin + size, job.paths))
            true, ends = ends_of(block)
            errors.add(true, ends)
            if watch:
                watch(true, ends)
            report(begin + block.paths)
    return errors


def paths_at_a_time(numbers: int) -> int:
    """If each holds this many."""
    return max(_NORMALS_AT_A_TIME // numbers // 16 * 16, min(16, MOST_NORMALS_IN_A_PATH // 4 // numbers), 1)


def wiener_ends(noise: Floats, dt: float | Floats) -> Floats:
    """From the normals of steps of one length, or of these lengths."""
    return np.asarray(np.sqrt(np.broadcast_to(dt, noise.shape[1])) @ noise[..., 0])


def finer_run(problem: Problem, reference: Stepper, finest: int) -> Truth:
    return lambda job, _: problem.on_equal_steps(reference, job, finest)


def gap_to_an_unrelated_grid(problem: Problem, reference: Stepper, job: Job) -> float:
    """How far the means surely move on steps that do not divide the reference's, with which a signal may be in step."""
    if job.paths < _PATHS_FOR_ALIASES:
        return 0.0
    few = job.part(0, _PATHS_FOR_ALIASES)
    dt = problem.length / (round(_UNRELATED * job.grid.total) | 1)
    other = replace(few, grid=reference.kernel.grids.to_solve([problem.start, problem.end], dt, job.params.holds))
    first, second = (problem.ends(reference, each) for each in (few, other))
    gaps = first.x - second.x if first.values is None or second.values is None else (first.values - second.values).T
    with np.errstate(all="ignore"):
        sure = abs(gaps.mean(axis=0)) - _SURELY * gaps.std(axis=0) / few.paths**0.5
    return float(np.fmax(sure, 0).max())


def reference_for(stepper: Stepper) -> Stepper:
    """A stepper with more modes, so that the other's truncation shows; itself if it truncates nothing.

    That of an implicit stepper is implicit too, since the model may be stiff.
    """
    if stepper.order >= 1 and not any(error.mean_square for error in stepper.accuracy.integrals):
        return stepper
    more = {2: lambda q: min(2 * q + 2, max(q, MOST_MODES - 1)), 3: lambda q: q + 1}
    q = {f: min(more.get(len(f), int)(q), limits.LARGEST_Q[len(f)]) for f, q in (stepper.q or {"00": 0}).items()}
    scheme = stepper.scheme if stepper.kernel.manifest["implicit"] else "taylor-ito"
    return compile(stepper.sde, max(stepper.order, 1.0), scheme=scheme, q=q)


def reasons(tally: Tally, paths: int) -> str:
    """Why paths failed, and what to do about it."""
    return " ".join(explained(failure, paths, "They have no error to measure.") for failure in tally.failures)


def refuse_failures(errors: Errors) -> None:
    """Of runs with fixed steps."""
    if errors.failed_in_truth:
        raise InputError(
            f"{errors.failed_in_truth:,} of {errors.paths:,} paths are not finite even in the reference. If the "
            "solution blows up, take an earlier t; else take more steps. "
            + reasons(errors.tally_of_truth, errors.paths)
        )
    if errors.failed.any():
        worst = int(np.argmax(errors.steps * (errors.failed > 0)))
        raise InputError(
            f"steps: {errors.failed[worst]:,} of {errors.paths:,} paths fail with {errors.steps[worst]:,} steps. "
            f"Start from more steps. {reasons(errors.tallies[worst], errors.paths)}"
        )


def checked_counts(steps: Any) -> list[int]:
    given = list(steps) if np.iterable(steps) and not isinstance(steps, str) else [steps]
    if any(isinstance(count, float | np.floating) and 0 < count < 1 for count in given):
        raise InputError(
            f"steps: {brief(steps)} are not numbers of steps. Give counts, such as [8, 16, 32, 64]; or, for adaptive "
            "steps, give these numbers as rtol or atol, and leave steps out."
        )
    counts = [checks.whole(count, f"steps[{i}]") for i, count in enumerate(given)]
    if len(counts) < 2 or len(set(counts)) < len(counts):
        raise InputError(f"steps: {counts} gives no slope. Give two or more different counts, such as [8, 16, 32, 64].")
    if odd := [count for count in counts if max(counts) % count]:
        raise InputError(
            f"steps: {odd[0]} does not divide {max(counts)}, so their paths cannot be coupled. "
            "Make every count divide the largest, as in [8, 16, 32, 64]."
        )
    return counts
