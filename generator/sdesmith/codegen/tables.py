"""Lays out a table of coefficients for a tight loop."""

from itertools import groupby
from typing import NamedTuple

from ..scheme.series import Table


class Layout(NamedTuple):
    """Rows of equal length, so that the loop has no branch to mispredict.

    A row shares all factors but the last. It holds their modes, then `width` modes of the last
    factor, each with a coefficient; zeros pad a short row.
    """

    degree: int
    width: int
    rows: int
    modes: list[int]
    coefficients: list[float]

    @property
    def operations(self) -> int:
        return self.rows * (2 * self.width + self.degree - 1)


def laid_out(table: Table) -> Layout:
    degree = len(table[0][0])
    runs = [(prefix, list(run)) for prefix, run in groupby(table, key=lambda entry: entry[0][:-1])]

    def loads(width: int) -> int:
        return sum(-(-len(run) // width) for _, run in runs) * (2 * degree + 3 * width)

    width = min((1, 2, 4, 8), key=loads)
    modes: list[int] = []
    coefficients: list[float] = []
    for prefix, run in runs:
        for start in range(0, len(run), width):
            row = run[start : start + width]
            padding = width - len(row)
            modes += [*prefix, *(entry[-1] for entry, _ in row), *[0] * padding]
            coefficients += [*(value for _, value in row), *[0.0] * padding]
    return Layout(degree, width, len(coefficients) // width, modes, coefficients)
