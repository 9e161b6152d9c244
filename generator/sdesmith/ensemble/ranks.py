"""Some of the values of each cell, with bounds on their ranks, after Greenwald and Khanna."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from ..runtime.grid import Integers

_NOTHING = np.iinfo(np.int64).max


class Ranks(NamedTuple):
    """Each is (cells, kept). A row increases, may repeat a value, and has its cell's least and greatest.

    The counts are lower bounds. They include ties, so an atom that is kept never grows less certain.
    """

    values: Floats
    up_to: Integers  # so many are <= the value
    from_on: Integers  # so many are >= it

    @classmethod
    def of(cls, values: Floats, shares: Floats | None) -> "Ranks":
        """Exact ranks among those that are not NaN: of the values at these shares of the way up, or of all."""
        ordered, width = np.sort(values, axis=1), values.shape[1]
        count = width - np.isnan(ordered).sum(axis=1, keepdims=True)
        shares = np.linspace(0, 1, width) if shares is None else shares
        places = np.rint(shares * np.maximum(count - 1, 0)).astype(np.int64)
        below = np.minimum(np.arange(width), count)
        kept = cls(ordered, np.minimum(below + 1, count), count - below)._with_ties()._at(places)
        return kept._replace(values=np.where(count > 0, kept.values + 0.0, np.inf))  # and -0.0 becomes 0.0

    @classmethod
    def merged(cls, parts: Sequence["Ranks"]) -> "Ranks":
        """It loses nothing: each count is the sum of those of the nearest value of each part."""
        values = np.hstack([part.values for part in parts])
        rises = np.hstack([np.diff(part.up_to, prepend=0) for part in parts])
        falls = np.hstack([-np.diff(part.from_on, append=0) for part in parts])
        values, rises, falls = cls(values, rises, falls)._at(np.argsort(values, axis=1, kind="stable"))
        return cls(values, rises.cumsum(axis=1), falls[:, ::-1].cumsum(axis=1)[:, ::-1])._with_ties()

    @property
    def total(self) -> Integers:
        """(cells, 1)"""
        return self.up_to[:, -1:]

    def rows(self, cells: slice) -> "Ranks":
        return Ranks(self.values[cells], self.up_to[cells], self.from_on[cells])

    def pruned(self, borders: Floats) -> "Ranks":
        """Keeps the extremes, and between each two borders the value whose rank is most certain.

        Taking the nearest to a rank would add to the error each time. This way the sure values last.
        """
        cells, width = self.values.shape
        middle = (self.up_to - self.from_on + self.total) / (2 * np.maximum(self.total, 1))
        slots = 1 + np.searchsorted(borders, middle) + (len(borders) + 3) * np.arange(cells)[:, None]
        doubt = np.maximum(self.total - self.up_to - self.from_on, -_NOTHING // (2 * width))
        best = np.full((cells, len(borders) + 3), _NOTHING)
        np.minimum.at(best.reshape(-1), slots.ravel(), (doubt * width + np.arange(width)).ravel())
        places = np.where(best == _NOTHING, 0, best % width)
        places[:, -1] = self.up_to.argmax(axis=1)
        return self._at(np.maximum.accumulate(places, axis=1))

    def quantile(self, level: float) -> tuple[Floats, Floats]:
        """That of each cell, interpolated as NumPy does, and by how much the level may be off."""
        last = np.maximum(self.total[:, 0] - 1, 0)
        rank = level * last
        (low, low_error), (high, high_error) = self._nearest(np.floor(rank)), self._nearest(np.ceil(rank))
        with np.errstate(all="ignore"):
            weight, gap = rank % 1, high - low
            between = np.where(weight < 0.5, low + gap * weight, high - gap * (1 - weight))
            between = np.where(np.isfinite(gap), between, low * (1 - weight) + high * weight)
        return np.where(low == high, low, between), np.maximum(low_error, high_error) / np.maximum(last, 1)

    def _nearest(self, rank: Floats) -> tuple[Floats, Floats]:
        """The value that is surest to be near this rank, which counts from 0, and the most that it is off."""
        off = np.maximum(rank[:, None] + 1 - self.up_to, self.total - self.from_on - rank[:, None])
        best = np.arange(len(off)), off.argmin(axis=1)
        return self.values[best], np.maximum(off[best], 0)

    def _at(self, places: Integers) -> "Ranks":
        flat = places + self.values.shape[1] * np.arange(len(places))[:, None]
        return Ranks(self.values.take(flat), self.up_to.take(flat), self.from_on.take(flat))

    def _with_ties(self) -> "Ranks":
        """Equal values share the best of their counts. It overwrites its own."""
        is_tied = self.values[:, 1:] == self.values[:, :-1]
        if not is_tied.any():
            return self
        np.copyto(self.up_to[:, :-1], _NOTHING, where=is_tied)
        np.copyto(self.from_on[:, 1:], _NOTHING, where=is_tied)
        up_to = np.minimum.accumulate(self.up_to[:, ::-1], axis=1)[:, ::-1]
        return Ranks(self.values, up_to, np.minimum.accumulate(self.from_on, axis=1))
