"""Estimates how late `stop` is, from where some paths started and where they stopped."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import rounded_down
from .jobs import Job
from .kernel import Kernel
from .sample import DT, T, X

MOST_ENDINGS, _POINTS = 128, 9
# Looking only at steps acts like a threshold that is this many deviations further (Broadie, Glasserman and Kou, 1997).
_SHIFT = 0.5826
_TOO_LATE, _COMFORTABLE = 0.08, 0.02
_TELLING = 16  # paths. Fewer may have been quick by chance.
_MOST_UPHILL = 3  # times the plain estimate, since in several states the straight way is not the true one
# If only this share of the paths stop, what is missed has to stand out from the chance in their number.
_RARE, _STANDARD_ERRORS = 0.1, 3


def endings(kernel: Kernel, job: Job, final: Floats, stop_time: Floats) -> Floats:
    """(paths, 2, width): the first and the last row of some paths that stopped. `final` is (paths, n)."""
    grid = job.grid
    stopped = np.flatnonzero((grid.times[0] < stop_time) & (stop_time < np.inf))
    rows = stopped[:: max(len(stopped) // MOST_ENDINGS, 1)][:MOST_ENDINGS]
    segments, start = np.searchsorted(grid.times, stop_time[rows]) - 1, job.x0[rows] if job.x0.ndim == 2 else job.x0
    steps = np.maximum(grid.steps[segments * grid.steps_stride], 1)
    dt = (grid.times[segments + 1] - grid.times[segments]) / steps
    hidden = np.zeros((len(rows), kernel.width - kernel.n))
    last = np.column_stack([stop_time[rows], dt, final[rows], hidden, *job.params_in(segments, rows)])
    table = np.stack([last, last], axis=1)
    table[:, 0, T], table[:, 0, X : X + final.shape[1]] = grid.times[0], start
    return table


def late_stop_warning(kernel: Kernel, table: Floats, stopped: int, paths: int) -> str | None:
    if not len(table):
        return None
    # The model on the straight way from each start to its end: (comparisons, paths, points).
    way = table[:, :1] + np.linspace(0, 1, _POINTS)[:, None] * (table[:, 1:] - table[:, :1])
    way[:, -1] = table[:, 1]
    gap, drift, variance = found = np.empty((3, kernel.manifest["crossings"], *way.shape[:2]))
    kernel.engine.margins(kernel.module.RECORD, way.reshape(-1, way.shape[2]), found)
    dt, elapsed = table[:, 1, DT], table[:, 1, T] - table[:, 0, T]
    with np.errstate(all="ignore"):
        towards = -np.sign(gap[..., :1])
        gap, drift = towards * gap, towards * drift
        deviation = np.sqrt(variance[..., -1] * dt)
        just_crossed = (
            (gap[..., 0] < 0) & (gap[..., -1] >= 0) & (gap[..., -1] <= 5 * deviation + abs(drift[..., -1]) * dt)
        )
        late = _SHIFT * deviation * _sensitivity(gap, drift, variance, elapsed)
        late = np.where(just_crossed & (deviation > 0), late, 0).max(axis=0)
        typical = float(np.median(late[late > 0])) * np.mean(late > 0) if late.any() else 0.0
    chance = _STANDARD_ERRORS / np.sqrt(stopped) if stopped < _RARE * paths else 0.0
    if not max(_TOO_LATE, chance) < typical < np.inf:
        return None
    names = listed((kernel.state[i] for i in kernel.manifest["watched"]), 4)
    size = f"roughly {typical:.0%} late" if typical < 0.5 else "far too late"
    return (
        f"`stop` is tested only after whole steps, and at dt = {dt.max():.3g} it misses many crossings of {names} "
        f"between them. Paths stop {size}, or not at all. Find the crossings inside the steps with `events`, or "
        f"try dt = {rounded_down(dt.max() * (_COMFORTABLE / typical) ** 2):g}."
    )


def _sensitivity(gap: Floats, drift: Floats, variance: Floats, elapsed: Floats) -> Floats:
    """By what share of itself the time grows if the threshold is a unit further. The gap rises to 0 on the way."""
    distance, last_drift, last_variance = -gap[..., 0], drift[..., -1], variance[..., -1]
    # In proportion to the way; and more so, where the noise has to outrun the drift to get there in time.
    pace = distance / elapsed if len(elapsed) >= _TELLING else 0.0
    in_time = 1 / distance + np.maximum(pace - last_drift, 0) / last_variance
    # Uphill, paths try many times, and only the top of the hill counts: the slope of the scale function.
    widths = np.diff(gap)
    rises = _midway(np.nan_to_num(2 * drift / variance)) * widths
    weights = np.exp(np.cumsum(rises[..., ::-1], axis=-1)[..., ::-1] - rises / 2)
    uphill = 1 / (weights * abs(widths)).sum(axis=-1)
    restoring = np.maximum(drift[..., 0] - last_drift, 0) / distance
    estimate = np.fmax(in_time, np.fmin(uphill, _MOST_UPHILL * in_time))
    return np.asarray(np.fmin(estimate, _delay(drift.min(axis=-1), last_variance * restoring) / elapsed))


def _midway(values: Floats) -> Floats:
    return (values[..., 1:] + values[..., :-1]) / 2


def _delay(drift: Floats, spread: Floats) -> Floats:
    """The mean time to go a unit further, if the drift is linear: Siegert's formula, with a rough erfcx.

    `spread` is the variance in unit time, times the drift's restoring slope.
    """
    speed = np.sqrt(spread / np.pi)
    helped = 1 / (abs(drift) + speed)
    return np.where(drift >= 0, helped, 2 * np.exp(drift**2 / spread) / speed - helped)
