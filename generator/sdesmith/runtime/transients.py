"""Follows a fast transient without noise, to see whether fixed implicit steps come out of it in the right place."""

import math

import numpy as np

from .checks import Floats
from .kernel import Kernel
from .sample import DT, T, X
from .stiffness import Fluctuations

_STEPS = 8  # after which a linear transient is gone, by the L-stable rule
_INSTANT, _SLOWED = 2.0**-40, 2  # of a step; and how much less than its first drift says a step moves, in a transient
_FINER, _STEPS_TO_DOUBLE = 64, 4  # the graded steps begin this far below the transient's time, and grow so
_WRONG, _NEGLIGIBLE = 0.2, 2e-3  # of a state or its change; and of the state
_DEVIATIONS, _KICKED = 3, 20  # that the noise hides; and by which it may seem to move a state that rings
_LEFT_OVER = {True: 1e-4, False: 0.1}  # of a transient, by whether the scheme damps it


def missed_transient(kernel: Kernel, rows: Floats, steps: int) -> tuple[int, float, float, float] | None:
    """A state, a time, and its value then by the run's steps and by graded ones; if the two are far apart."""
    states, steps = slice(X, X + kernel.n), min(steps, _STEPS)
    instant = rows.copy()
    instant[:, DT] *= _INSTANT
    first, whole = (abs(kernel.stepped(table, 0.0) - table)[:, states] for table in (instant, rows))
    is_moving = first > 4 * np.spacing(abs(rows[:, states]))
    slowing = np.where(is_moving, first / _INSTANT / np.maximum(whole, first), 0.0)
    if not (slowing > _SLOWED).any():
        return None
    noise = Fluctuations.at(kernel, rows)
    deviation = np.sqrt(np.maximum(noise.most, steps * noise.own * ~noise.are_fast))
    is_transient = (slowing > _SLOWED) & (whole > _KICKED * deviation)
    if not is_transient.any():
        return None

    shortest = 1 / (_FINER * slowing[is_transient].max())
    times = np.geomspace(shortest, steps, math.ceil(_STEPS_TO_DOUBLE * math.log2(steps / shortest)))
    own, right = (_after(kernel, rows, shares) for shares in (np.ones(steps), np.diff(times, prepend=0)))
    gap, change = abs(own - right), abs(right - rows[:, states])
    is_wrong = gap > np.maximum(_WRONG * np.minimum(change, abs(right)), _LEFT_OVER[kernel.manifest["damps"]] * change)
    is_wrong &= gap > np.maximum(_NEGLIGIBLE * abs(right), _DEVIATIONS * deviation)
    is_wrong &= is_transient.any(axis=1, keepdims=True)
    if not is_wrong.any():
        return None
    row, state = np.unravel_index(np.argmax(np.where(is_wrong, gap, -1.0)), gap.shape)
    return int(state), rows[row, T] + steps * rows[row, DT], own[row, state], right[row, state]


def _after(kernel: Kernel, rows: Floats, shares: Floats) -> Floats:
    """The states after steps of these shares of each row's own."""
    table = rows.copy()
    for share in shares:
        table[:, DT] = share * rows[:, DT]
        table = kernel.stepped(table, 0.0)
        table[:, T] += table[:, DT]
    return table[:, X : X + kernel.n]
