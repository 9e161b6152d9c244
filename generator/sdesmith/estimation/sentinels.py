"""Paths on far more steps than the finest level's, which show what all levels miss alike."""

from collections.abc import Mapping

import numpy as np

from ..runtime.checks import Floats
from .brownian import power_of_two
from .rungs import Key, Orders, Rung
from .schemes import Start
from .scrutiny import Flags

FAR_STEPS = 2048
_FAR_IMPLICIT_STEPS = 2**20  # Long implicit steps can sit on a wrong branch, and look converged.
_FAR_SECONDS, _FAR_IMPLICIT_SECONDS, _NEAR_SECONDS, _SHARE = 0.05, 1.0, 0.1, 0.1  # of what has been spent
_NEAR_DEPTHS, _FEWEST_POINTS, _MOST_GROWTH = 3, 4, 64
_SUSPECT, _CLEAR = 2.0, 4.0  # standard errors
_FINE_ENOUGH = 0.3  # of the tolerance, for a standard error
_FAR_WIDER = 30


class Sentinels:
    """A far one has few paths. A rough model also gets a nearer one with many, since its bias may fall at any rate."""

    def __init__(self, start: Start, rungs: Mapping[Key, Rung], top: int, expected: Floats | float) -> None:
        """`expected` is what the value already counts beyond the top."""
        self._start, self._rungs, self._top, self._expected = start, rungs, top, expected
        self.own = [rung for rung in rungs.values() if rung.coarse == top and rung.depth > top + 1]

    def seen_bias(self) -> Floats | float:
        """That is beyond doubt. Those of earlier tops count too, less the corrections that came since."""
        seen: Floats | float = 0.0
        for rung in self._rungs.values():
            if rung.coarse is not None and rung.coarse + 1 < rung.depth and rung.coarse <= self._top < rung.depth:
                since = [self._rungs.get((depth + 1, depth)) for depth in range(rung.coarse, self._top)]
                if all(since) and not rung.sums.lost.any():
                    gap = abs(rung.mean - sum(each.mean for each in since if each) - self._expected)
                    error = np.sqrt(rung.variance + sum(each.variance for each in since if each))
                    seen = np.maximum(seen, np.where(gap > _CLEAR * error, gap, 0))
        return seen

    def orders(self, bias: Floats, tol: Floats, wanted: Flags, spent: float) -> Orders:
        """For those that are missing; and for more paths where one hints at a larger bias than is known."""
        orders: Orders = {}
        for depth, least, most in self._plans(spent):
            rung = self._rungs.get((depth, self._top))
            if rung is None:
                orders[depth, self._top] = least
                continue
            gap, error = abs(rung.mean - self._expected), np.sqrt(rung.variance)
            is_suspect = (gap > bias + _SUSPECT * error) & (gap <= _CLEAR * error + bias) & (gap > _FINE_ENOUGH * tol)
            if (is_suspect & wanted).any() and rung.points < _MOST_GROWTH * least + 4 * most:
                orders[rung.key] = 4 * rung.points
            elif rung.points < most and (self._start.has_branches or (error > _FINE_ENOUGH * tol)[wanted].any()):
                orders[rung.key] = min(8 * rung.points, most)
        return orders

    def points_to_see_as_much(self, tol: Floats, wanted: Flags) -> int:
        """For corrections, if a sentinel scatters far more than they do. It has met something rare that they missed."""
        last = self._rungs[self._top, self._top - 1]
        usual, points = _FAR_WIDER**2 * last.variance * last.points, 0
        for rung in self.own:
            if (wanted & (rung.variance > np.maximum(usual / rung.points, tol**2))).any():
                points = max(points, 2 * rung.points)
        return points

    def _plans(self, spent: float) -> list[tuple[int, int, int]]:
        """The depth of each, its first points, and the most that it gets without a suspicion."""
        ladder, least = self._start.ladder, _FEWEST_POINTS if self._start.is_random else 1
        is_implicit, near = ladder.kernel.manifest["implicit"], self._top + _NEAR_DEPTHS
        far = max(ladder.depth_for(_FAR_IMPLICIT_STEPS if is_implicit else FAR_STEPS), near)
        budget = _FAR_IMPLICIT_SECONDS if is_implicit else _FAR_SECONDS
        while far > self._top + 2 and ladder.seconds(far) * least > budget:
            far -= 1
        if self._start.ratio > 2 or not self._start.is_random:
            return [(far, least, least)]
        near = min(near, far)
        most = power_of_two(max(max(_NEAR_SECONDS, _SHARE * spent) / ladder.seconds(near), least))
        return [*[(far, least, least)] * (far > near), (near, min(16 * least, most), most)]
