"""The warnings that a run gives of its derivatives. docs/gradients.md has the method."""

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
from .kernel import Kernel
from .sample import DT, T, X
from .tails import KEPT, Tails

FEWEST_FOR_TAILS, MOST_FOR_TAILS = 2**11, 2**17  # paths
_MOST_COLUMNS = 256  # whose tails are looked at
_TOO_LONG, _NOTABLE = 0.35, 0.2  # a step's error, against what it changes and against the derivative's size
_TOLERANCES, _LEAST, _MOST = 100, 1e-5, 0.01  # the same for adaptive steps: so many relative tolerances, within these
_SHARE_OF_STEPS = 0.25
_ROUNDING = 1e-10

HEAVY = (
    "a few paths carry it, so its mean may be far off, and no standard error holds. That happens where a state keeps "
    "touching the zero of a root, or where paths part ways, as chaotic ones do. Take longer steps or a shorter time, "
    "or take differences on one seed with a wide bump, with `sweep`."
)


def names_of(gradients: Gradients, some: NDArray[np.bool_]) -> str:
    """`some` is (columns, labels)."""
    return listed((derivative_name(gradients.columns[i], gradients.labels[j]) for i, j in np.argwhere(some)[:5]), 4)


def not_finite_warning(gradients: Gradients, some: Any) -> str:
    return (
        f"{names_of(gradients, some)}: not finite on some paths that are themselves sound. The slope of a root is "
        "infinite at its zero, as is that by a correlation of 1, and derivatives of chaotic paths overflow in time. "
        "Start off such a point; or scale the derivatives down now and then, on a `Run`."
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
        found[:_MOST_COLUMNS] = is_real & tails.look_heavy(some, paths) & np.isfinite(some)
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
        f"{listed(events)}: the event's time is random, and moves with `wrt`. The gradient of each path is right, but "
        "their mean is not the gradient of the mean: it misses the paths that gain or lose an event. For that, take "
        "differences on one seed, with `sweep`. If single paths are what you want, pass check=False."
    )


def long_step_warning(kernel: Kernel, table: Floats, job: Job) -> str | None:
    """Steps that suit a path may not suit its derivatives, as when it rests at an equilibrium."""
    table, (count, columns) = table[table[:, DT] > 0], kernel.gradient_shape
    if job.gradient0 is None or len(table) == 0:
        return None
    table, first = table[np.argsort(table[:, T], kind="stable")], kernel.n + kernel.hidden
    with np.errstate(all="ignore"):
        difference, change, after = abs(_compared(kernel, table)[:, first : first + count * columns])
        before = abs(table[:, X + first : X + first + count * columns].T)
        size = np.fmax(np.fmax.accumulate(np.fmax(before, after), axis=1), job.gradient0.reshape(-1, 1))  # so far
        is_off = (difference > _TOO_LONG * change) & (difference > _NOTABLE * size)
        if job.tolerance is not None:
            is_off = difference > _allowed_share(job, table[:, X : X + kernel.n]) * size
        shares = np.where(is_off & (before > 0), difference / size, 0)  # one that only begins to move is always off
    suspects = np.flatnonzero(np.count_nonzero(shares, axis=1) > _SHARE_OF_STEPS * np.count_nonzero(before, axis=1))
    if not suspects.size:
        return None
    names: Sequence[str] = [*kernel.state, *kernel.manifest["tracks"]]
    labels = kernel.manifest["directions"]
    found = listed((derivative_name(names[i % columns], labels[i // columns]) for i in suspects[:5]), 4)
    cause = "The tolerance holds for the paths alone, and they" if job.tolerance else "The paths themselves"
    return (
        f"Steps of up to {table[:, DT].max():.3g} are too long for {found}: halving one changes that by up to "
        f"{shares[suspects].max():.2g} of its size. {cause} hardly feel what moves it, as at "
        "an equilibrium. Take a smaller dt."
    )


def _allowed_share(job: Job, x: Floats) -> float:
    assert job.tolerance is not None
    relative = job.tolerance.rtol or np.min(job.tolerance.atol / abs(x).max(axis=0))
    return float(np.clip(_TOLERANCES * relative, _LEAST, _MOST))


def _compared(kernel: Kernel, table: Floats) -> Floats:
    """(3, width, rows), as sds_compare_halves gives. An implicit step need not follow fast noise, so it gets none."""
    found = np.empty((3, kernel.width, len(table)))
    kernel.engine.compare_halves(kernel.module.RECORD, table, 0, found)
    if not kernel.manifest["implicit"]:
        return found
    halves = table.copy()
    halves[:, DT] /= 2
    halves = kernel.stepped(halves, 0.0)
    halves[:, T] += halves[:, DT]
    start, whole, end = (
        rows[:, X : X + kernel.width].T for rows in (table, kernel.stepped(table, 0.0), kernel.stepped(halves, 0.0))
    )
    is_judged = (found[0] != 0) & np.isfinite(whole - end)  # not near a bound or a root
    return np.where(is_judged, np.stack([whole - end, end - start, end]), 0)
