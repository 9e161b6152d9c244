"""Judges a run's step by taking a sample of its steps again, whole and in halves. docs/trust.md has the method."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import listed
from .checks import Floats
from .jobs import Job
from .kernel import Kernel
from .sample import DT, T, X
from .stiffness import Fluctuations, decay_rates, some_rows, without_noise

# Of the RMS difference between a step and its halves, to the RMS change over a step.
_TOO_LONG, _COMFORTABLE = 0.35, 0.1
_FARTHEST_TRIES, _OUTLYING = 4, 10
_CLOSER_LOOK = 256  # rows, with noise of their own, once the sample looks bad
_ROUNDING, _NEGLIGIBLE = 1e-10, 4e-3  # differences, against a state's size and against its spread
_MOST_HALVINGS, _MOST_FURTHER_STEPS = 40, 256
_MOST_IMPLICIT = 1000  # states: no more can be written out
_LARGE = 64  # states
_STIFF = 1.0  # −λ dt
_DEVIATIONS = 3  # of a fast fluctuation, by which a step without noise may differ from its halves
_States = NDArray[np.bool_]


class Farthest(NamedTuple):
    """The path that ends farthest out."""

    size: float
    last_row: Floats
    start: Floats


class TooLong(NamedTuple):
    """What a closer look at a sample found."""

    table: Floats
    states: list[int]  # the worst first
    ratio: float  # of that one


def long_step_warning(
    kernel: Kernel, table: Floats, farthest: Farthest | None, job: Job, fallback: float
) -> str | None:
    """Most runs are sound, so it first sums up in the cheapest way."""
    squares = _mean_squares(kernel, table)
    message = _examined(kernel, table, fallback) if _differ(squares).any() else None
    if message or farthest is None:
        return message

    # One path has to stand far above the sample, and to tip the mean square over all paths.
    dominant, tries = max(_TOO_LONG**2 * job.paths, _OUTLYING**2), farthest.last_row[None].repeat(_FARTHEST_TRIES, 0)
    n, is_stable = kernel.n, kernel.manifest["implicit"]  # and then the farthest path is only the largest fluctuation
    outweighs = (
        not is_stable and (_differ(_mean_squares(kernel, tries), squares[1], dominant)[:n] & kernel.active).any()
    )
    if outweighs and (message := _examined(kernel, tries, fallback, " on some paths")):
        return message
    if job.paths < _OUTLYING**2:  # too few for one to stand out
        return None
    with np.errstate(over="ignore"):
        is_far = abs(farthest.last_row[X : X + n] - farthest.start) > _OUTLYING * job.grid.total * squares[1, :n] ** 0.5
    far = np.flatnonzero(is_far & kernel.active).tolist()
    return next(filter(None, (_thrown(kernel, i, table, farthest, job) for i in far)), None)


def _mean_squares(kernel: Kernel, table: Floats) -> Floats:
    """(2, states), the hidden ones too: of the difference, and of the change."""
    sums = kernel.engine.compare_halves(kernel.module.RECORD, table, 0, None)
    return np.reshape(sums, (2, -1))[:, : kernel.n + kernel.hidden] / len(table)


def _differ(squares: Floats, usual: Floats | None = None, weight: float = 0.0) -> _States:
    """Whether the difference is large against the change, and against so many times the usual change."""
    allowed = _TOO_LONG**2 * squares[1]
    if usual is not None:
        with np.errstate(over="ignore"):
            allowed = np.maximum(allowed, weight * usual)
    return np.asarray(~((squares[0] <= allowed) & (allowed < math.inf)))


def _thrown(kernel: Kernel, i: int, table: Floats, farthest: Farthest, job: Job) -> str | None:
    """A single bad step may leave a path where steps are sound again, but further than sound ones could take it."""
    end, others = farthest.last_row[X + i], table[table[:, DT] > 0, X + i]
    changes = _compared(kernel, np.vstack([table, *[farthest.last_row] * _FARTHEST_TRIES]), 0)[1, i]
    distance = abs(np.append(others, farthest.start[i]) - end).min()
    if not distance > _OUTLYING * job.grid.total * abs(changes).max() > 0:
        return None
    return (
        f"A path ends at {kernel.state[i]} = {end:.3g}, far beyond the others, and further than its steps can explain. "
        "It was likely thrown there by one step, near a pole such as that of 1/x, so means are not to be trusted. "
        "Declare `bounds` at the pole, or take a smaller dt."
    )


def too_long_for(kernel: Kernel, table: Floats, among: _States | bool = True) -> TooLong | None:
    table = table[table[:, DT] > 0]
    if not len(table):
        return None
    table = np.tile(table, (-(-_affordable(kernel, _CLOSER_LOOK) // len(table)), 1))
    with np.errstate(all="ignore"):
        found = _compared(kernel, table, 1)
        ratios = _ratios(found)
        suspects = _with_hidden(kernel, among, among is True) & (ratios > _TOO_LONG) & _matters(kernel, table, found)
        if suspects.any() and kernel.manifest["implicit"]:
            fluctuates = _only_fluctuates(kernel, some_rows(table))
            suspects &= ~_with_hidden(kernel, fluctuates, fluctuates.any())
        if suspects.any():
            suspects &= _lasts(kernel, table, found, suspects)
    states = [int(i) for i in np.argsort(-ratios, kind="stable") if suspects[i]]
    return TooLong(table, states, float(ratios[states[0]])) if states else None


def _affordable(kernel: Kernel, most: int) -> int:
    """Of rows or of steps. A large looped model gets fewer."""
    return max(min(most, most * _LARGE // kernel.n), most // 16) if kernel.manifest["looped"] else most


def _with_hidden(kernel: Kernel, own: _States | bool, hidden: bool | np.bool_) -> _States:
    return np.append(np.broadcast_to(own, kernel.n), np.full(kernel.hidden, hidden))


def step_errors(kernel: Kernel, rows: Floats) -> Floats:
    """For each state, the RMS difference between a step and its halves."""
    return np.sqrt(_mean_squares(kernel, rows))[0, : kernel.n] if len(rows) else np.zeros(kernel.n)


def _examined(kernel: Kernel, table: Floats, fallback: float, where: str = "") -> str | None:
    if (found := too_long_for(kernel, table)) is None:
        return None
    table, states, worst = found
    with np.errstate(all="ignore"):
        shorter = _comfortable_step(kernel, table, states)
    manifest, size = kernel.manifest, f"{worst:.0%} of" if worst < 10 else "far more than"
    names = [*kernel.state, *manifest["tracks"], *(f"the rate of {event}" for event in manifest["rates"])]
    cause, others = "The model is stiff, or changes too much within a step", "adaptive steps with rtol"
    if not manifest["damps"] and np.median(decay_rates(kernel, some_rows(table))) > _STIFF:
        cause, others = "The model is stiff", "scheme='implicit' or 'trapezoid', which are stable at any dt"
        if manifest["implicit"]:
            cause, others = "The trapezoid rule does not damp a fast transient", "scheme='implicit', or rtol"
    if manifest["options"]["order"] > 1.5 and worst > 2 * _TOO_LONG:
        others = f"a lower order, or {others}"
    if fallback > 0.01 and set(states) & set(manifest["bounded"]) and not manifest["implicit"]:
        cause = "The step is unstable, and the bounds are hiding that"
        others = "scheme='implicit', which is stable at any dt"
    if manifest["looped"] and kernel.n > _MOST_IMPLICIT:
        others = "adaptive steps with rtol"
    return (
        f"dt = {table[:, DT].max():.3g} is too long for {listed((names[i] for i in states), 4)}{where}: halving "
        f"a step changes its result by {size} what it moves. {cause}, so the result is not to be trusted. "
        f"Try dt = {shorter:g}, or {others}; `convergence` then measures the error."
    )


def _only_fluctuates(kernel: Kernel, rows: Floats) -> _States:
    """An implicit step does not follow fast noise path by path, and need not. Then the drift alone is judged."""
    noise, (difference, change) = Fluctuations.at(kernel, rows), (_norm(v.T) for v in without_noise(kernel, rows))
    explained = np.maximum(_TOO_LONG * change, _DEVIATIONS * np.sqrt(noise.most.sum(axis=0)))
    return np.asarray(noise.are_fast & (difference <= explained))


def rounded_down(dt: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(dt))
    return max(step for digit in (0.5, 1, 2, 5) if (step := float(f"{digit}e{power}")) <= dt)


def _compared(kernel: Kernel, table: Floats, seed: int) -> Floats:
    """(3, states, rows): the difference, the change, and the state after the halves."""
    found = np.empty((3, kernel.width, len(table)))
    kernel.engine.compare_halves(kernel.module.RECORD, table, seed, found)
    return found[:, : kernel.n + kernel.hidden]


def _norm(values: Floats) -> Floats:
    """Along the last axis. Squares could overflow."""
    largest = np.maximum(abs(values).max(axis=-1), np.finfo(float).tiny)
    return np.asarray(largest * np.linalg.norm(values / largest[..., None], axis=-1))


def _ratios(found: Floats) -> Floats:
    difference, change = _norm(found[:2])
    return np.where(difference > 0, difference / change, 0.0)


def _matters(kernel: Kernel, table: Floats, found: Floats) -> _States:
    """Not the rounding of a state at rest, nor its chatter about a kink, nor a tally of rare steps."""
    x, difference = table[:, X : X + found.shape[1]].T, _norm(found[0])
    matters: _States = difference > np.maximum(_ROUNDING * _norm(x), _NEGLIGIBLE * _norm(x - x.mean(axis=1)[:, None]))
    passive = [*sorted(kernel.passive), *range(kernel.n, len(x))]  # nothing feeds their errors back
    matters[passive] &= (abs(found[0, passive]) > _TOO_LONG * abs(found[1, passive])).mean(axis=1) > 0.25
    return matters


def _lasts(kernel: Kernel, table: Floats, found: Floats, suspects: _States) -> _States:
    """A state that is only beginning to move has a large relative error at any step. So the sample goes on for a
    while, long enough for a change to pass through every state, and all of its steps are judged together.
    """
    table, totals = table.copy(), _norm(found[:2])
    for seed in range(2, min(8 + 4 * kernel.n, _affordable(kernel, _MOST_FURTHER_STEPS))):
        table[:, T] += table[:, DT]
        table[:, DT] *= found.any(axis=(0, 1))  # a row that failed is all 0
        table[:, X : X + found.shape[1]] = found[2].T
        found = _compared(kernel, table, seed)
        totals = np.hypot(totals, _norm(found[:2]))
        suspects = suspects & ~(totals[0] < 0.5 * _TOO_LONG * totals[1])
        if not suspects.any():
            break
    return suspects


def _comfortable_step(kernel: Kernel, table: Floats, suspects: list[int]) -> float:
    table = table.copy()
    for _ in range(_MOST_HALVINGS):
        table[:, DT] /= 2
        if (_ratios(_compared(kernel, table, 1))[suspects] < _COMFORTABLE).all():
            break
    return rounded_down(table[:, DT].max())
