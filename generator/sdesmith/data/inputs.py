"""How a compiled module reads a model's parameters. To the engine, each of its own is one number."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .arrays import is_sparse, part_of
from .packing import correlation_fault, lower_factor, packed_matrices, packed_table
from .shapes import element_name

NUMBER, ELEMENTS, MATRIX, TABLE = "number", "elements", "matrix", "table"
PLAIN, TRANSPOSED, FACTOR = "plain", "transposed", "factor"
CORRELATION = "the correlation"  # in place of a parameter's name, if the model gives that as numbers


class Input(NamedTuple):
    """A number; some elements of an array; or the address of a packed matrix or table."""

    name: str
    form: str = NUMBER
    part: str = ""  # of a complex one: "re" or "im"
    view: str = PLAIN  # of a matrix. FACTOR is Cholesky's.
    indices: Sequence[Sequence[int]] = ()  # of the elements. Any others have to be 0, but for a factor's.

    @property
    def names(self) -> list[str]:
        """Of the engine's parameters."""
        name = self.name + ("" if self.view == PLAIN else f".{self.view}")
        indices = self.indices if self.form == ELEMENTS else [()]
        return [element_name(name, tuple(index), self.part) for index in indices]

    @property
    def is_address(self) -> bool:
        return self.form in (MATRIX, TABLE)

    def viewed(self, value: Any, rank: int) -> Any:
        """Its part of a parameter with this many dimensions. An array becomes a matrix, or one for each path."""
        if self.form == TABLE or (not self.part and not rank):
            return value
        value = part_of(value, self.part)
        if self.view == FACTOR:
            return _factors(value, self.name)
        if self.view == TRANSPOSED:
            return value.T if is_sparse(value) else np.swapaxes(value, -1, -2)
        return value[..., None] if rank == 1 else value

    def numbers(self, value: Any, rank: int) -> list[Any]:
        """For the engine: each is a float, or an array with one for each path."""
        value = self.viewed(value, rank)
        if self.form == NUMBER:
            return [np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value]
        if self.form == ELEMENTS:
            return self._elements(value, rank)
        if self.form == TABLE:
            return [_addresses(packed_table(value), False)]
        is_shared = is_sparse(value) or value.ndim == 2
        return [
            _addresses(packed_matrices(value[None] if is_shared and not is_sparse(value) else value), not is_shared)
        ]

    def _elements(self, value: Any, rank: int) -> list[Any]:
        indices = np.array(self.indices, int).reshape(-1, rank)
        rows, columns = indices[:, 0], indices[:, 1] if rank == 2 else 0
        found = (
            np.zeros(0)
            if not len(rows)
            else np.ravel(value[rows, columns])
            if is_sparse(value)
            else value[..., rows, columns]
        )
        if np.count_nonzero(found) < np.count_nonzero(value.data if is_sparse(value) else value):
            raise InputError(
                f"params[{self.name!r}]: it has entries where the model's sparse matrix has none. This stepper is "
                "written out for that matrix's pattern. Compile the model again with the new matrix, through `replace`."
            )
        return found.tolist() if found.ndim == 1 else list(np.ascontiguousarray(found.T))


class Address(float):
    """It keeps the memory alive that it points to."""

    block: NDArray[np.float64]


class Addresses(np.ndarray[Any, Any]):
    """Likewise, for each path."""

    block: NDArray[np.float64]


def _addresses(block: NDArray[np.float64], are_many: bool) -> Any:
    first = block.ctypes.data
    found = (
        (first + block.strides[0] * np.arange(len(block), dtype=float)).view(Addresses) if are_many else Address(first)
    )
    found.block = block
    return found


def _factors(matrices: Any, name: str) -> NDArray[np.float64]:
    matrices = matrices.toarray() if is_sparse(matrices) else matrices
    found = np.empty(matrices.shape)
    for path in np.ndindex(matrices.shape[:-2]):
        if fault := correlation_fault(matrices[path]):
            raise InputError(f"params[{name!r}]{list(path) or ''}: as a correlation, {fault}")
        found[path] = lower_factor(matrices[path])
    return found
