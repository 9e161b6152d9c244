"""The warnings that implicit steps have lost something faster than they are. docs/trust.md has the method."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import Farthest, rounded_down
from .jobs import Job
from .kernel import Kernel
from .linear import Linearised
from .sample import DT, T, X
from .stiffness import Fluctuations, some_rows
from .tally import Tally
from .transients import missed_transient

# In a linear model, a fifth of the variance is lost once a step gives less than this, against a shorter step;
_DAMPED = 1.1
_BUILT_UP = 1.6  # or, by the trapezoid rule, once all the steps of the run together do.
_SOME_ROWS = 0.25  # of the sample
_NEGLIGIBLE = 0.1  # of a state's variance over the paths
_ROUNDING = 1e-10  # of its size
_SKIPPED = 2  # tolerances, up to which adaptive steps need not follow a fast fluctuation
_RESOLVED = 4  # steps within the one that gives the most variance
_RARELY_REPLACED, _REPLACED_AT_THE_START = 0.002, 3  # a share of the steps, and a number of them
_SMALL = 0.02  # of a state's size
_FOLLOWED = 0.2  # radians of a mode, in a step
_MOST_FEEDING, _FIRST_ROWS = 8, 4


def shattered_warning(tally: Tally) -> str | None:
    if not tally.shattered:
        return None
    return (
        f"dt is too long for the model at times: {tally.shattered:,} step(s), the first ending at t = "
        f"{tally.first_shattered:.6g}, had to be halved again and again before Newton's method converged. The solution "
        "moves fast there, and nothing controls the error. Give rtol or atol, or take a smaller dt."
    )


def lost_mode_warning(kernel: Kernel, table: Floats, variance: Floats | None, job: Job) -> str | None:
    if kernel.n == 1 or not (table[:, DT] > 0).any():
        return None
    least = _least_to_matter(kernel, table, variance, job)
    if not (mode := Linearised(kernel, table).lost_mode(_duration(job), least)):
        return None
    what = f"an oscillation of period {2 * np.pi / abs(mode.rate.imag):.2g}" if mode.rate.imag else "an unstable mode"
    growth = f", which should grow at a rate of {mode.rate.real:.2g}" * (mode.rate.real * _duration(job) > 1)
    return (
        f"The steps damp {what} in {listed((kernel.state[i] for i in mode.states), 4)}{growth}. They are too long to "
        f"follow it, so it comes out too small, or not at all. Give dt = {rounded_down(_FOLLOWED / abs(mode.rate)):g} "
        "or less, with a tolerance too; scheme='trapezoid' damps it least."
    )


def transient_warning(kernel: Kernel, table: Floats, farthest: Farthest | None, job: Job) -> str | None:
    """Of fixed steps: at the start, and at the end, where the trapezoid rule may still ring."""
    rows = table[(table[:, T] == job.grid.times[0]) & (table[:, DT] > 0)]
    rows = rows[:: -(-len(rows) // _FIRST_ROWS) or 1]
    if farthest and not kernel.manifest["damps"]:
        rows = np.vstack([rows, farthest.last_row])
    if not len(rows) or not (found := missed_transient(kernel, rows, job.grid.total)):
        return None
    state, time, own, right = found
    fault = "overshoots or skips" if kernel.manifest["damps"] else "rings after"
    return (
        f"dt = {rows[:, DT].max():.3g} {fault} a fast transient: without noise, its steps give {kernel.state[state]} = "
        f"{own:.3g} at t = {time:.3g}, where shorter ones give {right:.3g}. Give rtol or atol, so that the steps "
        "shorten there."
    )


def damping_warning(kernel: Kernel, table: Floats, variance: Floats | None, job: Job, tally: Tally) -> str | None:
    """`variance` is that of the end states, over some paths."""
    rows = some_rows(table)
    if not len(rows) or not kernel.manifest["counts"]["normals"]:
        return None
    found, x = Fluctuations.at(kernel, rows), rows[:, X : X + kernel.n]
    matters = found.most > (_ROUNDING * abs(x) if job.tolerance is None else job.tolerance.allowed(x)) ** 2
    if variance is not None:
        matters &= ~(found.most <= _NEGLIGIBLE * variance)
    steps = max(job.grid.total, 2)

    if kernel.manifest["damps"]:
        is_lost, cause = found.own < _DAMPED * found.most, "scheme='implicit' damps them"
        remedy = "Use scheme='trapezoid', which keeps their variance, or take"
    elif job.tolerance is not None:
        is_lost, cause = found.own < _DAMPED * found.most, "scheme='trapezoid' keeps them only on even steps"
        remedy = "Lower their atol, or take fixed"
    elif tally.fallback > max(_RARELY_REPLACED, _REPLACED_AT_THE_START / steps):
        # The trapezoid rule builds up a fast variance over many steps, and one step at a bound undoes that.
        is_lost = (found.own < _DAMPED * found.most) & np.isin(range(kernel.n), kernel.manifest["bounded"])
        cause = f"{tally.fallback:.1%} of the steps are near a bound, where scheme='trapezoid' cannot keep them"
        remedy = "At a reflecting bound the mean is wrong too. Take"
    else:
        is_lost = steps * found.own < _BUILT_UP * found.most
        cause, remedy = "this run is too short for scheme='trapezoid' to build them up", "Run for longer, or take"
    if not (lost := np.flatnonzero((is_lost & matters).mean(axis=0) >= _SOME_ROWS)).size:
        if job.tolerance is not None:  # a few long steps may take most of the time, and escape the sample
            rows = rows.copy()
            rows[:, DT] = np.max(np.diff(job.grid.times) / np.maximum(job.grid.steps, 1))
            found = Fluctuations.at(kernel, rows)
            is_lost = (found.own < _DAMPED * found.most) & (found.most < (_SKIPPED * job.tolerance.allowed(x)) ** 2)
        small = np.flatnonzero((is_lost & (found.most > 0)).mean(axis=0) >= _SOME_ROWS).tolist()
        return _feeding_warning(kernel, table, {i: np.median(found.most[:, i]) ** 0.5 for i in small}, variance, job)
    is_lost &= matters
    names, first = listed((kernel.state[i] for i in lost), 4), lost[0]
    deviation, dt = (np.median(values[is_lost[:, first], first]) for values in (found.most**0.5, found.resolving))
    return (
        f"Fast fluctuations of {names} are damped: they are forgotten within a step, and {cause}. The deviation of "
        f"{kernel.state[first]} should be about {deviation:.1g} or more. So variances are too small, and so is what "
        f"depends on them. {remedy} steps of dt = {rounded_down(dt / _RESOLVED):g} or less."
    )


def _feeding_warning(
    kernel: Kernel, table: Floats, deviations: dict[int, float], variance: Floats | None, job: Job
) -> str | None:
    """Damped fluctuations that do not matter in their own states may still do so in others."""
    if not deviations or kernel.n == 1:
        return None
    linear, least = Linearised(kernel, table), _least_to_matter(kernel, table, variance, job)
    for fast in list(deviations)[:: -(-len(deviations) // _MOST_FEEDING)]:
        effect = linear.effect(fast, deviations[fast], _duration(job))
        if (fed := np.flatnonzero(effect > least)).size:
            name, others = kernel.state[fast], listed((kernel.state[i] for i in fed), 4)
            return (
                f"Fast fluctuations of {name} are damped, and {others} would feel them through a curved drift or "
                f"through the noise: {kernel.state[fed[0]]} by about {effect[fed[0]]:.1g} or more. Use "
                f"scheme='trapezoid' with a fixed dt, which keeps their variance, or give {name} an atol well below "
                f"{deviations[fast]:.1g}."
            )
    return None


def _least_to_matter(kernel: Kernel, table: Floats, variance: Floats | None, job: Job) -> Floats:
    """For each state."""
    sizes = abs(table[:, X : X + kernel.n]).max(axis=0)
    least: Floats = np.fmax(_SMALL * sizes, 0.0 if variance is None else np.sqrt(_NEGLIGIBLE * variance))
    return least if job.tolerance is None else np.maximum(least, job.tolerance.allowed(sizes))


def _duration(job: Job) -> float:
    return float(job.grid.times[-1] - job.grid.times[0])
