"""The largest and the smallest values of a sample, and what they say of its tails."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Floats
from .grid import Integers

KEPT = 257
_TAIL_SHARE, _FEWEST = 1 / 32, 16
# Of α, where the share of values above x falls as x^−α. There is a variance only above 2.
_SAFE = 2.2
_HEAVY = {KEPT - 1: 2.25, 64: 2.8, _FEWEST: 5.0}  # by how many values it is judged from


class Tails(NamedTuple):
    outermost: Floats  # (2, k, KEPT): the largest values of each expression, and of its negative, in rising order

    @classmethod
    def empty(cls, k: int) -> "Tails":
        return cls(np.full((2, k, KEPT), -np.inf))

    @classmethod
    def of(cls, values: Floats) -> "Tails":
        """From (k, paths), without NaN."""
        if values.shape[1] <= 2 * KEPT:
            return cls.empty(len(values)).with_values(values)
        both = np.partition(np.stack([values, -values]), -KEPT, axis=2)
        return cls(np.sort(both[:, :, -KEPT:], axis=2))

    @property
    def innermost(self) -> Floats:
        return self.outermost[:, :, :1]

    def with_values(self, values: Floats, known: Floats | float = -np.inf) -> "Tails":
        """From (k, paths), which may hold NaN. `known` is the `innermost` of tails that these will be added to."""
        high, low = np.maximum(self.innermost, known)
        beyond = values.compress(((values > high) | (values < -low)).any(axis=0), axis=1)
        return self + Tails(np.fmax(np.stack([beyond, -beyond]), -np.inf)) if beyond.size else self

    def __add__(self, other: "Tails") -> "Tails":  # type: ignore[override]
        joined = np.concatenate([self.outermost, other.outermost], axis=2)
        return Tails(np.sort(np.partition(joined, -KEPT, axis=2)[:, :, -KEPT:], axis=2))

    @property
    def span(self) -> Floats:
        return np.asarray(np.maximum(self.outermost[:, :, -1].sum(axis=0), 0))

    @property
    def magnitude(self) -> Floats:
        return np.asarray(np.maximum(self.outermost[:, :, -1].max(axis=0), 0))

    @property
    def unusual(self) -> Integers:
        """How many values differ from the usual one; KEPT or more, unless nearly all are the same."""
        inner = self.innermost
        return np.where(inner.sum(axis=(0, 2)) == 0, (self.outermost > inner).sum(axis=(0, 2)), KEPT)

    def look_light(self, mean: Floats, paths: int) -> NDArray[np.bool_]:
        """Whether the sample shows clearly that there is a variance."""
        count = _tail_size(paths)
        return np.asarray(self.exponent(mean, count) * (1 - count**-0.5) > _SAFE)

    def look_heavy(self, mean: Floats, paths: int, margin: float = 1.0) -> NDArray[np.bool_]:
        """All the way out; unlike a rare cluster of values, far from the others, whose own tail is light."""
        found, size = np.ones(len(mean), bool), _tail_size(paths)
        for count, most in _HEAVY.items():
            found &= found.any() and self.exponent(mean, min(size, count)) * margin < most
        return found

    def exponent(self, mean: Floats, count: int) -> Floats:
        """Hill's estimate of α from so many values, for the heavier side."""
        distances = self.outermost[:, :, -count - 1 :] - np.stack([mean, -mean])[:, :, None]
        with np.errstate(all="ignore"):
            logs = np.log(distances[:, :, 1:] / distances[:, :, :1]).mean(axis=2)
            reaches_the_bulk = (distances[:, :, 0] <= 0) & (distances[:, :, -1] > 0)  # a few values carry the mean
            is_flat = distances[:, :, -1] <= 1e-12 * abs(mean)  # but for rounding
            return np.asarray(1 / np.where(is_flat, 0, np.where(reaches_the_bulk, np.inf, logs)).max(axis=0))


def _tail_size(paths: int) -> int:
    return int(min(max(_TAIL_SHARE * paths, _FEWEST), KEPT - 1))
