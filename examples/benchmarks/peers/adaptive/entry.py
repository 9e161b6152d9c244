"""What the race of adaptive steps asks of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..entrant import Floats
from ..targets import Case
from ..timing import PATHS

FEWEST_TIMED_STEPS = 256  # so that setting a run up counts for little


class Trial(NamedTuple):
    """Some paths, and a far finer run on the same Brownian paths."""

    final: Floats  # (paths, n)
    reference: Floats
    steps: float  # that a path computed on average, rejected ones included

    @property
    def squares(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(((self.final - self.reference) ** 2).sum(axis=1), nan=np.inf, posinf=np.inf)

    @property
    def error(self) -> float:
        return float(np.sqrt(self.squares.mean()))


@dataclass(frozen=True)
class Entry(ABC):
    """A solver with all its settings but one, its fineness: the number of fixed steps, or 1 over the tolerance."""

    case: Case
    seed: int

    library: ClassVar[str]
    adaptive: ClassVar[bool]

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def first_fineness(self) -> float:
        return 1 / self.case.error if self.adaptive else self.case.first_steps

    @property
    def most_paths(self) -> int:
        """On which its error can be measured in a moment."""
        return PATHS

    def allowed(self, fineness: float) -> float:
        """The nearest fineness that it can run at."""
        return fineness

    @abstractmethod
    def trial(self, fineness: float, paths: int) -> Trial:
        """On this many paths, or on `most_paths` if that is fewer."""

    @abstractmethod
    def run(self, fineness: float, share: float) -> float:
        """What is timed: about this share of the paths or steps of the whole run. Returns the share that it did."""

    def neighbours(self) -> Iterator["Entry"]:
        """Other settings of the same solver, which are tried if it leads."""
        return iter(())
