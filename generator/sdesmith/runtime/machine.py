"""What this process may use of the machine."""

import contextlib
import math
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import LimitError
from .checks import Floats, whole

_MOST_THREADS = 1024
_ALWAYS_FITS = 50_000_000  # bytes for which it is not worth asking the system


def thread_count(threads: Any) -> int:
    if threads is not None:
        return whole(threads, "threads", 1, _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _container_cores())


@cache
def _container_cores() -> int:
    quota = re.fullmatch(r"(\d+) (\d+)\s*", _text("/sys/fs/cgroup/cpu.max"))
    return math.ceil(int(quota[1]) / int(quota[2])) if quota else _MOST_THREADS


def free_memory() -> int:
    """Bytes that can be filled without swapping, or being killed for it."""
    available = re.search(r"MemAvailable:\s*(\d+) kB", _text("/proc/meminfo"))
    free = int(available[1]) * 1024 if available else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    container = (_text(f"/sys/fs/cgroup/{name}").strip() for name in ("memory.max", "memory/memory.limit_in_bytes"))
    return min([free, *(int(limit) for limit in container if limit.isdigit())])


def allocate(shape: tuple[int, ...], what: str, remedy: str, beside: int = 0) -> Floats:
    """An empty array; or a refusal, before any memory is taken. `beside` is bytes that will follow it."""
    size = 8 * math.prod(shape) + beside
    with contextlib.suppress(MemoryError, ValueError):
        if size < _ALWAYS_FITS or size < free_memory():
            return np.empty(shape)
    raise LimitError(f"{what} of shape {shape} needs {size / 1e9:,.1f} GB, which is more than is free. {remedy}")


def _text(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
