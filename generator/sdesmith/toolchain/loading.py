"""Imports a compiled module from its file."""

import contextlib
import ctypes
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

_FENV_BYTES = 256  # more than any platform's fenv_t


def imported(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a module")
    with _same_floating_point_modes():
        module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def _same_floating_point_modes() -> Iterator[None]:
    """What was linked with fast math turns on flush-to-zero as it loads, for NumPy and all else too."""
    process, modes = ctypes.CDLL(None), ctypes.create_string_buffer(_FENV_BYTES)
    saved = hasattr(process, "fegetenv") and process.fegetenv(modes) == 0
    try:
        yield
    finally:
        if saved:
            process.fesetenv(modes)
