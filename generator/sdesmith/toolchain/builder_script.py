"""Runs Cython and setuptools, as a script in a process of its own.

Neither is safe to use from threads, and both print. The arguments are one JSON object.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any


def main(request: dict[str, Any]) -> None:
    started = time.perf_counter()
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
    main(json.loads(sys.argv[1]))
