"""Limits on memory and CPU time, read from mock files."""

import os
import sys

import pytest

import sdesmith
from sdesmith.runtime import machine
from support import driven

GB, MB = 10**9, 10**6
V2, V1, CPU = "/sys/fs/cgroup", "/sys/fs/cgroup/memory", "/sys/fs/cgroup/cpu,cpuacct"
NO_LIMIT_IN_V1 = 9223372036854771712
SLURM_V2 = {
    "/proc/self/cgroup": "0::/slurm/job_7/step_0/task_0",
    f"{V2}/slurm/job_7/step_0/task_0/memory.max": "max",
    f"{V2}/slurm/job_7/step_0/task_0/memory.current": 100 * MB,
    f"{V2}/slurm/job_7/step_0/cpu.max": "max 100000",
    f"{V2}/slurm/job_7/memory.max": GB,
    f"{V2}/slurm/job_7/memory.current": 900 * MB,
    f"{V2}/slurm/job_7/memory.stat": f"anon {700 * MB}\nactive_file {50 * MB}\ninactive_file {150 * MB}",
    f"{V2}/slurm/job_7/cpu.max": "250000 100000",
    f"{V2}/slurm/job_8/memory.max": MB,
}
SLURM_V1 = {
    "/proc/self/cgroup": "5:cpu,cpuacct:/slurm/job_7/step_0\n4:memory:/slurm/job_7/step_0\n3:cpuset:/other\n0::/",
    "/proc/self/mountinfo": f"37 36 0:33 / {CPU} rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct",
    f"{V1}/memory.limit_in_bytes": NO_LIMIT_IN_V1,
    f"{V1}/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT_IN_V1,
    f"{V1}/slurm/job_7/memory.limit_in_bytes": GB,
    f"{V1}/slurm/job_7/memory.usage_in_bytes": 900 * MB,
    f"{V1}/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {200 * MB}",
    f"{CPU}/slurm/job_7/step_0/cpu.cfs_quota_us": -1,
    f"{CPU}/slurm/job_7/step_0/cpu.cfs_period_us": 100_000,
    f"{CPU}/slurm/job_7/cpu.cfs_quota_us": 300_000,
    f"{CPU}/slurm/job_7/cpu.cfs_period_us": 100_000,
}
PART_MOUNTED_ELSEWHERE = {
    "/proc/self/cgroup": "0::/box/inner",
    "/proc/self/mountinfo": "46 36 0:42 /box /groups rw - cgroup2 none rw\n47 36 0:42 /x /other rw - cgroup2 none rw",
    "/groups/inner/memory.high": 300 * MB,
    "/groups/cpu.max": "150000 50000",
    "/other/memory.max": MB,
}
ANCESTOR_OUT_OF_SIGHT = {
    "/proc/self/cgroup": "4:memory:/docker/abc\n1:cpu:/docker/abc",
    f"{V1}/memory.limit_in_bytes": NO_LIMIT_IN_V1,
    f"{V1}/memory.usage_in_bytes": 100 * MB,
    f"{V1}/memory.stat": f"hierarchical_memory_limit {400 * MB}",
    f"{V2}/cpu/cpu.cfs_quota_us": 300_000,
    f"{V2}/cpu/cpu.cfs_period_us": 100_000,
}


@pytest.fixture
def mock_files(monkeypatch):
    files = {"/proc/meminfo": "MemAvailable:   64000000 kB"}
    monkeypatch.setattr(machine, "_text", lambda path: f"{files[path]}\n" if path in files else "")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    machine._container_cores.cache_clear()
    yield files
    machine._container_cores.cache_clear()


@pytest.mark.parametrize("files", [SLURM_V2, SLURM_V1, PART_MOUNTED_ELSEWHERE, ANCESTOR_OUT_OF_SIGHT])
def test_the_tightest_limit_of_any_ancestor_counts(files, mock_files):
    mock_files.update(files)
    assert (machine.free_memory(), machine.thread_count(None)) == (300 * MB, 3)
    with pytest.raises(sdesmith.LimitError, match="more than is free"):
        driven().solve([0, 1], paths=20_000_000)


def test_without_limits_the_machine_counts(mock_files):
    mock_files.update({"/proc/self/cgroup": "0::/", f"{V2}/memory.max": "max", f"{V2}/cpu.max": "max 100000"})
    assert (machine.free_memory(), machine.thread_count(None)) == (64_000_000 * 1024, 64)


def test_windows_has_no_sysconf(mock_files, monkeypatch):
    mock_files.clear()
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.delattr(os, "sysconf")
        assert machine.allocate((10**7,), "It", "").size == 10**7
        with pytest.raises(sdesmith.LimitError):
            machine.allocate((10**17,), "It", "")
