"""Those who run tasks: a `concurrent.futures` executor, or a Dask cluster whose workers come and go."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from ..errors import Error, InputError, MissingExtraError, brief

_TASKS_FOR_A_WORKER = 3
# An adaptive cluster grows only while each worker has several seconds of work in sight.
_BACKLOG_FOR_A_WORKER, _LONGEST_BACKLOG, _BACKLOG_NUMBERS = 64, 4096, 2**24
_FEWEST_PLANNED_WORKERS = 16
_RECOUNT_SECONDS = 0.5


class Pool:
    """An executor with a fixed number of workers."""

    def __init__(self, executor: Any, workers: int) -> None:
        self._executor, self._workers = executor, workers

    @property
    def planned_workers(self) -> int:
        """How many the work should be cut up for."""
        return self._workers

    def most_in_flight(self, result_numbers: int) -> int:
        """How many tasks may be under way now, if each result holds this many numbers."""
        return _TASKS_FOR_A_WORKER * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._executor.submit(function, *arguments)
        except RuntimeError as error:
            raise InputError(f"executor: it takes no work ({error}). Start a new one.") from None

    def is_due(self, future: Any) -> bool:
        """Whether to wait for its result, or first to see if there is room for more tasks."""
        return True

    def cancel(self, futures: Sequence[Any]) -> None:
        for future in futures:
            future.cancel()

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turns the executor's own errors into sdesmith's."""
        try:
            yield
        except BrokenExecutor as error:
            raise Error(
                f"executor: it lost a worker ({error}). Start a new one; a Dask cluster recovers by itself."
            ) from None
        except CancelledError:
            raise Error("executor: its tasks were cancelled, or it was shut down, during the run. Run again.") from None


class DaskPool(Pool):
    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        if client.status in ("closing", "closed"):
            raise InputError("executor: this Dask client is closed. Connect a new one.")
        if getattr(client, "asynchronous", False):
            raise InputError("executor: this Dask client is asynchronous. Connect one with asynchronous=False.")
        super().__init__(client, 0)
        # Results are merged in order, so tasks should start in order.
        self._options = options | {"pure": False, "fifo_timeout": "0ms"}
        self._counted = -_RECOUNT_SECONDS
        self._awaited, self._finished = None, threading.Event()

    @property
    def planned_workers(self) -> int:
        with self.explained():
            return max(self._present_workers(), _FEWEST_PLANNED_WORKERS)

    def most_in_flight(self, result_numbers: int) -> int:
        workers = max(self._present_workers(), 2)
        backlog = min(_BACKLOG_FOR_A_WORKER * workers, _LONGEST_BACKLOG, _BACKLOG_NUMBERS // result_numbers)
        return max(_TASKS_FOR_A_WORKER * workers, backlog)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._executor.submit(function, *arguments, key=f"sdesmith-{uuid.uuid4().hex}", **self._options)

    def is_due(self, future: Any) -> bool:
        if not future.done() and future is not self._awaited:
            finished = threading.Event()
            self._awaited, self._finished = future, finished
            future.add_done_callback(lambda _: finished.set())
        return bool(future.done() or self._finished.wait(_RECOUNT_SECONDS))

    def cancel(self, futures: Sequence[Any]) -> None:
        if futures and self._is_connected():
            with contextlib.suppress(OSError, RuntimeError, CancelledError):  # it may close just now
                self._executor.cancel(list(futures))

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise Error(
                "executor: Dask gave up on a task, since the workers that ran it kept dying. Their logs say why. "
                "If they lack memory, give them more, or save fewer times; compiling takes memory too."
            ) from None
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"executor: a Dask worker cannot import {error.name}. Install sdesmith on every worker."
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError) or not self._is_connected()
            if isinstance(error, Error) or not lost:
                raise
            raise Error(
                "executor: the Dask cluster was closed or lost during the run, or its tasks were cancelled. "
                "Connect to one that is running, and run again."
            ) from None

    def _is_connected(self) -> bool:
        return bool(self._executor.status == "running")

    def _present_workers(self) -> int:
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            if not self._is_connected():
                raise ConnectionError
            self._workers, self._counted = sum(self._executor.nthreads().values()), time.monotonic()
        return self._workers


def pool_of(executor: Any, default_workers: int) -> Pool:
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor: {brief(executor)} is not one. Give a Dask Client or a concurrent.futures executor."
        )
    if hasattr(executor, "nthreads"):
        return DaskPool(executor, {})
    # What `client.get_executor()` gives has no public way to its client, or to its options.
    if hasattr(getattr(executor, "_client", None), "nthreads") and not getattr(executor, "_shutdown", False):
        return DaskPool(executor._client, getattr(executor, "_kwargs", {}))
    return Pool(executor, int(getattr(executor, "_max_workers", default_workers)))
