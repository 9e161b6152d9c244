"""Data that carries labels: pandas and xarray objects, and NumPy's structured arrays.

They are known by their attributes, so neither library is imported.
"""

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from ..errors import ModelError, listed
from ..lookalikes import may_go_by_position
from .names import normalised

Labels = tuple[Any, ...] | None  # None where an axis only counts from 0


class Labelled(NamedTuple):
    cells: NDArray[Any]
    axes: tuple[Labels, ...]

    def transposed(self) -> "Labelled":
        return Labelled(self.cells.T, self.axes[::-1])

    def entries(self) -> list[Any]:
        """Along the first axis. The rows of a table keep the labels of its columns."""
        return list(self.cells) if len(self.axes) == 1 else [Labelled(row, self.axes[1:]) for row in self.cells]

    def as_vector(self, place: str, names: Sequence[str] = ()) -> "Labelled":
        """A table of one row or one column, as that. Of a single cell, the axis that has one of `names` is kept."""
        if len(self.axes) == 1:
            return self
        if len(self.axes) > 2 or 1 not in self.cells.shape:
            size = " × ".join(map(str, self.cells.shape))
            raise ModelError(f"{place}: the table has {size} entries. Give one row or one column of it.")
        column, row = Labelled(self.cells.ravel(), self.axes[:1]), Labelled(self.cells.ravel(), self.axes[1:])
        if self.cells.size != 1:
            return row if len(self.cells) == 1 else column
        if names:
            return row if holds(self.axes[1], names) else column
        return column if self.axes[0] and isinstance(self.axes[0][0], str | sp.Basic) else row

    def by_state(self, state: Sequence[str], place: str) -> list[Any]:
        """The entries of a vector. Labels that say nothing against the states' order go by position."""
        vector = self.as_vector(place, state)
        labels = list(map(_without_sympy, vector.axes[0] or ()))
        if not holds(vector.axes[0], state) and may_go_by_position(labels, state):
            return vector.entries()
        return vector.in_order_of(state, place, "states")

    def in_order_of(self, names: Sequence[str], place: str, what: str) -> list[Any]:
        """The entries, matched to `names` by their labels; or as they stand, if they have none."""
        labels, entries = self.axes[0], self.entries()
        if labels is None:
            return entries
        if not holds(labels, names):
            raise ModelError(
                f"{place}: its labels are {listed(labels, 8)}, and the {what} are {listed(names, 8)}. Label each "
                "entry with its name, or drop the labels, as with .to_numpy(), to go by position."
            )
        by_label = dict(zip(as_names(labels), entries, strict=True))
        return [by_label[name] for name in names]


def labelled(value: Any) -> Labelled | None:
    """None for anything that is not of a kind that can carry labels."""
    if isinstance(value, Labelled):
        return value
    if isinstance(value, np.ndarray | np.void):
        if not value.dtype.names:
            return None
        cells = np.empty((*value.shape, len(value.dtype.names)), object)
        for i, field in enumerate(value.dtype.names):
            cells[..., i] = np.asarray(value[field]).tolist()
        return Labelled(cells, (*[None] * value.ndim, value.dtype.names))
    if isinstance(value, Mapping | type) or not hasattr(value, "to_numpy"):
        return None
    if hasattr(value, "dims"):  # xarray
        axes = [_coordinate(getattr(value, "coords", {}), dim) for dim in value.dims]
    elif hasattr(value, "axes"):  # pandas
        return Labelled(value.to_numpy(dtype=object), tuple(map(_labels, value.axes)))
    elif hasattr(value, "columns"):
        axes = [[], value.columns]
    else:
        return None
    return Labelled(np.asarray(value.to_numpy(), object), tuple(map(_labels, axes))) if axes else None


def _coordinate(coords: Mapping[Any, Any], dim: Any) -> list[Any]:
    """The labels along one axis of an xarray object. Names go before numbers, even from a coordinate beside its own."""
    along = {name: each.values.tolist() for name, each in coords.items() if each.dims == (dim,)}
    named = [name for name, labels in along.items() if labels and isinstance(labels[0], str)]
    chosen = next((name for name in (dim, "state") if name in named), named[0] if named else dim)
    return list(along.get(chosen, ()))


def _labels(axis: Any) -> Labels:
    labels = tuple(axis)
    counts = all(isinstance(label, numbers.Integral) and label == i for i, label in enumerate(labels))
    return None if counts else labels


def _without_sympy(label: Any) -> Any:
    return label.name if isinstance(label, sp.Symbol | AppliedUndef) else label


def as_names(labels: Sequence[Any]) -> list[str]:
    return [normalised(_without_sympy(each)).strip() for each in labels]


def holds(labels: Labels, names: Sequence[str]) -> bool:
    """Whether the labels are these names, each once, in any order."""
    return labels is not None and Counter(as_names(labels)) == Counter(set(names)) and len(labels) == len(names)
