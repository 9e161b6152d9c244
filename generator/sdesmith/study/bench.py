"""Benchmarks one model: compile stages, speed, thread scaling, and work against precision."""

import platform
import re
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from ..compiling import fetched_engine
from ..errors import InputError, LimitError
from ..model import SDE
from ..runtime import checks, plots
from ..runtime.files import PathLike
from ..runtime.tolerance import Tolerance
from ..scheme import Options
from ..stepper import Stepper
from ..toolchain import Cache, find_compiler
from . import coupling, tolerances
from .coupling import ROUNDING, Problem

_SECONDS_FOR_A_TIMING, _ROUNDS, _ADAPTIVE_ROUNDS = 0.04, 8, 2
_REFINEMENT = 8  # of the reference


@dataclass(frozen=True)
class Benchmark:
    """Plain data, fit for JSON. docs/command.md lists the keys."""

    machine: dict[str, Any]
    settings: dict[str, Any]
    orders: list[dict[str, Any]]
    skipped: dict[str, str]  # order → why

    def plot(self, path: PathLike | None = None) -> Any:
        figure, (axes,) = plots.panels(1, height=3.8, width=6.5)
        for row, marker in zip(self.orders, "sox^vDP*h", strict=False):  # two orders may coincide
            color = None
            for key, line, kind in (("work_precision", "-", ""), ("adaptive", "--", ", adaptive")):
                if points := [point for point in row[key] if point["error"]]:
                    microseconds = [1e6 * point["seconds_per_path"] for point in points]
                    errors, label = [point["error"] for point in points], f"order {row['order']}{kind}"
                    style = {"marker": marker, "fillstyle": "none", "color": color, "label": label}
                    color = axes.plot(microseconds, errors, line, **style)[0].get_color()
        axes.set(xscale="log", yscale="log", xlabel="microseconds for each path, on one thread")
        axes.set_ylabel(f"RMS error at t = {self.settings['t']:g}")
        axes.legend(frameon=False)
        return plots.finished(figure, path)


def benchmark(
    sde: SDE,
    choices: Sequence[Options],
    t: Any,
    steps: Sequence[int],
    *,
    paths: int,
    seed: int | None,
    levels: Sequence[Tolerance] = (),
    x0: Any = None,
    params: Mapping[Any, Any] | None = None,
    threads: int | None = None,
    report: Callable[[str], object] = lambda _: None,
) -> Benchmark:
    problem, counts = Problem.checked(t, x0, params, threads), sorted(coupling.checked_counts(steps))
    paths, seed = checks.whole(paths, "paths"), checks.seed_or_fresh(seed)
    steppers, rows, skipped = [], [], {}
    fetched_engine(Cache())  # which is built once, and belongs to no order's time
    with tempfile.TemporaryDirectory(prefix="sdesmith-") as folder:  # an empty cache, so that compiling is timed
        for options in choices:
            report(f"Compiling order {options.order}")
            started = time.perf_counter()
            try:
                steppers.append(Stepper(sde, options, Cache(Path(folder))))
            except LimitError as error:
                skipped[str(options.order)] = str(error)
                continue
            rows.append(_compile_figures(steppers[-1], time.perf_counter() - started))
    if not steppers:
        raise LimitError(next(iter(skipped.values())))

    report("Timing the steps")
    for row, seconds in zip(rows, _step_times(steppers, problem, counts[-1], seed), strict=True):
        row["seconds_per_path_step"] = seconds[1]
        row["speedup_by_threads"] = {str(threads): seconds[1] / each for threads, each in seconds.items()}

    report("Measuring errors")
    finest = _REFINEMENT * counts[-1]
    # Order 2.5 is a cheaper reference than 3.0, and as good on steps this short.
    reference = coupling.reference_for(max(steppers, key=lambda stepper: (stepper.order != 3.0, stepper.order)))
    runs = [(stepper, count) for stepper in steppers for count in counts]
    errors = coupling.coupled_errors(problem, runs, finest, coupling.finer_run(problem, reference, finest), paths, seed)
    if errors.failed_in_truth:
        coupling.refuse_failures(errors)
    for row, found in zip(rows, errors.rms.reshape(len(rows), -1).tolist(), strict=True):
        row["work_precision"] = [
            {
                "steps": count,
                "error": _reported(error, errors.scale),
                "seconds_per_path": count * row["seconds_per_path_step"],
            }
            for count, error in zip(counts, found, strict=True)
        ]
        row["adaptive"] = []
    if levels:
        report("Measuring adaptive steps")
        able = [
            (row, stepper)
            for row, stepper in zip(rows, steppers, strict=True)
            if stepper.order >= 1 or stepper.kernel.manifest["additive"]
        ]
        points = _adaptive_points(problem, [stepper for _, stepper in able], reference, levels, paths, seed)
        for row, _ in able:
            row["adaptive"] = list(islice(points, len(levels)))
    machine = {"cpu": cpu_name(), "compiler": Path(find_compiler().command[0]).name, "lanes": steppers[0].lanes}
    settings = {"t": problem.end, "paths": paths, "seed": seed, "threads": problem.threads}
    return Benchmark(machine, settings, rows, skipped)


def _adaptive_points(
    problem: Problem,
    steppers: Sequence[Stepper],
    reference: Stepper,
    levels: Sequence[Tolerance],
    paths: int,
    seed: int,
) -> Iterator[dict[str, Any]]:
    """For each stepper and each level. Errors need a shared path, with the most modes; times need only a run's own."""
    modes = max(levels[0].modes, reference.modes, *(stepper.modes for stepper in steppers))
    runs = [(stepper, level._replace(modes=modes)) for stepper in steppers for level in levels]
    job = problem.adaptive_job(reference, None, runs[0][1], paths, seed)
    # A high order has no need of the many steps that a low one takes.
    _, tightest = tolerances.tighter(
        problem, job, [(reference, level) for _, level in runs[-len(levels) :]], reference, _REFINEMENT
    )
    errors = tolerances.adaptive_errors(problem, job, runs, tolerances.tighter_run(problem, reference, tightest))
    if errors.failed_in_truth:
        raise InputError(f"In the reference for adaptive steps, {coupling.reasons(errors.tally_of_truth, paths)}")
    for (stepper, level), work, error in zip(
        product(steppers, levels), errors.work.tolist(), errors.rms.tolist(), strict=True
    ):
        timed = tolerances.at(job, level._replace(modes=max(level.modes, stepper.modes)))
        once = partial(replace(problem, threads=1).ends, stepper, timed)
        seconds = min(timeit.repeat(once, number=1, repeat=_ADAPTIVE_ROUNDS))
        figures = {"work": work, "error": _reported(error, errors.scale), "seconds_per_path": seconds / paths}
        yield {"rtol": level.rtol, "atol": level.to_dict()["atol"]} | figures


def _reported(error: float, scale: float) -> float | None:
    return (error if error > ROUNDING * scale else 0.0) if np.isfinite(error) else None


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _compile_figures(stepper: Stepper, seconds: float) -> dict[str, Any]:
    return {
        "order": stepper.order,
        "scheme": stepper.scheme,
        "q": stepper.q,
        "compile_seconds": stepper.kernel.manifest["seconds"] | {"total": seconds},
        "operations": stepper.counts["operations"],
        "normals": stepper.counts["normals"],
    }


def _step_times(steppers: Sequence[Stepper], problem: Problem, steps: int, seed: int) -> list[dict[int, float]]:
    """Seconds for a path and step, by the number of threads. All take turns, since a machine's speed drifts."""
    thread_counts = sorted({problem.threads, *(1 << k for k in range(problem.threads.bit_length()))})
    best = [dict.fromkeys(thread_counts, float("inf")) for _ in steppers]
    for _, (stepper, times), threads in product(range(_ROUNDS), list(zip(steppers, best, strict=True)), thread_counts):
        paths = 256 * threads * max(1, int(_SECONDS_FOR_A_TIMING / stepper.kernel.seconds(256, steps)))
        job, started = problem.job(stepper, steps, paths, seed), time.perf_counter()
        replace(problem, threads=threads).final(stepper, job, steps)
        times[threads] = min(times[threads], (time.perf_counter() - started) / (paths * steps))
    return best
