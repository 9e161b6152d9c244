"""What a reference cannot show, if its scheme damps fluctuations that are faster than its steps.

A run and its reference then agree, and both lack them. Halving a step shows them, but only once the step is as short
as they are. So steps are compared with their halves at every length below the reference's own.
"""

from dataclasses import replace

import numpy as np

from ..runtime import coarsen
from ..runtime.checks import Floats
from ..runtime.jobs import Job, Output
from ..runtime.linear import Linearised
from ..runtime.transients import missed_transient
from ..scheme.methods import METHODS
from ..stepper import Stepper

_HALVINGS = 50
_KEPT_SHARE = 2 / 3  # of the steps that are computed
_OFTEN = 0.25  # the share of paths that keep a step, for its length to count as the reference's
# The differences at all lengths add up, in squares, to about this many deviations of a fast linear process.
_DEVIATIONS = 1.15


def hidden_fluctuations(stepper: Stepper, job: Job, ends: Floats) -> float:
    """Their RMS size at the end time. `ends` are the end states of the job's first paths."""
    if stepper.scheme not in METHODS or not METHODS[stepper.scheme].damps:
        return 0.0
    job, grid, ends = job.part(0, len(ends)), job.grid, np.ascontiguousarray(ends)
    longest = float(grid.times[-1] - grid.times[-2]) / max(int(grid.steps[-1]), 1)
    noise = stepper.noise(seed=job.seed, paths=job.paths, steps=2)
    differences = np.array([_difference(stepper, job, ends, longest / 2**k, noise) for k in range(_HALVINGS)])
    with np.errstate(all="ignore"):
        own = 0  # the length of the reference's steps: if they are adaptive, the longest that it may keep
        if job.tolerance is not None:
            is_kept = (abs(differences) <= job.tolerance.allowed(ends)).all(axis=2).mean(axis=1) >= _OFTEN
            own = int(np.argmax(is_kept)) if is_kept.any() else _HALVINGS
        return float(np.sqrt(np.nansum(differences[own + 1 :] ** 2) / job.paths)) / _DEVIATIONS


def loses_a_mode(stepper: Stepper, job: Job, ends: Floats, work: float, tol: float) -> bool:
    """Whether adaptive steps of the usual length damp an oscillation at the end states, or a growing mode."""
    if stepper.scheme not in METHODS or stepper.sde.n == 1:
        return False
    start, end = job.grid.times[[0, -1]]
    rows = _rows(job, end, (end - start) / (_KEPT_SHARE * work), ends, job.grid.segments - 1)
    with np.errstate(all="ignore"):
        return Linearised(stepper.kernel, rows).lost_mode(end - start, np.full(stepper.sde.n, tol)) is not None


def misses_the_start(stepper: Stepper, job: Job) -> bool:
    """Whether fixed steps come out of a first, fast transient in the wrong place."""
    if stepper.scheme not in METHODS:
        return False
    start, end = job.grid.times[[0, -1]]
    rows = _rows(job, start, (end - start) / job.grid.total, np.atleast_2d(job.x0)[:1], 0)
    with np.errstate(all="ignore"):
        return missed_transient(stepper.kernel, rows, job.grid.total) is not None


def _rows(job: Job, t: float, dt: float, x: Floats, segment: int) -> Floats:
    """As in a run's sample, for the job's first paths."""
    paths = np.arange(len(x))
    return np.column_stack([np.full((len(x), 2), [t, dt]), x, *job.params_in(np.full(len(x), segment), paths)])


def _difference(stepper: Stepper, job: Job, x: Floats, dt: float, noise: Floats) -> Floats:
    """Between a last step of this length and its halves."""
    kernel, start = stepper.kernel, float(job.grid.times[-1]) - dt

    def stepped(x: Floats, t: float, dt: float, zeta: Floats) -> Floats:
        grid, result = kernel.grids.of_one_step(t, dt, job.params.holds), np.empty_like(x)
        step = replace(job, grid=grid, x0=x, noise=np.ascontiguousarray(zeta), tolerance=None)
        kernel.run(step, Output.by_path(result, None), threads=1)
        return result

    middle = stepped(x, start, dt / 2, noise[:, :1])
    return stepped(x, start, dt, coarsen(noise, 2)) - stepped(middle, start + dt / 2, dt / 2, noise[:, 1:])
