"""Cuts time into segments of equal steps. A segment ends at a saved time, or where an input changes.

How many steps an interval takes, and when two times count as one, is decided by the engine's sds_grid.h.
It knows only doubles, so dt and the inputs' times are first corrected for the rounding of narrower floats.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError
from .checks import Floats, floats, number
from .hold import Hold
from .machine import allocate
from .times import moved_onto, out_of_order, precision, rounding, stretched

Integers = NDArray[np.int64]
_BYTES_TO_FIND_A_POINT = 48


@dataclass(frozen=True)
class Grid:
    """Segment s takes steps[s] steps from times[s] to times[s + 1]. sds_grid in sds.h tells the rest."""

    saved: Floats
    times: Floats
    steps: Integers  # it has a single entry if all segments are alike
    total: int
    saves_start: bool
    rows: Integers | None = None
    exact_dt: float = 0.0
    dt: float = math.inf  # that cuts `times`, as doubles, into these steps
    held: dict[str, Integers] = field(default_factory=dict)  # the row of each Hold, for each segment,
    held_at_saves: dict[str, Integers] = field(default_factory=dict)  # and for each saved time
    holds: dict[str, Hold] = field(default_factory=dict)  # with their times as they were used

    @property
    def segments(self) -> int:
        return len(self.times) - 1

    @property
    def steps_stride(self) -> int:
        return int(len(self.steps) > 1)

    def points(self, after: Integers | None = None) -> Floats:
        """The time after each of these numbers of steps; by default after 0, 1, 2, ... and all of them."""
        if after is None:
            allocate((self.total + 1,), "The grid", "Take a larger dt.", beside=_BYTES_TO_FIND_A_POINT * self.total)
            after = np.arange(self.total + 1)
        steps = np.broadcast_to(self.steps, self.segments)
        taken = steps > 0
        starts, ends, steps = self.times[:-1][taken], self.times[1:][taken], steps[taken]
        segment = np.searchsorted(np.cumsum(steps), after)
        within = after - (np.cumsum(steps) - steps)[segment]
        inside = starts[segment] + within * ((ends - starts) / steps)[segment]
        points = np.where(within == steps[segment], ends[segment], inside)
        return np.where(after == 0, self.times[0], np.where(after == self.total, self.times[-1], points))

    def steps_until(self, times: Floats) -> Integers:
        """How many steps it takes to reach each of these times. Rounding may put one a little past a step's end."""
        steps = np.broadcast_to(self.steps, self.segments)
        places = np.interp(times, self.times, np.r_[0, np.cumsum(steps)])
        rounding = 2**-49 * abs(self.times).max() * self.total / max(self.times[-1] - self.times[0], 2**-1000)
        counts: Integers = np.ceil(places - min(max(rounding, 1e-6), 0.5)).astype(np.int64)
        return counts


def saved_times(t: Any) -> Floats:
    """A copy of a list of times; or 0 and an end time."""
    saved = floats(t, "t", copy=True)
    if saved.ndim == 0:
        if saved <= 0:
            raise InputError(
                f"t: the end time {saved} is not after the start, 0, and an SDE is solved only forwards in time. "
                "For an earlier start, give [start, end]."
            )
        return np.array([0.0, saved])
    if saved.ndim != 1 or len(saved) < 2:
        raise InputError(f"t: the shape is {saved.shape}. Give an end time, or a list of the start and later times.")
    return saved


def longest_step(t: Any, saved: Floats, dt: Any, given_steps: int | None = None) -> float:
    """dt, checked; infinite if each interval is one step."""
    if dt is not None:
        return number(dt, "dt", positive=True)
    if len(saved) > 2 or np.ndim(t):  # np.ndim would convert a long list again
        return math.inf
    if not given_steps:
        raise InputError(
            "dt: an end time needs a step size. Give dt, a tolerance with rtol or atol, or a list of times "
            "with one step each."
        )
    return float(saved[1]) / given_steps


class Grids:
    """Makes grids by the rule of one engine."""

    def __init__(self, engine: ModuleType) -> None:
        self._engine, self.most_steps = engine, int(engine.MOST_STEPS)

    def to_solve(self, t: Any, dt: Any, holds: Mapping[str, Hold], given_steps: int | None = None) -> Grid:
        """The grid for an end time or a list of times. Row 0 is the start. `given_steps` can stand in for dt."""
        saved = saved_times(t)
        grid = self._grid(saved, longest_step(t, saved, dt, given_steps), _roundings(dt, t), holds, saves_start=True)
        if not grid.total:
            raise InputError(f"t: all the times equal {saved[0]}. Give increasing times.")
        return grid

    def to_advance(self, start: float, end: Any, dt: Any, holds: Mapping[str, Hold]) -> Grid:
        """The grid of one interval. Row 0 is its end."""
        saved = np.array([start, number(end, "t")])
        if saved[1] < start - self._slack(saved, math.inf)[0]:
            raise InputError(f"t: the run is at {start} already, and cannot go back to {end}. t is an absolute time.")
        return self._grid(saved, longest_step(saved, saved, dt), _roundings(dt, start, end), holds, saves_start=False)

    def of_one_step(self, given_t: Any, given_dt: Any, holds: Mapping[str, Hold]) -> Grid:
        t, dt = number(given_t, "t"), number(given_dt, "dt", positive=True)
        times = np.array([t, t + dt])
        slack, holds = self._slack(times, dt), _aligned(holds, times, max(_roundings(given_dt, given_t)), dt)
        if _input_changes(times, slack, holds).size:
            raise InputError(
                f"params: an input changes inside the step from {t} to {t + dt}. Take the steps of `grid`."
            )
        held = _held(times[:1], slack, holds)
        return Grid(times, times, np.ones(1, np.int64), total=1, saves_start=False, exact_dt=dt, held=held)

    def _grid(
        self,
        saved: Floats,
        given_dt: float,
        roundings: tuple[float, float],
        holds: Mapping[str, Hold],
        saves_start: bool,
    ) -> Grid:
        of_dt, of_saved = roundings
        dt = stretched(given_dt, saved, of_dt, of_saved)
        steps, total = self._cut(saved, dt)
        if not holds:
            return Grid(saved, saved, steps, total, saves_start, dt=dt)

        holds = _aligned(holds, saved, of_saved, dt)
        changes = _input_changes(saved, self._slack(saved, dt), holds)
        positions = np.searchsorted(saved, changes)
        times = np.insert(saved, positions, changes)
        dt = stretched(given_dt, times, of_dt, max(of_saved, rounding(*(hold.precision for hold in holds.values()))))
        rows = np.insert(np.arange(len(saved) - 1, dtype=np.int64) + saves_start, positions - 1, -1)
        held = _held(times[:-1], self._slack(times, dt), holds)
        slack = self._slack(saved, math.inf)
        moments = saved + np.r_[slack, slack[-1]]
        at_saves = {name: np.maximum(_rows_at(hold, moments), 0) for name, hold in holds.items()}
        steps, total = self._cut(times, dt)
        return Grid(
            saved, times, steps, total, saves_start, rows, dt=dt, held=held, held_at_saves=at_saves, holds=holds
        )

    def _cut(self, times: Floats, dt: float) -> tuple[Integers, int]:
        steps = np.empty(len(times) - 1, np.int64)
        found = self._engine.cut(times, dt, steps)
        if found["verdict"] == "too wide":
            raise InputError("t: the times span more than a double can hold. Rescale time.")
        if found["verdict"] == "backwards":
            raise out_of_order(times, found["interval"] + 1, "t")
        if found["verdict"] == "too fine":
            raise LimitError(
                f"dt = {dt:g} is too small for times as large as {abs(times).max():g}. Take a larger dt, or shift time."
            )
        return steps[:1].copy() if found["alike"] else steps, found["total"]

    def _slack(self, times: Floats, dt: float) -> Floats:
        """How close two times in each interval must be to count as one."""
        slack = np.empty(len(times) - 1)
        self._engine.slack(times, dt, slack)
        return slack


def _roundings(dt: Any, *times: Any) -> tuple[float, float]:
    return 0.0 if dt is None else rounding(precision(dt)), rounding(*map(precision, times))


def _aligned(holds: Mapping[str, Hold], saved: Floats, of_saved: float, dt: float) -> dict[str, Hold]:
    """The inputs, with a change that is meant to fall on a saved time, or on another's change, put exactly there."""
    aligned: dict[str, Hold] = {}
    for name, hold in sorted(holds.items(), key=lambda entry: rounding(entry[1].precision)):
        own, times = rounding(hold.precision), hold.times
        for other in aligned.values() if own else ():
            times = moved_onto(other.times, times, own, dt)
        times = moved_onto(saved, times, max(own, of_saved), dt) if own or of_saved else times
        aligned[name] = hold if times is hold.times or np.array_equal(times, hold.times) else hold.with_times(times)
    return aligned


def _input_changes(saved: Floats, slack: Floats, holds: Mapping[str, Hold]) -> Floats:
    """The times, apart from the saved ones, at which an input changes."""
    spans = (hold.times[slice(*np.searchsorted(hold.times, saved[[0, -1]]))] for hold in holds.values())
    changes = np.unique(np.concatenate([np.empty(0), *spans]))
    interval = np.clip(np.searchsorted(saved, changes, "right") - 1, 0, len(slack) - 1)
    gaps = [changes - saved[interval], saved[interval + 1] - changes, np.diff(changes, prepend=-math.inf)]
    apart: Floats = changes[np.minimum.reduce(gaps) > slack[interval]]
    return apart


def _rows_at(hold: Hold, moments: Floats) -> Integers:
    return np.searchsorted(hold.times, moments, "right").astype(np.int64) - 1


def _held(starts: Floats, slack: Floats, holds: Mapping[str, Hold]) -> dict[str, Integers]:
    held = {name: _rows_at(hold, starts + slack) for name, hold in holds.items()}
    for name, hold in holds.items():
        if held[name][0] < 0:
            raise InputError(
                f"params[{name!r}]: the input starts at {hold.times[0]}, after the run's start at {starts[0]}. "
                "Give it an earlier value, or start later."
            )
    return held
