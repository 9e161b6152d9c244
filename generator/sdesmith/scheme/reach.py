"""Refuses an order that is out of reach as early as it safely can, and names the highest that is not.

Each order multiplies the work of the one below, and seldom by less than both of the two before it did. So the low
orders, which are quickly derived, tell whether a high one is worth working through. Those of a dense model are not
quick, and a sample of its rows tells instead; the highest order is then a forecast too.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

from .. import limits
from ..errors import LimitError
from ..graph import Budget, TooLargeError
from ..integrals.families import ORDERS
from ..model import SDE
from .sampling import Sample, WorkAt

Result = TypeVar("Result")

# As shares of the limit on work:
_HEAVY = 1 / 6  # a derivation that gets this far pauses, to look at the lower orders,
_LIGHT = 1 / 15  # but only at those that are expected to stay below this.

# How many times the limit a forecast has to be, to be believed.
# For a high order a forecast of the next one counts as it is.
DOUBT = 1.5  # For a usual order, this much lets the search for the highest one stop,
_DOUBT_OF_ONE_RATIO = 3  # or this much, if it rests on just two orders.
_CERTAIN = 30  # And only this much refuses the order that was asked for.


def in_reach(sde: SDE, order: float, attempt: Callable[[Budget], Result], work_at: WorkAt) -> Result:
    """The result of `attempt`, which derives this order."""
    ladder, most = _Ladder(sde, order, work_at), _most_work(order)
    try:
        return attempt(
            Budget(most, pause_at=0 if ladder.sample.is_dense else _HEAVY * most, on_pause=ladder.look_ahead)
        )
    except LimitError as error:
        ladder.climb()
        verb = "is probably" if ladder.is_forecast else "is"
        highest = f"; the highest in reach {verb} {max(ladder.works)}" if ladder.works else ", and so is every other"
        is_lowest = not ladder.works  # no lower order, and no q, can help
        remedy = f" {_remedy(is_lowest, sde.has_additive_noise)}" if isinstance(error, TooLargeError) else ""
        subject = "this model" if is_lowest else "this model and q"
        raise LimitError(f"Order {order} is out of reach for {subject}{highest}. {error}{remedy}") from None


def _remedy(is_lowest: bool, is_additive: bool) -> str:
    smaller = (
        "use fewer states, couplings or entries in the diffusion. A sum that many states share, such as a mean "
        "field, is computed once if it stands under `define`."
    )
    if is_lowest:
        return f"The model itself is too large: {smaller}"
    if is_additive:
        return f"Lower the order, or {smaller}"
    return "Lower the order or q, or use fewer noises that depend on the state."


def _most_work(order: float) -> int:
    return limits.DERIVATION_WORK if order <= limits.HIGHEST_USUAL_ORDER else limits.HIGH_ORDER_WORK


class _Ladder:
    """The orders below one, derived from the lowest up."""

    def __init__(self, sde: SDE, order: float, work_at: WorkAt) -> None:
        self._sde, self._order, self._work_at = sde, order, work_at
        self.sample = Sample(sde, work_at)
        self._untried = list(ORDERS[: ORDERS.index(order)])
        self._refusal: LimitError | None = None  # of the order at which the climb ended
        self.works: dict[float, float] = {}
        self.is_forecast = False  # the sample stood in for a slow derivation

    def look_ahead(self) -> None:
        """Raises LimitError if the order is hopeless."""
        order, most = self._order, _most_work(self._order)
        is_high = order > limits.HIGHEST_USUAL_ORDER
        self.climb(_LIGHT * most)
        too_dense = any(self._sampled(lower) > most for lower in self._untried) or self._is_too_dense(order)
        if too_dense or self._forecast(order) > (1 if is_high else _CERTAIN) * most:
            self.climb()
        if self._refusal:
            raise self._refusal
        if too_dense:
            raise TooLargeError(limits.TOO_MUCH_WORK)
        if is_high and not self._untried:
            self._require_hope(order)

    def climb(self, most_work: float = math.inf) -> None:
        while self._untried and not self._refusal and self._forecast(self._untried[0]) <= most_work:
            order = self._untried.pop(0)
            try:
                self._require_hope(order)
                if order == 1 and self._sde.has_additive_noise:  # Milstein's terms all vanish
                    self.works[order] = self.works[0.5]
                else:
                    self.works[order] = self._work(order)
            except LimitError as error:
                self._refusal = error

    def _work(self, order: float) -> float:
        sampled, most = self._sampled(order), _most_work(order)
        if sampled <= _HEAVY * most:
            return self._work_at(self._sde, order, Budget(most))
        self.is_forecast = True
        if sampled > most:
            raise TooLargeError(limits.TOO_MUCH_WORK)
        return sampled

    def _forecast(self, order: float) -> float:
        if len(self.works) < 2:
            return 0.0
        works = list(self.works.values())
        growth = min(later / earlier for earlier, later in pairwise(works[-3:]))
        return works[-1] * math.pow(growth, 2 * (order - max(self.works)))

    def _sampled(self, order: float) -> float:
        if not self.works or (order == 1 and self._sde.has_additive_noise):
            return 0.0
        return self.sample.forecast(order, self.works[0.5])

    def _is_too_dense(self, order: float) -> bool:
        return self._sampled(order) > DOUBT * _most_work(order)

    def _require_hope(self, order: float) -> None:
        doubt = _DOUBT_OF_ONE_RATIO if len(self.works) < 3 else DOUBT if order <= limits.HIGHEST_USUAL_ORDER else 1
        if self._forecast(order) > doubt * _most_work(order) or self._is_too_dense(order):
            raise TooLargeError(limits.TOO_MUCH_WORK)
