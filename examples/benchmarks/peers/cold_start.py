"""What each library spends before its first result: in a new process, with an empty cache, imports left out."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from . import libraries
from .entrant import Entrant, Variant
from .equations import Equations
from .sdesmith_entrant import Choice, Tuned, tuned
from .timing import PATHS

T = TypeVar("T")
_FEW_STEPS = 16


def tuning(model: str, tolerance: float, seed: int) -> tuple[Choice, float]:
    """What `tune` chooses and the seconds that it takes, which include compiling its choice."""
    return _in_new_process(_tune, model, tolerance, seed)


def sdesmith_setup(model: str, choice: Choice) -> float:
    """Seconds to read the model and compile it, for a user who knows the order and q."""
    return _in_new_process(_set_sdesmith_up, model, choice)


def peer_setup(model: str, library: str, solver: str, variant: Variant) -> float:
    """Seconds to compile, for a user who knows the solver and the step. Deriving its equations is left out."""
    return _in_new_process(_set_peer_up, model, library, solver, variant)


def _in_new_process(function: Callable[..., T], *arguments: object) -> T:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory(prefix="sdesmith-race-") as cache,
        ProcessPoolExecutor(1, spawn, initializer=_use_cache, initargs=(cache,)) as pool,
    ):
        return pool.submit(function, *arguments).result()


def _use_cache(folder: str) -> None:
    os.environ["SDESMITH_CACHE"] = folder
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


def _tune(model: str, tolerance: float, seed: int) -> tuple[Choice, float]:
    started = time.perf_counter()
    return tuned(Equations.load(model), tolerance, seed), time.perf_counter() - started


def _set_sdesmith_up(model: str, choice: Choice) -> float:
    started = time.perf_counter()
    entrant = Tuned(Equations.load(model), choice)
    return time.perf_counter() - started + _first_run_surplus(entrant, Variant())


def _set_peer_up(model: str, library: str, solver: str, variant: Variant) -> float:
    entrants = libraries.load(library).entrants(Equations.load(model))
    return _first_run_surplus(next(entrant for entrant in entrants if entrant.solver == solver), variant)


def _first_run_surplus(entrant: Entrant, variant: Variant) -> float:
    marks = [time.perf_counter()]
    for _ in range(2):
        entrant.run(PATHS if entrant.vectorised else 1, _FEW_STEPS, variant)
        marks.append(time.perf_counter())
    return max((marks[1] - marks[0]) - (marks[2] - marks[1]), 0.0)
