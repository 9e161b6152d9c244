"""What each library spends before its first result: in a new process, on a new model, imports left out.

Unless it says otherwise, sdesmith has compiled some other model on this machine, and so has its engine.
"""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import sdesmith

from . import libraries
from .entrant import Entrant, Variant
from .equations import Equations
from .sdesmith_entrant import Choice, Tuned, tuned
from .timing import PATHS

T = TypeVar("T")
_FEW_STEPS = 16


def tuning(model: str, tolerance: float, seed: int) -> tuple[Choice, float]:
    """What `tune` chooses and the seconds that it takes, which include compiling its choice."""
    return _in_new_process(_tune, model, tolerance, seed, with_engine=True)


def sdesmith_setup(model: str, choice: Choice, with_engine: bool = True) -> float:
    """Seconds to read the model and compile it, for a user who knows the order and q."""
    return _in_new_process(_set_sdesmith_up, model, choice, with_engine=with_engine)


def peer_setup(model: str, library: str, solver: str, variant: Variant) -> float:
    """Seconds to compile, for a user who knows the solver and the step. Deriving its equations is left out."""
    return _in_new_process(_set_peer_up, model, library, solver, variant)


def _in_new_process(function: Callable[..., T], *arguments: object, with_engine: bool = False) -> T:
    def run(*call: Any) -> Any:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_cache, (cache,)) as pool:
            return pool.submit(*call).result()

    with tempfile.TemporaryDirectory(prefix="sdesmith-race-") as cache:
        if with_engine:
            run(_compile_another_model)
        return run(function, *arguments)


def _compile_another_model() -> None:
    sdesmith.compile(sdesmith.SDE("another", 0, 1), 0.5)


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
