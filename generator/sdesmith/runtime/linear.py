"""The model, linearised at the rows of a sample. It tells what the fast modes that an implicit step damps would do."""

from typing import NamedTuple

import numpy as np

from .checks import Floats
from .kernel import Kernel
from .sample import DT, X

_ROWS, _ENTRIES = 8, 2**16  # at the most; and of all their Jacobians, unless one has more
_DRAWS = 16
_INSTANT = 1e-4  # of the time of the fastest mode
_GAMMA = 1 - 0.5**0.5
_KEPT = 0.7  # of a mode's mean square
_FOLDS = 3  # of growth, over which a mode is followed
_MOST_EXPONENT = 300


class Mode(NamedTuple):
    rate: complex
    states: list[int]  # in which it would show


class Linearised:
    def __init__(self, kernel: Kernel, table: Floats) -> None:
        """It keeps the first row, and a few others."""
        table, n = table[table[:, DT] > 0], kernel.n
        count = min(max(_ENTRIES // n**2, 2), _ROWS, len(table))
        self.kernel, self.rows = kernel, table[np.linspace(0, len(table) - 1, count).astype(int)]
        columns = kernel.tangents(self.rows.repeat(n, axis=0), np.tile(np.eye(n), (count, 1)))
        self.jacobians = np.nan_to_num(columns.reshape(count, n, n).transpose(0, 2, 1), posinf=0.0, neginf=0.0)
        self._instant = _INSTANT / np.maximum(abs(self.jacobians).sum(axis=2).max(axis=1), 1 / self.rows[:, DT])

    def lost_mode(self, duration: float, least: Floats) -> Mode | None:
        """An oscillation, or a mode that grows, which the steps damp although it would exceed `least` in some state."""
        if all(np.array_equal(jacobian, jacobian.T) for jacobian in self.jacobians):
            return None  # none oscillates, and Newton's method refuses to damp one that grows
        rates, shapes = np.linalg.eig(self.jacobians)
        is_lively = (abs(rates.imag) > -rates.real) & (abs(rates) * duration > 1)
        if is_lively.any(axis=1).mean() < 0.5:
            return None
        dt, growth = self.rows[:, DT, None], rates.real
        factor, gain = _response(rates * dt, self.kernel.manifest["damps"])
        own_growth = np.log(abs(factor)) / dt
        life = np.minimum(duration, np.where(growth > 0, _FOLDS, 1) / abs(growth))
        filling = np.where(growth > 0, life, duration)
        loses_start = is_lively & (np.exp(2 * (own_growth - growth) * life) < _KEPT)
        loses_noise = is_lively & (abs(gain) ** 2 * _filled(own_growth, filling) < _KEPT * _filled(growth, filling))
        if (loses_start | loses_noise).any(axis=1).mean() < 0.5:
            return None

        weights = np.linalg.pinv(shapes)
        start = abs(np.einsum("rkn,rn->rk", weights, self._drift()) / rates) ** 2
        noise = (abs(np.einsum("rkn,rdn->rdk", weights, self._kicks(self.rows))) ** 2).mean(axis=1)
        squares = np.where(loses_start, start * np.exp(np.clip(2 * growth * duration, 0, _MOST_EXPONENT)), 0.0)
        squares += np.where(loses_noise, noise * _filled(growth, duration), 0.0)
        shows = 2 * abs(shapes) ** 2 * squares[:, None] > least[:, None] ** 2  # (rows, states, modes)
        if not shows.any():
            return None
        row, _, mode = np.argwhere(shows)[0]
        return Mode(complex(rates[row, mode]), np.flatnonzero(shows[row, :, mode]).tolist())

    def effect(self, state: int, deviation: float, duration: float) -> Floats:
        """How far a fast fluctuation of one state moves the others, through a curved drift or a noise."""
        direction = np.zeros((len(self.rows), self.kernel.n))
        direction[:, state] = deviation
        sides = [self.rows.copy(), self.rows.copy()]
        for side, sign in zip(sides, (1, -1), strict=True):
            side[:, X + state] += sign * deviation
        push = abs(self.kernel.tangents(sides[0], direction) - self.kernel.tangents(sides[1], direction)) / 4
        above, below, plain = ((self._kicks(rows) ** 2).mean(axis=1) for rows in (*sides, self.rows))
        memory = 1 / np.maximum(-np.diagonal(self.jacobians, axis1=1, axis2=2), 1 / duration)
        widening = abs(np.sqrt((above + below) / 2 * memory) - np.sqrt(plain * memory))
        found: Floats = np.median(np.nan_to_num(push * memory + widening), axis=0)
        found[state] = 0.0
        return found

    def _drift(self) -> Floats:
        rows = self.rows.copy()
        rows[:, DT] = self._instant
        return np.asarray((self.kernel.stepped(rows, 0.0) - rows)[:, X : X + self.kernel.n] / rows[:, DT, None])

    def _kicks(self, rows: Floats) -> Floats:
        """(rows, draws, n): samples of the noise of unit time."""
        table = rows.repeat(_DRAWS, axis=0)
        table[:, DT] = self._instant.repeat(_DRAWS)
        gaps = (self.kernel.stepped(table, 1.0) - self.kernel.stepped(table, -1.0))[:, X : X + self.kernel.n]
        return np.asarray(gaps / (2 * np.sqrt(table[:, DT, None]))).reshape(len(rows), _DRAWS, -1)


def _response(z: np.ndarray, damps: bool) -> tuple[np.ndarray, np.ndarray]:
    """What a step multiplies a mode by, and its noise, where z is the rate times dt."""
    if damps:
        return (1 + (1 - 2 * _GAMMA) * z) / (1 - _GAMMA * z) ** 2, (1 - _GAMMA**2 * z) / (1 - _GAMMA * z) ** 2
    return (1 + z / 2) / (1 - z / 2), 1 / (1 - z / 2)


def _filled(growth: Floats, time: Floats | float) -> Floats:
    """The variance that unit noise builds up in a mode."""
    exponent = np.minimum(2 * growth * time, _MOST_EXPONENT)
    return np.asarray(time * np.where(exponent == 0, 1.0, np.expm1(exponent) / exponent))
