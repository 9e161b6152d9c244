"""Derivatives by the names in `wrt`, as results hold them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data import Elements
from ..data.directions import Directions
from ..errors import InputError, UnknownNameError, brief, listed, suggestion
from .checks import Floats, floats


def derivative_name(of: str, by: str) -> str:
    return f"d({of})/d({by})"


def _copy_into(own: Floats, values: ArrayLike, place: str) -> None:
    given = floats(values, place, finite=False)
    if given.shape not in (own.shape, ()):
        raise InputError(f"{place}: the shape is {given.shape}. Give real numbers, as {own.shape}.")
    own[...] = given


class Gradients(Mapping[str, Floats]):
    """By a name in `wrt`: the derivative of all the states or means, with the parameter's shape appended.

    A second key picks one state, track or expression, as in gradient["sigma", "peak"]. It is empty without `wrt`.

    Attributes:
        array: all of it, with an axis for the `columns` and a last one for the `labels`.
        columns: the states and then the tracks; or the expressions.
        labels: of the real numbers that `wrt` names.
    """

    def __init__(
        self,
        array: Floats | None = None,
        shapes: Mapping[str, Sequence[int]] | None = None,
        labels: Sequence[str] = (),
        columns: Sequence[str] = (),
        elements: Elements | None = None,
    ) -> None:
        """With `elements`, the columns that follow those are tracks."""
        self._array, self._elements = np.empty((0, 0)) if array is None else array, elements
        self._shapes = {name: tuple(shape) for name, shape in (shapes or {}).items()}
        self.labels, self.columns = tuple(labels), tuple(columns)

    @property
    def array(self) -> Floats:
        return self._array

    @array.setter
    def array(self, values: ArrayLike) -> None:
        """Copies them in. A `Run` goes on from them."""
        _copy_into(self._array, values, "gradient.array")

    @classmethod
    def of_paths(cls, array: Floats | None, directions: Directions) -> "Gradients":
        if array is None:
            return cls()
        columns = [*directions.elements.names, *directions.tracks]
        return cls(array, directions.shapes, directions.labels, columns, directions.elements)

    @classmethod
    def of_means(cls, array: Floats | None, directions: Directions, names: Sequence[str]) -> "Gradients":
        return cls() if array is None else cls(array, directions.shapes, directions.labels, names)

    def with_array(self, array: Floats) -> "Gradients":
        return Gradients(array, self._shapes, self.labels, self.columns, self._elements)

    def stored(self) -> dict[str, Any]:
        """The arguments that give those of means again."""
        return {"array": self.array, "shapes": self._shapes, "labels": self.labels, "columns": self.columns}

    def by_name(self) -> dict[str, Floats]:
        """Each real number on its own, as "d(x)/d(sigma)"."""
        return {
            derivative_name(column, label): self.array[..., i, j]
            for j, label in enumerate(self.labels)
            for i, column in enumerate(self.columns)
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self._shapes)

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        keys: Sequence[Any] = key if isinstance(key, tuple) and key else [key]
        name, *picked = list[Any](getattr(each, "name", each) for each in keys)
        block = self._block(name)
        if len(picked) > 1:
            raise UnknownNameError(f"{brief(key)} is too long. Give a name in `wrt`, and perhaps what it is of.")
        found = self._column(block, picked[0]) if picked else block[..., : self._elements and self._elements.n, :]
        return found.reshape((*found.shape[:-1], *self._shapes.get(name, ())))

    def __setitem__(self, key: Any, values: ArrayLike) -> None:
        """Copies them in. A `Run` goes on from them."""
        if not np.may_share_memory(own := self[key], self.array):
            raise InputError(f"gradient[{key!r}]: a complex value cannot be assigned. Assign to gradient[name].")
        _copy_into(own, values, f"gradient[{key!r}]")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gradients):
            return NotImplemented
        are_alike = (self.labels, self.columns) == (other.labels, other.columns)
        return are_alike and np.array_equal(self.array, other.array, equal_nan=True)

    __hash__ = None  # type: ignore[assignment]

    def _block(self, name: Any) -> Floats:
        if isinstance(name, str) and name not in self._shapes and name in self.labels:
            return self.array[..., self.labels.index(name) :][..., :1]
        if not isinstance(name, str) or name not in self._shapes:
            have = f"`wrt` has {listed(self)}" if self else "There are none"
            raise UnknownNameError(
                f"There is no gradient by {brief(name)}.{suggestion(name, self)} {have}: give the name to `wrt`, "
                "in `compile` or `estimate`."
            )
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        place = list(self._shapes).index(name)
        return self.array[..., sum(sizes[:place]) : sum(sizes[: place + 1])]

    def _column(self, block: Floats, name: Any) -> NDArray[Any]:
        if self._elements and isinstance(name, str) and name in self._elements.kinds:
            return np.moveaxis(self._elements.picked(np.moveaxis(block, -1, 0), name), 0, -1)
        if name not in self.columns:
            near = suggestion(name, self.columns)
            raise UnknownNameError(f"There is no gradient of {brief(name)}.{near} There are of {listed(self.columns)}.")
        return block[..., self.columns.index(name), :]

    def __repr__(self) -> str:
        return f"<Gradients of {listed(self.columns, 6)}, by {listed(self, 6)}>"
