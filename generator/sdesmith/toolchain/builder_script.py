"""Runs Cython and setuptools, as a script in a process of its own.

Neither is safe to use from threads, and both print. Importing them takes longer than most builds,
so the process stays for a while: it reads one JSON request from each line, builds in a fork of
itself, and answers with the exit status.
"""

import gc
import json
import os
import select
import sys
import time
from pathlib import Path
from typing import Any

IDLE_SECONDS = 60


def serve() -> None:
    gc.disable()
    import Cython.Compiler.ModuleNode
    import Cython.Compiler.Optimize
    import Cython.Compiler.ParseTreeTransforms  # noqa: F401
    import setuptools.command.build_ext  # noqa: F401

    while select.select([sys.stdin], [], [], IDLE_SECONDS)[0] and (line := sys.stdin.readline()):
        child = os.fork()
        if not child:
            build(json.loads(line))
            os._exit(0)
        print(f"status {os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])} of the build", flush=True)


def build(request: dict[str, Any]) -> None:
    from Cython.Compiler.Main import CompilationOptions, default_options
    from Cython.Compiler.Main import compile as translate
    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext

    class Build(build_ext):  # type: ignore[misc]
        def build_extensions(self) -> None:
            # Python's own flags and CFLAGS would bypass the cache's key, so the commands are set whole.
            link = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
            self.compiler.set_executables(
                compiler_so=[*request["compiler"], *request["flags"]], linker_so=[*request["compiler"], *link]
            )
            super().build_extensions()

    started = time.perf_counter()
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.setrecursionlimit(10_000)
    source, module = Path(request["source"]), request["module"]
    if translate(str(source), CompilationOptions(default_options), full_module_name=module).num_errors:
        sys.exit("error: Cython could not translate the module")
    translated = time.perf_counter()

    extension = Extension(module, [str(source.with_suffix(".c"))], libraries=request["libraries"])
    command = Build(Distribution({"ext_modules": [extension]}))
    command.build_lib, command.build_temp = ".", "objects"
    command.ensure_finalized()
    command.run()
    seconds = {"cython": translated - started, "c": time.perf_counter() - translated}
    Path("built.json").write_text(json.dumps({"file": Path(command.get_outputs()[0]).name, "seconds": seconds}))


if __name__ == "__main__":
    serve()
