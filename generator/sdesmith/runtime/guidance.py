"""The warnings that a run's scheme or tolerance does not suit its model. docs/trust.md has the method."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import Farthest, rounded_down, step_errors, too_long_for
from .jobs import Job
from .kernel import Kernel
from .linear import Linearised
from .sample import DT, T, X
from .stiffness import Fluctuations, decay_rates, some_rows
from .tally import Tally
from .transients import missed_transient

# Explicit steps are stable up to −λ dt = 2 or 3. Kept halves lie between a quarter and a half of that.
_HELD_BACK = 0.35
_WORTH_SAVING, _REFINED = 1000, 12  # steps computed: by a path, and for each step of the grid
# In a linear model, a fifth of the variance is lost once a step gives less than this, against a shorter step;
_DAMPED = 1.1
_BUILT_UP = 1.6  # or, by the trapezoid rule, once all the steps of the run together do.
_SOME_ROWS = 0.25  # of the sample
_NEGLIGIBLE = 0.1  # of a state's variance over the paths
_ROUNDING = 1e-10  # of its size
_RESOLVED = 4  # steps within the one that gives the most variance
_RARELY_REPLACED, _REPLACED_AT_THE_START = 0.002, 3  # a share of the steps, and a number of them
_CONTROLLED = 10  # tolerances, in the size of a state
_MISSED = 30  # times rtol, in the relative error of a step
_SMALL = 0.02  # of a state's size
_FOLLOWED = 0.2  # radians of a mode, in a step
_MOST_FEEDING, _FIRST_ROWS = 8, 4
_INSTANT = 1e-6  # of a step


def held_back_warning(kernel: Kernel, table: Floats, job: Job, tally: Tally) -> str | None:
    """Of an explicit, adaptive run."""
    work, rows = tally.work / job.paths, some_rows(table)
    if work < max(_WORTH_SAVING, _REFINED * job.grid.total) or not len(rows):
        return None
    rates = decay_rates(kernel, rows)
    if not np.median(rates) > _HELD_BACK:
        return None
    return (
        f"The steps are held back by stability, and not by the tolerance: the model is stiff, with a mode that decays "
        f"at a rate of about {np.median(rates / rows[:, DT]):.2g}. A path computed {work:,.0f} steps, and a looser "
        "tolerance would save few of them. Compile with scheme='implicit', or with 'trapezoid' to keep the variance "
        "of fast fluctuations."
    )


def damping_warning(kernel: Kernel, table: Floats, variance: Floats | None, job: Job, tally: Tally) -> str | None:
    """Of an implicit scheme. `variance` is that of the end states, over some paths."""
    rows = some_rows(table)
    if not len(rows) or not kernel.manifest["counts"]["normals"]:
        return None
    found, x = Fluctuations.at(kernel, rows), rows[:, X : X + kernel.n]
    matters = found.most > (_ROUNDING * abs(x) if job.tolerance is None else job.tolerance.allowed(x)) ** 2
    if variance is not None:
        matters &= ~(found.most <= _NEGLIGIBLE * variance)
    steps = max(job.grid.total if job.tolerance is None else tally.work / job.paths, 2)

    if kernel.manifest["damps"]:
        is_lost, cause = found.own < _DAMPED * found.most, "scheme='implicit' damps them"
        remedy = "Use scheme='trapezoid', which keeps their variance, or take"
    elif tally.fallback > max(_RARELY_REPLACED, _REPLACED_AT_THE_START / steps):
        # The trapezoid rule builds up a fast variance over many steps, and one step at a bound undoes that.
        is_lost = (found.own < _DAMPED * found.most) & np.isin(range(kernel.n), kernel.manifest["bounded"])
        cause = f"{tally.fallback:.1%} of the steps are near a bound, where scheme='trapezoid' cannot keep them"
        remedy = "At a reflecting bound the mean is wrong too. Take"
    else:
        is_lost = steps * found.own < _BUILT_UP * found.most
        cause, remedy = "this run is too short for scheme='trapezoid' to build them up", "Run for longer, or take"
    if not (lost := np.flatnonzero((is_lost & matters).mean(axis=0) >= _SOME_ROWS)).size:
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


def lost_mode_warning(kernel: Kernel, table: Floats, variance: Floats | None, job: Job) -> str | None:
    """Of an implicit scheme."""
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
    """Of fixed implicit steps: at the start, and at the end, where the trapezoid rule may still ring."""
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


def _least_to_matter(kernel: Kernel, table: Floats, variance: Floats | None, job: Job) -> Floats:
    """For each state."""
    sizes = abs(table[:, X : X + kernel.n]).max(axis=0)
    least: Floats = np.fmax(_SMALL * sizes, 0.0 if variance is None else np.sqrt(_NEGLIGIBLE * variance))
    return least if job.tolerance is None else np.maximum(least, job.tolerance.allowed(sizes))


def _duration(job: Job) -> float:
    return float(job.grid.times[-1] - job.grid.times[0])


def loose_tolerance_warning(kernel: Kernel, table: Floats, job: Job) -> str | None:
    """A state that is no larger than its tolerance is not controlled. That matters if its errors are large for it."""
    assert job.tolerance is not None
    rows, starts, (rtol, atol, *_) = table[table[:, DT] > 0], np.atleast_2d(job.x0), job.tolerance
    sizes = np.maximum(abs(rows[:, X : X + kernel.n]).max(axis=0, initial=0.0), abs(starts).max(axis=0))
    is_small, found = (sizes > 0) & (sizes < _CONTROLLED * atol), list[int]()
    if is_small.any() and (too_long := too_long_for(kernel, table, is_small)):
        found = too_long.states
    elif is_small.any() and (atol == rtol).all():  # then atol is likely the default, and rtol is what was meant
        found = np.flatnonzero(is_small & (step_errors(kernel, rows) > min(_MISSED * rtol, _SMALL) * sizes)).tolist()
    if found:
        cause = f"{kernel.state[found[0]]} is only about {sizes[found[0]]:.1g}"
    elif len(rows) and (found := _seeds(kernel, rows[0], starts[0], job, sizes)):
        cause = f"{kernel.state[found[0]]} grows from only {starts[0, found[0]]:.2g}"
    else:
        return None
    return (
        f"atol is too loose for {listed((kernel.state[i] for i in found), 4)}: {cause}, and its atol is "
        f"{atol[found[0]]:g}. So nothing limits its error, and the steps are too long for it. Give an atol for each "
        "state, well below its size; rtol alone sets atol to the same number."
    )


def _seeds(kernel: Kernel, row: Floats, start: Floats, job: Job, sizes: Floats) -> list[int]:
    """The states that start below their atol, and multiply from there. Their errors shift all that follows."""
    assert job.tolerance is not None
    atol = job.tolerance.atol
    tiny = np.flatnonzero((start != 0) & (abs(start) < atol) & (sizes > _CONTROLLED * atol))
    if not tiny.size:
        return []
    rows = row[None].repeat(1 + tiny.size, axis=0)
    rows[:, T], rows[:, DT], rows[:, X : X + kernel.n] = job.grid.times[0], _INSTANT * row[DT], start
    rows[1 + np.arange(tiny.size), X + tiny] *= 2
    moves, kicks = ((kernel.stepped(rows, loudness) - rows)[:, X + tiny] / start[tiny] for loudness in (0.0, 1.0))
    is_proportional = np.diagonal(moves[1:]) > 1.5 * moves[0]
    outweighs_noise = abs(kicks[0]) < _INSTANT**0.25
    return [int(i) for i in tiny[(moves[0] > 0) & is_proportional & outweighs_noise]]


def shattered_warning(tally: Tally) -> str | None:
    if not tally.shattered:
        return None
    return (
        f"dt is too long for the model at times: {tally.shattered:,} step(s), the first ending at t = "
        f"{tally.first_shattered:.6g}, had to be halved again and again before Newton's method converged. The solution "
        "moves fast there, and nothing controls the error. Give rtol or atol, or take a smaller dt."
    )
