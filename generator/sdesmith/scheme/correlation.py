"""Factors a correlation matrix, whose entries may be expressions."""

import numpy as np
from gmpy2 import mpq

from .. import operations as ops
from ..data import packing
from ..errors import ModelError
from ..graph import Graph, Level, Node, in_order
from ..graph.values import constant_value

_ZERO_PIVOT, _ZERO_BESIDE_A_ZERO_PIVOT = map(str, (packing.ZERO_PIVOT, packing.ZERO_BESIDE_A_ZERO_PIVOT))
_LARGEST_EXACT = 20  # a larger constant matrix is factored in doubles, if it is far from singular
_FAR_FROM_SINGULAR = 1e-2  # the least entry on the factor's diagonal
_MOST_NODES = 8  # in a constant entry that stays exact


def cholesky(graph: Graph, matrix: list[list[Node]], safeguards: set[Node]) -> list[list[Node]]:
    """The rows of the lower factor. A singular matrix works, and an indefinite one gives NaN.

    The selections that serve only those two cases are added to `safeguards`.
    """

    def unless(singular: Node, special: Node, usual: Node) -> Node:
        entry = graph.select(singular, special, usual)
        if entry.op is ops.SELECT and entry.args[0] is singular:
            safeguards.add(entry)
        return entry

    def negligible(value: Node, size: str) -> Node:
        return graph.call(ops.LESS_EQUAL, graph.call(ops.ABS, value), graph.number(size))

    if len(matrix) > _LARGEST_EXACT and all(entry.op is ops.NUMBER for row in matrix for entry in row):
        lower = packing.lower_factor(np.array([[float(entry.data) for entry in row] for row in matrix]))
        if lower is not None and lower.diagonal().min() > _FAR_FROM_SINGULAR:
            return [[graph.number(entry) for entry in row[: i + 1]] for i, row in enumerate(lower.tolist())]

    factor: list[list[Node]] = []
    for i, given in enumerate(matrix):
        row: list[Node] = []
        factor.append(row)
        for j in range(i + 1):
            shared = [(a, b) for a, b in zip(row, factor[j][:j], strict=True) if a is not graph.zero]
            rest = graph.sub(graph.one if i == j else given[j], graph.add(graph.mul(a, b) for a, b in shared))
            if i == j:
                entry = unless(negligible(rest, _ZERO_PIVOT), graph.zero, graph.power(rest, mpq(1, 2)))
            elif rest is graph.zero:
                entry = rest
            else:
                singular = graph.select(negligible(rest, _ZERO_BESIDE_A_ZERO_PIVOT), graph.zero, graph.nan)
                quotient = graph.mul(rest, graph.power(factor[j][j], -1))
                entry = unless(graph.call(ops.EQUAL, factor[j][j], graph.zero), singular, quotient)
            row.append(_rounded(graph, entry))
    return factor


def _rounded(graph: Graph, entry: Node) -> Node:
    """A long constant entry as one 256-bit number, so that later entries do not carry its whole history."""
    if entry.level > Level.CONSTANT or (entry is not graph.nan and len(in_order([entry])) < _MOST_NODES):
        return entry
    value = constant_value(entry)
    if value != value:
        raise ModelError("correlation: the matrix is too near to singular to factor. Round its entries.")
    return graph.number(value)
