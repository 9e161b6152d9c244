"""Lets a command that is told to stop remove its temporary files first, as it does after Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """A signal that would kill the process raises SystemExit, with the status that a shell would report."""
    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _SIGNALS if may_handle and signal.getsignal(number) == signal.SIG_DFL]
    is_stopping = False

    def stop(number: int, _: Any) -> None:
        nonlocal is_stopping
        if not is_stopping:  # `timeout` signals twice, and the second must not cut the cleaning short
            is_stopping = True
            raise SystemExit(128 + number)

    for number in fatal:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
