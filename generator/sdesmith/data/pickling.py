"""Pickles that open under any NumPy. Its own name private modules, which moved between versions 1 and 2."""

import copyreg
import pickle
from typing import Any, Self, SupportsIndex

import numpy as np


class Portable:
    """For a class whose `__getstate__` gives a dict. Arrays may be its values, or those of dicts within."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), portable(self.__getstate__())  # type: ignore[attr-defined]

    def __copy__(self) -> Self:
        """`copy` would hand on the state above without unpickling it."""
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())  # type: ignore[attr-defined]
        return twin


class _Array:
    """Unpickles as an array, through public names alone."""

    def __init__(self, array: np.ndarray[Any, Any]) -> None:
        self._array = array

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        array = self._array
        if int(protocol) >= 5 and array.flags.c_contiguous and array.dtype.kind in "biuf":  # with no copy
            return np.ndarray, (array.shape, array.dtype, pickle.PickleBuffer(array))  # type: ignore[arg-type, unused-ignore]
        return np.ndarray, (0,), array.__reduce__()[2]


class _Scalar:
    def __init__(self, scalar: np.generic) -> None:
        self._scalar = scalar

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self._scalar), (self._scalar.item(),)


def portable(value: Any) -> Any:
    if type(value) is dict:
        return {key: portable(entry) for key, entry in value.items()}
    if type(value) is list and value and type(value[0]) is np.ndarray:
        return list(map(portable, value))
    if isinstance(value, np.generic):
        return _Scalar(value)
    return _Array(value) if type(value) is np.ndarray else value
