"""The warnings that an adaptive run's scheme or tolerance does not suit its model. docs/trust.md has the method."""

import numpy as np

from ..errors import listed
from .checks import Floats
from .halving import step_errors, too_long_for
from .jobs import Job
from .kernel import Kernel
from .sample import DT, T, X
from .stiffness import decay_rates, some_rows
from .tally import Tally

# Explicit steps are stable up to −λ dt = 2 or 3. Kept halves lie between a quarter and a half of that.
_HELD_BACK = 0.35
_WORTH_SAVING, _REFINED = 1000, 12  # steps computed: by a path, and for each step of the grid
_CONTROLLED = 10  # tolerances, in the size of a state
_MISSED, _SMALL = 30, 0.02  # the relative error of a step that counts: times rtol, and in any case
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
