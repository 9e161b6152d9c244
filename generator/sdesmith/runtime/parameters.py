"""The values of a model's parameters for one run."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ..errors import InputError, brief, listed, suggestion
from .checks import Floats, floats
from .hold import Hold
from .labels import by_name, require_one_for_each_path, require_same_paths

Value = float | Floats | Hold


class Parameters:
    """Checked copies, by name and in the model's order. It never changes."""

    def __init__(self, values: dict[str, Value]) -> None:
        self.values = values

    def updated(self, given: Mapping[Any, Any] | None) -> "Parameters":
        if given is None:
            return self
        values, entries = dict(self.values), by_name(given, "params")
        require_same_paths(entries, "params")
        for key, value in entries.items():
            name = getattr(key, "name", key)  # a SymPy symbol
            if name not in values:
                near = suggestion(name, values)
                raise InputError(f"params: {brief(name)} is not a parameter.{near} The model has {listed(values)}.")
            values[name] = _checked(value, name, values)
        return Parameters(values)

    @property
    def holds(self) -> dict[str, Hold]:
        return {name: value for name, value in self.values.items() if isinstance(value, Hold)}

    @property
    def are_numbers(self) -> bool:
        return all(isinstance(value, float) for value in self.values.values())

    def implied_paths(self) -> dict[str, int]:
        per_path = {name: _per_path(value) for name, value in self.values.items()}
        return {f"params[{name!r}]": array.shape[-1] for name, array in per_path.items() if array is not None}

    def of_paths(self, begin: int, end: int) -> "Parameters":
        """The values for a range of the paths."""
        values = dict(self.values)
        for name, value in self.values.items():
            if (array := _per_path(value)) is not None:
                part = array[..., begin:end]
                values[name] = Hold(value.stored_times, part) if isinstance(value, Hold) else part
        return Parameters(values)


def _per_path(value: Value) -> Floats | None:
    if isinstance(value, Hold):
        return value.values if value.values.ndim == 2 else None
    return None if isinstance(value, float) else value


def _checked(value: Any, name: str, parameters: Collection[str]) -> Value:
    if isinstance(value, Hold) or (type(value) is float and math.isfinite(value)):
        return value
    place = f"params[{name!r}]"
    require_one_for_each_path(value, name, parameters, place)
    array = floats(value, place, copy=True)
    if array.ndim > 1:
        raise InputError(f"{place}: the shape is {array.shape}. Give a number, (paths,), or a Hold for a signal.")
    return array if array.ndim else float(array)
