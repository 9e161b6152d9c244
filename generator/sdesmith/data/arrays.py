"""Checks numbers that may be complex, arrays or sparse matrices, and makes copies that cannot be changed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error, MissingExtraError, brief, listed
from .shapes import PARTS

Floats = NDArray[np.float64]

SPARSE_KEYS = {"shape", "rows", "columns", "values"}


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr") and hasattr(value, "nnz")


def is_complex(value: Any) -> bool:
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(map(int, getattr(value, "shape", ())))


def part_of(value: Any, part: str) -> Any:
    return value.imag if part == "im" else value.real


def orders_in(model: Mapping[str, Any]) -> list[list[str]]:
    """The names that labels may be, in the model's order: those of the states, and those of the noises."""
    state, noise = list(model["state"]), list(model.get("noise") or ())
    return [
        state,
        noise,
        *([f"{letters}{j + 1}" for j in range(max(len(state), len(noise)))] for letters in ("W", "dW")),
    ]


def require_order(
    axes: Iterable[Iterable[Any]], orders: Iterable[Sequence[str]], place: str, error: type[Error]
) -> None:
    """An array goes by position, so its labels must not say otherwise."""
    for labels in ([str(label) for label in axis] for axis in axes):
        for names in (names for names in orders if labels != names and sorted(labels) == sorted(names)):
            raise error(
                f"{place}: its labels are {listed(labels, 8)}, and an array goes by position. Put it in the order "
                f"{listed(names, 8)}."
            )


def axes_of(value: Any) -> list[Any]:
    """The labels of a pandas or an xarray object."""
    return list(value.axes if hasattr(value, "iloc") else value.indexes.values() if hasattr(value, "dims") else ())


def checked_numbers(value: Any, place: str, error: type[Error]) -> Any:
    """A float, a complex number, an array of either, or a SciPy CSR array. Stored forms are read too."""
    if is_sparse(value):  # first, since one of SciPy's kinds is a dict
        return _checked_sparse(value, place, error)
    if isinstance(value, Mapping):
        return _from_stored(value, place, error)
    value = _with_axes_in_order(value)
    _require_matching_labels(value, place, error)
    try:
        if np.ma.is_masked(value):
            raise error(f"{place}: it has masked entries. Fill or remove them.")
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(entry is not None for entry in array.flat):  # SymPy's numbers, and fractions
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
        if array.dtype.kind not in "biufc":
            raise TypeError
    except Error:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise error(
            f"{place}: {brief(value)} is not a number or an array of them. Give numbers, in rows of one length."
        ) from None
    if not _is_frozen(array):
        array = np.array(array, complex if array.dtype.kind == "c" else float, order="C")
        array.flags.writeable = False
    if not array.size:
        raise error(f"{place}: it is empty. Give at least one number.")
    if not (finite := np.isfinite(array)).all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise _not_finite(place, index, array[index], error)
    return array if array.ndim else array.item()


def _with_axes_in_order(value: Any) -> Any:
    """Of an xarray object with the axes that a solution's `to_xarray` gives."""
    axes = [str(axis) for axis in getattr(value, "dims", ())] if hasattr(value, "transpose") else []
    if not axes or not all(axis == "path" or "_dim_" in axis for axis in axes):
        return value
    return value.transpose(*sorted(axes, key=lambda axis: (axis != "path", axis.rpartition("_dim_")[2])))


def is_indexed_by_time(value: Any) -> bool:
    """Or by floats, which are times more often than labels."""
    return getattr(getattr(getattr(value, "index", None), "dtype", None), "kind", "") in ("m", "M", "f")


def _is_frozen(array: Any) -> bool:
    """As those are that this module gave out, so that a large matrix is not copied from model to model."""
    flags = array.flags
    return bool(array.dtype in (float, complex) and flags.owndata and flags.c_contiguous and not flags.writeable)


def _not_finite(place: str, index: tuple[Any, ...], value: Any, error: type[Error]) -> Error:
    where = f"[{', '.join(map(str, index))}]" if index else ""
    return error(f"{place}{where} is {value}. Give finite numbers; write 0 where there is no entry.")


def _require_matching_labels(value: Any, place: str, error: type[Error]) -> None:
    if hasattr(value, "iloc") and len(value.axes) == 2:
        down, across = map(list, value.axes)
        if down != across and len(down) == len(across) and set(down) == set(across):
            raise error(
                f"{place}: its rows and its columns have the same labels in different orders. Put them in one, "
                "as with table[table.index]."
            )


def scipy_sparse(place: str) -> Any:
    try:
        from scipy import sparse
    except ImportError:
        raise MissingExtraError(f"{place}: a sparse matrix needs SciPy. Run: pip install scipy") from None
    return sparse


def _checked_sparse(value: Any, place: str, error: type[Error]) -> Any:
    if len(value.shape) != 2 or not min(value.shape):
        raise error(f"{place}: the sparse array has the shape {value.shape}. Give a matrix, or use .toarray().")
    matrix = scipy_sparse(place).csr_array(value, dtype=complex if is_complex(value) else float, copy=True)
    matrix.sum_duplicates()
    if not (finite := np.isfinite(matrix.data)).all():
        entries, i = matrix.tocoo(), np.argmin(finite)
        raise _not_finite(place, (entries.row[i], entries.col[i]), entries.data[i], error)
    matrix.data.flags.writeable = False
    return matrix


def _from_stored(keys: Mapping[str, Any], place: str, error: type[Error]) -> Any:
    if set(keys) == set(PARTS):
        real, imaginary = (checked_numbers(keys[part], f"{place}.{part}", error) for part in PARTS)
        if shape_of(real) != shape_of(imaginary):
            raise error(f"{place}: re is {shape_of(real)}, and im is {shape_of(imaginary)}. Give them one shape.")
        return checked_numbers(real + 1j * imaginary, place, error)
    if set(keys) != SPARSE_KEYS:
        raise error(
            f"{place}: {brief(keys)} is not a number or an array. A table here has the keys re and im; or shape, rows, "
            "columns and values, for a sparse matrix."
        )
    values = keys["values"]
    values = checked_numbers(values, f"{place}.values", error) if np.size(_real_part(values)) else np.empty(0)
    try:
        rows, columns = (np.asarray(keys[key]) for key in ("rows", "columns"))
        if (rows % 1).any() or (columns % 1).any():
            raise ValueError("an index is not a whole number")
        entries = values, (rows.astype(np.int64), columns.astype(np.int64))
        matrix = scipy_sparse(place).coo_array(entries, shape=tuple(keys["shape"]))
    except (TypeError, ValueError) as cause:
        raise error(
            f"{place}: this is no sparse matrix ({cause}). Give as many rows, columns and values, counted from 0."
        ) from None
    return _checked_sparse(matrix, place, error)


def _real_part(values: Any) -> Any:
    return values.get("re", 1) if isinstance(values, Mapping) else values


def are_equal(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(are_equal(a[key], b[key]) for key in a)
    if is_sparse(a) or is_sparse(b):
        return shape_of(a) == shape_of(b) and not (a != b).sum()
    return bool(np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b)


def in_words(value: Any) -> str:
    """Short, whatever its size."""
    if not shape_of(value):
        return f"{value:g}"
    kind = "sparse matrix" if is_sparse(value) else "array"
    return f"<{'complex ' * is_complex(value)}{kind} {shape_of(value)}>"
