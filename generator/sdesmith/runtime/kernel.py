"""A compiled module on its engine: checked jobs in, blocks of paths on threads."""

from concurrent.futures import ThreadPoolExecutor, wait
from types import ModuleType
from typing import Any

import numpy as np

from ..data import Elements
from .checks import Floats
from .grid import Grid, Grids
from .jobs import Control, Job, Output
from .ledger import Layout
from .parameters import Parameters
from .progress import Progress, is_wanted, may_show, reporter
from .sample import DT
from .tally import Tally

# What the engine's quick routes raise at arguments that are not plain and right.
NOT_PLAIN = (TypeError, ValueError, BufferError, OverflowError)

# A shorter job runs on the calling thread, where Ctrl-C has to wait for it.
_INLINE_SECONDS = 0.02
_WORTH_THREADS_SECONDS = 0.0005
_REPORTING_SECONDS = 0.1
_GROUP = 16  # paths in the widest group of lanes
_BLOCKS_FOR_A_THREAD, _LEAST_BLOCK = 32, 8 * _GROUP  # many, so that a thread on a slow core holds up little
# With adaptive steps, stops or events, lanes idle while the last paths of a block end.
_LEAST_UNEVEN_BLOCK = 64 * _GROUP
# A rough cost of a step on one vector: its own, of a normal or a function, and of another operation.
_STEP_CYCLES, _SLOW_CYCLES, _QUICK_CYCLES, _CYCLES_IN_A_SECOND = 10, 25, 0.5, 3e9


class Kernel:
    def __init__(self, engine: ModuleType, module: ModuleType, manifest: dict[str, Any]) -> None:
        self.engine, self.module, self.manifest = engine, module, manifest
        engine.join(module.RECORD)
        self._constrained = frozenset(manifest["constrained"])
        self.grids, self.lanes = Grids(engine), int(engine.LANES)
        self.state: list[str] = manifest["state"]
        self.n, self.m, self.modes = len(self.state), int(manifest["noises"]), int(manifest["modes"])
        self.elements = Elements.of_manifest(manifest)
        self.passive = frozenset(manifest["passive"])
        self.active = ~np.isin(np.arange(self.n), manifest["passive"])
        self.stops: bool = manifest["stops"]
        self.layout = Layout.of(manifest)
        self.hidden: int = manifest["hidden"]  # states that the engine carries behind the model's own
        self.width: int = manifest["width"]  # all that it carries, derivatives too
        self.gradient_shape = len(manifest["directions"]), self.n + len(manifest["tracks"])  # of one path
        counts = manifest["counts"]
        slow, quick = counts["normals"] + counts["functions"], counts["operations"]
        self._step_seconds: float = (_STEP_CYCLES + _SLOW_CYCLES * slow + _QUICK_CYCLES * quick) / _CYCLES_IN_A_SECOND

    def values(self, params: Parameters, grid: Grid | None = None) -> Any:
        """The engine's Values, which run jobs. Without a grid they serve only its quick routes."""
        held = None if grid is None else params.held(grid.held)
        return self.engine.values(self.module.RECORD, self._constrained, params.numbers, held)

    def stepped(self, table: Floats, loudness: float, seed: int = 0) -> Floats:
        """The rows of a sample after their steps, on this multiple of the seed's noise. Their times stay."""
        table = table.copy()
        self.engine.step_rows(self.module.RECORD, table, seed, loudness)
        return table

    def tangents(self, table: Floats, directions: Floats) -> Floats:
        """The drift's Jacobian at each row of a sample, times that row of `directions`. Euler's scheme gives 0."""
        found = np.zeros((self.n, len(table)))
        self.engine.tangents(self.module.RECORD, table, np.ascontiguousarray(directions.T), found)
        return found.T / table[:, DT, None]

    def seconds(self, paths: int, steps: int) -> float:
        """A rough guess, good enough to size blocks of work."""
        return self._step_seconds * (paths / self.lanes + 1) * (steps + 1)

    def most_inline_steps(self, paths: int, threads: int) -> float:
        budget = _WORTH_THREADS_SECONDS if threads > 1 and paths > _GROUP else _INLINE_SECONDS
        return budget / self.seconds(paths, 0)

    def run_block(self, job: Job, out: Output, begin: int, end: int, control: Control | None = None) -> Tally:
        record = None if control is None else control.record
        outcome = self.values(job.params, job.grid).run(job, out, begin, end, record)
        if out.ledger.record is not None:
            out.ledger.record.keep(outcome.entries, end - begin)
        return Tally.of(outcome, self.manifest["events"])

    def run(self, job: Job, out: Output, threads: int, progress: Progress = False) -> Tally:
        steps = job.grid.total
        is_short = job.effort + job.grid.segments <= self.most_inline_steps(job.paths, threads)
        polls_for_ctrl_c = job.tolerance is not None
        if (is_short and not is_wanted(progress)) or (polls_for_ctrl_c and threads == 1 and not may_show(progress)):
            return self.run_block(job, out, 0, job.paths)

        is_even = job.tolerance is None and not self.stops and self.layout is None
        size = _block_size(job.paths, threads, _LEAST_BLOCK if is_even else _LEAST_UNEVEN_BLOCK)
        starts = iter(range(0, job.paths, size))
        controls = [Control() for _ in range(min(threads, _divided_up(job.paths, size)))]

        def work(control: Control) -> Tally:
            blocks = (self.run_block(job, out, begin, min(begin + size, job.paths), control) for begin in starts)
            return sum(blocks, Tally())

        with reporter(progress, job.paths * steps, "steps") as report, ThreadPoolExecutor(len(controls)) as pool:
            try:
                futures = [pool.submit(work, control) for control in controls]
                while wait(futures, timeout=_REPORTING_SECONDS).not_done:
                    report(sum(control.steps_done for control in controls))
                report(job.paths * steps)
            finally:
                for control in controls:
                    control.cancel()
            return sum((future.result() for future in futures), Tally())


def _block_size(paths: int, threads: int, least: int) -> int:
    share = _divided_up(paths, threads)
    size = max(_divided_up(share, _BLOCKS_FOR_A_THREAD), min(least, share))
    return _divided_up(size, _GROUP) * _GROUP if paths >= _GROUP * threads else size


def _divided_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
