"""Locks between processes, which the system frees when their holder dies."""

import contextlib
import fcntl
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path


class Lock(Enum):
    HELD = auto()
    BUSY = auto()
    UNSUPPORTED = auto()  # as on NFS without its lock daemon, or Lustre mounted without flock


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[Lock]:
    with path.open("ab") as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
            lock = Lock.HELD
        except OSError as error:
            lock = Lock.BUSY if isinstance(error, BlockingIOError) and not wait else Lock.UNSUPPORTED
        try:
            yield lock
        finally:
            if lock is Lock.HELD:  # closing would not free it while a forked child has the file open
                fcntl.flock(file.fileno(), fcntl.LOCK_UN)
