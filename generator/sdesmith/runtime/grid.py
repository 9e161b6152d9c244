"""Cuts time into segments of equal steps. A segment ends at a saved time, or where an input changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError
from .checks import Floats, floats, number
from .hold import Hold
from .machine import allocate

Integers = NDArray[np.int64]
MOST_STEPS = 2**46


@dataclass(frozen=True)
class Grid:
    """Segment s takes steps[s] steps from times[s] to times[s + 1], and saves to rows[s] unless that is −1."""

    saved: Floats
    times: Floats
    steps: Integers
    rows: Integers
    held: dict[str, Integers] = field(default_factory=dict)  # the row of each Hold, for each segment
    exact_dt: float = 0.0

    @property
    def total(self) -> int:
        return int(self.steps.sum())

    def points(self, after: Integers | None = None) -> Floats:
        """The time after each of these numbers of steps; by default after 0, 1, 2, ... and all of them."""
        if after is None:
            allocate((self.total + 1,), "The grid", "Take a larger dt.", beside=48 * self.total)
            after = np.arange(self.total + 1)
        taken = self.steps > 0
        starts, ends, steps = self.times[:-1][taken], self.times[1:][taken], self.steps[taken]
        segment = np.searchsorted(np.cumsum(steps), after)
        within = after - (np.cumsum(steps) - steps)[segment]
        inside = starts[segment] + within * ((ends - starts) / steps)[segment]
        points = np.where(within == steps[segment], ends[segment], inside)
        return np.where(after == 0, self.times[0], np.where(after == self.total, self.times[-1], points))

    def held_at_saves(self, hold: Hold) -> Floats:
        """An input's value at each saved time."""
        slack = _slack(self.saved[:-1], self.saved[1:], math.inf)
        slack = np.r_[slack, slack[-1]]
        return np.asarray(hold.values[np.maximum(np.searchsorted(hold.times, self.saved + slack, "right") - 1, 0)])


def solve_grid(t: Any, dt: Any, holds: Mapping[str, Hold], given_steps: int | None = None) -> Grid:
    """The grid for an end time or a list of times. Row 0 is the start."""
    saved = floats(t, "t", copy=True)
    if saved.ndim == 0:
        if saved <= 0:
            raise InputError(
                f"t: the end time {saved} is not after the start, 0. For another start, give [start, end]."
            )
        if dt is None and not given_steps:
            raise InputError("dt: an end time needs a step size. Give dt, or a list of times with one step each.")
        dt = float(saved) / given_steps if dt is None and given_steps else dt
        saved = np.array([0.0, saved])
    if saved.ndim != 1 or len(saved) < 2:
        raise InputError(f"t: the shape is {saved.shape}. Give an end time, or a list of the start and later times.")
    grid = _grid(saved, dt, holds, save_start=True)
    if not grid.total:
        raise InputError(f"t: all the times equal {saved[0]}. Give increasing times.")
    return grid


def advance_grid(start: float, end: Any, dt: Any, holds: Mapping[str, Hold]) -> Grid:
    """The grid of one interval. Row 0 is its end."""
    saved = np.array([start, number(end, "t")])
    if saved[1] < start - _slack(saved[:1], saved[1:], math.inf)[0]:
        raise InputError(f"t: the run is at {start} already, and cannot go back to {end}. t is an absolute time.")
    return _grid(saved, dt, holds, save_start=False)


def single_step(t: float, dt: float, holds: Mapping[str, Hold]) -> Grid:
    times = np.array([t, t + dt])
    slack = _slack(times[:1], times[1:], dt)
    if _input_changes(times, slack, holds).size:
        raise InputError(f"params: an input changes inside the step from {t} to {t + dt}. Take the steps of `grid`.")
    return Grid(times, times, np.ones(1, np.int64), np.zeros(1, np.int64), _held(times[:1], slack, holds), dt)


def _slack(starts: Floats, ends: Floats, dt: float) -> Floats:
    """How close two times in an interval must be to count as one: a few roundings, or more if they
    may have piled up, as in a running sum, but always far less than a step.
    """
    scale = np.maximum(abs(starts), abs(ends))
    return np.maximum(2.0**-49 * scale, np.minimum(1e-9 * np.minimum(ends - starts, dt), 1e-11 * scale))


def _grid(saved: Floats, given_dt: Any, holds: Mapping[str, Hold], save_start: bool) -> Grid:
    dt = math.inf if given_dt is None else number(given_dt, "dt", positive=True)
    if not math.isfinite(float(saved.max()) - float(saved.min())):
        raise InputError("t: the times span more than a double can hold. Rescale time.")
    slack = _slack(saved[:-1], saved[1:], dt)
    if (backwards := np.flatnonzero(np.diff(saved) < -slack)).size:
        i = backwards[0] + 1
        raise InputError(f"t: the times are out of order: t[{i}] = {saved[i]} comes after {saved[i - 1]}. Sort them.")

    times, rows = saved, np.arange(len(saved) - 1) + save_start
    if holds:
        times, rows = _merged(saved, rows, _input_changes(saved, slack, holds))
    lengths, slack = np.diff(times), _slack(times[:-1], times[1:], dt)
    with np.errstate(over="ignore"):
        steps = np.where(lengths > slack, np.maximum(np.ceil((lengths - slack) / dt), 1), 0)
    if steps.sum() > MOST_STEPS or (steps.max() > 1 and dt < 2.0**-48 * abs(times).max()):
        raise LimitError(
            f"dt = {dt:g} is too small for times as large as {abs(times).max():g}. Take a larger dt, or shift time."
        )
    held = _held(times[:-1], slack, holds)
    if save_start:  # by a first segment that takes no step
        times, steps, rows = np.r_[times[0], times], np.r_[0, steps], np.r_[0, rows]
        held = {name: np.r_[index[0], index] for name, index in held.items()}
    return Grid(saved, times, steps.astype(np.int64), rows.astype(np.int64), held)


def _input_changes(saved: Floats, slack: Floats, holds: Mapping[str, Hold]) -> Floats:
    """The times, apart from the saved ones, at which an input changes."""
    spans = (hold.times[slice(*np.searchsorted(hold.times, saved[[0, -1]]))] for hold in holds.values())
    changes = np.unique(np.concatenate([np.empty(0), *spans]))
    interval = np.clip(np.searchsorted(saved, changes, "right") - 1, 0, len(slack) - 1)
    gaps = [changes - saved[interval], saved[interval + 1] - changes, np.diff(changes, prepend=-math.inf)]
    apart: Floats = changes[np.minimum.reduce(gaps) > slack[interval]]
    return apart


def _merged(saved: Floats, rows: Integers, changes: Floats) -> tuple[Floats, Integers]:
    positions = np.searchsorted(saved, changes)
    return np.insert(saved, positions, changes), np.insert(rows, positions - 1, -1)


def _held(starts: Floats, slack: Floats, holds: Mapping[str, Hold]) -> dict[str, Integers]:
    held = {}
    for name, hold in holds.items():
        held[name] = np.searchsorted(hold.times, starts + slack, "right").astype(np.int64) - 1
        if held[name][0] < 0:
            raise InputError(
                f"params[{name!r}]: the input starts at {hold.times[0]}, after the run's start at {starts[0]}. "
                "Give it an earlier value, or start later."
            )
    return held
