"""Lays out matrices and tables as compiled code reads them. engine/sds_data.h describes the layouts."""

from typing import Any

import numpy as np

from .arrays import Floats, is_sparse
from .table import Table

HEAD, PANEL = 8, 8
# What rounding can leave of a zero in a singular matrix: on the diagonal, and about its root in the column below.
ZERO_PIVOT, ZERO_BESIDE_A_ZERO_PIVOT = 1e-13, 1e-6


def _block(head: list[int], count: int, length: int) -> Floats:
    """`count` rows with this head and room for `length` more. Each begins on a cache line."""
    width = HEAD + -(-length // PANEL) * PANEL
    memory = np.zeros(count * width + PANEL)
    start = -memory.ctypes.data // 8 % PANEL
    block = memory[start : start + count * width].reshape(count, width)
    block[:, : len(head)] = head
    return block


def packed_matrices(matrices: Any) -> Floats:
    """A row for each of some dense ones, (count, rows, columns); or one, for a sparse one."""
    if is_sparse(matrices):
        matrix = matrices.tocsr()
        pairs = np.column_stack([matrix.data, matrix.indices]).ravel()
        body = np.concatenate([matrix.indptr, pairs])
        block = _block([1, *matrix.shape], 1, len(body))
        block[0, HEAD : HEAD + len(body)] = body
        return block
    count, rows, columns = matrices.shape
    whole, rest = divmod(rows, PANEL)
    block = _block([0, rows, columns], count, (whole + bool(rest)) * columns * PANEL)
    for row, matrix in zip(block, matrices, strict=True):
        panels = row[HEAD:].reshape(-1, columns, PANEL)
        panels[:whole] = matrix[: whole * PANEL].reshape(whole, PANEL, columns).transpose(0, 2, 1)
        panels[whole:, :, :rest] = matrix[whole * PANEL :].T
    return block


def packed_table(table: Table) -> Floats:
    body = np.concatenate([*table.axes, table.coefficients.ravel()])
    block = _block([table.coefficients.shape[-1], *map(len, table.axes)], 1, len(body))
    block[0, HEAD : HEAD + len(body)] = body
    return block


def correlation_fault(matrix: Floats) -> str | None:
    """Why this is no correlation matrix, apart from its eigenvalues."""
    for wrong, remedy in (
        (np.diag(abs(matrix.diagonal() - 1) > 1e-14), "Put 1 on the diagonal."),
        (abs(matrix - matrix.T) > 1e-14, "Make the matrix symmetric."),  # np.corrcoef is this far from it
        (abs(matrix) > 1 + 1e-14, "A correlation lies between -1 and 1."),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            return f"the entry [{i}, {j}] is {matrix[i, j]:.15g}. {remedy}"
    if lower_factor(matrix) is None:
        least = np.linalg.eigvalsh(matrix)[0]
        return (
            f"the matrix has the eigenvalue {least:.3g}, so no noises can be correlated like this. Make it positive "
            "semidefinite."
        )
    return None


def lower_factor(matrix: Floats) -> Floats | None:
    """Cholesky's, by the rule of scheme/correlation.py: a singular matrix works, and an indefinite one gives None."""
    try:
        factor = np.linalg.cholesky(matrix).astype(float, copy=False)
        if factor.diagonal().min() ** 2 > ZERO_PIVOT:
            return factor
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros(matrix.shape)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > ZERO_PIVOT:
            factor[j:, j] = rest / np.sqrt(rest[0])
        elif rest[0] < -ZERO_PIVOT or (abs(rest) > ZERO_BESIDE_A_ZERO_PIVOT).any():
            return None
    return factor
