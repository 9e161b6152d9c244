"""What an array expression comes to, and NumPy's rules for its shape.

An error from here names the cause and the remedy, and the parser adds the place.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from ... import limits
from ...errors import LimitError, ModelError
from .book import HOLE, Book, Index

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Value:
    """Its parts are expressions in the flat arrays of a book. One that holds no array stands for each element."""

    re: sp.Basic  # or a condition
    im: sp.Expr = sp.S.Zero
    shape: Shape = ()
    text: str = field(default="", compare=False)  # as it was written

    @classmethod
    def of(cls, value: Any) -> "Value":
        return value if isinstance(value, Value) else cls(sp.sympify(value, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return bool(self.im != 0)

    @property
    def is_condition(self) -> bool:
        return not isinstance(self.re, sp.Expr)

    def mapped(self, change: Callable[[Any], Any], shape: Shape) -> "Value":
        """With a linear change to each part."""
        return Value(change(self.re), change(self.im) if self.is_complex else self.im, shape)

    def __str__(self) -> str:
        text = self.text if len(self.text) <= 40 else f"{self.text[:37]}..."
        return f"{repr(text) if text else 'one'} is {self.shape or 'a scalar'}"


def numbered(shape: Shape) -> Index:
    """The place of each element."""
    if math.prod(shape) > limits.ARRAY_ELEMENTS:
        raise LimitError(
            f"an array of the shape {shape} would have to be computed, and the limit is {limits.ARRAY_ELEMENTS:,} "
            "elements. Keep a large matrix in products with vectors, as in A @ (A @ x), or d*x for diag(d) @ x; or "
            "prepare it before you give it."
        )
    return np.arange(math.prod(shape)).reshape(shape)


def rearranged(book: Book, value: Value, places: Index) -> Value:
    if not places.size:
        raise ModelError(f"this has no elements, since {value}. Check the indices.")
    return value.mapped(lambda part: book.taken(part, places.ravel(), value.size), places.shape)


def spread(book: Book, value: Value, shape: Shape) -> Value:
    if value.size in (1, math.prod(shape)):
        return replace(value, shape=shape)
    numbered(shape)
    return rearranged(book, value, np.broadcast_to(numbered(value.shape), shape))


def broadcast(book: Book, values: Sequence[Value]) -> list[Value]:
    try:
        shape = np.broadcast_shapes(*(value.shape for value in values))
    except ValueError:
        a, b = next((a, b) for i, b in enumerate(values) for a in values[:i] if not fit(a.shape, b.shape))
        raise ModelError(
            f"the shapes do not fit: {a}, and {b}. From the last axis back, two lengths have to be equal, or one of "
            "them 1. For a matrix product write @."
        ) from None
    return [spread(book, value, shape) for value in values]


def fit(a: Shape, b: Shape) -> bool:
    return all(i == j or 1 in (i, j) for i, j in zip(reversed(a), reversed(b), strict=False))


def axis_of(value: Value, axis: int, rank: int | None = None) -> int:
    rank = len(value.shape) if rank is None else rank
    if not -rank <= axis < rank:
        raise ModelError(f"there is no axis {axis}, since {value}. Count the axes from 0.")
    return axis % rank


def indexed(book: Book, value: Value, index: tuple[Any, ...]) -> Value:
    if not value.shape:
        raise ModelError(f"{value}, which takes no index. Give it a `shape`, or an array as its value.")
    try:
        places = np.asarray(numbered(value.shape)[index])
    except (IndexError, ValueError, OverflowError) as error:
        raise ModelError(f"{error}; {value}. Indices count from 0.") from None
    return rearranged(book, value, places)


def transposed(book: Book, value: Value) -> Value:
    def turned(part: sp.Basic) -> sp.Basic:
        if (terms := book.as_matrices(part, value.shape)) is not None:
            return sp.Add(*(share * book.symbol_of(matrix.transposed) for share, matrix in terms))
        return part if book.size_of(part) == 1 else book.taken(part, numbered(value.shape).T.ravel(), value.size)

    return value.mapped(turned, value.shape[::-1])


def concatenated(book: Book, values: Sequence[Value], axis: int) -> Value:
    first = values[0]
    if scalars := [value for value in values if not value.shape]:
        raise ModelError(f"{scalars[0]}, and only arrays can be joined. Put it in square brackets, as in [x].")
    axis = axis_of(first, axis)
    for value in values:
        if len(value.shape) != len(first.shape) or np.delete(np.subtract(value.shape, first.shape), axis).any():
            raise ModelError(f"the shapes do not fit: {first}, and {value}. They may differ only along axis {axis}.")
    shape = (*first.shape[:axis], sum(value.shape[axis] for value in values), *first.shape[axis + 1 :])
    if len(set(values)) > limits.LISTED_VALUES:
        raise LimitError(f"this lists over {limits.LISTED_VALUES} values. Give it as a parameter.")
    places, start = {value: np.full_like(numbered(shape), HOLE) for value in values}, 0
    for value in values:
        along = slice(start, start := start + value.shape[axis])
        places[value][(slice(None),) * axis + (along,)] = numbered(value.shape)
    pieces = [rearranged(book, value, own) for value, own in places.items()]
    return Value(sp.Add(*(piece.re for piece in pieces)), sp.Add(*(piece.im for piece in pieces)), shape)


def stacked(book: Book, values: Sequence[Value], axis: int = 0) -> Value:
    if others := [value for value in values if value.shape != values[0].shape]:
        raise ModelError(f"the shapes do not fit: {values[0]}, and {others[0]}. Give entries of one shape.")
    shape, axis = values[0].shape, axis_of(values[0], axis, len(values[0].shape) + 1)
    return concatenated(book, [replace(value, shape=(*shape[:axis], 1, *shape[axis:])) for value in values], axis)


def reduced(book: Book, value: Value, how: str, axis: int | None) -> Value:
    def of_part(part: sp.Basic) -> sp.Basic:
        terms = book.as_matrices(part, value.shape) if how == "sum" else None
        if terms is not None:  # without a copy of the matrix
            sums = (share * book.multiplied(m.transposed if axis == 0 else m, sp.S.One, 1) for share, m in terms)
            return sp.Add(*sums) if axis is not None else book.reduced(sp.Add(*sums), 1, value.shape[0], how)
        if axis is not None and axis < len(value.shape) - 1:
            part = book.taken(part, np.moveaxis(numbered(value.shape), axis, -1).ravel(), value.size)
        return book.reduced(part, math.prod(shape), value.size // math.prod(shape), how)

    axis = None if axis is None else axis_of(value, axis)
    shape = () if axis is None else value.shape[:axis] + value.shape[axis + 1 :]
    return value.mapped(of_part, shape)


def matrix_product(book: Book, a: Value, b: Value) -> Value:
    if not (1 <= len(a.shape) <= 2 and 1 <= len(b.shape) <= 2):
        raise ModelError(f"@ takes vectors and matrices, but {a}, and {b}. To scale an array, write *.")
    if a.shape[-1] != b.shape[0]:
        raise ModelError(
            f"the shapes do not fit: {a}, and {b}. In a @ b, the last length of a has to be the first of b."
        )
    left, right = (math.prod(a.shape[:-1]), a.shape[-1]), (b.shape[0], math.prod(b.shape[1:]))

    def product(p: sp.Expr, q: sp.Expr) -> sp.Expr:
        return sp.S.Zero if p == 0 or q == 0 else _real_product(book, Value(p, shape=left), Value(q, shape=right))

    real, imaginary = product(a.re, b.re) - product(a.im, b.im), product(a.re, b.im) + product(a.im, b.re)
    return Value(real, imaginary, a.shape[:-1] + b.shape[1:])


def _real_product(book: Book, a: Value, b: Value) -> sp.Expr:
    (rows, inner), columns = a.shape, b.shape[1]
    if (terms := book.as_matrices(a.re, a.shape)) is not None:
        vectors = transposed(book, b).re
        products = sp.Add(*(share * book.multiplied(matrix, vectors, columns) for share, matrix in terms))
        return transposed(book, Value(products, shape=(columns, rows))).re
    if (terms := book.as_matrices(b.re, b.shape)) is not None:
        return sp.Add(*(share * book.multiplied(matrix.transposed, a.re, rows) for share, matrix in terms))
    p, q = broadcast(book, [replace(a, shape=(rows, 1, inner)), transposed(book, b)])
    return book.reduced(p.re * q.re, rows * columns, inner, "sum")
