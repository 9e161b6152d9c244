"""The compiled module behind a safe interface: checked jobs in, blocks of paths on threads."""

import math
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, PathWarning, listed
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

    def check_limits(
        self, params: Parameters, grid: Grid | None = None, x: Floats | None = None, place: str = ""
    ) -> None:
        """Refuses parameters that break the correlation or the bounds, and a state outside its bounds."""
        bounded = self.manifest["bounded"]
        if not bounded and not self.manifest["limit_params"]:
            return
        for moment, table in enumerate(self._limit_tables(params, grid)):
            limits = np.empty((len(table), 1 + 2 * len(bounded)))
            self.module.limits(table, limits, len(table))
            if not np.isfinite(limits[:, 0]).all():
                row = table[np.argmin(np.isfinite(limits[:, 0]))]
                raise InputError(
                    f"params: with {self._values_in(row)}, the correlation is not a valid one. Its entries must "
                    "lie between -1 and 1, and the matrix must be positive semidefinite."
                )
            for state, low, high in zip(bounded, limits[:, 1::2].T, limits[:, 2::2].T, strict=True):
                if not (low < high).all():
                    values = self._values_in(table[np.argmin(low < high)])
                    raise InputError(
                        f"params: with {values}, the bounds of {self.state[state]} are empty. Make low < high."
                    )
                if x is not None and moment == 0:
                    _require_inside(x[..., state], low, high, f"{place}: {self.state[state]}")

    def _limit_tables(self, params: Parameters, grid: Grid | None) -> Iterator[Floats]:
        """The parameters as (paths or 1, count), for the start and for each change that affects a limit."""
        relevant = {i: value for i, value in params.varying.items() if i in self.manifest["limit_params"]}
        names = list(params.values)
        held = {i: grid.held[names[i]] for i, value in relevant.items() if isinstance(value, Hold) and grid}
        moments: Sequence[Any] = [()]
        if held:
            moments = list(dict.fromkeys(zip(*(rows.tolist() for rows in held.values()), strict=True)))
        for moment in moments:
            rows = dict(zip(held, moment, strict=True))
            columns = {i: v.values[rows.get(i, 0)] if isinstance(v, Hold) else v for i, v in relevant.items()}
            table = np.tile(params.shared, (max([1, *map(np.size, columns.values())]), 1))
            for i, column in columns.items():
                table[:, i] = column
            yield table

    def _values_in(self, row: Floats) -> str:
        return listed(f"{self.manifest['params'][i]} = {row[i]:g}" for i in self.manifest["limit_params"])


def _require_inside(values: Floats, low: Floats, high: Floats, what: str) -> None:
    values, low, high = np.broadcast_arrays(values, low, high)
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        i = outside[0]
        path = f" on path {i}" if len(values) > 1 else ""
        raise InputError(
            f"{what} = {values[i]:g}{path} is outside its bounds [{low[i]:g}, {high[i]:g}]. Start inside them."
        )
