"""Runs tasks on threads or on an executor, and gives their results in order."""

import contextlib
import os
import pickle
import socket
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from ..errors import BuildError
from ..runtime.jobs import Control
from .pools import Pool, pool_of

# A remote task cannot be interrupted, so it is short; but long enough to hide its round trip.
_LOCAL_SECONDS, _REMOTE_SECONDS = 0.05, 0.5
_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    pool: Pool
    are_remote: bool

    @property
    def task_seconds(self) -> float:
        """How long a task should take."""
        return _REMOTE_SECONDS if self.are_remote else _LOCAL_SECONDS

    def results(
        self,
        work: Callable[[_Shared, _Task, Control | None], _Result],
        shared: _Shared,
        tasks: Iterable[_Task],
        result_numbers: int,
    ) -> Generator[_Result, None, None]:
        """`work`, a function of a module, on each task. Few are under way at a time, and closing it cancels those.

        A remote worker unpickles `shared` once, and keeps it.
        """
        pool, remaining, recipe = self.pool, iter(tasks), pickle.dumps(shared) if self.are_remote else b""

        def submit(task: _Task) -> tuple[Any, Control]:
            control = Control()
            if self.are_remote:
                return pool.submit(pickle.loads, pickle.dumps(_RemoteTask(work, recipe, task))), control
            return pool.submit(work, shared, task, control), control

        waiting: deque[tuple[Any, Control]] = deque()
        try:
            with pool.explained():
                while True:
                    room = max(pool.most_in_flight(result_numbers) - len(waiting), 0)
                    waiting.extend(map(submit, islice(remaining, room)))
                    if not waiting:
                        return
                    if pool.is_due(waiting[0][0]):
                        result = waiting[0][0].result()
                        waiting.popleft()
                        yield pickle.loads(result) if self.are_remote else result
        finally:
            for _, control in waiting:
                control.cancel()
            pool.cancel([future for future, _ in waiting])


@contextlib.contextmanager
def workers_of(executor: Any, threads: int) -> Iterator[Workers]:
    """The executor's; without one, so many threads."""
    if executor is not None:
        yield Workers(pool_of(executor, threads), are_remote=True)
        return
    with ThreadPoolExecutor(threads) as own:
        yield Workers(Pool(own, threads), are_remote=False)


@dataclass
class _RemoteTask:
    """Unpickling it runs it. So it travels as bytes, and a scheduler on its way needs no sdesmith."""

    work: Callable[..., Any]
    recipe: bytes
    task: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _remote_result, (self.work, self.recipe, self.task)


def _remote_result(work: Callable[..., Any], recipe: bytes, task: Any) -> bytes:
    return pickle.dumps(work(_prepared(recipe), task, None))


@lru_cache(maxsize=8)
def _prepared(recipe: bytes) -> Any:
    try:
        return pickle.loads(recipe)
    except BuildError as error:
        raise BuildError(
            f"The worker on {socket.gethostname()} (process {os.getpid()}) cannot build: {error}"
        ) from None
