"""Input that carries labels: pandas and xarray objects, structured arrays and dicts. They are read, never dropped.

Each is known by its attributes, so that no library has to be imported.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, brief, listed, suggestion
from ..lookalikes import may_go_by_position, resembled
from .checks import Floats, floats

_CLOCK_NAME = re.compile(r"t|(time(stamp)?|date(time)?)s?([\W_].*)?", re.IGNORECASE)
_TIME_NAME = re.compile(
    rf"{_CLOCK_NAME.pattern}|(sec(ond)?|minute|hour|day|week|month|year|elapsed|zeit|temps|tiempo)s?([\W_].*)?"
    r"|(sim|rel|elapsed)[\W_]?time|t[\W_]+(m?s|sec|min|h|d)\W?|[mµμ]s",
    re.IGNORECASE,
)
_NO_TITLE = re.compile(r"None|index|(dim_\d+_?)?(level_\d+)?|Unnamed: \d+")  # as pandas and xarray make them up
_STATE_TITLE = re.compile(r"(state|variable|component)s?", re.IGNORECASE)
_PATH_TITLE = re.compile(r"(path|run|sample|member|trial)s?", re.IGNORECASE)
_DATE_TEXT = re.compile(r"\d{4}-\d\d(-|$)|\d+/\d+/\d+|\d\d?\.\d\d?\.\d{4}|\d\d?:\d\d")
_BY_POSITION = "or give a plain array to go by position"


class _Axis(NamedTuple):
    """One axis of a pandas or an xarray object."""

    titles: list[Any]  # one for each level
    index: Any  # pandas' Index; None if it has no labels

    @property
    def names(self) -> list[Any] | None:
        """The labels, unless they are numbers or times."""
        if self.index is None or self.index.dtype.kind in "iufmM":
            return None
        names = [_name(label) for label in self.index]
        return names if any(isinstance(name, str) for name in names) else None

    @property
    def only_counts(self) -> bool:
        if self.index is None or len(self.index) == 1:
            return True
        return self.index.dtype.kind in "iu" and self.index.is_monotonic_increasing and not self.is_time_by_title

    def is_titled(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(str(title)) for title in self.titles)

    @property
    def is_time_by_title(self) -> bool:
        return self.is_titled(_TIME_NAME)

    @property
    def is_time(self) -> bool:
        """Dates are times under any title, and numbers only under none."""
        levels = [] if self.index is None else getattr(self.index, "levels", [self.index])
        for title, level in zip(self.titles, levels, strict=False):
            is_untitled = _NO_TITLE.fullmatch(str(title))
            if len(level) and (_are_dates(level) or (is_untitled and _are_spaced(level, len(levels) == 1))):
                return True
        return self.is_time_by_title

    def equals(self, numbers: Floats) -> bool:
        return self.index is not None and self.index.dtype.kind in "iuf" and np.array_equal(self.index, numbers)

    def lists(self, times: Floats) -> bool:
        """Whether the labels are these times, in any order, and do more than count from 0 or 1."""
        try:
            own = np.sort(np.asarray(self.index, float), axis=None)
        except (TypeError, ValueError):
            return False
        if not np.array_equal(own, np.sort(times)) or self.is_titled(_PATH_TITLE):
            return False
        counts = any(np.array_equal(own, np.arange(len(own)) + first) for first in (0, 1))
        return self.index.dtype.kind == "f" or not counts


def in_state_order(value: Any, state: Sequence[str], place: str) -> Any:
    """`value` with the states along its last axis, in the model's order. What has no names is left as it is."""
    if type(value) is np.ndarray and value.dtype.names is None:
        return value
    if type(value) in (list, tuple):
        has_labelled_rows = value and (_axes(value[0]) or _fields(value[0], place) is not None)
        return [in_state_order(row, state, place) for row in value] if has_labelled_rows else value
    if (fields := _fields(value, place)) is not None:
        has_order = not isinstance(value, Mapping | np.ndarray | np.void)
        if has_order and may_go_by_position(list(fields), state):
            return value
        _positions(list(fields), state, place)
        require_same_paths(fields, place)
        return _side_by_side([floats(fields[name], f"{place}[{name!r}]", finite=False) for name in state], place)
    axes = _axes(value, state)
    if len(axes) not in (1, 2):
        return value
    along = max(reversed(range(len(axes))), key=lambda i: _likeness(axes[i], state))
    axis, array = axes[along], np.moveaxis(floats(value, place, finite=False), along, -1)
    if may_go_by_position(axis.names, state) if axis.names else axis.only_counts:
        return array
    return array[..., _positions(axis.names or list(axis.index), state, place)]


def _likeness(axis: _Axis, state: Sequence[str]) -> tuple[int, int, bool]:
    """How much speaks for this being the axis of the states."""
    names = axis.names or []
    matches = len(set(names) & set(state))
    is_alike = not matches and len(names) == len(state) > 1 and all(resembled(list(map(str, names)), state))
    return matches, axis.is_titled(_STATE_TITLE) - axis.is_titled(_PATH_TITLE), is_alike


def by_name(value: Any, place: str) -> Mapping[Any, Any]:
    """The entries of a dict or a Series, or the columns of a table."""
    if isinstance(value, Mapping):
        return value
    if (fields := _fields(value, place)) is not None:
        return fields
    axes = _axes(value)
    for along in reversed(range(len(axes))):
        if names := axes[along].names:
            _require_distinct(names, place)
            before = (slice(None),) * along
            return {name: getattr(value, "iloc", value)[(*before, i) if along else i] for i, name in enumerate(names)}
    cause = f"this {type(value).__name__} has no names" if axes else f"{brief(value)} is not a mapping"
    raise InputError(f"{place}: {cause}. Give a dict from names to values.")


def require_one_for_each_path(value: Any, parameters: Collection[str], place: str) -> None:
    """Refuses a parameter's value whose labels show that it does not run over paths."""
    axes = _axes(value)
    if len(axes) != 1 or len(value) < 2:
        return
    (axis,) = axes
    if set(axis.names or ()) & set(parameters):
        raise InputError(f"{place}: its labels are names of parameters. Give it as `params` itself, or pick one entry.")
    is_titled_by_parameter = len(axis.titles) == 1 and axis.titles[0] in parameters
    is_sweep = is_titled_by_parameter or (not axis.is_time_by_title and axis.equals(np.asarray(value)))
    if axis.is_time and not is_sweep:
        raise InputError(
            f"{place}: this {type(value).__name__} seems to be indexed by time, and would be read as one value for "
            "each path. For a signal, give Hold(times, values); for a value on each path, give its .to_numpy()."
        )


def require_same_paths(entries: Mapping[Any, Any], place: str) -> None:
    """Refuses entries that label the same paths in different orders."""
    indexes = [(key, axes[0].index) for key, entry in entries.items() if len(axes := _axes(entry)) == 1]
    for (one, first), (other, second) in pairwise(pair for pair in indexes if pair[1] is not None):
        if _is_reordering(first, second):
            raise InputError(
                f"{place}: {brief(one)} and {brief(other)} list their paths in different orders. Put them in one "
                f"table, {_BY_POSITION}."
            )


def along_time(values: Any, times: Any, place: str) -> Any:
    """The values of a Hold, with time along the first axis. Labels that contradict `times` are refused."""
    axes, numbers = _axes(values), floats(times, place)
    if not axes or numbers.ndim != 1:
        return values
    if len(axes) == 2:
        first, second = (2 * axis.is_time_by_title + axis.lists(numbers) for axis in axes)
        if second > first:
            return along_time(values.T, times, place)
        _refuse_column_of_times(values, axes[1].names or [], numbers, place)
    index, beside = axes[0].index, [axis.index for axis in _axes(times) if axis.index is not None]
    if index is None or any(map(index.equals, beside)):  # two columns of one table
        return values
    labels = np.asarray(index, float) if axes[0].lists(numbers) else index
    if _is_reordering(labels, numbers) or any(_is_reordering(index, other) for other in beside):
        raise InputError(f"{place}: its index is in another order than the times. Sort both together, {_BY_POSITION}.")
    return values


def _refuse_column_of_times(values: Any, names: Sequence[Any], times: Floats, place: str) -> None:
    """A name such as "day" may also be a path's, so it counts only over the times themselves."""
    for i, name in enumerate(names):
        if _TIME_NAME.fullmatch(str(name)) and (
            _CLOCK_NAME.fullmatch(str(name)) or set(np.asarray(values)[:, i]) == set(times)
        ):
            raise InputError(f"{place}: the column {name!r} would be read as a path. Give only the signal's.")


def _axes(value: Any, wanted: Sequence[str] = ()) -> list[_Axis]:
    """Of several coordinates along one axis, that with most of the `wanted` names labels it."""
    kind = type(value)
    if hasattr(kind, "dims") and hasattr(kind, "indexes") and hasattr(kind, "ndim"):  # xarray
        return [_coordinate(value, dim, wanted) for dim in value.dims]
    return [_Axis(list(index.names), index) for index in value.axes] if hasattr(kind, "iloc") else []


def _coordinate(array: Any, dim: Any, wanted: Sequence[str]) -> _Axis:
    index = array.indexes.get(dim)
    own = _Axis([dim] if index is None else list(index.names), index)
    if not wanted:
        return own
    others = [_Axis([name], each.to_index()) for name, each in array.coords.items() if each.dims == (dim,)]
    return max([own, *(axis for axis in others if axis.names)], key=lambda axis: _likeness(axis, wanted))


def _fields(value: Any, place: str) -> dict[Any, Any] | None:
    """The entries of a mapping, a structured array, a named tuple, or a table with no index, as Polars has."""
    kind = type(value)
    if isinstance(value, Mapping):
        entries = list(value.items())
    elif isinstance(value, np.ndarray | np.void) and value.dtype.names:
        entries = [(name, value[name]) for name in value.dtype.names]
    elif isinstance(value, tuple) and hasattr(kind, "_fields"):
        entries = list(zip(kind._fields, value, strict=True))
    elif hasattr(kind, "columns") and not hasattr(kind, "iloc"):
        entries = [(name, value[name]) for name in getattr(value, "column_names", value.columns)]
    else:
        return None
    _require_distinct([_name(key) for key, _ in entries], place)
    return {_name(key): entry for key, entry in entries}


def _name(label: Any) -> Any:
    name = getattr(label, "name", label)  # a SymPy symbol
    return str(name) if isinstance(name, str) else name


def _are_dates(labels: Any) -> bool:
    first = labels[0]
    if labels.dtype.kind in "mM" or hasattr(first, "strftime"):
        return True
    return isinstance(first, str) and bool(_DATE_TEXT.match(first))


def _are_spaced(labels: Any, is_only_level: bool) -> bool:
    """Floats; or whole numbers that rise from 0 with gaps, unlike those of a table's rows or of a slice of them."""
    if labels.dtype.kind == "f" or isinstance(labels[0], float):
        return True
    if not is_only_level or labels.dtype.kind not in "iu" or hasattr(labels, "step"):
        return False
    return bool(labels[0] == 0 and labels[-1] >= len(labels) and labels.is_monotonic_increasing and labels.is_unique)


def _is_reordering(index: Any, labels: Any) -> bool:
    mine, theirs = np.asarray(index), np.asarray(labels)
    return mine.shape == theirs.shape and not np.array_equal(mine, theirs) and set(mine) == set(theirs)


def _require_distinct(names: Sequence[Any], place: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{place}: the label {brief(repeated[0])} is there more than once. Keep one.")


def _positions(labels: Sequence[Any], state: Sequence[str], place: str) -> list[int]:
    """Where each state stands among the labels."""
    _require_distinct(labels, place)
    positions, known = {label: i for i, label in enumerate(labels)}, set(state)
    remedy = f"Label it with exactly the states {listed(state)}, {_BY_POSITION}."
    if unknown := [label for label in labels if label not in known]:
        raise InputError(
            f"{place}: the label {brief(unknown[0])} is not a state.{suggestion(unknown[0], state)} {remedy}"
        )
    if missing := [name for name in state if name not in positions]:
        raise InputError(f"{place}: it has no value for {listed(missing)}. {remedy}")
    return [positions[name] for name in state]


def _side_by_side(columns: Sequence[Floats], place: str) -> Floats:
    shapes = sorted({column.shape for column in columns} - {()})
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(
            f"{place}: its entries have the shape {listed(shapes)}. Give each state a number, or an array (paths,)."
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
