"""Hands runs of blocks to threads or to an executor, and merges their moments in path order."""

import contextlib
import os
import pickle
import socket
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import lru_cache, reduce
from itertools import islice
from typing import Any

from ..errors import BuildError, Error, InputError, brief
from ..runtime.jobs import Control, Job
from ..runtime.progress import Progress, reporter
from ..runtime.stepper import CompiledStepper
from .moments import Moments, block_moments, block_size
from .observables import Observables

# A remote task cannot be interrupted, so it is short; but long enough to hide its round trip.
_LOCAL_SECONDS, _REMOTE_SECONDS = 0.05, 0.5
_TASK_RESULT_NUMBERS = 2**19
Submit = Callable[[Job], Any]  # gives a future


def stream_moments(
    stepper: CompiledStepper, job: Job, of: Observables | None, executor: Any, threads: int, progress: Progress
) -> Moments:
    kernel = stepper.kernel
    width = kernel.n + (0 if of is None else len(of.texts))
    size = block_size(job, width)
    workers = threads if executor is None else _worker_count(executor, threads)

    seconds = _LOCAL_SECONDS if executor is None else _REMOTE_SECONDS
    by_time = int(seconds / kernel.seconds(size, job.grid.total))
    by_memory = _TASK_RESULT_NUMBERS // (len(job.grid.saved) * width)
    task_size = size * max(1, min(by_time, by_memory, job.paths // (4 * workers * size)))
    tasks = (job.part(begin, min(begin + task_size, job.paths)) for begin in range(0, job.paths, task_size))

    in_flight = 3 * workers
    source: contextlib.AbstractContextManager[Submit]
    if executor is None:
        source = _on_threads(
            lambda task, control: list(block_moments(kernel, task, size, of, control)), workers, in_flight
        )
    else:
        source = contextlib.nullcontext(_on_executor(executor, stepper, of, size))
    with (
        reporter(progress, job.paths, "paths") as report,
        source as submit,
        contextlib.closing(_in_order(submit, tasks, in_flight)) as results,
    ):

        def blocks() -> Iterator[Moments]:
            for done, result in enumerate(results, 1):
                yield from result
                report(min(done * task_size, job.paths))

        return reduce(Moments.merged, blocks())


@contextlib.contextmanager
def _on_threads(work: Callable[[Job, Control], list[Moments]], threads: int, in_flight: int) -> Iterator[Submit]:
    controls: deque[Control] = deque(maxlen=in_flight)

    def submit(task: Job) -> Any:
        controls.append(Control())
        return pool.submit(work, task, controls[-1])

    with ThreadPoolExecutor(threads) as pool:
        try:
            yield submit
        finally:
            for control in controls:
                control.cancel()


def _on_executor(executor: Any, stepper: CompiledStepper, of: Observables | None, size: int) -> Submit:
    # As bytes, so that only a task unpickles the stepper and compiles it, and a scheduler never does.
    recipe = pickle.dumps((stepper, None if of is None else of.texts))
    options = {"pure": False} if hasattr(executor, "nthreads") else {}  # or Dask would hash each task

    def submit(task: Job) -> Any:
        try:
            return executor.submit(_remote_moments, recipe, pickle.dumps(task), size, **options)
        except RuntimeError as error:
            raise InputError(f"executor: it takes no work ({error}). Start a new one.") from None

    return submit


def _in_order(submit: Submit, tasks: Iterator[Job], in_flight: int) -> Generator[list[Moments], None, None]:
    """The results of the tasks, with a bounded number under way. Closing it cancels those."""
    waiting: deque[Any] = deque()
    try:
        while True:
            for task in islice(tasks, in_flight - len(waiting)):
                waiting.append(submit(task))
            if not waiting:
                return
            result = waiting[0].result()
            waiting.popleft()
            yield result
    except BrokenExecutor as error:
        raise Error(
            f"executor: it lost a worker ({error}). Start a new one; a Dask cluster recovers by itself."
        ) from None
    finally:
        for future in waiting:
            future.cancel()


def _worker_count(executor: Any, default: int) -> int:
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor: {brief(executor)} is not one. Give a Dask Client or a concurrent.futures executor."
        )
    if hasattr(executor, "nthreads"):
        if executor.status in ("closing", "closed"):
            raise InputError("executor: this Dask client is closed. Connect a new one.")
        return max(sum(executor.nthreads().values()), 2)
    return int(getattr(executor, "_max_workers", default))


def _remote_moments(recipe: bytes, task: bytes, size: int) -> list[Moments]:
    stepper, of = _prepared(recipe)
    return list(block_moments(stepper.kernel, pickle.loads(task), size, of))


@lru_cache(maxsize=8)
def _prepared(recipe: bytes) -> tuple[CompiledStepper, Observables | None]:
    try:
        stepper, texts = pickle.loads(recipe)
    except BuildError as error:
        raise BuildError(
            f"The worker on {socket.gethostname()} (process {os.getpid()}) cannot build: {error}"
        ) from None
    return stepper, None if texts is None else Observables.of_paths(stepper.sde, texts)
