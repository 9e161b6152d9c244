"""Measures what is faster than the step, at the rows of a sample: modes that decay, and the noise that they hold."""

from typing import NamedTuple

import numpy as np

from .checks import Floats
from .kernel import Kernel
from .sample import DT, T, X

_ROWS, _DRAWS = 32, 8
_ITERATIONS, _LAST_ONES = 24, 4
_NUDGE = 1e-5  # of a state's size
_LINEAR = 0.1  # the most that a probing step may change a nudge, for that to tell the Jacobian
_NEARLY_REAL = 0.7  # the cosine between a mode and its decay
_RUNG, _MOST_RUNGS = 4, 24
_DIFFUSIVE = 0.75  # Of the variance that a step would have if it grew in proportion to dt.


def some_rows(table: Floats) -> Floats:
    table = table[table[:, DT] > 0]
    return table[:: -(-len(table) // _ROWS) or 1]


def decay_rates(kernel: Kernel, rows: Floats) -> Floats:
    """For each row, −λ dt of the drift's fastest mode; or 0, if that does not decay but grows or oscillates.

    It is the power iteration on very short steps without noise.
    """
    states, probe = slice(X, X + kernel.n), rows.copy()
    sizes = abs(rows[:, states]) + abs(rows[:, states]).mean(axis=0)
    sizes = _NUDGE * np.where(sizes > 0, sizes, sizes.max() or 1.0)
    mode = np.random.default_rng(0).standard_normal(sizes.shape)
    probe[:, DT] *= _LINEAR
    rates = []
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            mode /= np.linalg.norm(mode, axis=1, keepdims=True)
            both = np.concatenate([probe, probe])
            both[: len(rows), states] += sizes * mode
            nudged, plain = np.split(kernel.stepped(both, 0.0)[:, states] - both[:, states], 2)
            change = (nudged - plain) / sizes
            speed, decay = np.linalg.norm(change, axis=1), -(change * mode).sum(axis=1)
            is_linear = speed <= _LINEAR  # it never is where a bound undoes the nudge
            rates.append(np.where(is_linear & (decay > _NEARLY_REAL * speed), speed * rows[:, DT] / probe[:, DT], 0.0))
            mode = np.where((is_linear & (speed > 0))[:, None], change, mode)
            probe[:, DT] *= np.where(is_linear, 1.0, np.fmax(0.5 * _LINEAR / speed, _LINEAR**3))
    return np.asarray(np.min(rates[-_LAST_ONES:], axis=0))


class Fluctuations(NamedTuple):
    """Each is (rows, n). The true variance of a step never falls as it lengthens, so it is at least `most`."""

    own: Floats  # the variance that the row's step gives
    most: Floats  # the largest that a shorter step gives,
    resolving: Floats  # and that step
    quarter: Floats  # the variance of a step a quarter as long

    @classmethod
    def at(cls, kernel: Kernel, rows: Floats) -> "Fluctuations":
        table, variances = rows.repeat(_DRAWS, axis=0), list[Floats]()
        with np.errstate(all="ignore"):
            while len(variances) < _MOST_RUNGS:
                gaps = (kernel.stepped(table, 1.0) - kernel.stepped(table, -1.0))[:, X : X + kernel.n] / 2
                variances.append(np.nan_to_num(gaps**2, posinf=0.0).reshape(len(rows), _DRAWS, -1).mean(axis=1))
                table[:, DT] /= _RUNG
                if len(variances) > 1 and _is_diffusive(*(v.sum(axis=0) for v in variances[-2:])).all():
                    break
        resolving = rows[:, DT, None] / float(_RUNG) ** (1 + np.argmax(variances[1:], axis=0))
        return cls(variances[0], np.max(variances[1:], axis=0), resolving, variances[1])

    @property
    def are_fast(self) -> np.ndarray:
        """For each state: whether its noise is forgotten within a step."""
        return ~_is_diffusive(self.own.sum(axis=0), self.quarter.sum(axis=0))


def _is_diffusive(variance: Floats, of_a_shorter_step: Floats) -> np.ndarray:
    return variance >= _DIFFUSIVE * _RUNG * of_a_shorter_step


def without_noise(kernel: Kernel, rows: Floats) -> tuple[Floats, Floats]:
    """The difference between each row's step and its halves, and the change over those. Each is (rows, n)."""
    halves = rows.copy()
    halves[:, DT] /= 2
    halves = kernel.stepped(halves, 0.0)
    halves[:, T] += halves[:, DT]
    start, whole, end = (t[:, X : X + kernel.n] for t in (rows, kernel.stepped(rows, 0.0), kernel.stepped(halves, 0.0)))
    return np.nan_to_num(whole - end), np.nan_to_num(end - start)
