"""What the benchmarks of sdesmith itself share."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import sdesmith

MODELS = Path(__file__).parent.parent / "models"
Row = tuple[str, str]  # what was measured, and the figure


def model(name: str) -> sdesmith.SDE:
    return sdesmith.load(MODELS / f"{name}.toml")


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_times(*works: Callable[[], object], rounds: int = 15) -> list[float]:
    """The least time of each. They take turns, so that a drift in the machine's speed hits all alike."""
    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(rounds)), strict=True)]


@contextmanager
def empty_cache() -> Iterator[None]:
    before = os.environ.get("SDESMITH_CACHE", "")
    with tempfile.TemporaryDirectory() as os.environ["SDESMITH_CACHE"]:
        try:
            yield
        finally:
            os.environ["SDESMITH_CACHE"] = before
