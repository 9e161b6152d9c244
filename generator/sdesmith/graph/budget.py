"""How much work a graph may take. Work counts the nodes and arguments that are built or looked up."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .. import limits
from ..errors import LimitError


class TooLargeError(LimitError):
    """A scheme is past a limit on its size. The remedy depends on the model, so whoever has that adds it."""


class Budget(NamedTuple):
    most: float = limits.DERIVATION_WORK
    pause_at: float = math.inf  # here the graph calls `on_pause` once, which may end the work by raising
    on_pause: Callable[[], None] = lambda: None


USUAL, ENDLESS = Budget(), Budget(math.inf)
