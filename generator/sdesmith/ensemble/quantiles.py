"""Quantiles of a stream of blocks, in bounded memory and with a guaranteed error.

A block keeps every value near its own quantiles, among which those of the whole will lie, and a few elsewhere.
One running summary takes the blocks in. It is finest around the levels, over a width that shrinks as the sampling
error does, so its error stays a small part of that. A tree of summaries would add up the errors of its many leaves.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from .ranks import Ranks

# Changing one of these changes the quantiles of large ensembles, within their error.
_SUMMARY_VALUES, _FEWEST_KEPT, _MOST_KEPT = 2**21, 128, 2**13  # in all, and for a cell
_MOST_KEPT_IF_UNLIKE = 2**17  # Such paths may drift, and then no value is known to be far from a quantile.
_EVEN_PART, _MOST_EVEN_IN_A_BLOCK = 4, 1024  # one value in four is spread evenly, for paths that drift
_WHOLE_DEVIATIONS = 4  # of its own sampling error, within which a block keeps everything
_FEWEST_TO_THIN = 2**12  # paths; smaller blocks are gathered first, since they would lose too little
_OVERSAMPLING = 4
_CHUNK_VALUES = 2**17  # that are worked on at a time


class QuantilePlan(NamedTuple):
    """It depends on the problem alone, so no scheduling can change a bit."""

    levels: Floats
    cells: int
    paths: int
    are_alike: bool  # whether all have the same start and parameters

    @property
    def kept(self) -> int:
        """Values of each cell. Up to so many paths, the quantiles are exact."""
        most = _MOST_KEPT if self.are_alike else _MOST_KEPT_IF_UNLIKE
        return min(max(_SUMMARY_VALUES // self.cells, _FEWEST_KEPT), most, self.paths)

    def numbers(self, paths: int) -> int:
        """That the summary of a block holds."""
        shares = self._shares(paths)
        return self.cells * (paths if shares is None or paths < _FEWEST_TO_THIN else 3 * len(shares))

    def of_block(self, values: Floats) -> Ranks | Floats:
        """Of (T, k, paths) values, with NaN for those to leave out."""
        flat = values.reshape(self.cells, -1)
        return self.thinned([flat]) if self._thins and flat.shape[1] >= _FEWEST_TO_THIN else flat.copy()

    def thinned(self, blocks: list[Floats]) -> Ranks:
        paths = sum(block.shape[1] for block in blocks)
        shares = self._shares(paths)
        return _in_chunks(self.cells, paths, lambda rows: Ranks.of(np.hstack([b[rows] for b in blocks]), shares))

    def borders(self, paths: int) -> Floats:
        """Shares of the way up, between each two of which the summary of so many paths keeps one value."""
        wanted = _OVERSAMPLING * (self.kept - 3)
        each = max((wanted - wanted // _EVEN_PART) // len(self.levels), 1)
        parts = [np.linspace(0, 1, wanted // _EVEN_PART)]
        for level in self.levels:
            scale = (_deviation(level, paths) + 1) / paths
            reach = np.linspace(math.asinh(-level / scale), math.asinh((1 - level) / scale), each)
            parts.append(level + scale * np.sinh(reach))
        fine = np.sort(np.concatenate(parts))
        return np.asarray(fine[np.linspace(0, len(fine) - 1, self.kept - 1).astype(int)[1:-1]])

    @property
    def _thins(self) -> bool:
        return self.are_alike and self.paths > self.kept

    def _shares(self, paths: int) -> Floats | None:
        """Of the way up, at which a block keeps its values; None for all."""
        if not self._thins or paths < _FEWEST_KEPT:
            return None
        is_kept = np.zeros(paths, bool)
        is_kept[np.linspace(0, paths - 1, min(self.kept // _EVEN_PART, _MOST_EVEN_IN_A_BLOCK)).astype(int)] = True
        for level in self.levels:
            middle, reach = round(level * (paths - 1)), math.ceil(_WHOLE_DEVIATIONS * (_deviation(level, paths) + 1))
            is_kept[max(middle - reach, 0) : middle + reach + 1] = True
        return np.flatnonzero(is_kept) / (paths - 1)


class QuantileStream:
    """Takes the summaries of the blocks, in their order."""

    def __init__(self, plan: QuantilePlan) -> None:
        self._plan = plan
        self._small: list[Floats] = []
        self._parts: list[Ranks] = []  # the running summary, and those that wait to join it

    def add(self, block: Ranks | Floats) -> None:
        if isinstance(block, Ranks):
            self._thin_the_small()
            self._parts.append(block)
        else:
            self._small.append(block)
            if sum(small.shape[1] for small in self._small) >= self._plan.kept:
                self._thin_the_small()
        if self._width >= 2 * self._plan.kept:
            borders = self._plan.borders(max(int(np.max(sum(part.total for part in self._parts))), 1))
            spare = self._parts[0] if self._parts[0].values.shape[1] == self._plan.kept else None
            pruned = _in_chunks(self._plan.cells, self._width, lambda rows: self._merged(rows).pruned(borders), spare)
            self._parts = [pruned]

    def finished(self) -> tuple[Floats, Floats]:
        """The quantiles and their errors, each (cells, levels)."""
        self._thin_the_small()
        found = np.empty((2, self._plan.cells, len(self._plan.levels)))
        for rows in _chunks(self._plan.cells, self._width):
            ranks = self._merged(rows)
            for i, level in enumerate(self._plan.levels):
                found[:, rows, i] = ranks.quantile(level)
        return found[0], found[1]

    @property
    def _width(self) -> int:
        return sum(part.values.shape[1] for part in self._parts)

    def _merged(self, rows: slice) -> Ranks:
        return Ranks.merged([part.rows(rows) for part in self._parts])

    def _thin_the_small(self) -> None:
        if self._small:
            self._parts.append(self._plan.thinned(self._small))
            self._small = []


def _deviation(level: float, paths: int) -> float:
    """Of the number of paths that lie below the true quantile."""
    return math.sqrt(paths * level * (1 - level))


def _chunks(cells: int, width: int) -> list[slice]:
    step = max(_CHUNK_VALUES // width, 1)
    return [slice(begin, begin + step) for begin in range(0, cells, step)]


def _in_chunks(cells: int, width: int, ranks_of: Callable[[slice], Ranks], whole: Ranks | None = None) -> Ranks:
    """A few cells at a time, so that the work takes little memory beside the result, which may overwrite `whole`."""
    for rows in _chunks(cells, width):
        part = ranks_of(rows)
        shape = cells, part.values.shape[1]
        whole = whole or Ranks(np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64))
        whole.values[rows], whole.up_to[rows], whole.from_on[rows] = part
    assert whole is not None
    return whole
