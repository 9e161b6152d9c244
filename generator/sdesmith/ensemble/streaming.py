"""Hands runs of blocks to threads or to an executor, and merges their moments in path order."""

import contextlib
import os
import pickle
import socket
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import islice
from typing import Any

from ..errors import BuildError
from ..runtime.jobs import Control, Job
from ..runtime.progress import Progress, reporter
from ..runtime.stepper import CompiledStepper
from .moments import Moments, block_moments, block_size
from .observables import Observables
from .pools import Pool, pool_of

# A remote task cannot be interrupted, so it is short; but long enough to hide its round trip.
_LOCAL_SECONDS, _REMOTE_SECONDS = 0.05, 0.5
_TASK_RESULT_NUMBERS = 2**19
Submit = Callable[[Job], Any]  # gives a future


def stream_moments(
    stepper: CompiledStepper, job: Job, of: Observables | None, executor: Any, threads: int, progress: Progress
) -> Moments:
    kernel = stepper.kernel
    width = kernel.n + (0 if of is None else len(of.names))
    width += len(kernel.layout.tracks) + 3 * len(kernel.layout.events) if kernel.layout else 0
    size, block_numbers = block_size(kernel, job, width), len(job.grid.saved) * width
    source = _on_threads(stepper, of, size, threads) if executor is None else _on(executor, stepper, of, size, threads)
    with source as (pool, submit), reporter(progress, job.paths, "paths") as report:
        seconds = _LOCAL_SECONDS if executor is None else _REMOTE_SECONDS
        by_time, by_memory = int(seconds / kernel.seconds(size, job.effort)), _TASK_RESULT_NUMBERS // block_numbers
        task_blocks = max(1, min(by_time, by_memory, job.paths // (4 * pool.planned_workers * size)))
        task_size = size * task_blocks
        tasks = (job.part(begin, min(begin + task_size, job.paths)) for begin in range(0, job.paths, task_size))

        def blocks(results: Iterator[Any]) -> Iterator[Moments]:
            for done, result in enumerate(results, 1):
                yield from result if executor is None else pickle.loads(result)
                report(min(done * task_size, job.paths))

        with contextlib.closing(_in_order(pool, submit, tasks, task_blocks * block_numbers)) as results:
            return reduce(Moments.merged, blocks(results))


@contextlib.contextmanager
def _on_threads(
    stepper: CompiledStepper, of: Observables | None, size: int, threads: int
) -> Iterator[tuple[Pool, Submit]]:
    def work(task: Job, control: Control) -> list[Moments]:
        return list(block_moments(stepper.kernel, task, size, of, control))

    def submit(task: Job) -> Any:
        controls.append(Control())
        return executor.submit(work, task, controls[-1])

    with ThreadPoolExecutor(threads) as executor:
        pool = Pool(executor, threads)
        controls: deque[Control] = deque(maxlen=pool.most_in_flight(_TASK_RESULT_NUMBERS))
        try:
            yield pool, submit
        finally:
            for control in controls:
                control.cancel()


@contextlib.contextmanager
def _on(
    executor: Any, stepper: CompiledStepper, of: Observables | None, size: int, threads: int
) -> Iterator[tuple[Pool, Submit]]:
    pool, recipe = pool_of(executor, threads), pickle.dumps((stepper, None if of is None else of.texts))
    yield pool, lambda task: pool.submit(pickle.loads, pickle.dumps(_RemoteTask(recipe, task, size)))


@dataclass
class _RemoteTask:
    """Unpickling it runs it. So it travels as bytes, and a scheduler on its way needs no sdesmith."""

    recipe: bytes
    job: Job
    size: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _remote_moments, (self.recipe, self.job, self.size)


def _in_order(pool: Pool, submit: Submit, tasks: Iterator[Job], result_numbers: int) -> Generator[Any, None, None]:
    """The results of the tasks, with a bounded number under way. Closing it cancels those."""
    waiting: deque[Any] = deque()
    try:
        with pool.explained():
            while True:
                room = max(pool.most_in_flight(result_numbers) - len(waiting), 0)
                waiting.extend(map(submit, islice(tasks, room)))
                if not waiting:
                    return
                if pool.is_due(waiting[0]):
                    result = waiting[0].result()
                    waiting.popleft()
                    yield result
    finally:
        pool.cancel(waiting)


def _remote_moments(recipe: bytes, job: Job, size: int) -> bytes:
    stepper, of = _prepared(recipe)
    return pickle.dumps(list(block_moments(stepper.kernel, job, size, of)))


@lru_cache(maxsize=8)
def _prepared(recipe: bytes) -> tuple[CompiledStepper, Observables | None]:
    try:
        stepper, texts = pickle.loads(recipe)
    except BuildError as error:
        raise BuildError(
            f"The worker on {socket.gethostname()} (process {os.getpid()}) cannot build: {error}"
        ) from None
    return stepper, None if texts is None else Observables.of_paths(stepper.sde, texts)
