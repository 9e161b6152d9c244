"""Checks the shape of each key of a model, and turns its entries into text and plain numbers."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import sympy as sp

from .. import limits
from ..errors import LimitError, ModelError, brief, listed, suggestion
from .names import name_of
from .parser import parse
from .printer import to_text

KEYS = (
    *("state", "drift", "diffusion", "params", "x0", "time", "calculus"),
    *("define", "correlation", "bounds", "stop"),
)
BOUND_KINDS = ("reflect", "stick")
_INFINITIES = {sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "oo", "∞")}


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, sp.MatrixBase) or (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)
    )


def as_list(value: Any) -> list[Any]:
    """A list's or a vector's entries; a single entry stands for a list of one."""
    if isinstance(value, sp.MatrixBase) and 1 not in value.shape:
        return list(value.tolist())
    return list(value) if is_list(value) else [value]


def table(value: Any, key: str) -> dict[str, Any]:
    """A mapping from checked names."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(f"{key}: {brief(value)} is not a table. Give a mapping from names to values.")
    names = [name_of(name, key) for name in value]
    require_distinct(names)
    return dict(zip(names, value.values(), strict=True))


def require_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(
                f"the name {name!r} is declared twice. Every state, parameter and definition needs its own, "
                "and so does time, which is 't' unless `time` names it."
            )


def state_names(value: Any) -> list[str]:
    names = [name_of(name, f"state[{i}]") for i, name in enumerate(as_list(value))]
    if not names:
        raise ModelError("state: the list is empty. Name at least one state.")
    if len(names) > limits.STATES:
        raise LimitError(f"state: {len(names):,} states are over the limit of {limits.STATES}. Use fewer.")
    return names


def by_state(value: Any, key: str, state: Sequence[str]) -> list[Any]:
    """One entry for each state, from a list or from a mapping by name."""
    if isinstance(value, Mapping):
        named = table(value, key)
        if set(named) != set(state):
            raise ModelError(f"{key}: it names {listed(named)}. Give one entry for each of {listed(state)}.")
        return [named[name] for name in state]
    entries = as_list(value)
    if len(entries) != len(state):
        commas = len(entries) > len(state) and all(isinstance(entry, int) for entry in entries)
        raise ModelError(
            f"{key}: it has {len(entries)} entries, for {len(state)} state(s). Give one for each of "
            f"{listed(state)}{', and write decimals with a point, not a comma' if commas else ''}."
        )
    return entries


def diffusion_rows(value: Any, state: Sequence[str]) -> list[list[Any]]:
    n = len(state)
    rows = value.tolist() if isinstance(value, sp.MatrixBase) else as_list(value)
    if not any(map(is_list, rows)):
        if n > 1:
            shown = [brief(entry if isinstance(entry, str) else str(entry), 24) for entry in rows[:2]]
            a, b = shown if len(shown) == 2 else ("'a'", "'b'")
            more = ", ..." if n > 2 else ""
            raise ModelError(
                f"diffusion: a flat list is ambiguous for {n} states. Give one row for each state.\n"
                f"    a column, for one noise that drives them all:  [[{a}], [{b}]{more}]\n"
                f"    a diagonal, for a noise of its own on each:    [[{a}, 0{more}], [0, {b}{more}]{more}]"
            )
        rows = [rows]
    rows = [as_list(row) for row in by_state(rows, "diffusion", state)]
    for i, row in enumerate(rows):
        if not row or len(row) != len(rows[0]):
            raise ModelError(
                f"diffusion[{i}]: this row has {len(row)} entries, and the first has {len(rows[0])}. "
                "Give each row one entry for every noise, with 0 where a noise does not act."
            )
    if len(rows[0]) > limits.NOISES:
        raise LimitError(f"diffusion: {len(rows[0]):,} noises are over the limit of {limits.NOISES}. Use fewer.")
    return rows


def correlation_rows(value: Any, m: int) -> list[list[Any]]:
    if m == 2 and not is_list(value):
        return [[1, value], [value, 1]]
    rows = [as_list(row) for row in (value.tolist() if isinstance(value, sp.MatrixBase) else as_list(value))]
    if len(rows) != m or any(len(row) != m for row in rows):
        raise ModelError(f"correlation: the diffusion has {m} noise(s). Give {m} rows of {m} entries.")
    return rows


def number(value: object, place: str) -> float:
    """A finite number, which may be written as a constant expression such as "8/3"."""
    if is_list(value):
        raise ModelError(f"{place}: {brief(value)} is not a number. Give one here; `solve` takes arrays.")
    try:
        return float(parse(to_text(value, (), place), (), place))
    except TypeError:
        raise ModelError(f"{place}: {brief(value)} is not a number. Give a plain one.") from None


def bounds(value: Any, state: Sequence[str]) -> dict[str, list[Any]]:
    """[low, high] or [low, high, kind] for each bounded state, in their order, with None for an open side."""
    found = table(value, "bounds")
    for name, given in found.items():
        if name not in state:
            near = suggestion(name, state)
            raise ModelError(f"bounds: {name!r} is not a state.{near} The states are {listed(state)}.")
        parts = as_list(given)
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
        return _INFINITIES.get(str(side).strip().lower().replace("−", "-"))
    return None


def calculus_name(value: object) -> str:
    name = value.strip().lower().replace("ô", "o").replace("ō", "o") if isinstance(value, str) else ""
    if name not in ("ito", "stratonovich"):
        near = suggestion(name, ["ito", "stratonovich"])
        raise ModelError(f"calculus: {brief(value)} is not known.{near} Use 'ito' or 'stratonovich'.")
    return name
