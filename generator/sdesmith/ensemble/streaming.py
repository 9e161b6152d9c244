"""Hands runs of blocks to the workers, and merges their moments in path order."""

import contextlib
from collections.abc import Iterator
from functools import reduce
from typing import Any

from ..runtime.jobs import Control, Job
from ..runtime.progress import Progress, reporter
from .blocks import Probe
from .moments import Moments, block_moments, block_size
from .workers import workers_of

_TASK_RESULT_NUMBERS = 2**19


def stream_moments(probe: Probe, job: Job, executor: Any, threads: int, progress: Progress) -> Moments:
    kernel = probe.stepper.kernel
    size, block_numbers = block_size(kernel, job, probe.width), len(job.grid.saved) * probe.width
    with workers_of(executor, threads) as workers, reporter(progress, job.paths, "paths") as report:
        by_time = int(workers.task_seconds / kernel.seconds(size, job.effort))
        by_share = job.paths // (4 * workers.pool.planned_workers * size)
        task_blocks = max(1, min(by_time, _TASK_RESULT_NUMBERS // block_numbers, by_share))
        task_size = size * task_blocks
        tasks = ((job.part(begin, min(begin + task_size, job.paths)), size) for begin in range(0, job.paths, task_size))

        def blocks(results: Iterator[list[Moments]]) -> Iterator[Moments]:
            for done, result in enumerate(results, 1):
                yield from result
                report(min(done * task_size, job.paths))

        with contextlib.closing(workers.results(_moments_of, probe, tasks, task_blocks * block_numbers)) as results:
            return reduce(Moments.merged, blocks(results))


def _moments_of(probe: Probe, task: tuple[Job, int], control: Control | None) -> list[Moments]:
    return list(block_moments(probe, *task, control))
