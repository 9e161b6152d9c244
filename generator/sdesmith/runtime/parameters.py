"""The values of a model's parameters for one run, and the numbers that the engine gets for them."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import Kind, Table
from ..data.arrays import (
    axes_of,
    checked_numbers,
    is_complex,
    is_indexed_by_time,
    is_sparse,
    orders_in,
    part_of,
    require_order,
    shape_of,
)
from ..data.inputs import CORRELATION, Input
from ..data.shapes import PARTS
from ..errors import InputError, brief, listed, suggestion
from .checks import Floats, floats
from .hold import Hold
from .labels import by_name, require_one_for_each_path, require_same_paths

Number = float | Floats | Hold  # as the engine takes it
Value = Any  # one of those; or a complex number, an array, a sparse matrix or a Table


class Declared(NamedTuple):
    """What a model with more than real numbers says of its parameters."""

    kinds: dict[str, Kind]  # of all but the tables
    inputs: list[Input]  # what the engine reads
    correlation: Floats | None  # if the model gives that as numbers
    orders: list[list[str]]  # that the labels of an array may not contradict


class Parameters:
    """Checked copies, by name and in the model's order. It never changes."""

    def __init__(
        self,
        values: dict[str, Value],
        declared: Declared | None = None,
        supplied: Mapping[int, list[Number]] | None = None,
        first_row: int = 0,
    ) -> None:
        """`supplied` has the numbers of those inputs that need no converting again. `first_row` is the place of
        the first path here, among those of the whole run.
        """
        self.values, self.declared, self._first_row = values, declared, first_row
        self.numbers: dict[str, Number] = values
        if declared is not None:
            known = supplied or {}
            self._supplied = {i: known.get(i) or self._converted(entry) for i, entry in enumerate(declared.inputs)}
            pairs = (zip(entry.names, self._supplied[i], strict=True) for i, entry in enumerate(declared.inputs))
            self.numbers = {name: number for pair in pairs for name, number in pair}

    @classmethod
    def of_model(cls, model: Mapping[str, Any], inputs: Sequence[Sequence[Any]] | None) -> "Parameters":
        """The defaults. `inputs` are the manifest's."""
        values = {**model["params"], **model.get("tables", {})}
        if inputs is None:
            return cls({name: float(value) for name, value in values.items()})
        complexes = model.get("complex", ())
        kinds = {name: Kind(shape_of(v), is_complex(v) or name in complexes) for name, v in model["params"].items()}
        is_data = any(entry[0] == CORRELATION for entry in inputs)
        correlation = np.asarray(model["correlation"], float) if is_data else None
        return cls(values, Declared(kinds, [Input(*entry) for entry in inputs], correlation, orders_in(model)))

    def _rank(self, name: str) -> int:
        kinds = self.declared.kinds if self.declared else {}
        return len(kinds[name].shape) if name in kinds else 2 * (name == CORRELATION)

    def _converted(self, entry: Input) -> list[Number]:
        assert self.declared is not None
        value = self.values.get(entry.name, self.declared.correlation)
        if isinstance(value, Hold):
            return [Hold(value.stored_times, part_of(value.values, entry.part)) if entry.part else value]
        return entry.numbers(value, self._rank(entry.name))

    def evaluated(self, entry: Input) -> list[Any]:
        """What the operations on NumPy arrays take for an input, which need not be the engine's."""
        if not entry.is_address:
            return self._converted(entry) if self.declared else [self.values[entry.name]]
        return [entry.viewed(self.values[entry.name], self._rank(entry.name))]

    def updated(self, given: Mapping[Any, Any] | None) -> "Parameters":
        if given is None:
            return self
        values, entries = dict(self.values), by_name(given, "params")
        require_same_paths({k: v for k, v in entries.items() if not self._rank(getattr(k, "name", k))}, "params")
        for key, value in entries.items():
            name = getattr(key, "name", key)  # a SymPy symbol
            if name not in values:
                near = suggestion(name, values)
                raise InputError(f"params: {brief(name)} is not a parameter.{near} The model has {listed(values)}.")
            values[name] = self._checked(value, name)
        if self.declared is None:
            return Parameters(values)
        inputs = enumerate(self.declared.inputs)
        kept = {i: self._supplied[i] for i, entry in inputs if values.get(entry.name) is self.values.get(entry.name)}
        return Parameters(values, self.declared, kept)

    def _checked(self, value: Any, name: str) -> Value:
        place, own = f"params[{name!r}]", self.values[name]
        if isinstance(own, Table):
            if not isinstance(value, Table) or len(value.axes) != len(own.axes):
                raise InputError(
                    f"{place}: {brief(value)} cannot replace it. Give a Table of {len(own.axes)} argument(s)."
                )
            return value
        if isinstance(value, Table):
            raise InputError(f"{place}: it is no table in the model. Declare it under `tables`, and call it there.")
        kind = self.declared.kinds[name] if self.declared else Kind()
        if kind.is_complex and not kind.shape and isinstance(value, Hold):
            return value
        if self.declared and (kind.shape or kind.is_complex):
            require_order(axes_of(value), self.declared.orders, place, InputError)
            return value if value is own else _checked_array(value, kind, place)
        return _checked_number(value, name, self.values)

    @property
    def holds(self) -> dict[str, Hold]:
        return {name: value for name, value in self.values.items() if isinstance(value, Hold)}

    def held(self, rows: Mapping[str, Any]) -> Mapping[str, Any]:
        """A grid's rows of each Hold, by the engine's names."""
        return (
            {**rows, **{f"{name}.{part}": own for name, own in rows.items() for part in PARTS}}
            if self.declared
            else rows
        )

    @property
    def are_numbers(self) -> bool:
        """The same at all times and on all paths."""
        return not self.holds and not self.implied_paths()

    def _paths_of(self, name: str) -> int | None:
        value = self.values[name]
        if isinstance(value, Hold):
            return value.values.shape[1] if value.values.ndim == 2 else None
        return len(value) if isinstance(value, np.ndarray) and value.ndim > self._rank(name) else None

    def implied_paths(self) -> dict[str, int]:
        return {f"params[{name!r}]": count for name in self.values if (count := self._paths_of(name)) is not None}

    def of_paths(self, begin: int, end: int) -> "Parameters":
        """The values for a range of the paths."""
        values = {k: v if self._paths_of(k) is None else _part(v, begin, end) for k, v in self.values.items()}
        if self.declared is None:
            return Parameters(values)
        supplied = {i: [_part(number, begin, end) for number in own] for i, own in self._supplied.items()}
        return Parameters(values, self.declared, supplied, self._first_row + begin)

    # A sample's rows end with the engine's numbers. An address among them means nothing in another process.

    def _addresses(self) -> dict[int, Any]:
        """By their columns, counted from the end."""
        names = {entry.names[0] for entry in self.declared.inputs if entry.is_address} if self.declared else set()
        return {i - len(self.numbers): value for i, (name, value) in enumerate(self.numbers.items()) if name in names}

    def detached(self, table: Floats) -> Floats:
        """With the row of its path in place of each address."""
        for column, addresses in self._addresses().items():
            table = table.copy()
            table[..., column] = self._first_row + np.searchsorted(np.atleast_1d(addresses), table[..., column])
        return table

    def attached(self, table: Floats) -> Floats:
        """The opposite, for the parameters of the whole run."""
        for column, addresses in self._addresses().items():
            table = table.copy()
            table[..., column] = addresses[table[..., column].astype(int)] if np.ndim(addresses) else addresses
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (self.values, self.declared, None, self._first_row)


def _part(value: Any, begin: int, end: int) -> Any:
    if isinstance(value, Hold):
        return Hold(value.stored_times, value.values[:, begin:end]) if value.values.ndim == 2 else value
    return value[begin:end] if isinstance(value, np.ndarray) else value


def _checked_number(value: Any, name: str, parameters: Collection[str]) -> Number:
    if (type(value) is float and math.isfinite(value)) or (isinstance(value, Hold) and not is_complex(value.values)):
        return value
    place = f"params[{name!r}]"
    if isinstance(value, Hold) or (is_complex(value) and np.any(np.imag(value))):
        raise _not_complex(place)
    value = np.real(value) if is_complex(value) else value  # as pandas makes all of a row complex
    require_one_for_each_path(value, parameters, place)
    array = floats(value, place, copy=True)
    if array.ndim > 1:
        raise InputError(f"{place}: the shape is {array.shape}. Give a number, (paths,), or a Hold for a signal.")
    return array if array.ndim else float(array)


def _checked_array(value: Any, kind: Kind, place: str) -> Value:
    if isinstance(value, Hold):
        raise InputError(f"{place}: a Hold is for scalars, and this is {kind.shape}. Multiply it by one in the model.")
    if is_indexed_by_time(value):
        raise InputError(
            f"{place}: this {type(value).__name__} looks indexed by time, and an array cannot change in time. "
            "If its rows are meant as they stand, give its .to_numpy()."
        )
    found = checked_numbers(value, place, InputError)
    if is_complex(found) and not kind.is_complex:
        raise _not_complex(place)
    shape = shape_of(found)
    if not shape and kind.shape:
        return np.full(kind.shape, found)
    if shape != kind.shape and (shape[1:] != kind.shape or is_sparse(found)):
        raise InputError(
            f"{place}: the shapes do not fit: it is {shape}, and the model's is {kind.shape}. Give that; or for a "
            f"value on each path, a dense ({', '.join(map(str, ['paths', *kind.shape]))}). "
            "Another shape needs `replace`."
        )
    return found


def _not_complex(place: str) -> InputError:
    return InputError(f"{place}: it is complex, and the model's is real. List the parameter under `complex`.")
