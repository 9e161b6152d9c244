"""Refuses an order that is out of reach as early as it safely can, and names the highest that is not.

Each order multiplies the work of the one below, and seldom by less than both of the two before it did. So the low
orders, which are quickly derived, tell whether a high one is worth working through.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

from .. import limits
from ..errors import LimitError
from ..graph import Budget
from ..integrals.families import ORDERS

Result = TypeVar("Result")

# As shares of the limit on work:
_HEAVY = 1 / 6  # a derivation that gets this far pauses, to look at the lower orders,
_LIGHT = 1 / 15  # but only at those that are expected to stay below this.

# How many times the limit a forecast has to be, to be believed.
# For a high order a forecast of the next one counts as it is.
_DOUBT = 1.5  # For a usual order, this much lets the search for the highest one stop,
_DOUBT_OF_ONE_RATIO = 3  # or this much, if it rests on just two orders.
_CERTAIN = 30  # And only this much refuses the order that was asked for.


def in_reach(order: float, attempt: Callable[[Budget], Result], work_at: Callable[[float, Budget], int]) -> Result:
    """The result of `attempt`, which derives this order. `work_at` derives another, and tells its work."""
    ladder, most = _Ladder(order, work_at), _most_work(order)
    try:
        return attempt(Budget(most, pause_at=_HEAVY * most, on_pause=ladder.look_ahead))
    except LimitError as error:
        ladder.climb()
        highest = f"; the highest in reach is {max(ladder.works)}" if ladder.works else ", and so is every other"
        raise LimitError(f"Order {order} is out of reach for this model and q{highest}. {error}") from None


def _most_work(order: float) -> int:
    return limits.DERIVATION_WORK if order <= limits.HIGHEST_USUAL_ORDER else limits.HIGH_ORDER_WORK


class _Ladder:
    """The orders below one, derived from the lowest up."""

    def __init__(self, order: float, work_at: Callable[[float, Budget], int]) -> None:
        self._order, self._work_at = order, work_at
        self._untried = list(ORDERS[: ORDERS.index(order)])
        self._refusal: LimitError | None = None  # of the order at which the climb ended
        self.works: dict[float, int] = {}

    def look_ahead(self) -> None:
        """Raises LimitError if the order is hopeless."""
        order, most = self._order, _most_work(self._order)
        is_high = order > limits.HIGHEST_USUAL_ORDER
        self.climb(_LIGHT * most)
        if self._forecast(order) > (1 if is_high else _CERTAIN) * most:
            self.climb()
        if self._refusal:
            raise self._refusal
        if is_high and not self._untried:
            self._require_hope(order)

    def climb(self, most_work: float = math.inf) -> None:
        while self._untried and not self._refusal and self._forecast(self._untried[0]) <= most_work:
            order = self._untried.pop(0)
            try:
                self._require_hope(order)
                self.works[order] = self._work_at(order, Budget(_most_work(order)))
            except LimitError as error:
                self._refusal = error

    def _forecast(self, order: float) -> float:
        if len(self.works) < 2:
            return 0.0
        works = list(self.works.values())
        growth = min(later / earlier for earlier, later in pairwise(works[-3:]))
        return works[-1] * math.pow(growth, 2 * (order - max(self.works)))

    def _require_hope(self, order: float) -> None:
        doubt = _DOUBT_OF_ONE_RATIO if len(self.works) < 3 else _DOUBT if order <= limits.HIGHEST_USUAL_ORDER else 1
        if self._forecast(order) > doubt * _most_work(order):
            raise LimitError(limits.TOO_MUCH_WORK)
