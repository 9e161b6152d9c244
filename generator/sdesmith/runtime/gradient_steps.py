"""Whether steps that suit the paths suit their derivatives. docs/gradients.md lists the warnings."""

from dataclasses import replace

import numpy as np

from ..data.directions import Directions
from ..errors import listed
from .checks import Floats
from .gradient_checks import sizes_of
from .gradients import derivative_name
from .jobs import Job, Output
from .kernel import Kernel
from .sample import DT, T, X

_TOO_LONG, _NOTABLE = 0.35, 0.2  # a step's error, against what it changes and against the derivative's size
_ADAPTIVE_ERROR = 0.01  # the same, against its size
_SHARE_OF_STEPS, _SHARE_HELD = 0.25, 0.02
PATHS_AGAIN, _LOOSER, _TIGHTER = 8, 32, 8
_SUSPECT, _UNSETTLED = 0.05, 0.2  # changes of a derivative
_SMALL = 0.1  # of the size that it would have by proportion. A change is judged against at least that.
_LOUD = 100.0  # a noise that takes any path off a bound that it can leave


def doubt_of_sample(kernel: Kernel, table: Floats, job: Job) -> str | None:
    """For a run with derivatives, whose steps suit its paths."""
    table = table[table[:, DT] > 0]
    if len(table) == 0:
        return None
    held = held_warning(kernel, table) if job.paths > 1 else None
    return held or _jolt_warning(kernel, job) or _long_step_warning(kernel, table, job)


def held_warning(kernel: Kernel, table: Floats) -> str | None:
    """A path that has been absorbed has lost its derivative, and the few that come near make up for all of them."""
    (count, columns), states, table = kernel.gradient_shape, kernel.manifest["absorbable"], table[table[:, DT] > 0]
    if not states or len(table) == 0:
        return None
    first, own = X + kernel.n + kernel.hidden, X + np.array(states)
    is_held = ~table[:, first : first + count * columns].reshape(-1, count, columns)[:, :, states].any(axis=1)
    for loudness in (_LOUD, -_LOUD):
        is_held &= kernel.stepped(table, loudness)[:, own] == table[:, own]
    shares = is_held.mean(axis=0)
    if not (names := [kernel.state[i] for i, share in zip(states, shares, strict=True) if share > _SHARE_HELD]):
        return None
    return (
        f"{listed(names, 4)}: held at a bound, or at the zero of a root, in {shares.max():.0%} of the steps that were "
        "looked at. A path loses its derivatives there, so the gradient of a mean may be far off. Take differences on "
        "one seed, with `sweep`; or a shorter time, or values that keep the paths off that point."
    )


def _jolt_warning(kernel: Kernel, job: Job) -> str | None:
    events = [name for name in kernel.manifest["moving"] if name not in kernel.manifest["stopping"]]
    if job.tolerance is not None or not kernel.manifest["implicit"] or not events:
        return None
    return (
        f"{listed(events)}: the event's time moves with `wrt`. In a stiff model its derivative then begins with a "
        "large, fast transient, which fixed implicit steps do not follow. Give a tolerance."
    )


def unsettled_warning(kernel: Kernel, job: Job, directions: Directions, ends: Floats | None = None) -> str | None:
    """Adaptive steps hold the error of a derivative only to its size at the time, which in a sudden change may be far
    above its size at the end. So some paths are run again, with other tolerances. `ends` is as `_ends` gives it.
    """
    if job.tolerance is None:
        return None
    paths, tolerance = min(job.paths, PATHS_AGAIN), job.tolerance
    job = replace(job.part(0, paths), sample=None, is_checked=False)
    job = replace(job, noise=None if job.noise is None else job.noise[:paths])
    own = _ends(kernel, job) if ends is None else ends[:paths]
    natural = abs(own[..., :1]) / sizes_of(directions, job)

    def changed(factor: float, share: float) -> list[str]:
        other = tolerance._replace(rtol=factor * tolerance.rtol, atol=factor * tolerance.atol)
        with np.errstate(all="ignore"):
            change = abs(_ends(kernel, replace(job, tolerance=other)) - own)
            is_off = change[..., 1:] > share * np.maximum(abs(own[..., 1:]), _SMALL * natural)
        is_off &= abs(own[..., :1]) > tolerance.atol[:, None]  # or the state itself is not followed
        return [directions.labels[i] for i in np.flatnonzero(is_off.any(axis=1).mean(axis=0) > 0.5)]

    # A looser tolerance is cheap, and clears most runs.
    if not (names := changed(_LOOSER, _SUSPECT) and changed(1 / _TIGHTER, _UNSETTLED)):
        return None
    return (
        f"The derivatives by {listed(names, 4)} are not settled at this tolerance, which holds for the paths alone. "
        f"One that is {_TIGHTER} times as tight changes some by over {_UNSETTLED:.0%} on most of the first "
        "paths. Lower the tolerance until they stop changing."
    )


def _ends(kernel: Kernel, job: Job) -> Floats:
    """(paths, n, 1 + directions): the last states, each followed by its derivatives."""
    (count, columns), rows = kernel.gradient_shape, len(job.grid.saved)
    x, gradient = np.empty((job.paths, rows, kernel.n)), np.empty((job.paths, rows, count, columns))
    stop_time = np.full(job.paths, np.inf) if kernel.stops else None
    kernel.run(job, Output.by_path(x, stop_time).with_gradient(gradient, "prds"), threads=1)
    return np.dstack([x[:, -1], gradient[:, -1, :, : kernel.n].swapaxes(1, 2)])


def _long_step_warning(kernel: Kernel, table: Floats, job: Job) -> str | None:
    """Steps that suit a path may not suit its derivatives, as when it rests at an equilibrium."""
    assert job.gradient0 is not None
    count, columns = kernel.gradient_shape
    table, first = table[np.argsort(table[:, T], kind="stable")], kernel.n + kernel.hidden
    with np.errstate(all="ignore"):
        difference, change, after = abs(_compared(kernel, table)[:, first : first + count * columns])
        before = abs(table[:, X + first : X + first + count * columns].T)
        size = np.fmax(np.fmax.accumulate(np.fmax(before, after), axis=1), job.gradient0.reshape(-1, 1))  # so far
        is_off = (difference > _TOO_LONG * change) & (difference > _NOTABLE * size)
        if job.tolerance is not None:
            is_off = difference > _ADAPTIVE_ERROR * size
        shares = np.where(is_off & (before > 0), difference / size, 0)  # one that only begins to move is always off
    shares[np.arange(len(shares)) % columns >= kernel.n] = 0  # a track only follows the states
    suspects = np.flatnonzero(np.count_nonzero(shares, axis=1) > _SHARE_OF_STEPS * np.count_nonzero(before, axis=1))
    if not suspects.size:
        return None
    names, labels = kernel.state, kernel.manifest["directions"]
    found = listed((derivative_name(names[i % columns], labels[i // columns]) for i in suspects[:5]), 4)
    cause = "The tolerance holds for the paths alone, and they" if job.tolerance else "The paths themselves"
    return (
        f"Steps of up to {table[:, DT].max():.3g} are too long for {found}: halving one changes that by up to "
        f"{shares[suspects].max():.2g} of its size. {cause} hardly feel what moves it, as at "
        "an equilibrium. Take a smaller dt."
    )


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
