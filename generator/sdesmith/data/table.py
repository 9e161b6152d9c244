"""A function of one or two arguments that is given by its values on a grid."""

from collections.abc import Sequence
from functools import cached_property
from math import perm
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Error, InputError, brief, suggestion
from .arrays import Floats, checked_numbers, is_complex, is_sparse, shape_of
from .splines import pieces

KINDS = ("linear", "cubic")
_NARROWEST = 1e-60  # cell, whose cube has to be far inside the range of a double


class Table:
    """`values[i, j]` is the function at `axes[0][i]` and `axes[1][j]`. Outside its axes it keeps the edge's value.

    Args:
        axes: one or two increasing lists of knots, which may be unevenly spaced.
        values: with one dimension for each axis.
        kind: "linear"; or "cubic", for the spline with not-a-knot ends.
    """

    axes: tuple[Floats, ...]
    values: Floats
    kind: str

    def __init__(self, axes: Sequence[ArrayLike] | ArrayLike, values: ArrayLike, kind: str = "linear") -> None:
        self._fill(axes, values, kind, "Table ", InputError)

    @classmethod
    def at_place(cls, axes: Any, values: Any, kind: Any, place: str, error: type[Error]) -> "Table":
        """The same, with errors of this class that begin with `place`."""
        table = object.__new__(cls)
        table._fill(axes, values, kind, place, error)
        return table

    def _fill(self, axes: Any, values: Any, kind: Any, place: str, error: type[Error]) -> None:
        if not isinstance(kind, str) or kind.strip().lower() not in KINDS:
            raise error(f"{place}kind: {brief(kind)} is not known.{suggestion(kind, KINDS)} Use 'linear' or 'cubic'.")
        is_listed = isinstance(axes, list | tuple | np.ndarray) and len(axes) and np.ndim(list(axes)[:1]) > 1
        given = list(axes) if is_listed else [axes]
        if len(given) > 2:
            raise error(f"{place}axes: there are {len(given)}. A table has one or two, as in [times, strikes].")
        knots = tuple(_checked_axis(axis, f"{place}axes[{i}]", error) for i, axis in enumerate(given))
        numbers, wanted = checked_numbers(values, f"{place}values", error), tuple(map(len, knots))
        if is_complex(numbers) or is_sparse(numbers):
            raise error(f"{place}values: they are complex or sparse. Give a real array; or a table for each part.")
        if shape_of(numbers) != wanted:
            turned = " Transpose them." if shape_of(numbers) == wanted[::-1] else " Give one for each knot."
            raise error(f"{place}values: the shape is {shape_of(numbers)}, and the axes need {wanted}.{turned}")
        _require_aligned(values, knots, f"{place}values", error)
        vars(self).update(axes=knots, values=numbers, kind=kind.strip().lower())

    @cached_property
    def coefficients(self) -> Floats:
        """By cell along each axis, and then by power of each argument. See `pieces`."""
        found = pieces(self.axes[0], self.values, self.kind)  # (cells, powers, ...)
        if len(self.axes) == 2:
            found = pieces(self.axes[1], np.moveaxis(found, 2, 0), self.kind).transpose(2, 0, 3, 1)
        return found

    def __call__(self, *arguments: ArrayLike, derivative: int | Sequence[int] = 0) -> Any:
        """Its values as a stepper sees them. `derivative` has an order for each argument."""
        if len(arguments) != len(self.axes):
            raise InputError(f"This Table takes {len(self.axes)} argument(s), not {len(arguments)}. Give each one.")
        points = np.broadcast_arrays(*(np.asarray(argument, float) for argument in arguments))
        cells = tuple(np.searchsorted(axis, u, side="right") for axis, u in zip(self.axes, points, strict=True))
        found, orders = self.coefficients[cells], np.broadcast_to(derivative, len(points))
        for axis, u, cell, order in reversed(list(zip(self.axes, points, cells, orders, strict=True))):
            h = (np.clip(u, axis[0], axis[-1]) - axis[np.maximum(cell - 1, 0)]).reshape(
                u.shape + (1,) * (found.ndim - u.ndim - 1)
            )
            total = 0 * h * found[..., 0]
            for power in reversed(range(order, found.shape[-1])):
                total = total * h + perm(power, order) * found[..., power]
            found = total
        return found[()]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Table is immutable. Make a new one.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table) or (self.kind, len(self.axes)) != (other.kind, len(other.axes)):
            return False
        return all(map(np.array_equal, (*self.axes, self.values), (*other.axes, other.values)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, ([axis.tolist() for axis in self.axes], self.values.tolist(), self.kind)

    def __repr__(self) -> str:
        axes = " by ".join(f"{len(axis):,} knots from {axis[0]:g} to {axis[-1]:g}" for axis in self.axes)
        return f"<{self.kind} Table of {axes}>"


def _checked_axis(given: Any, place: str, error: type[Error]) -> Floats:
    if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise error(f"{place}: it holds dates or durations. Give numbers in the model's unit of time.")
    axis: Floats = checked_numbers(given, place, error)
    if len(shape_of(axis)) != 1 or len(axis) < 2 or is_complex(axis):
        raise error(f"{place}: {brief(given)} is not a list of knots. Give two or more real numbers.")
    if (backwards := np.flatnonzero(axis[1:] <= axis[:-1])).size:
        i = backwards[0] + 1
        raise error(
            f"{place}[{i}] = {axis[i]:.15g} is not above {axis[i - 1]:.15g}, and an axis has to increase. Sort the "
            "knots and the values together, and drop repeats."
        )
    if not _NARROWEST < (gaps := np.diff(axis)).min() <= gaps.max() < 1 / _NARROWEST:
        raise error(f"{place}: its knots are {gaps.min():.3g} to {gaps.max():.3g} apart, which overflows. Rescale it.")
    return axis


def _require_aligned(values: Any, knots: Sequence[Floats], place: str, error: type[Error]) -> None:
    """pandas' labels may show that the values stand in another order than the knots."""
    labels = [list(axis) for axis in values.axes] if hasattr(values, "iloc") else []
    wanted = [axis.tolist() for axis in knots]
    is_shuffled = any(own != axis and set(own) == set(axis) for own, axis in zip(labels, wanted, strict=False))
    if is_shuffled or (labels != wanted and labels[::-1] == wanted):
        raise error(f"{place}: their labels are the knots in another order. Sort or transpose them to match the axes.")
