"""Starts the processes of builder_script.py, and keeps idle ones for the next build."""

import atexit
import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

_idle: list["subprocess.Popen[bytes]"] = []


def run_build(request: dict[str, Any]) -> tuple[bool, str]:
    """Whether the build worked, and what it printed."""
    while True:
        try:
            process, fresh = _idle.pop(), False
        except IndexError:
            process, fresh = _started(), True
        try:
            status, output = _ask(process, request)
        except BaseException:  # Ctrl-C has to reach the compiler too
            _stop(process)
            raise
        if status is not None:
            _idle.append(process)
            return status == 0, output + "\nKilled" * (status < 0)
        _stop(process)
        if fresh:  # an idle one may simply have timed out
            return False, output or "Killed"


def warm_up() -> None:
    """Has a process get ready for a build that will follow."""
    if not _idle:
        _idle.append(_started())


def _started() -> "subprocess.Popen[bytes]":
    # It finds Cython wherever this process would, even through a changed sys.path.
    paths = os.pathsep.join(path for path in sys.path[1:] if Path(path).is_absolute())
    return subprocess.Popen(
        [sys.executable, "-P", "-u", str(Path(__file__).with_name("builder_script.py"))],
        env=os.environ | {"PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _ask(process: "subprocess.Popen[bytes]", request: dict[str, Any]) -> tuple[int | None, str]:
    assert process.stdin is not None and process.stdout is not None
    with contextlib.suppress(BrokenPipeError):
        process.stdin.write(json.dumps(request | {"environment": dict(os.environ)}).encode() + b"\n")
        process.stdin.flush()
    output = b""
    for line in process.stdout:
        if answer := re.search(rb"status (-?\d+) of the build\n", line):
            return int(answer[1]), output.decode(errors="replace")
        output += line
    return None, output.decode(errors="replace")


def _stop(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:  # leaving `process` closes its pipes and waits for it
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _stop(_idle.pop())


def _disown_idle() -> None:
    """After a fork they still belong to the parent."""
    for process in _idle:
        process.returncode = 0
    _idle.clear()


os.register_at_fork(after_in_child=_disown_idle)
