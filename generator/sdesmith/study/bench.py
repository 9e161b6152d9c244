"""Benchmarks one model: compile stages, speed, thread scaling, and work against precision."""

import platform
import re
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..compiling import fetched_engine
from ..errors import LimitError
from ..model import SDE
from ..runtime import checks, plots
from ..runtime.files import PathLike
from ..scheme import Options
from ..stepper import Stepper
from ..toolchain import Cache, find_compiler
from . import coupling
from .coupling import ROUNDING, Problem

_SECONDS_FOR_A_TIMING, _ROUNDS = 0.04, 8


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
            points = [point for point in row["work_precision"] if point["error"]]
            microseconds = [1e6 * point["seconds_per_path"] for point in points]
            errors = [point["error"] for point in points]
            axes.plot(microseconds, errors, marker=marker, fillstyle="none", label=f"order {row['order']}")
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
    finest = 8 * counts[-1]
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
                "error": (error if error > ROUNDING * errors.scale else 0.0) if np.isfinite(error) else None,
                "seconds_per_path": count * row["seconds_per_path_step"],
            }
            for count, error in zip(counts, found, strict=True)
        ]
    machine = {"cpu": cpu_name(), "compiler": Path(find_compiler().command[0]).name, "lanes": steppers[0].lanes}
    settings = {"t": problem.end, "paths": paths, "seed": seed, "threads": problem.threads}
    return Benchmark(machine, settings, rows, skipped)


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
