"""Pauses the garbage collector."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """For work that only adds objects, where looking for garbage would take time and find next to none."""
    was_enabled = gc.isenabled()
    if was_enabled:  # else another thread may have turned it off, and will turn it on
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
