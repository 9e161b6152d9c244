"""The warnings that a run's scheme or tolerance does not suit its model. docs/trust.md has the method."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import rounded_down, too_long_for
from .jobs import Job
from .kernel import Kernel
from .sample import DT, X
from .stiffness import Fluctuations, decay_rates, some_rows
from .tally import Tally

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
    is_lost &= matters
    if not (lost := np.flatnonzero(is_lost.mean(axis=0) >= _SOME_ROWS)).size:
        return None
    names, first = listed((kernel.state[i] for i in lost), 4), lost[0]
    deviation, dt = (np.median(values[is_lost[:, first], first]) for values in (found.most**0.5, found.resolving))
    return (
        f"Fast fluctuations of {names} are damped: they are forgotten within a step, and {cause}. The deviation of "
        f"{kernel.state[first]} should be about {deviation:.1g} or more. So variances are too small, and so is what "
        f"depends on them. {remedy} steps of dt = {rounded_down(dt / _RESOLVED):g} or less."
    )


def loose_tolerance_warning(kernel: Kernel, table: Floats, job: Job) -> str | None:
    """A state that is no larger than its tolerance is not controlled. That matters if the steps are too long for it."""
    assert job.tolerance is not None
    x = np.vstack([table[table[:, DT] > 0, X : X + kernel.n], np.atleast_2d(job.x0)])
    sizes = abs(x).max(axis=0)
    is_small = (sizes > 0) & (sizes < _CONTROLLED * job.tolerance.atol)
    if not is_small.any() or not (found := too_long_for(kernel, table, is_small)):
        return None
    names, worst = listed((kernel.state[i] for i in found.states), 4), found.states[0]
    return (
        f"atol is too loose for {names}: {kernel.state[worst]} stays below {sizes[worst]:.2g}, and its atol is "
        f"{job.tolerance.atol[worst]:g}. So nothing limits its error, and the steps are too long for it. Give an atol "
        "for each state, well below its size; rtol alone sets atol to the same number."
    )


def shattered_warning(tally: Tally) -> str | None:
    if not tally.shattered:
        return None
    return (
        f"dt is too long for the model at times: {tally.shattered:,} step(s), the first ending at t = "
        f"{tally.first_shattered:.6g}, had to be halved again and again before Newton's method converged. The solution "
        "moves fast there, and nothing controls the error. Give rtol or atol, or take a smaller dt."
    )
