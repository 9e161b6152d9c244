"""A block of paths as the engine fills it, and the values of expressions on it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.events import tally_name
from ..runtime import CompiledStepper
from ..runtime.checks import Floats
from ..runtime.grid import Integers
from ..runtime.jobs import Job, Output
from ..runtime.kernel import Kernel
from ..runtime.ledger import Layout, Ledger
from .observables import GRADIENT, Observables

END = slice(-1, None)  # of the saved times


class Block(NamedTuple):
    x: Floats  # (T, n, paths)
    stop_time: Floats | None
    work: Integers | None
    ledger: Ledger
    layout: Layout | None  # None if the tracks and the events are not kept
    gradient: Floats | None = None  # (T, directions, states and tracks, paths)

    @classmethod
    def empty(cls, kernel: Kernel, job: Job, keeps_events: bool = True, scratch: Floats | None = None) -> "Block":
        shape, layout = (len(job.grid.saved), kernel.n, job.paths), kernel.layout if keeps_events else None
        x = np.empty(shape) if scratch is None else scratch[: math.prod(shape)].reshape(shape)
        stop_time = np.full(job.paths, math.inf) if kernel.stops else None
        work = None if job.tolerance is None else np.zeros(job.paths, np.int64)
        gradient = None if job.gradient0 is None else np.empty((shape[0], *kernel.gradient_shape, job.paths))
        return cls(x, stop_time, work, Ledger.empty(layout, job.paths, shape[0]), layout, gradient)

    @property
    def output(self) -> Output:
        return Output.by_row(self.x, self.stop_time, self.work, self.ledger).with_gradient(self.gradient, "rdsp")

    def states(self) -> Floats:
        """(T, k, paths): the states, and then their derivatives in each direction."""
        if self.gradient is None:
            return self.x
        rows, n, paths = self.x.shape
        return np.concatenate([self.x[:, None], self.gradient[:, :, :n]], axis=1).reshape(rows, -1, paths)

    def values(self, of: Observables, job: Job, rows: slice = slice(None)) -> Floats:
        """(rows, k, paths), once the job has run."""
        count, _, paths = self.x[rows].shape
        values = np.empty((count, len(of.names), paths))
        for i, value in enumerate(of.values(*self.arguments(of, job, rows))):
            values[:, i] = value
        return values

    def arguments(self, of: Observables, job: Job, rows: slice) -> tuple[Floats, Floats, list[Any], dict[str, Any]]:
        """Those of `Observables.values`."""
        t = job.grid.saved[rows, None]
        so_far = math.inf if self.stop_time is None else np.where(self.stop_time <= t, self.stop_time, math.inf)
        extras = {"stop_time": so_far} | self._extras(rows)
        extras |= {} if self.gradient is None else {GRADIENT: np.moveaxis(self.gradient[rows], 0, 2)}
        return t, self.x[rows].transpose(1, 0, 2), job.params_at_saves(of.inputs, rows), extras

    def _extras(self, rows: slice) -> dict[str, Floats]:
        """By their names in `of`, each as (rows, paths)."""
        layout, ledger = self.layout, self.ledger
        if layout is None or ledger.tracks is None or ledger.counts is None or ledger.first is None:
            return {}
        extras = {name: values.T[rows] for name, values in zip(layout.tracks, ledger.tracks, strict=True)}
        for event, count, first in zip(layout.events, ledger.counts, ledger.first, strict=True):
            extras[tally_name("count", event)] = count.T[rows].astype(float)
            extras[tally_name("first", event)] = np.where(count.T[rows] > 0, first, math.inf)
        return extras


class Probe(NamedTuple):
    """A stepper, and what is read off its paths. It pickles with one copy of the model."""

    stepper: CompiledStepper
    of: Observables | None  # None reads the states

    @classmethod
    def with_gradients(cls, stepper: CompiledStepper, of: Observables | None) -> "Probe":
        """It reads the derivatives too, if the stepper has any."""
        directions, manifest = stepper.directions, stepper.kernel.manifest
        if of is None and directions and any(manifest["erratic"].values()):  # it is read only to be refused
            sde = stepper.sde  # type: ignore[attr-defined]
            Observables.of_paths(sde, sde.state).with_gradients(directions, manifest)
        return cls(stepper, of.with_gradients(directions, manifest) if of and directions else of)

    @property
    def width(self) -> int:
        """The numbers that a path holds at a saved time."""
        kernel = self.stepper.kernel
        beside = len(kernel.layout.tracks) + 3 * len(kernel.layout.events) if kernel.layout else 0
        return kernel.n + beside + math.prod(kernel.gradient_shape) + (0 if self.of is None else len(self.of.names))

    def __reduce__(self) -> tuple[Any, ...]:
        return _probe, (self.stepper, self.of and self.of.texts, self.of.constants if self.of else {})


def _probe(stepper: Any, texts: tuple[str, ...] | None, constants: Mapping[str, float]) -> Probe:
    return Probe.with_gradients(stepper, None if texts is None else Observables.of_paths(stepper.sde, texts, constants))
