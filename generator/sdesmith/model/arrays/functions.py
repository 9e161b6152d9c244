"""The functions on arrays and complex numbers, with NumPy's names and meanings.

The annotation of each parameter tells the parser what to read for it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from ...errors import ModelError
from ..functions import FUNCTIONS
from .book import HOLE, Book
from .complexes import Complexes
from .values import (
    Shape,
    Value,
    axis_of,
    broadcast,
    concatenated,
    indexed,
    matrix_product,
    numbered,
    rearranged,
    reduced,
    stacked,
    transposed,
)


def product(book: Book, a: Value, b: Value) -> Value:
    a, b = broadcast(book, [a, b])
    return Value(*Complexes(book).product((a.re, a.im), (b.re, b.im)), a.shape)


def _reduce(how: str, book: Book, a: Value, axis: int | None = None, keepdims: bool = False) -> Value:
    if a.is_complex and how != "sum":
        raise ModelError(f"{how} does not take a complex value. Give it re(...), im(...) or abs(...).")
    result = reduced(book, a, how, axis)
    kept = tuple(1 if axis is None or i == axis_of(a, axis) else length for i, length in enumerate(a.shape))
    return replace(result, shape=kept) if keepdims else result


def _mean(book: Book, a: Value, axis: int | None = None, keepdims: bool = False) -> Value:
    total = _reduce("sum", book, a, axis, keepdims)
    return total.mapped(lambda part: part * sp.Rational(total.size, a.size), total.shape)


def _norm(book: Book, x: Value, *, axis: int | None = None, keepdims: bool = False) -> Value:
    total = _reduce("sum", book, Value(x.re**2 + x.im**2, shape=x.shape), axis, keepdims)
    return Value(sp.sqrt(total.re), shape=total.shape)


def _var(book: Book, a: Value, axis: int | None = None, keepdims: bool = False) -> Value:
    a, centre = broadcast(book, [a, _mean(book, a, axis, True)])
    return _mean(book, Value((a.re - centre.re) ** 2 + (a.im - centre.im) ** 2, shape=a.shape), axis, keepdims)


def _std(book: Book, a: Value, axis: int | None = None, keepdims: bool = False) -> Value:
    variance = _var(book, a, axis, keepdims)
    return Value(sp.sqrt(variance.re), shape=variance.shape)


def _diff(book: Book, a: Value, *, axis: int = -1) -> Value:
    before = (slice(None),) * axis_of(a, axis)
    ahead, behind = (indexed(book, a, (*before, part)) for part in (slice(1, None), slice(-1)))
    return Value(ahead.re - behind.re, ahead.im - behind.im, ahead.shape)


def _flip(book: Book, a: Value, axis: int | None = None) -> Value:
    return rearranged(book, a, np.flip(numbered(a.shape), None if axis is None else axis_of(a, axis)))


def _roll(book: Book, a: Value, shift: int, axis: int | None = None) -> Value:
    return rearranged(book, a, np.roll(numbered(a.shape), shift % a.size, None if axis is None else axis_of(a, axis)))


def _concatenate(book: Book, arrays: list[Value], axis: int | None = 0) -> Value:
    return concatenated(book, [_ravel(book, a) for a in arrays] if axis is None else arrays, axis or 0)


def _stack(book: Book, arrays: list[Value], axis: int = 0) -> Value:
    return stacked(book, arrays, axis)


def _transpose(book: Book, a: Value) -> Value:
    return transposed(book, a)


def _diag(book: Book, v: Value) -> Value:
    if len(v.shape) == 2:
        return rearranged(book, v, np.arange(min(v.shape)) * (v.shape[1] + 1))
    if len(v.shape) != 1:
        raise ModelError(f"{v}. Give a vector or a matrix.")
    places = numbered(v.shape * 2)
    return rearranged(book, v, np.where(places % (v.size + 1), HOLE, places // (v.size + 1)))


def _trace(book: Book, a: Value) -> Value:
    if len(a.shape) != 2:
        raise ModelError(f"{a}, and has no trace. Give a matrix.")
    return reduced(book, _diag(book, a), "sum", None)


def _cross(book: Book, a: Value, b: Value) -> Value:
    if a.shape[-1:] != (3,) or b.shape[-1:] != (3,):
        raise ModelError(f"{a}, and {b}. A cross product takes vectors of length 3, along the last axis.")
    ahead, behind = (..., [1, 2, 0]), (..., [2, 0, 1])
    broadcast(book, [a, b])
    first, second = (
        product(book, indexed(book, a, i), indexed(book, b, j)) for i, j in [(ahead, behind), (behind, ahead)]
    )
    return Value(first.re - second.re, first.im - second.im, first.shape)


def _dot(book: Book, a: Value, b: Value) -> Value:
    return matrix_product(book, a, b) if a.shape and b.shape else product(book, a, b)


def _outer(book: Book, a: Value, b: Value) -> Value:
    return product(book, replace(a, shape=(a.size, 1)), _ravel(book, b))


def _ravel(book: Book, a: Value) -> Value:
    return replace(a, shape=(a.size,))


def _reshape(book: Book, a: Value, shape: Shape) -> Value:
    try:
        return replace(a, shape=np.broadcast_to(0, a.size).reshape(shape).shape)
    except (ValueError, OverflowError):
        raise ModelError(f"{a}, which cannot take the shape {shape}. Keep the number of elements.") from None


def _filled(number: sp.Expr, book: Book, shape: Shape) -> Value:
    if min(shape) < 1:
        raise ModelError(f"{shape} is no shape. Give lengths of 1 or more.")
    return Value(number, shape=numbered(shape).shape)


def _eye(book: Book, N: int) -> Value:
    return _diag(book, _filled(sp.S.One, book, (N,)))


def _arange(book: Book, start: int, stop: int | None = None) -> Value:
    first, size = (0, start) if stop is None else (start, stop - start)
    shape = _filled(sp.S.One, book, (size,)).shape
    return Value(first + book.ramp(size), shape=shape)


def _array(book: Book, a: Value) -> Value:
    return a


def _conj(book: Book, z: Value) -> Value:
    return Value(z.re, -z.im, z.shape)


def _re(book: Book, z: Value) -> Value:
    return Value(z.re, shape=z.shape)


def _im(book: Book, z: Value) -> Value:
    return Value(z.im, shape=z.shape)


def _angle(book: Book, z: Value) -> Value:
    return Value(FUNCTIONS["atan2"].build(z.im, z.re), shape=z.shape)


# NumPy's names that a similar one here would mistake
LEFT_OUT = {
    **dict.fromkeys(("hstack", "vstack", "append", "tile", "pad"), "Join arrays with concatenate([a, b], axis=...)."),
    **dict.fromkeys(("len", "size"), "Write the number."),
    **dict.fromkeys(("inv", "solve", "det", "expm"), "Compute it beforehand, and give it as a parameter."),
    "square": "Write x**2.",
    "linspace": "Write a + (b - a)*arange(n)/(n - 1).",
    "cumsum": "Multiply by a triangular matrix of ones.",
    "prod": "Write exp(sum(log(x))), if x is positive.",
}
ON_CONDITIONS = ("any", "all")
ARRAY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{how: partial(_reduce, how) for how in ("sum", "max", "min", *ON_CONDITIONS)},
    "zeros": partial(_filled, sp.S.Zero),
    "ones": partial(_filled, sp.S.One),
    "eye": _eye,
    "arange": _arange,
    "mean": _mean,
    "var": _var,
    "std": _std,
    "diff": _diff,
    "flip": _flip,
    "matmul": matrix_product,
    "norm": _norm,
    "trace": _trace,
    "cross": _cross,
    "dot": _dot,
    "outer": _outer,
    "roll": _roll,
    "concatenate": _concatenate,
    "stack": _stack,
    "transpose": _transpose,
    "diag": _diag,
    "ravel": _ravel,
    "reshape": _reshape,
    "array": _array,
    "conj": _conj,
    "conjugate": _conj,
    "re": _re,
    "real": _re,
    "im": _im,
    "imag": _im,
    "angle": _angle,
    "arg": _angle,
}
