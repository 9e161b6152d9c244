"""Hands runs of blocks to the workers, and merges their summaries in path order."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.checking import Evidence
from ..runtime.jobs import Control, Job
from ..runtime.kernel import Kernel
from ..runtime.machine import allocate
from ..runtime.tally import Tally
from .blocks import Block, Probe
from .summaries import Summariser, Summary, Total
from .workers import Workers

# What a block holds at most. Changing one changes the last bits of every result.
_BLOCK_NUMBERS, _BLOCK_STEPS, _MOST_PATHS, _FEWEST_PATHS = 2**20, 2**24, 2**14, 16
_ADAPTIVE_BLOCKS, _FEWEST_ADAPTIVE_PATHS = 32, 128  # Their time is unknown, so there are enough for many workers.
_FEWEST_THAT_STOP = 512  # at events. Their grid may be far longer than their lives, and a block has to fill a tile.
_TASK_RESULT_NUMBERS = 2**19

Variants = Sequence[Mapping[str, float]]  # for each reading of the same paths, the constants of `of` that change


class Outcome(NamedTuple):
    """How some paths went."""

    tally: Tally
    evidence: Evidence
    most_work: int  # of any path, if the steps are adaptive

    def merged(self, later: "Outcome") -> "Outcome":
        return Outcome(self.tally + later.tally, self.evidence + later.evidence, max(self.most_work, later.most_work))


class _Task(NamedTuple):
    job: Job
    size: int  # of a block
    summariser: Summariser
    variants: Variants


def block_size(kernel: Kernel, job: Job, width: int) -> int:
    """Paths in a block. It depends on the problem alone, so no scheduling can change a bit of the result."""
    by_time = max(_BLOCK_STEPS // job.effort, _FEWEST_THAT_STOP if kernel.stops and kernel.layout else 0)
    fitting = min(_BLOCK_NUMBERS // (len(job.grid.saved) * width), by_time, _MOST_PATHS)
    if job.tolerance is not None:
        fitting = min(fitting, max(job.paths // _ADAPTIVE_BLOCKS, _FEWEST_ADAPTIVE_PATHS))
    return 1 << (max(fitting, _FEWEST_PATHS).bit_length() - 1)


def stream(
    probe: Probe,
    job: Job,
    summariser: Summariser,
    variants: Variants,
    workers: Workers,
    report: Callable[[int], object],
) -> tuple[Outcome, list[Total]]:
    """A total for each variant. `report` hears how many paths are done."""
    kernel = probe.stepper.kernel
    size = block_size(kernel, job, probe.width)
    block_numbers = max(len(job.grid.saved) * probe.width, len(variants) * summariser.numbers(size))
    by_time = int(workers.task_seconds / kernel.seconds(size, job.effort))
    by_share = job.paths // (4 * workers.pool.planned_workers * size)
    task_blocks = max(1, min(by_time, _TASK_RESULT_NUMBERS // block_numbers, by_share))
    task_size = size * task_blocks
    parts = (job.part(begin, min(begin + task_size, job.paths)) for begin in range(0, job.paths, task_size))
    tasks = (_Task(part, size, summariser, variants) for part in parts)

    def blocks(results: Iterator[list[tuple[Outcome, list[Summary]]]]) -> Iterator[tuple[Outcome, list[Summary]]]:
        for done, result in enumerate(results, 1):
            yield from result
            report(min(done * task_size, job.paths))

    with contextlib.closing(workers.results(_summaries_of, probe, tasks, task_blocks * block_numbers)) as results:
        remaining = blocks(results)
        outcome, summaries = next(remaining)
        totals = [Total(summariser, summary) for summary in summaries]
        for later, summaries in remaining:
            outcome = outcome.merged(later)
            for total, summary in zip(totals, summaries, strict=True):
                total.add(summary)
    return outcome, totals


def _summaries_of(probe: Probe, task: _Task, control: Control | None) -> list[tuple[Outcome, list[Summary]]]:
    """Of each block of the task, in order."""
    kernel, of, (job, size, summariser, variants) = probe.stepper.kernel, probe.of, task
    numbers = len(job.grid.saved) * kernel.n * min(size, job.paths)
    scratch, found = allocate((numbers,), "One block of paths", "Save fewer times."), []
    for begin in range(0, job.paths, size):
        part = job.part(begin, min(begin + size, job.paths))
        block = Block.empty(kernel, part, of is not None, scratch)
        tally = kernel.run_block(part, block.output, 0, part.paths, control)
        if control is not None and control.cancelled:
            break
        failed = np.isnan(block.x[:, :1]) if tally.failed_paths else None
        evidence = Evidence.of(kernel, part, tally, block.x[-1].T, block.stop_time)
        readings = [block.states()] if of is None else (block.values(of.with_constants(own), part) for own in variants)
        summaries = [summariser.summary(values, failed, part.first_path) for values in readings]
        found.append((Outcome(tally, evidence, 0 if block.work is None else int(block.work.max())), summaries))
    return found
