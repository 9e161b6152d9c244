"""What this process may use of the machine."""

import contextlib
import math
import os
import re
import sys
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..errors import LimitError
from .checks import Floats, whole

_MOST_THREADS = 1024
_ALWAYS_FITS = 50_000_000  # bytes for which it is not worth asking the system
_RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")


def thread_count(threads: Any) -> int:
    if threads is not None:
        return whole(threads, "threads", 1, _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _container_cores())


@cache
def _container_cores() -> int:
    cores = [_MOST_THREADS]
    for group in _control_groups("cpu"):
        text = " ".join(_text(f"{group}/cpu.{name}") for name in ("max", "cfs_quota_us", "cfs_period_us"))
        if quota := re.fullmatch(r"\s*([1-9]\d*)\s+([1-9]\d*)\s*", text):
            cores.append(math.ceil(int(quota[1]) / int(quota[2])))
    return min(cores)


def free_memory() -> int:
    """Bytes that can be filled without swapping, or being killed for it."""
    return max(0, min([_free_in_machine(), *map(_free_in_group, _control_groups("memory"))]))


def _free_in_machine() -> int:
    if available := re.search(r"MemAvailable:\s*(\d+) kB", _text("/proc/meminfo")):
        return int(available[1]) * 1024
    if sys.platform == "win32" or not hasattr(os, "sysconf"):  # Windows refuses what it cannot give, when asked
        return sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free_in_group(group: str) -> int:
    """A group has the files of cgroup v2, or those of v1, whose names end in `bytes`."""
    stat = {name: int(size) for name, size in re.findall(r"(\w+) (\d+)", _text(f"{group}/memory.stat"))}
    limits = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    limit = min([stat.get("hierarchical_memory_limit", sys.maxsize), *limits])  # v1 tells of ancestors out of sight
    used = sum(_numbers(group, "memory.current", "memory.usage_in_bytes"))
    # Cached files count as used, but give way.
    cached = sum(stat.get(f"total_{name}", stat.get(name, 0)) for name in _RECLAIMABLE)
    return limit - max(used - cached, 0)


def _control_groups(controller: str) -> set[str]:
    """The folders of this process's cgroup and of its ancestors, any of which may set a limit."""
    usual = f"/sys/fs/cgroup/{controller}"
    folders = {"/sys/fs/cgroup", usual}
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(/.*)$", _text("/proc/self/cgroup"), re.MULTILINE):
        if controllers and controller not in controllers.split(","):
            continue
        own = PurePosixPath(path)
        for root, place in [("/", usual if controllers else "/sys/fs/cgroup"), *_mounts(controllers and controller)]:
            visible = (group for group in (own, *own.parents) if group.is_relative_to(root))
            folders |= {str(place / group.relative_to(root)) for group in visible}
    return folders


def _mounts(controller: str) -> list[tuple[str, str]]:
    """(a cgroup, where it is mounted) for this controller of v1; or for v2, if the name is empty."""
    kind = rf"cgroup \S+ (?:\S+,)?{controller}(?:,\S+)?" if controller else r"cgroup2 .*"
    return re.findall(rf"^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}$", _text("/proc/self/mountinfo"), re.MULTILINE)


def _numbers(folder: str, *names: str) -> list[int]:
    texts = (_text(f"{folder}/{name}").strip() for name in names)
    return [int(text) for text in texts if text.isdigit()]


def allocate(shape: tuple[int, ...], what: str, remedy: str, beside: int = 0) -> Floats:
    """An empty array; or a refusal, before any memory is taken. `beside` is bytes that will follow it."""
    size = 8 * math.prod(shape) + beside
    with contextlib.suppress(MemoryError, ValueError):
        if size < _ALWAYS_FITS or size < free_memory():
            return np.empty(shape)
    raise LimitError(f"{what} of shape {shape} needs {size / 1e9:,.1f} GB, which is more than is free. {remedy}")


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
