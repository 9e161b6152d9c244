"""Flat, real arrays as SymPy symbols. An expression in them goes element by element, and a scalar broadcasts.

All else that arrays can do is one of five operations. Its result is a new symbol, which the book explains.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ... import limits
from ...errors import LimitError

Index = NDArray[np.int64]
HOLE = -1  # in an index: the element is 0


class Named(NamedTuple):
    operand: sp.Expr


class Taken(NamedTuple):
    """Element i is element `places[i]` of the operand. Indices, slices, rolls and broadcasting are all this."""

    operand: sp.Expr
    places: Index
    length: int  # of the operand


class Reduced(NamedTuple):
    """Element i sums up the operand's i-th run of `length` elements."""

    operand: sp.Basic
    length: int
    how: str  # "sum", "max" or "min"; or of conditions, "any" or "all"


class Matrix(NamedTuple):
    """A parameter of two dimensions, as it is read."""

    symbol: sp.Symbol
    rows: int
    columns: int
    is_transposed: bool = False

    @property
    def transposed(self) -> "Matrix":
        return Matrix(self.symbol, self.columns, self.rows, not self.is_transposed)


class Multiplied(NamedTuple):
    """The matrix, times each of the `batch` vectors that lie end to end in the operand."""

    operand: sp.Expr
    matrix: Matrix
    batch: int


class Ramp(NamedTuple):
    """0, 1, 2 and so on."""

    operand: sp.Expr = sp.S.Zero


Operation = Named | Taken | Reduced | Multiplied | Ramp


class Book:
    def __init__(self) -> None:
        self.sizes: dict[sp.Symbol, int] = {}
        self.operations: dict[sp.Symbol, Operation] = {}  # each after those that it uses
        self.matrices: dict[sp.Symbol, Matrix] = {}  # the parameters, and a symbol for each one's transpose
        self.sources: dict[sp.Symbol, frozenset[sp.Symbol]] = {}  # the declared symbols under each
        self._known: dict[object, sp.Symbol] = {}

    def copy(self) -> "Book":
        twin = Book()
        vars(twin).update({name: dict(entries) for name, entries in vars(self).items()})
        return twin

    def declared(self, name: str, size: int) -> sp.Symbol:
        symbol = sp.Symbol(name)
        self.sizes[symbol], self.sources[symbol] = size, frozenset([symbol])
        return symbol

    def symbols_in(self, value: sp.Basic) -> list[sp.Symbol]:
        return sorted(value.free_symbols, key=lambda symbol: symbol.name)

    def size_of(self, value: sp.Basic) -> int:
        """1 if SymPy has cancelled its arrays, as in x − x."""
        return max((self.sizes[symbol] for symbol in value.free_symbols), default=1)

    def sources_of(self, value: sp.Basic) -> frozenset[sp.Symbol]:
        return frozenset().union(*(self.sources[symbol] for symbol in value.free_symbols))

    def needed_by(self, values: Iterable[sp.Basic]) -> dict[sp.Symbol, Operation]:
        """The operations under them, in order."""
        needed = {symbol for value in values for symbol in value.free_symbols}
        for symbol, operation in reversed(self.operations.items()):
            if symbol in needed:
                needed |= operation.operand.free_symbols
        return {symbol: operation for symbol, operation in self.operations.items() if symbol in needed}

    def _entered(self, operation: Operation, size: int, name: str | None = None) -> sp.Symbol:
        key = type(operation), size, *(part.tobytes() if isinstance(part, np.ndarray) else part for part in operation)
        if key not in self._known:
            if size > 1 and sum(map((1).__lt__, self.sizes.values())) > limits.ARRAY_OPERATIONS:
                raise LimitError(
                    f"the model has over {limits.ARRAY_OPERATIONS:,} operations on arrays. Write whole arrays at a "
                    "time, and not their elements."
                )
            symbol = self._known[key] = self.declared(name or f"#{len(self.operations) + 1}", size)
            matrices = [operation.matrix.symbol] if isinstance(operation, Multiplied) else []
            self.operations[symbol], self.sources[symbol] = (
                operation,
                self.sources_of(operation.operand).union(matrices),
            )
        return self._known[key]

    def named(self, value: sp.Expr, name: str | None = None) -> sp.Expr:
        """So that it is computed once, and SymPy does not walk it again."""
        is_small = value.is_number or value.as_coeff_Mul()[1].is_Symbol
        return value if is_small else self._entered(Named(value), self.size_of(value), name)

    def ramp(self, size: int) -> sp.Expr:
        return self._entered(Ramp(), size) if size > 1 else sp.S.Zero

    def taken(self, value: sp.Basic, places: Index, length: int) -> sp.Basic:
        has_holes, size = bool((places == HOLE).any()), self.size_of(value)
        if value == 0 or (not has_holes and (size == 1 or np.array_equal(places, np.arange(length)))):
            return value
        if not isinstance(value, sp.Expr):  # only numbers are moved, so a condition is decided again
            return value.xreplace({symbol: self.taken(symbol, places, length) for symbol in self.symbols_in(value)})
        if size == 1:
            places, length = np.minimum(places, 0), 1
        if isinstance(inner := self.operations.get(value), Taken):
            return self.taken(inner.operand, np.where(places == HOLE, HOLE, inner.places[places]), inner.length)
        if (matrix := self.matrices.get(value)) and matrix.is_transposed:
            turned = places % matrix.columns * matrix.rows + places // matrix.columns
            return self.taken(matrix.symbol, np.where(places == HOLE, HOLE, turned), length)
        return self._entered(Taken(value, places.astype(np.int64), length), len(places))

    def reduced(self, value: sp.Basic, rows: int, length: int, how: str) -> sp.Basic:
        if length == 1 or self.size_of(value) == 1:
            return length * value if how == "sum" else value
        result = self._entered(Reduced(value, length, how), rows)
        return sp.Lt(0, result, evaluate=False) if how in ("any", "all") else result

    def multiplied(self, matrix: Matrix, value: sp.Expr, batch: int) -> sp.Expr:
        sign, value = (-1, -value) if value.as_coeff_Mul()[0] == -1 else (1, value)
        return value if value == 0 else sign * self._entered(Multiplied(value, matrix, batch), batch * matrix.rows)

    def symbol_of(self, matrix: Matrix) -> sp.Symbol:
        """A transpose has one of its own, since the index of a large sparse matrix would not fit in memory."""
        if not matrix.is_transposed:
            return matrix.symbol
        symbol = self.declared(f"#{matrix.symbol.name}.T", matrix.rows * matrix.columns)
        self.matrices[symbol], self.sources[symbol] = matrix, frozenset([matrix.symbol])
        return symbol

    def as_matrices(self, value: sp.Expr, shape: tuple[int, ...]) -> list[tuple[sp.Expr, Matrix]] | None:
        """The value as a sum of parameters of this shape, each times a scalar; or None, if it is not one."""
        if value in self.matrices:
            matrix = self.matrices[value]
            return [(sp.S.One, matrix)] if (matrix.rows, matrix.columns) == shape else None
        if isinstance(operation := self.operations.get(value), Named):
            return self.as_matrices(operation.operand, shape)
        if value.is_Add:
            parts = [self.as_matrices(term, shape) for term in value.args]
            return None if None in parts else [term for part in parts for term in part or ()]
        arrays = [factor for factor in value.args if self.size_of(factor) > 1] if value.is_Mul else []
        if len(arrays) != 1 or (terms := self.as_matrices(arrays[0], shape)) is None:
            return None
        scale = sp.Mul(*(factor for factor in value.args if factor is not arrays[0]))
        return [(scale * share, matrix) for share, matrix in terms]
