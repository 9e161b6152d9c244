"""The steps that a run records to check itself. Which they are depends on its size alone."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .checks import Floats
from .grid import Integers

T, DT, X = range(3)  # the columns of a row: its time, its step, and from there on the states and the parameters
_FEWEST, _MOST, _STEPS_FOR_EACH = 32, 1024, 8192
_FEWEST_LOOPED, _MOST_NUMBERS = 16, 2**21
_LEAST_COLUMNS = 8
_EARLY = 1 / 16  # of a run. It gets half of the sample, since a start far from rest is where steps fail most.


class Sample(NamedTuple):
    """An sds_sample of sds.h. A row of the table stays 0 if its path has failed or stopped."""

    rows: Integers
    steps: Integers
    table: Floats  # (rows × columns, width)

    @classmethod
    def planned(
        cls, paths: int, steps: int, numbers: int, is_looped: bool = False, is_thorough: bool = False
    ) -> "Sample":
        """`numbers` counts the states and the parameters. A row of a looped model costs as much as several steps of
        one path, so its sample may be smaller.
        """
        fewest, most = (_FEWEST_LOOPED, min(_MOST, _MOST_NUMBERS // numbers)) if is_looped else (_FEWEST, _MOST)
        wanted = most if is_thorough else paths * steps // _STEPS_FOR_EACH
        rows, chosen = _plan(paths, steps, max(min(wanted, most), fewest))
        return cls(rows, chosen, np.zeros((chosen.size, X + numbers)))

    def part(self, begin: int, end: int) -> "Sample | None":
        """For a range of the paths, with a table of its own."""
        inside = slice(*np.searchsorted(self.rows, [begin, end]))
        steps = self.steps[inside]
        return (
            Sample(self.rows[inside] - begin, steps, np.zeros((steps.size, self.table.shape[1])))
            if len(steps)
            else None
        )


@lru_cache(maxsize=64)
def _plan(paths: int, steps: int, size: int) -> tuple[Integers, Integers]:
    count = min(paths, size // _LEAST_COLUMNS)
    rows = np.array([row * (paths - 1) // max(count - 1, 1) for row in range(count)], np.int64)
    columns = size // count
    later = (columns - 1) * count
    # Shifted by multiples of the golden ratio, so that no period of the model can hide between them.
    spread = (np.arange(later) + np.arange(later) * 0.6180339887498949 % 1) / later
    early = max(_EARLY * steps, 1)
    chosen = np.where(spread < 0.5, early ** (2 * spread), early + (steps - early) * (2 * spread - 1))
    numbers = np.concatenate([np.zeros(count), np.minimum(chosen, steps - 1)]).astype(np.int64)
    return rows, np.ascontiguousarray(numbers.reshape(columns, count).T)
