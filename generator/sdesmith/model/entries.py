"""Checks the shape of each key of a model, and turns its entries into text and plain numbers."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..errors import LimitError, ModelError, brief, listed, suggestion
from .functions import FUNCTION_NAMES
from .labelled import Labelled, as_names, labelled
from .names import name_of
from .parser import parse
from .printer import to_text
from .tokens import tokenize

STRUCTURED_KEYS = ("noise", "shape", "complex", "tables")
KEYS = (
    *("state", "drift", "diffusion", "params", "x0", "time", "calculus"),
    *("define", "correlation", "bounds", "stop", "events", "track"),
    *STRUCTURED_KEYS,
)
BOUND_KINDS = ("reflect", "stick")
_BOUND_LABELS = {
    **dict.fromkeys(["low", "lower", "lo", "lb", "min"], "low"),
    **dict.fromkeys(["high", "upper", "hi", "ub", "max"], "high"),
    "kind": "kind",
}
_INFINITIES = {sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "oo", "∞")}


def is_list(value: object) -> bool:
    if isinstance(value, str | int | float | sp.IndexedBase):
        return False
    if isinstance(value, sp.MatrixBase | sp.MatrixExpr) or labelled(value):
        return True
    return (
        isinstance(value, Iterable) and not isinstance(value, bytes | Mapping | Set) and getattr(value, "ndim", 1) > 0
    )


def explicit(value: Any, place: str) -> Any:
    """A SymPy matrix expression, such as a*Identity(2), as a matrix of entries. Anything else is returned."""
    if isinstance(value, np.matrix):  # whose rows would be matrices again
        return np.asarray(value)
    if isinstance(value, sp.MatrixBase) or not isinstance(value, sp.MatrixExpr):
        return value
    if value.has(sp.MatrixSymbol) or not all(sp.sympify(size).is_Integer for size in value.shape):
        raise ModelError(f"{place}: the entries of {brief(value)} are not known. Write it with sympy.Matrix.")
    if max(value.shape) > max(limits.STATES, limits.NOISES):
        raise LimitError(f"{place}: a matrix of {value.rows} × {value.cols} is over the limits. Use a smaller one.")
    try:
        return value.doit().as_explicit()
    except (ValueError, NotImplementedError) as error:
        raise ModelError(f"{place}: SymPy cannot write {brief(value)} out: {error} Give its entries.") from None


def as_list(value: Any, place: str) -> list[Any]:
    """A list's or a vector's entries, by position; a single entry stands for a list of one."""
    if found := labelled(value):
        return found.entries()
    value = explicit(value, place)
    if isinstance(value, sp.MatrixBase) and 1 not in value.shape:
        return list(value.tolist())
    return list(value) if is_list(value) else [value]


def items(value: Any, key: str) -> list[tuple[Any, Any]]:
    """The names and values of a mapping, or of a labelled row or column."""
    if found := labelled(value):
        cells, (labels,) = found.as_vector(key)
        if labels is None and len(cells):
            raise ModelError(f"{key}: its entries have no labels. Label each with its name, or give a dict.")
        return list(zip(labels or (), cells, strict=True))
    if value is not None and not isinstance(value, Mapping):
        raise ModelError(f"{key}: {brief(value)} is not a table. Give a mapping from names to values.")
    return [] if value is None else list(value.items())


def table(value: Any, key: str) -> dict[str, Any]:
    """A mapping from checked names."""
    pairs = [(name_of(name, key), entry) for name, entry in items(value, key)]
    require_distinct(name for name, _ in pairs)
    return dict(pairs)


def labels_of(value: Any) -> list[Any]:
    """The keys of a mapping, or all labels of labelled data."""
    if found := labelled(value):
        return [label for axis in found.axes for label in axis or ()]
    return list(value) if isinstance(value, Mapping) else []


def require_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(
                f"the name {name!r} is declared twice. Every state, parameter and definition needs its own, "
                "and so does time, which is 't' unless `time` names it."
            )


def given_states(value: Any) -> list[Any]:
    """The strings or symbols that name the states. A table of numbers gives the names of its columns."""
    found = labelled(value)
    if found is None:
        return as_list(value, "state")
    if found.axes[-1] and all(isinstance(cell, numbers.Number) for cell in found.cells.flat):
        return list(found.axes[-1])
    return found.as_vector("state").entries()


def state_names(given: list[Any]) -> list[str]:
    names = [name_of(name, f"state[{i}]") for i, name in enumerate(given)]
    for name, state in zip(names, given, strict=True):
        if isinstance(state, AppliedUndef) and len(set(given)) > len(set(names)) and names.count(name) > 1:
            raise ModelError(
                f"state: {state} is read as the name {name!r}, like {name}(t), so its index cannot tell states apart. "
                f"Give each a symbol of its own, as from sympy.symbols('{name}0:{len(names)}')."
            )
    if not names:
        raise ModelError("state: the list is empty. Name at least one state.")
    if len(names) > limits.STATES:
        raise LimitError(f"state: {len(names):,} states are over the limit of {limits.STATES}. Use fewer.")
    return names


def by_state(value: Any, key: str, state: Sequence[str]) -> list[Any]:
    """One entry for each state, from a list, or by name from a mapping or from labelled data."""
    if found := labelled(value):
        value = found.by_state(state, key)
    if isinstance(value, Mapping):
        named = table(value, key)
        if set(named) != set(state):
            raise ModelError(f"{key}: it names {listed(named)}. Give one entry for each of {listed(state)}.")
        return [named[name] for name in state]
    entries = as_list(value, key)
    if len(entries) != len(state):
        commas = len(entries) > len(state) and all(isinstance(entry, int) for entry in entries)
        raise ModelError(
            f"{key}: it has {len(entries)} entries, for {len(state)} state(s). Give one for each of "
            f"{listed(state)}{', and write decimals with a point, not a comma' if commas else ''}."
        )
    return entries


def number(value: object, place: str, define: object = None) -> float:
    """A finite number, which may be written as a constant expression such as "8/3". `define` explains a refusal."""
    if labelled(value):
        raise ModelError(
            f"{place}: a {type(value).__name__} is not a number. Give one here. `solve` takes an array with a value "
            "for each path, or a Hold(times, values) for a signal in time."
        )
    if is_list(value):
        raise ModelError(f"{place}: {brief(value)} is not a number. Give one here; `solve` takes arrays.")
    try:
        return float(parse(to_text(value, (), place), (), place))
    except TypeError:
        raise ModelError(f"{place}: {brief(value)} is not a number. Give a plain one.") from None
    except ModelError:
        defined = {name.partition("(")[0].strip() for name in as_names(labels_of(define))} - set(FUNCTION_NAMES)
        words = [token.text for token in tokenize(value)] if isinstance(value, str) else []
        if used := [word for word in words if word in defined]:
            raise ModelError(
                f"{place}: {brief(value)} uses the definition {used[0]!r}, but this value has to be a plain number. "
                "Work it out; a parameter may also move under `define`, where it can use other definitions."
            ) from None
        raise


def bounds(value: Any, state: Sequence[str]) -> dict[str, list[Any]]:
    """[low, high] or [low, high, kind] for each bounded state, in their order, with None for an open side."""
    found = table(_bounds_by_state(value, state), "bounds")
    for name, given in found.items():
        if name not in state:
            near = suggestion(name, state)
            raise ModelError(f"bounds: {name!r} is not a state.{near} The states are {listed(state)}.")
        parts = _bound_parts(given, f"bounds.{name}")
        if len(parts) not in (2, 3):
            raise ModelError(
                f"bounds.{name}: {brief(given)} is not a pair. Write [low, high], as in [0, inf], "
                'or with a kind, as in [0, inf, "stick"].'
            )
        sides, kind = parts[:2], [_bound_kind(word, f"bounds.{name}") for word in parts[2:]]
        infinities = [_infinity(side) for side in sides]
        if infinities[0] == math.inf or infinities[1] == -math.inf:
            raise ModelError(f"bounds.{name}: the interval is empty. Write [low, high] with low < high.")
        found[name] = [None if open_ else side for side, open_ in zip(sides, infinities, strict=True)] + kind
    return {name: found[name] for name in state if any(side is not None for side in found.get(name, ())[:2])}


def _bounds_by_state(value: Any, state: Sequence[str]) -> Any:
    """A table with a row or a column for each bounded state, as a mapping. Anything else is returned."""
    found = labelled(value)
    if found is None or (len(found.axes) == 1 and found.axes[0]):
        return value
    down, across = (set(as_names(axis or ())) for axis in (found.axes[0], found.axes[-1]))
    if across and across <= set(state) and not (down and down <= set(state)):
        found = found.transposed()
    if found.axes[0] is None:
        return dict(zip(state, by_state(found.entries(), "bounds", state), strict=True))
    require_distinct(as_names(found.axes[0]))
    return dict(zip(found.axes[0], found.entries(), strict=True))


def _bound_parts(value: Any, place: str) -> list[Any]:
    found = labelled(value)
    if found is None:
        return as_list(value, place)
    cells, (labels,) = found.as_vector(place)
    roles = labels and tuple(_BOUND_LABELS.get(name.lower(), name) for name in as_names(labels))
    parts = Labelled(cells, (roles,)).in_order_of(["low", "high", "kind"][: max(len(cells), 2)], place, "parts")
    is_blank = len(parts) == 3 and str(parts[2]) in ("", "nan", "None", "<NA>")  # in a column of kinds
    return parts[:2] if is_blank else parts


def _bound_kind(value: object, place: str) -> str:
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in BOUND_KINDS:
        remedy = "For a bound that absorbs, use `stop`." if word.startswith("absor") else "Or give only [low, high]."
        raise ModelError(
            f"{place}: the third entry, {brief(value)}, is not a kind of bound.{suggestion(word, BOUND_KINDS)} "
            f"Write 'reflect' to push the state back, or 'stick' to add nothing to its mean. {remedy}"
        )
    return word


def _infinity(side: object) -> float | None:
    if isinstance(side, str | float | np.floating) or side is sp.oo or side is -sp.oo:
        return _INFINITIES.get(re.sub(r"\b(np|numpy|math|sp|sympy)\.", "", str(side).strip().lower().replace("−", "-")))
    return None


def calculus_name(value: object) -> str:
    name = value.strip().lower().replace("ô", "o").replace("ō", "o") if isinstance(value, str) else ""
    if name not in ("ito", "stratonovich"):
        near = suggestion(name, ["ito", "stratonovich"])
        raise ModelError(f"calculus: {brief(value)} is not known.{near} Use 'ito' or 'stratonovich'.")
    return name
