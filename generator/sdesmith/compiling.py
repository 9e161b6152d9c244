"""Gets a model's compiled module, and the engine that drives it, from the cache or by building them."""

import contextlib
import hashlib
import json
import time
from functools import cache
from importlib.resources import files
from threading import Thread
from types import ModuleType
from typing import Any, NamedTuple

import sympy

from . import engine
from .codegen import cython_sources, derive
from .errors import BuildError
from .model import SDE
from .model.arrays.written_out import compiled_in
from .model.structured import StructuredSDE
from .runtime import Kernel
from .scheme import Options
from .scheme.loops import route_of
from .toolchain import Cache, Recipe, warm_up

_GENERATING_STAGES = (
    *("data", "model", "model.arrays", "integrals", "graph", "scheme", "scheme.gradients", "scheme.loops"),
    *("engine", "codegen", "codegen.loops", "toolchain"),
)


class Loaded(NamedTuple):
    kernel: Kernel
    source: str


def loaded(sde: SDE, options: Options, steppers: Cache | None = None) -> Loaded:
    """`steppers` takes the place of the user's cache for the model's own module."""
    usual = Cache()
    steppers, recipe = steppers or usual, _stepper_recipe(sde, options)
    # The first build on a machine does both at once. An error or Ctrl-C here does not wait for the engine.
    meanwhile = Thread(target=_try_engine, args=[usual], daemon=True)
    if not usual.engines.has(_engine_recipe()):
        meanwhile.start()
    entry = steppers.fetch(recipe)
    if meanwhile.is_alive():
        meanwhile.join()
    return Loaded(Kernel(fetched_engine(usual), entry.module, entry.manifest), entry.source)


def _try_engine(cache: Cache) -> None:
    with contextlib.suppress(BuildError, OSError):  # whoever needs the engine meets the error again
        fetched_engine(cache)


def fetched_engine(cache: Cache) -> ModuleType:
    return cache.engines.fetch(_engine_recipe()).module


def _stepper_recipe(sde: SDE, options: Options) -> Recipe:
    data = compiled_in(sde.system) if isinstance(sde, StructuredSDE) else ""
    route = route_of(sde, options) if data else None  # loops hold no data, so that a new matrix needs no new stepper

    def generate() -> tuple[dict[str, str], dict[str, Any]]:
        warm_up()  # importing Cython takes longer than most derivations
        derivation = derive(sde, options, route)
        started = time.perf_counter()
        sources = cython_sources(derivation)
        seconds = derivation.seconds | {"render": time.perf_counter() - started}
        return sources, derivation.manifest() | {"seconds": seconds}

    code = _code_digest("sdesmith.templates", "sdesmith", *(f"sdesmith.{stage}" for stage in _GENERATING_STAGES))
    key = [code, sympy.__version__, sde.canonical, options.to_dict(), "" if route and route.looped else data]
    return Recipe("sdesmith_{key}", json.dumps(key), generate)


def _engine_recipe() -> Recipe:
    code = _code_digest("sdesmith.engine", "sdesmith.toolchain")
    return Recipe("sdesmith_{key}." + engine.MODULE, code, lambda: (engine.sources(), {}))


@cache
def _code_digest(*packages: str) -> str:
    """Changes whenever the code in these packages does."""
    digest = hashlib.sha256()
    for package in packages:
        for file in sorted(files(package).iterdir(), key=lambda file: file.name):
            if file.name.endswith((".py", ".j2", ".h", ".c")):
                digest.update(file.read_bytes())
    return digest.hexdigest()
