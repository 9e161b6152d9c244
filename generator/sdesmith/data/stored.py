"""Complex numbers, sparse matrices and tables as dicts of real arrays, for JSON, pickles and .npz files."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import checked_numbers, is_complex, is_sparse
from .table import Table

_KEYS_WITH_DATA = ("params", "tables", "x0", "correlation")
Leaf = Callable[[Any], Any]


def encoded(value: Any, leaf: Leaf = lambda array: array) -> Any:
    """`leaf` says what becomes of each real array."""
    if isinstance(value, Mapping):
        return {key: encoded(entry, leaf) for key, entry in value.items()}
    if isinstance(value, Table):
        return {"axes": [leaf(axis) for axis in value.axes], "values": leaf(value.values), "kind": value.kind}
    if is_sparse(value):
        entries = value.tocoo()
        parts = {"rows": entries.row, "columns": entries.col, "values": entries.data}
        return {"shape": list(map(int, value.shape)), **encoded(parts, leaf)}
    if is_complex(value):
        return {"re": encoded(value.real, leaf), "im": encoded(value.imag, leaf)}
    return leaf(value) if isinstance(value, np.ndarray) else value


def decoded(value: Any) -> Any:
    """One value that `encoded` gave, whose arrays may have become lists."""
    if isinstance(value, Mapping) and "axes" in value:
        return Table(**value)
    return checked_numbers(value, "a stored value", InputError) if isinstance(value, Mapping | list) else value


def encoded_model(model: Mapping[str, Any], leaf: Leaf = lambda array: array) -> dict[str, Any]:
    return {key: encoded(value, leaf) if key in _KEYS_WITH_DATA else value for key, value in model.items()}


def decoded_model(model: Mapping[str, Any]) -> dict[str, Any]:
    found = dict(model)
    for key in _KEYS_WITH_DATA:
        if isinstance(model.get(key), Mapping):
            found[key] = {name: decoded(value) for name, value in model[key].items()}
    return found


def as_lists(array: Any) -> Any:
    return array.tolist()


class Members:
    """Moves the arrays of some JSON into the members of an archive, each once, and back."""

    def __init__(self, arrays: Mapping[str, Any] | None = None) -> None:
        self.arrays = dict(arrays or {})

    def put(self, array: Any) -> dict[str, str]:
        name = next((name for name, known in self.arrays.items() if known is array), f"array_{len(self.arrays)}")
        self.arrays[name] = array
        return {"$": name}  # no name in a model holds this sign

    def get(self, entry: dict[str, Any]) -> Any:
        """An `object_hook` for `json.loads`."""
        return self.arrays[entry["$"]] if "$" in entry else entry
