"""Runs Cython and setuptools, as a script in a process of its own.

Neither is safe to use from threads, and both print. Importing them takes longer than most builds, so the
process stays for a while. It reads one JSON request from each line and says when that is built. A build that
fails ends it.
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
DONE = "the module is built"
WARM_UP = "--warm-up"
# The characters of names, in place of Cython's tables of all Unicode. Ranges are pairs of ends.
_ASCII_NAMES = {
    "unicode_start_ch_any": "_",
    "unicode_start_ch_range": "AZaz",
    "unicode_continuation_ch_any": "_",
    "unicode_continuation_ch_range": "09",
}


def serve() -> None:
    gc.disable()
    sys.setrecursionlimit(10_000)
    if WARM_UP in sys.argv:
        import_cython()
    import setuptools.command.build_ext  # noqa: F401

    while select.select([sys.stdin], [], [], IDLE_SECONDS)[0] and (line := sys.stdin.readline()):
        gc.freeze()  # so that the next collection looks only at what this build leaves
        build(json.loads(line))
        print(DONE, flush=True)
        gc.collect()


def import_cython() -> None:
    """Half of its time would go into a scanner for names in any alphabet, and generated names are ASCII."""
    from Cython.Compiler import Lexicon

    if _ASCII_NAMES.keys() <= vars(Lexicon).keys():
        vars(Lexicon).update(_ASCII_NAMES)
    import Cython.Compiler.ModuleNode
    import Cython.Compiler.Optimize  # noqa: F401


def translate(source: Path, module: str) -> None:
    import_cython()
    from Cython.Compiler import Main

    if Main.compile(str(source), Main.CompilationOptions(Main.default_options), full_module_name=module).num_errors:
        sys.exit("error: Cython could not translate the module")


def build(request: dict[str, Any]) -> None:
    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext

    class Build(build_ext):  # type: ignore[misc]
        def build_extensions(self) -> None:
            # Python's own flags and CFLAGS would bypass the cache's key, so the commands are set whole.
            link = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
            # Linking gets the flags too, for -flto and the like, and keeps quiet about those that it has no use for.
            command = [*request["compiler"], *request["flags"]]
            self.compiler.set_executables(compiler_so=command, linker_so=[*command, "-w", *link])
            super().build_extensions()

    started = time.perf_counter()
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    source, module = Path(request["source"]), request["module"]
    if source.suffix == ".pyx":
        translate(source.absolute(), module)  # it remembers files by their paths
    translated = time.perf_counter()

    extension = Extension(module, [str(source.with_suffix(".c"))], libraries=request["libraries"])
    command = Build(Distribution({"ext_modules": [extension]}))
    command.build_lib, command.build_temp = ".", "objects"
    command.ensure_finalized()
    command.run()
    seconds = {"cython": translated - started, "c": time.perf_counter() - translated}
    Path("built.json").write_text(json.dumps({"file": Path(command.get_outputs()[0]).name, "seconds": seconds}))
    os.chdir("/")  # the folder is about to be moved or removed


if __name__ == "__main__":
    serve()
