"""Times as users give them: perhaps out of order, or with fewer digits than a double has."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import Floats

_ROUNDINGS = 2  # units in the last place, which cover start + i·step
_SHARE_OF_A_STEP = 0.1  # a larger difference is meant, however coarse the numbers are
_NARROW = (np.float16, np.float32)


def precision(value: Any) -> type[np.floating[Any]]:
    """The type of float in which a number, an array or a list of them was given."""
    if type(value) in (list, tuple):
        kinds = {precision(entry) for entry in (*value[:2], *value[-1:])}
        return next((kind for kind in _NARROW if kind in kinds), np.float64)
    kind = np.float64 if type(value) in (float, int) else np.asarray(value).dtype.type
    return kind if kind in _NARROW else np.float64


def rounding(*precisions: type[np.floating[Any]]) -> float:
    """How far such numbers may be from what was meant, relative to their size. The engine allows for doubles."""
    return max((_ROUNDINGS * float(np.finfo(kind).eps) for kind in precisions if kind in _NARROW), default=0.0)


def stretched(dt: float, times: Floats, of_dt: float, of_times: float) -> float:
    """dt, lengthened just so far that these roundings give no interval one more step."""
    if not (of_dt or of_times) or dt == math.inf:
        return dt
    with np.errstate(all="ignore"):  # the engine refuses times that overflow here
        lengths, sizes = np.diff(times), np.maximum(abs(times[:-1]), abs(times[1:]))
        steps = np.rint(lengths / dt)
        doubt = np.minimum(of_times * sizes + of_dt * lengths, _SHARE_OF_A_STEP * dt)
        whole = (steps > 0) & (abs(lengths - steps * dt) <= doubt)
    return float((lengths[whole] / steps[whole]).max(initial=dt))


def moved_onto(anchors: Floats, times: Floats, of_times: float, dt: float) -> Floats:
    """The increasing `times`, with those that only this rounding sets apart from an anchor put on it."""
    after = np.minimum(np.searchsorted(times, anchors), len(times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(abs(times[before] - anchors) < abs(times[after] - anchors), before, after)
    gaps = np.diff(times, prepend=-math.inf, append=math.inf)
    room = _SHARE_OF_A_STEP * np.minimum(np.minimum(gaps[nearest], gaps[nearest + 1]), dt)
    distances = abs(times[nearest] - anchors)
    close = np.flatnonzero(distances <= np.minimum(of_times * abs(anchors), room))
    close = close[np.argsort(-distances[close], kind="stable")]  # of two anchors, the closer comes last and wins
    moved = times.copy()
    moved[nearest[close]] = anchors[close]
    return moved


def out_of_order(times: Floats, i: int, place: str) -> InputError:
    """The error for times at which a run is to save, of which number i is the first that goes back."""
    if (times[1:] <= times[:-1]).all():
        return InputError(
            f"{place}: the times decrease, from {times[0]} to {times[-1]}, and an SDE cannot be solved backwards in "
            "time. Start at the earliest time. For a reverse-time equation, write the model in s = T - t."
        )
    return InputError(
        f"{place}: the times are out of order: t[{i}] = {times[i]} comes after {times[i - 1]}. Sort them."
    )
