"""What the engine is asked to do. It reads these records by the names of their fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..data.inputs import Input
from .checks import Floats
from .grid import Grid, Integers
from .hold import Hold
from .ledger import NO_LEDGER, Ledger
from .parameters import Parameters
from .sample import Sample
from .tolerance import Tolerance

_GUESSED_STEPS, _GUESSED_FOR_EACH = 1000, 10  # that an adaptive path computes: so many, and more for each of the grid


def effort(grid: Grid, tolerance: Tolerance | None) -> int:
    """The steps that a path computes; a guess, if they are adaptive."""
    return grid.total if tolerance is None else _GUESSED_STEPS + _GUESSED_FOR_EACH * grid.total


@dataclass(frozen=True)
class Job:
    """Checked arguments. Arrays are C-ordered doubles, with one row for each path where they have rows."""

    grid: Grid
    paths: int
    x0: Floats  # (n,) or (paths, n)
    params: Parameters
    seed: int = 0
    first_path: int = 0
    first_step: int = 0
    noise: Floats | None = None  # (paths, steps, m, modes), increments (paths, steps, m), or grouped as in sds.h
    seedless: bool = False  # further normals, to split a step, follow from `noise` itself
    is_checked: bool = False  # for paths that end far out
    sample: Sample | None = None  # a part of a checked job may have none
    tolerance: Tolerance | None = None
    gradient0: Floats | None = None  # (directions, states and tracks), perhaps for each path; None for zeros

    @property
    def effort(self) -> int:
        return effort(self.grid, self.tolerance)

    def part(self, begin: int, end: int) -> "Job":
        """The job of a range of its paths, on the seed's noise."""
        x0, params = self.x0[begin:end] if self.x0.ndim == 2 else self.x0, self.params.of_paths(begin, end)
        sample = None if self.sample is None else self.sample.part(begin, end)
        return replace(self, paths=end - begin, x0=x0, params=params, first_path=self.first_path + begin, sample=sample)

    def params_in(self, segments: Integers, paths: Integers) -> list[Any]:
        """The engine's numbers for these paths, each in its own segment."""
        held = self.params.held(self.grid.held)
        return [
            value.values[(held[name][segments], paths)[: value.values.ndim]]
            if isinstance(value, Hold)
            else np.broadcast_to(value, self.paths)[paths]
            for name, value in self.params.numbers.items()
        ]

    def params_at_saves(self, inputs: Sequence[Input], wanted: slice = slice(None)) -> list[Any]:
        """Matrices and tables as they are, and each number in a shape that broadcasts to (saved times, paths)."""
        rows, count = self.grid.held_at_saves, len(self.grid.saved)

        def shaped(entry: Input, value: Any) -> Any:
            if isinstance(value, Hold):
                return value.values[rows[entry.name]].reshape(count, -1)[wanted]
            return value if entry.is_address else np.reshape(value, (1, -1))

        return [shaped(entry, value) for entry in inputs for value in self.params.evaluated(entry)]


@dataclass(slots=True)
class Position:
    """Where a `Run` stands, apart from its states."""

    paths: int
    seed: int
    first_path: int
    most_quick_steps: float  # a longer advance needs threads, or a way for Ctrl-C to get in
    t: float
    first_step: int  # of the next advance
    stop_time: Floats | None


class SavedGradient(NamedTuple):
    """An sds_gradient. Strides count doubles."""

    numbers: Floats
    direction_stride: int
    path_stride: int
    row_stride: int
    state_stride: int

    @classmethod
    def in_order(cls, numbers: Floats, axes: str) -> "SavedGradient":
        """`axes` has the initials of the array's, from the strides above. One that it lacks has a single entry."""
        strides = {axis: math.prod(numbers.shape[i + 1 :]) for i, axis in enumerate(axes)}
        return cls(numbers, *(strides.get(axis, 0) for axis in "dprs"))


class Output(NamedTuple):
    """Where the saved states go. Strides count doubles."""

    x: Floats
    path_stride: int
    row_stride: int
    state_stride: int
    stop_time: Floats | None  # None ignores `stop`
    work: Integers | None = None
    ledger: Ledger = NO_LEDGER
    gradient: SavedGradient | None = None

    @classmethod
    def by_path(
        cls, x: Floats, stop_time: Floats | None, work: Integers | None = None, ledger: Ledger = NO_LEDGER
    ) -> "Output":
        """For (paths, rows, n); or, if there is one row, for (paths, n) or (n,)."""
        n = x.shape[-1]
        return cls(x, n * (x.shape[1] if x.ndim == 3 else 1), n, 1, stop_time, work, ledger)

    def with_gradient(self, numbers: Floats | None, axes: str) -> "Output":
        return self if numbers is None else self._replace(gradient=SavedGradient.in_order(numbers, axes))

    @classmethod
    def by_row(cls, x: Floats, stop_time: Floats | None, work: Integers | None, ledger: Ledger) -> "Output":
        """For (rows, n, paths)."""
        _, n, paths = x.shape
        return cls(x, 1, n * paths, paths, stop_time, work, ledger)


class Control:
    """Lets one thread watch and cancel the blocks that another runs."""

    _RECORD = np.dtype({"names": ["cancelled", "steps_done"], "formats": ["i8", "i8"], "itemsize": 128})

    def __init__(self) -> None:
        self.record = np.zeros(1, self._RECORD)  # an sds_control, padded to fill its cache lines

    def cancel(self) -> None:
        self.record["cancelled"] = 1

    @property
    def cancelled(self) -> bool:
        return bool(self.record["cancelled"][0])

    @property
    def steps_done(self) -> int:
        """Summed over paths."""
        return int(self.record["steps_done"][0])
