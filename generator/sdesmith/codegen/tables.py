"""Lays out a table of coefficients, and writes the tight loop that sums it."""

from functools import partial, reduce
from itertools import groupby
from typing import NamedTuple

from .. import operations as ops
from ..operations import Type
from ..scheme.mixing import Table
from .syntax import Apply, Argument, Assign, Element, Expression, Literal, Loop, Name, Plain, Procedure, Return

_WIDTHS = (1, 2, 4, 8)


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
    def loop_name(self) -> str:
        return f"series_{self.degree}x{self.width}"

    @property
    def operations(self) -> int:
        return self.rows * (2 * self.width + self.degree - 1)


def laid_out(table: Table) -> Layout:
    degree = len(table[0][0])
    runs = [(prefix, list(run)) for prefix, run in groupby(table, key=lambda entry: entry[0][:-1])]

    def loads(width: int) -> int:
        return sum(-(-len(run) // width) for _, run in runs) * (2 * degree + 3 * width)

    width = min(_WIDTHS, key=loads)
    modes: list[int] = []
    coefficients: list[float] = []
    for prefix, run in runs:
        for start in range(0, len(run), width):
            row = run[start : start + width]
            padding = width - len(row)
            modes += [*prefix, *(entry[-1] for entry, _ in row), *[0] * padding]
            coefficients += [*(value for _, value in row), *[0.0] * padding]
    return Layout(degree, width, len(coefficients) // width, modes, coefficients)


def summing_loop(layout: Layout) -> Procedure:
    """It serves every table of this degree and width. z0, z1, ... are the normals of each factor's noise."""
    degree, width = layout.degree, layout.width
    row, total = Name("row"), Name("total")

    def entry(array: str, row_length: int, column: int) -> Element:
        return Element(array, _sum(_product(Literal(row_length), row), Literal(column)))

    def normal(factor: int, column: int) -> Element:
        return Element(f"z{factor}", entry("j", degree - 1 + width, column))

    last = degree - 1
    dot = reduce(_sum, (_product(entry("c", width, i), normal(last, last + i)) for i in range(width)))
    term = reduce(_product, [*(normal(factor, factor) for factor in range(last)), dot])
    reads = partial(Argument, is_array=True)
    return Procedure(
        name=layout.loop_name,
        purpose="Sums a table. Each row is its shared factors, times a short dot product.",
        arguments=[
            Argument("rows", Plain.INDEX),
            reads("j", Plain.INDEX),
            reads("c", Plain.COEFFICIENT),
            *(reads(f"z{factor}", Type.NUMBER) for factor in range(degree)),
        ],
        body=[
            Assign(total, Literal(0.0), declares=Type.NUMBER),
            Loop(row, Name("rows"), [Assign(total, _sum(total, term))]),
            Return(total),
        ],
        returns=Type.NUMBER,
    )


def _sum(a: Expression, b: Expression) -> Expression:
    return Apply(ops.ADD, (a, b))


def _product(a: Expression, b: Expression) -> Expression:
    return Apply(ops.MULTIPLY, (a, b))
