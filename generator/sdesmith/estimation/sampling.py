"""What a worker does: it runs a range of points at one or two depths, and sums them up by scrambling."""

from typing import NamedTuple

import numpy as np

from ..ensemble.blocks import END
from ..runtime.checks import Floats
from ..runtime.grid import Integers
from ..runtime.jobs import Control
from ..runtime.tails import Tails
from ..runtime.tally import Tally
from .branches import Turns, turns_of
from .brownian import WAYS
from .ladder import Ends, Ladder


class Draw(NamedTuple):
    depth: int
    coarse: int | None  # the depth whose values are subtracted
    seed: int
    points: range
    counts_turns: bool = False
    innermost: Floats | float = -np.inf  # of the tails so far

    @property
    def key(self) -> tuple[int, int | None]:
        return self.depth, self.coarse


class Sums(NamedTuple):
    points: int
    totals: Floats  # (2, k, WAYS): of the fine values, and of the fine less the coarse; weighted
    weights: Floats  # (WAYS,)
    lost: Integers  # (2, k): the paths with no finite value, at the fine depth and the coarse
    tally: Tally  # of the fine depth
    tails: Tails | None  # only if there is no coarse depth
    turns: Turns | None

    def merged(self, later: "Sums") -> "Sums":
        return Sums(
            self.points + later.points,
            self.totals + later.totals,
            self.weights + later.weights,
            self.lost + later.lost,
            self.tally + later.tally,
            self.tails and later.tails and self.tails + later.tails,
            self.turns + later.turns if self.turns and later.turns else self.turns,
        )


def sums_of_each(ladder: Ladder, draws: list[Draw], control: Control | None) -> list[Sums]:
    with np.errstate(all="ignore"):
        return [_sums_of(ladder, draw, control) for draw in draws]


def _sums_of(ladder: Ladder, draw: Draw, control: Control | None) -> Sums:
    of, size, k = ladder.of, ladder.block_points, len(ladder.of.names)
    totals, weights, lost, tally = np.zeros((2, k, WAYS)), np.zeros(WAYS), np.zeros((2, k), np.int64), Tally()
    tails, turns = Tails.empty(k) if draw.coarse is None else None, None
    for begin in range(0, len(draw.points), size):
        if control is not None and control.cancelled:
            break
        points = draw.points[begin : begin + size]
        ends = ladder.run(draw.depth, draw.seed, points, control)
        fine, tally = _values(ladder, ends, lost[0]), tally + ends.tally
        totals[0] += _by_way(fine, ends.weights)
        weights += len(points) if ends.weights is None else _by_way(ends.weights[None], None)[0]
        if draw.coarse is not None:
            fine -= _values(ladder, ladder.run(draw.coarse, draw.seed, points, control), lost[1])
            totals[1] += _by_way(fine, ends.weights)
        if tails is not None:
            counted = fine if ends.weights is None else (fine - ladder.centres) * ends.weights + ladder.centres
            tails = tails.with_values(counted, draw.innermost * ladder.units)
        if draw.counts_turns:
            turns = turns + turns_of(of, ends) if turns else turns_of(of, ends)
    totals[1] = totals[int(draw.coarse is not None)]
    tails = tails and Tails(tails.outermost / ladder.units)
    return Sums(len(draw.points), totals / ladder.units, weights, lost, tally, tails, turns)


def _values(ladder: Ladder, ends: Ends, lost: Integers) -> Floats:
    """(k, paths), with NaN for each that is not finite. It adds those to `lost`."""
    values: Floats = ends.block.values(ladder.of, ends.job, END)[0]
    if ends.tally.failures or not np.isfinite(values.sum()):
        is_lost = ~np.isfinite(values) | np.isnan(ends.block.x[-1, 0])
        values[is_lost] = np.nan
        lost += is_lost.sum(axis=1)
    return values


def _by_way(values: Floats, weights: Floats | None) -> Floats:
    by_point = (values if weights is None else values * weights).reshape(len(values), -1, WAYS)
    sums: Floats = np.einsum("kpw->kw", by_point)
    return np.nansum(by_point, axis=1) if np.isnan(sums).any() else sums
