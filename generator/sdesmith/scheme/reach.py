"""Finds the highest order that the limits allow for a model, so that a refusal can name it."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

from .. import limits
from ..errors import LimitError
from ..integrals.families import ORDERS

Result = TypeVar("Result")

# Above this order, work that is forecast to pass the limit counts as passing it, and so a refusal is quick.
_HIGHEST_ALWAYS_TRIED = 3.0
_DOUBT = 1.5  # how far past the limit a forecast must be, to pass over an order that would be tried if asked for
_LIGHT_WORK = limits.DERIVATION_WORK // 20  # takes less time than climbing the lower orders is worth


def in_reach(order: float, attempt: Callable[[int], Result], work_at: Callable[[float], int]) -> Result:
    """The result of `attempt`, or a LimitError that names the highest order that is in reach.

    `attempt` derives this order with at most the given work. `work_at` derives another, and tells its work.
    """
    always_tried = order <= _HIGHEST_ALWAYS_TRIED
    try:
        return attempt(limits.DERIVATION_WORK if always_tried else _LIGHT_WORK)
    except LimitError as error:
        cause = str(error)

    works: dict[float, int] = {}
    try:
        for lower in ORDERS[: ORDERS.index(order)]:
            _require_hope(lower, list(works.values()))
            works[lower] = work_at(lower)
        if not always_tried:
            _require_hope(order, list(works.values()))
            return attempt(limits.DERIVATION_WORK)
    except LimitError as error:
        cause = cause if always_tried else str(error)
    highest = f"; the highest in reach is {max(works)}" if works else ", and so is every other"
    raise LimitError(f"Order {order} is out of reach for this model and q{highest}. {cause}")


def _require_hope(order: float, works: list[int]) -> None:
    """Each order multiplies the work, and seldom by less than both of the two before it did."""
    growth = min((later / earlier for earlier, later in pairwise(works[-3:])), default=1.0)
    doubt = _DOUBT if order <= _HIGHEST_ALWAYS_TRIED else 1
    if len(works) >= 3 and works[-1] * growth > doubt * limits.DERIVATION_WORK:
        raise LimitError(limits.TOO_MUCH_WORK)
