"""Estimates how late `stop` is, from where some paths started and where they stopped."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import rounded_down
from .jobs import Job
from .kernel import Kernel
from .sample import DT, T, X

MOST_ENDINGS = 128
# Looking only at steps acts like a threshold that is this many deviations further (Broadie, Glasserman and Kou, 1997).
_SHIFT = 0.5826
_TOO_LATE, _COMFORTABLE = 0.075, 0.02
# If only this share of the paths stop, what is missed has to stand out from the chance in their number.
_RARE, _STANDARD_ERRORS = 0.1, 3


def endings(job: Job, final: Floats, stop_time: Floats) -> Floats:
    """(paths, 2, width): the first and the last row of some paths that stopped. `final` is (paths, n)."""
    grid = job.grid
    stopped = np.flatnonzero((grid.times[0] < stop_time) & (stop_time < np.inf))
    rows = stopped[:: max(len(stopped) // MOST_ENDINGS, 1)][:MOST_ENDINGS]
    times, n = stop_time[rows], final.shape[1]
    segments = np.searchsorted(grid.times, times) - 1
    table = np.empty((len(rows), 2, X + n + len(job.params.values)))
    table[:, 0, T], table[:, 1, T] = grid.times[0], times
    steps = grid.steps[segments * grid.steps_stride]
    table[:, :, DT] = ((grid.times[segments + 1] - grid.times[segments]) / np.maximum(steps, 1))[:, None]
    table[:, 0, X : X + n], table[:, 1, X : X + n] = job.x0[rows] if job.x0.ndim == 2 else job.x0, final[rows]
    table[:, :, X + n :] = job.params_in(segments, rows)[:, None]
    return table


def late_stop_warning(kernel: Kernel, table: Floats, stopped: int, paths: int) -> str | None:
    if not len(table):
        return None
    found = np.empty((3, kernel.manifest["crossings"], len(table), 2))
    kernel.engine.margins(kernel.module.RECORD, table.reshape(-1, table.shape[2]), found)
    start, (end, drift, variance) = found[0, ..., 0], found[..., 1]
    dt, elapsed = table[:, 1, DT], table[:, 1, T] - table[:, 0, T]
    with np.errstate(all="ignore"):
        deviation, distance, helping = np.sqrt(variance * dt), abs(start), -np.sign(start) * drift
        just_crossed = (start * end <= 0) & (distance > 0) & (abs(end) <= 5 * deviation + abs(drift) * dt)
        # A further threshold takes longer in proportion; and more so, where only the noise can get a path there.
        sensitivity = 1 / distance + np.maximum(distance / elapsed - helping, 0) / variance
        late = np.where(just_crossed & (variance > 0), _SHIFT * deviation * sensitivity, 0).max(axis=0)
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
