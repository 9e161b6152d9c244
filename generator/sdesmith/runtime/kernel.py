"""The compiled module behind a safe interface: checked jobs in, blocks of paths on threads."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..errors import PathWarning
from .checks import Floats
from .grid import Grid, Integers
from .hold import Hold
from .parameters import Parameters
from .progress import Progress, is_wanted, reporter

# A shorter job runs on the calling thread, where Ctrl-C has to wait for it.
_INLINE_SECONDS = 0.02
_WORTH_THREADS_SECONDS = 0.0005
_GROUP = 16  # paths in the widest group of lanes


class Failures(NamedTuple):
    paths: int = 0
    first_time: float = math.inf

    def __add__(self, other: Any) -> "Failures":
        return Failures(self.paths + other[0], min(self.first_time, other[1]))

    def warn(self, total: int, consequence: str = "They are NaN from there on, and marked in `failed`.") -> None:
        if self.paths:
            warnings.warn(
                f"{self.paths:,} of {total:,} paths became non-finite, the first at t = {self.first_time:.6g}. "
                f"{consequence} If the solution should not blow up, take a smaller dt; if a state must stay in "
                "a range, as under a root or a logarithm, declare its `bounds`.",
                PathWarning,
                stacklevel=3,
            )


@dataclass(frozen=True)
class Job:
    """Checked arguments. Arrays are C-ordered doubles, with one row for each path where they have rows."""

    grid: Grid
    paths: int
    x0: Floats  # (n,) or (paths, n)
    params: Parameters
    seed: int = 0
    first_path: int = 0
    first_step: int = 0
    noise: Floats | None = None  # (paths, steps, m, modes), or increments (paths, steps, m)


class Output(NamedTuple):
    x: Floats
    strides: tuple[int, int, int]  # in doubles: between paths, saved rows and states
    stop_time: Floats | None  # None ignores `stop`


class Kernel:
    def __init__(self, module: ModuleType, manifest: dict[str, Any]) -> None:
        self.module, self.manifest = module, manifest
        self.state: list[str] = manifest["state"]
        self.n, self.m, self.modes = len(self.state), int(manifest["noises"]), int(manifest["modes"])
        self.stops: bool = manifest["stops"]
        counts = manifest["counts"]
        cycles = 10 + 25 * (counts["normals"] + counts["functions"]) + 0.5 * counts["operations"]
        self._seconds_per_vector_step: float = cycles / 3e9

    def seconds(self, paths: int, steps: int) -> float:
        """A rough guess, good enough to size blocks of work."""
        return self._seconds_per_vector_step * (paths / int(self.module.LANES) + 1) * (steps + 1)

    def most_inline_steps(self, paths: int, threads: int) -> float:
        budget = _WORTH_THREADS_SECONDS if threads > 1 and paths > _GROUP else _INLINE_SECONDS
        return budget / self.seconds(paths, 0)

    def run_block(self, job: Job, out: Output, begin: int, end: int, control: Integers | None = None) -> Failures:
        """Setting control[0] cancels the block, and control[1] counts the steps of its paths."""
        grid, noise, names = job.grid, job.noise, list(job.params.values)
        inputs: list[tuple[Any, ...]] = []
        for index, value in job.params.varying.items():
            if isinstance(value, Hold):
                inputs.append(
                    (index, value.values[0].size, value.values.ndim - 1, value.values, grid.held[names[index]])
                )
            else:
                inputs.append((index, 0, 1, value, None))
        increments = noise is not None and noise.ndim == 3
        found = self.module.run(
            (begin, end),
            (job.seed, job.first_path, job.first_step),
            (grid.times, grid.steps, grid.rows, grid.exact_dt),
            (job.x0, self.n if job.x0.ndim == 2 else 0),
            (out.x, out.stop_time, *out.strides),
            (job.params.shared, *inputs),
            (None, 0, 0, 0)
            if noise is None
            else (noise, noise.shape[1], 1 if increments else noise.shape[3], increments),
            control,
        )
        return Failures(*found)

    def run(self, job: Job, out: Output, threads: int, progress: Progress = False) -> Failures:
        steps = job.grid.total
        if steps + len(job.grid.steps) <= self.most_inline_steps(job.paths, threads) and not is_wanted(progress):
            return self.run_block(job, out, 0, job.paths)

        # Many blocks for each thread, so that one on a slow core holds up little.
        size = max(-(-job.paths // (32 * threads)), min(8 * _GROUP, -(-job.paths // threads)))
        size = -(-size // _GROUP) * _GROUP if job.paths >= _GROUP * threads else size
        starts = iter(range(0, job.paths, size))
        controls = np.zeros((min(threads, -(-job.paths // size)), 16), np.int64)  # a row fills its cache lines

        def work(control: Integers) -> Failures:
            blocks = (self.run_block(job, out, begin, min(begin + size, job.paths), control) for begin in starts)
            return sum(blocks, Failures())

        with reporter(progress, job.paths * steps, "steps") as report, ThreadPoolExecutor(len(controls)) as pool:
            try:
                futures = [pool.submit(work, control) for control in controls]
                while wait(futures, timeout=0.1).not_done:
                    report(int(controls[:, 1].sum()))
                report(job.paths * steps)
            finally:
                controls[:, 0] = 1
            return sum((future.result() for future in futures), Failures())
