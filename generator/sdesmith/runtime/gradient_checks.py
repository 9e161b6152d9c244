"""The warnings that a run gives of the derivatives that it has found. docs/gradients.md has the method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.directions import Directions
from ..errors import listed
from .checks import Floats
from .gradients import Gradients, derivative_name
from .hold import Hold
from .jobs import Job
from .tails import KEPT, Tails

FEWEST_FOR_TAILS, MOST_FOR_TAILS = 2**11, 2**17  # paths
_MOST_COLUMNS = 256  # whose tails are looked at
_ROUNDING = 1e-10

HEAVY = (
    "a few paths carry it, so its mean may be far off, and no standard error holds. That happens where a state keeps "
    "touching the zero of a root, or where paths part ways, as chaotic ones do. Take a shorter time, "
    "or take differences on one seed with a wide bump, with `sweep`."
)


def names_of(gradients: Gradients, some: NDArray[np.bool_]) -> str:
    """`some` is (columns, labels)."""
    return listed((derivative_name(gradients.columns[i], gradients.labels[j]) for i, j in np.argwhere(some)[:5]), 4)


def not_finite_warning(gradients: Gradients, some: Any) -> str:
    return (
        f"{names_of(gradients, some)}: not finite on some paths that are themselves sound. The slope of a root is "
        "infinite at its zero, as is that by a correlation of 1, and derivatives of chaotic paths overflow in time. "
        "Start off such a point; or scale the derivatives down now and then, on a `Run`. One that you have revived "
        "there needs new derivatives too."
    )


def heavy_warning(gradients: Gradients, some: NDArray[np.bool_]) -> str:
    return f"{names_of(gradients, some)}: the variance looks infinite: {HEAVY}"


def tails_of(values: Floats) -> Tails:
    """Of the first rows of (derivatives, paths)."""
    return Tails.of(values[:_MOST_COLUMNS])


def sizes_of(directions: Directions, job: Job) -> Floats:
    """Of what each derivative is by, or 1 for 0."""

    def size(number: int, name: str) -> float:
        value = job.x0[..., directions.starts[number]] if number in directions.starts else job.params.values[name]
        return float(np.max(abs(value.values if isinstance(value, Hold) else value))) or 1.0

    return np.array([size(number, direction.name) for number, direction in enumerate(directions)])


def heavy_among(tails: Tails, means: Floats, paths: int, natural: Floats) -> NDArray[np.bool_]:
    """For the means of all derivatives, of which `tails` has the first. `natural` has the size that each would have if
    its value were in proportion to what it is by. Far below that it is rounding, as that of a conserved sum is.
    """
    found, some = np.zeros(len(means), bool), means[:_MOST_COLUMNS]
    if paths >= FEWEST_FOR_TAILS:
        is_real = (tails.unusual >= KEPT) & (tails.magnitude > _ROUNDING * natural[:_MOST_COLUMNS])
        margin = 1 + min(2**12 / paths, 1) ** 0.7 / 2  # a small sample shows only the shoulder of a tail
        found[:_MOST_COLUMNS] = is_real & tails.look_heavy(some, paths, margin) & np.isfinite(some)
    return found


def lost_warning(gradients: Gradients, x: Floats) -> str | None:
    """Of a solution or a run. `x` has its first state, which tells the paths that have failed."""
    with np.errstate(all="ignore"):
        if np.isfinite(gradients.array.sum()):
            return None
    is_lost = (~np.isfinite(gradients.array[np.isfinite(x)])).any(axis=0)
    return not_finite_warning(gradients, is_lost) if is_lost.any() else None


def tails_warning(gradients: Gradients, ends: Sequence[Floats], sizes: Floats) -> str | None:
    """Of a solution. `ends` has the last states and tracks, each with an axis of paths first."""
    if len(gradients.array) < FEWEST_FOR_TAILS:
        return None
    last = gradients.array[:MOST_FOR_TAILS, -1, :_MOST_COLUMNS]
    with np.errstate(all="ignore"):
        values = np.nan_to_num(last.reshape(len(last), -1).T[:_MOST_COLUMNS], posinf=0, neginf=0)
        largest = np.fmax.reduce(abs(np.column_stack([each[:KEPT] for each in ends])))[:_MOST_COLUMNS]
        is_heavy, natural = np.zeros(last[0].size, bool), np.nan_to_num(largest[:, None] / sizes).ravel()
        is_heavy[: len(values)] = heavy_among(tails_of(values), values.mean(axis=1), len(last), natural)
    return heavy_warning(gradients, is_heavy.reshape(last.shape[1:])) if is_heavy.any() else None


def erratic_warning(manifest: Mapping[str, Any]) -> str | None:
    """Of several paths, which someone may average."""
    if not (events := [name for name, reached in manifest["erratic"].items() if reached]):
        return None
    return (
        f"{listed(events)}: the event's time moves with `wrt`, and is random or may pass something that is. The "
        "gradient of each path is right, but their mean is not the gradient of the mean: it misses the paths that "
        "gain or lose an event, or have two in the other order. For that, take "
        "differences on one seed, with `sweep`. If single paths are what you want, pass check=False."
    )
