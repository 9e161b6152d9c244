"""What the race asks of a solver."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class NotApplicableError(Exception):
    """The library cannot take this model. The message is the reason, for the table."""


class Variant(NamedTuple):
    """A way to run a solver that changes its speed and not its error."""

    layout: str = ""  # each gets its own row of the table,
    detail: str = ""  # which shows the fastest of its details


class Entrant(ABC):
    """One solver set up for one model. It compiles nothing until it first runs."""

    library: str
    solver: str
    variants: tuple[Variant, ...] = (Variant(),)  # the likeliest to be the fastest of each layout comes first
    modes: int = 1  # how many ζ `replay` reads for each noise and step
    most_steps: int = 2**13  # with `most_paths`, what is affordable when measuring errors
    most_paths: int = 2**30
    # True if a step costs less among many paths, so that a short timing must cut the steps and keep the paths.
    vectorised: bool = False

    @abstractmethod
    def run(self, paths: int, steps: int, variant: Variant) -> Floats:
        """The end states, (paths, n), with the library's own random numbers. This is what is timed."""

    @abstractmethod
    def replay(self, noise: Floats) -> Floats:
        """The end states on the Brownian paths whose ζ are `noise`, (paths, steps, m, modes)."""
