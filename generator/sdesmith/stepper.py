"""The `compile` driver, and the `Stepper` that it returns."""

import hashlib
import json
import time
import warnings
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from . import description
from .codegen import Facts, cython_sources, schedule
from .ensemble import Observables, Statistics, stream_moments
from .errors import InputError, PathWarning, brief, listed
from .export import export
from .model import SDE
from .runtime import CompiledStepper, Kernel
from .runtime.files import PathLike
from .runtime.machine import thread_count
from .runtime.progress import Progress, checked_progress
from .runtime.versions import require_known_format
from .scheme import Accuracy, Options, assemble, assess, expand
from .toolchain import Cache, Entry

_PICKLE_FORMAT = 1
_GENERATING_STAGES = ("model", "integrals", "graph", "scheme", "codegen", "toolchain")


def compile(
    sde: SDE,
    order: float = 1.5,
    *,
    scheme: str = "taylor-ito",
    q: int | Mapping[str, int] | None = None,
    unroll: int | None = None,
) -> "Stepper":
    """Generates and compiles a stepper for this model, or loads it from the cache.

    Args:
        sde: the model.
        order: the scheme's strong order: 0.5, 1.0, 1.5, 2.0, 2.5 or 3.0.
        scheme: "taylor-ito", "taylor-ito-combined" or "taylor-stratonovich".
        q: the highest mode in each series: one number, or a dict by family such as {"00": 20, "000": 6}.
        unroll: the most coefficients to write out in the code; longer series loop over tables.
    """
    options = Options.checked(order, scheme, q, unroll)
    return Stepper(checked_model(sde), options, fetch(sde, options, Cache()))


def fetch(sde: SDE, options: Options, cache: Cache) -> Entry:
    def generate() -> tuple[dict[str, str], dict[str, Any]]:
        seconds: dict[str, float] = {}
        facts = derive(sde, options, seconds)
        started = time.perf_counter()
        sources = cython_sources(facts)
        return sources, facts.manifest() | {"seconds": seconds | {"render": time.perf_counter() - started}}

    return cache.fetch(json.dumps([_generator_digest(), sde.canonical, options.to_dict()]), generate)


def derive(sde: SDE, options: Options, seconds: dict[str, float] | None = None) -> Facts:
    """Every stage between a model and its text. `seconds` receives the time of each."""
    clock = [time.perf_counter()]
    expansion = expand(sde, options.order, options.kind)
    clock.append(time.perf_counter())
    scheme = assemble(expansion, options)
    clock.append(time.perf_counter())
    program = schedule(scheme, sde.m)
    clock.append(time.perf_counter())
    if seconds is not None:
        seconds.update(zip(("terms", "integrals", "schedule"), np.diff(clock).tolist(), strict=True))
    return Facts(sde, options, program)


def checked_model(sde: object) -> SDE:
    if not isinstance(sde, SDE):
        raise InputError(f"sde: {brief(sde)} is not a model. Make one with sdesmith.SDE(...) or sdesmith.load(path).")
    return sde


@cache
def _generator_digest() -> str:
    """Changes whenever the code that generates or builds a stepper does."""
    package = files("sdesmith")
    folders = [files("sdesmith.templates"), package, *map(package.joinpath, _GENERATING_STAGES)]
    digest = hashlib.sha256(sympy.__version__.encode())
    for folder in folders:
        for file in sorted(folder.iterdir(), key=lambda file: file.name):
            if file.name.endswith((".py", ".j2", ".h")):
                digest.update(file.read_bytes())
    return digest.hexdigest()


class Stepper(CompiledStepper):
    """A compiled scheme for one model. It pickles, and is safe to share between threads."""

    def __init__(self, sde: SDE, options: Options, entry: Entry) -> None:
        super().__init__(Kernel(entry.module, entry.manifest), sde.to_dict())
        self._sde, self._options, self._source = sde, options, entry.source

    @property
    def sde(self) -> SDE:
        return self._sde

    @property
    def source(self) -> str:
        """The Cython text of the module."""
        return self._source

    @cached_property
    def accuracy(self) -> Accuracy:
        """The kind of noise, and the exact error of each merged integral. It is derived when first asked for."""
        return assess(expand(self.sde, self.order, self._options.kind), self._options)

    @property
    def asymptotic_order(self) -> float:
        """The strong order as dt → 0 with this q, for smooth coefficients and away from bounds."""
        return self.accuracy.asymptotic_order

    def describe(self) -> str:
        """What this stepper computes, what it costs, and what limits its accuracy."""
        return description.as_text(self.sde, self._options, self.accuracy, self.counts)

    def statistics(
        self,
        t: ArrayLike,
        dt: float | None = None,
        *,
        paths: int | None = None,
        of: Sequence[Any] | str | None = None,
        executor: Any = None,
        x0: ArrayLike | None = None,
        params: Mapping[Any, Any] | None = None,
        seed: int | None = None,
        first_path: int = 0,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Statistics:
        """`solve` without keeping the paths: means, variances and standard errors at the times `t`.

        Args:
            of: expressions in the states, the parameters and time; by default the states.
            executor: a Dask client or a `concurrent.futures` executor. It never changes the result.
        """
        job = self.job(t, dt, x0, paths, params, seed, first_path)
        observables = None if of is None else Observables.of_paths(self.sde, of)
        names = self.sde.state if observables is None else observables.texts
        moments = stream_moments(self, job, observables, executor, thread_count(threads), checked_progress(progress))

        moments.failures.warn(job.paths, "They are left out from there on, which can bias the statistics; see `count`.")
        undefined = [name for name, column in zip(names, moments.mean.T, strict=True) if not np.isfinite(column).all()]
        if undefined and not moments.failures.paths:
            message = f"{listed(undefined)}: not finite on some paths, so neither is the mean. Check its domain."
            warnings.warn(message, PathWarning, stacklevel=2)
        return Statistics(
            t=job.grid.saved,
            names=names,
            mean=np.where(moments.paths > 0, moments.mean, np.nan),
            var=np.where(moments.paths > 1, moments.squares / np.maximum(moments.paths - 1, 1), np.nan),
            count=moments.paths[:, 0],
            paths=job.paths,
            seed=job.seed,
            steps=job.grid.total,
            model=self.sde.to_dict(),
            options=self._options.to_dict(),
        )

    def export(self, folder: PathLike, *, name: str, kind: str) -> list[Path]:
        """Writes the stepper for use without sdesmith, and returns the files. It overwrites only its own.

        `kind` is "c" (a header and a source file), "cython" (a module to cimport) or "package" (for pip).
        """
        return export(lambda: derive(self.sde, self._options), folder, name, kind)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "model": self.sde.to_dict(), "options": self._options.to_dict()}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], _PICKLE_FORMAT, "This Stepper")
        sde, options = SDE(**stored["model"]), Options.checked(**stored["options"])
        Stepper.__init__(self, sde, options, fetch(sde, options, Cache()))

    def __repr__(self) -> str:
        return f"<Stepper for {listed(self.sde.state, 6)}: {self.scheme}, order {self.order}, {self.modes} mode(s)>"

    def _repr_html_(self) -> str:
        return description.as_html(self.sde, self._options, self.accuracy, self.counts)
