"""Checks of plain arguments. Each error names the argument."""

import math
import secrets
from numbers import Integral
from typing import Any

import numpy as np

from ..data.arrays import Floats as Floats
from ..errors import InputError, brief


def floats(value: Any, place: str, *, finite: bool = True, copy: bool = False) -> Floats:
    """`value` as a C-ordered array of doubles. Without `copy`, it may be the caller's own."""
    try:
        if _is_masked(value):
            raise InputError(f"{place}: it has masked entries. Fill or remove them.")
        array = np.asarray(value)
        if array.dtype.kind in "mM" or (array.dtype.kind == "O" and array.size and hasattr(array.flat[0], "strftime")):
            raise InputError(
                f"{place}: it holds dates or durations. Give numbers in the model's unit of time, such as "
                "(times - times[0]) / np.timedelta64(1, 's')."
            )
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = np.require(array, np.float64, ["C", "A"])
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f"{place}: {brief(value)} is not a real number or an array of them. Give numbers, in rows of one length."
        ) from None
    if finite and array.size and not (math.isfinite(array.min()) and math.isfinite(array.max())):
        index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        where = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{place}{where} is {array[index]}. Give finite numbers.")
    return array.copy() if copy else array


def _is_masked(value: Any) -> bool:
    """Converting would drop the mask, of an array or of one within a list."""
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {float, int, np.float64} and any(map(_is_masked, value))
    return type(value) is not np.ndarray and isinstance(value, np.ndarray) and bool(np.any(getattr(value, "mask", 0)))


def number(value: Any, place: str, *, positive: bool = False) -> float:
    if type(value) is not float and not isinstance(value, bool | np.bool_):
        array = floats(value, place)
        value = value if array.ndim else float(array)
    if type(value) is not float or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(f"{place}: {brief(value)} is not allowed. Give one finite number{' above 0' * positive}.")
    return value


def whole(value: Any, place: str, least: int = 1, most: int = 2**62) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    exact = isinstance(value, Integral) or (
        isinstance(value, float | np.floating) and abs(float(value)) <= 2**53 and value % 1 == 0
    )
    if isinstance(value, bool) or not exact or not least <= int(value) <= most:
        top = f"2^{(most - 1).bit_length()}{' - 1' * (most % 2)}" if most > 2**40 else most
        raise InputError(f"{place}: {brief(value)} is not allowed. Give a whole number from {least} to {top}.")
    return int(value)


def flag(value: Any, place: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place}: {brief(value)} is not allowed. Give True or False.")
    return bool(value)


def seed_or_fresh(seed: Any) -> int:
    # 53 bits, so that a reported seed survives JSON and spreadsheets of doubles.
    return secrets.randbits(53) if seed is None else whole(seed, "seed", 0, 2**64 - 1)


def first_path_number(first_path: Any) -> int:
    return whole(first_path, "first_path", 0, 2**63)


def common_paths(paths: Any, implied: dict[str, int]) -> int:
    """The number of paths, on which the argument and every array must agree."""
    counts = ({} if paths is None else {"paths": whole(paths, "paths")}) | implied
    (first, count), *others = counts.items() or [("", 1)]
    for place, other in others:
        if other != count:
            raise InputError(f"{place} has {other} paths, but {first} gives {count}. Make them agree.")
    if count == 0:
        raise InputError(f"{first} has no paths. Give at least one.")
    return count
