"""Values for states that are arrays or complex, given in their own shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data import Elements
from ..data.arrays import axes_of, checked_numbers, is_complex, require_order, shape_of
from ..errors import InputError, brief, listed, suggestion


def flattened(value: Any, elements: Elements, place: str) -> Any:
    """(n,) or (paths, n), from a dict by the states' names, or from the array of a sole state. Anything else is
    returned as it is.
    """
    if elements.are_plain:
        return value
    if not isinstance(value, Mapping):
        if (named := _by_name(value, elements)) is None:
            return value
        value = named
    given = {getattr(key, "name", key): entry for key, entry in value.items()}
    if len(given) == elements.n and given.keys() == set(elements.names):
        return value
    for name in (name for name in given if name not in elements.kinds):
        near = suggestion(name, elements.kinds)
        raise InputError(f"{place}: {brief(name)} is not a state.{near} The states are {listed(elements.kinds)}.")
    if missing := [name for name in elements.kinds if name not in given]:
        raise InputError(f"{place}: it has no value for {listed(missing)}. Give one for each state.")
    values, paths = {}, set[tuple[int, ...]]()
    for name, kind in elements.kinds.items():
        if labels := axes_of(given[name])[-1:]:
            require_order(labels, [elements.names[elements.span(name)]], f"{place}[{name!r}]", InputError)
        values[name] = found = checked_numbers(given[name], f"{place}[{name!r}]", InputError)
        shape = shape_of(found)
        if is_complex(found) and not kind.is_complex:
            raise InputError(f"{place}[{name!r}]: it is complex, and the state is real. Give real numbers.")
        if shape and kind.shape not in (shape, shape[1:]):
            raise InputError(
                f"{place}[{name!r}]: the shapes do not fit: it is {shape}, and the state is {kind.shape}. Give that, "
                "with the paths first if each has its own; or one number for all."
            )
        paths |= {shape[:1]} if len(shape) > len(kind.shape) else set()
    if len(paths) > 1:
        raise InputError(
            f"{place}: its entries are for {listed(sorted(p[0] for p in paths))} paths. Give as many in each."
        )
    return elements.joined(values, *paths)


def _by_name(value: Any, elements: Elements) -> dict[str, Any] | None:
    """None for real rows of n numbers, and for what is no state in any form."""
    kinds, labels = elements.kinds, axes_of(value)[-1:]
    if labels and hasattr(value, "iloc") and set(labels[0]) == set(kinds):
        return {name: value[name] for name in kinds}
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    (name, kind), *others = kinds.items()
    is_complex, sizes = array.dtype.kind == "c", [kind.size for kind in kinds.values()]
    if not is_complex and array.ndim in (1, 2) and array.shape[-1] == elements.n:
        return None
    is_whole = not array.ndim or kind.shape in (array.shape, array.shape[1:])
    if not others and is_whole and (is_complex or kind.shape or not array.ndim):
        return {name: value}
    if not is_complex or array.ndim not in (1, 2) or array.shape[-1] != sum(sizes):
        return {name: value} if not others and kind.shape else None
    parts = np.split(array, np.cumsum(sizes)[:-1], axis=-1)  # each element is one complex number
    shaped = {
        name: part.reshape(*array.shape[:-1], *kinds[name].shape) for name, part in zip(kinds, parts, strict=True)
    }
    return {name: part if part.imag.any() else part.real for name, part in shaped.items()}
