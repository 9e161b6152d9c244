"""Starts the processes of builder_script.py, and keeps idle ones for the next build."""

import atexit
import contextlib
import json
import os
import signal
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from . import builder_script
from .builder_script import DONE, WARM_UP

_idle: list["subprocess.Popen[bytes]"] = []
_busy: set["subprocess.Popen[bytes]"] = set()


def run_build(request: dict[str, Any]) -> tuple[bool, str]:
    """Whether the build worked, and what it printed."""
    if not request["source"].endswith(".pyx"):  # plain C need not wait for Cython, or hold up a process that has it
        return _ask(_started(), request, keep=False)
    while True:
        try:
            process = _idle.pop()
        except IndexError:
            return _ask(_started(WARM_UP), request)
        worked, output = _ask(process, request)
        if worked or output:  # a silent one has timed out
            return worked, output


def warm_up() -> None:
    """Has a process import Cython, for a build that will follow."""
    if not any(process.poll() is None for process in list(_idle)):
        _idle.append(_started(WARM_UP))


def _started(*arguments: str) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-u", builder_script.__file__, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(_import_paths())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _import_paths() -> list[str]:
    """A builder finds Cython and setuptools where this process does, even through a changed sys.path.

    The folder of the user's script comes as late as that allows, so that a `token.py` in it hides nothing.
    """
    standard = [sysconfig.get_path("stdlib"), sysconfig.get_config_var("DESTSHARED")]
    tools = [Path(spec.origin).parents[1] for spec in map(find_spec, ["Cython", "setuptools"]) if spec and spec.origin]
    paths = []
    for path in [*filter(None, standard), *tools, *sys.path[1:], *sys.path[:1]]:
        with contextlib.suppress(OSError, TypeError):  # the current folder is gone, or an entry is no path
            paths.append(str(Path(path).absolute()))
    return list(dict.fromkeys(paths))


def _ask(process: "subprocess.Popen[bytes]", request: dict[str, Any], keep: bool = True) -> tuple[bool, str]:
    assert process.stdin is not None and process.stdout is not None
    worked, output = False, ""
    environment = os.environ | {"LC_ALL": "C"}  # faults.py knows the messages in English
    _busy.add(process)
    try:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps(request | {"environment": environment}).encode() + b"\n")
            process.stdin.flush()
        for line in process.stdout:
            if worked := line.endswith(f"{DONE}\n".encode()):
                break
            output += line.decode(errors="replace")
    finally:
        _busy.discard(process)
        if worked and keep:
            _idle.append(process)
        else:  # Ctrl-C has to reach the compiler too
            _stop(process)
    return worked, output


def _stop(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:  # leaving `process` closes its pipes and waits for it
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


@atexit.register
def _stop_all() -> None:
    for process in list(_busy):  # for a thread that is not waited for, and that still reads their pipes
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    while _idle:
        _stop(_idle.pop())


def _disown_all() -> None:
    """After a fork they still belong to the parent."""
    for process in [*_idle, *_busy]:
        process.returncode = 0
    _idle.clear()
    _busy.clear()


os.register_at_fork(after_in_child=_disown_all)
