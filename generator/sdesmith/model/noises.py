"""Checks the shapes of the diffusion and the correlation, and matches their labels to states and noises."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from .. import limits
from ..errors import LimitError, ModelError, brief, listed
from .advice import MATRIX_AS_TEXT
from .entries import as_list, by_state, explicit, is_list
from .labelled import Labelled, as_names, holds, labelled

_MATRIX = re.compile(r"\b(identity|eye|diag|\w*matrix|ones|zeros|array)\s*\(|^\s*\[", re.IGNORECASE)


class Diffusion(NamedTuple):
    rows: list[list[Any]]
    noises: list[str] | None  # the labels of its columns, if it had any
    reordered: bool = False  # its columns are not in the order in which they were given


def diffusion(value: Any, state: Sequence[str]) -> Diffusion:
    rows = by_state(_rows(value, state), "diffusion", state)
    labels = next((row.axes[0] for row in map(labelled, rows) if row and row.axes[0]), None)
    given = noises = None if labels is None else as_names(labels)
    if labels is not None:
        noises = next((list(names) for names in [*_numbered(len(labels)), state] if holds(labels, names)), given)
    rows = [_by_noise(row, noises, f"diffusion[{i}]") for i, row in enumerate(rows)]
    for i, row in enumerate(rows):
        if not row or len(row) != len(rows[0]):
            raise ModelError(
                f"diffusion[{i}]: this row has {len(row)} entries, and the first has {len(rows[0])}. "
                "Give each row one entry for every noise, with 0 where a noise does not act."
            )
    if len(rows[0]) > limits.NOISES:
        raise LimitError(f"diffusion: {len(rows[0]):,} noises are over the limit of {limits.NOISES}. Use fewer.")
    return Diffusion(rows, noises, noises != given)


def _rows(value: Any, state: Sequence[str]) -> list[Any]:
    n, table = len(state), labelled(value)
    if table and len(table.axes) == 2:
        return _states_first(table, state).in_order_of(state, "diffusion", "states")
    if isinstance(value, Mapping) or (table and (n > 1 or any(map(is_list, table.cells)))):
        value = by_state(value, "diffusion", state)
    elif table:
        return [table]
    rows = _nested(value, "diffusion")
    if any(map(is_list, rows)):
        return rows
    if n > 1 and len(rows) == 1 and isinstance(rows[0], str) and _MATRIX.search(rows[0]):
        raise ModelError(f"diffusion: {brief(rows[0])} is a single text. {MATRIX_AS_TEXT}")
    if n > 1:
        shown = [brief(entry if isinstance(entry, str) else str(entry), 24) for entry in rows[:2]]
        a, b = shown if len(shown) == 2 else ("'a'", "'b'")
        more = ", ..." if n > 2 else ""
        raise ModelError(
            f"diffusion: a flat list is ambiguous for {n} states. Give one row for each state.\n"
            f"    a column, for one noise that drives them all:  [[{a}], [{b}]{more}]\n"
            f"    a diagonal, for a noise of its own on each:    [[{a}, 0{more}], [0, {b}{more}]{more}]"
        )
    return [rows]


def _states_first(table: Labelled, state: Sequence[str]) -> Labelled:
    down, across = table.axes
    if holds(down, state) or not holds(across, state):
        return table
    if down is None and len(table.cells) == len(state) > 1:
        raise ModelError(
            "diffusion: the states label its columns, but a column stands for a noise. Label the rows with the "
            "states, or transpose the table."
        )
    return table.transposed()


def _nested(value: Any, key: str) -> list[Any]:
    value = explicit(value, key)
    return list(value.tolist()) if isinstance(value, sp.MatrixBase) else as_list(value, key)


def _by_noise(row: Any, noises: Sequence[str] | None, place: str) -> list[Any]:
    table = labelled(row)
    if table and noises and as_names(table.axes[0] or ()) != noises:
        return table.in_order_of(noises, place, "noises")
    return as_list(row, place)


def _numbered(m: int) -> list[list[str]]:
    return [[f"{letters}{j}" for j in range(1, m + 1)] for letters in ("W", "dW")]


def correlation_rows(value: Any, given: Diffusion, state: Sequence[str]) -> list[list[Any]]:
    """`given` holds the diffusion's rows as text."""
    m = len(given.rows[0])
    if m == 2 and not is_list(value):
        return [[1, value], [value, 1]]
    table, rows = labelled(value), _nested(value, "correlation")
    cells = [as_list(row, "correlation") for row in rows]
    if len(cells) != m or any(len(row) != m for row in cells):
        raise ModelError(f"correlation: the diffusion has {m} noise(s). Give {m} rows of {m} entries.")
    across = next((row.axes[0] for row in map(labelled, rows) if row and row.axes[0]), None)
    down = table.axes[0] if table else None
    if not (labels := down or across):
        if given.reordered and m > 2:
            raise ModelError(
                "correlation: the diffusion's columns are matched by their labels, and this has none. "
                f"Label it with {listed(given.noises or ())}."
            )
        return cells
    # Where one axis has no labels, it runs like the other.
    noises, own = _noises_named(labels, given, state), as_names(labels)
    by_label = dict(zip(own, (_by_noise(row, own, "correlation") for row in rows), strict=True))
    position = {name: j for j, name in enumerate(own)}
    return [[by_label[a][position[b]] for b in noises] for a in noises]


def _noises_named(labels: tuple[Any, ...], given: Diffusion, state: Sequence[str]) -> list[str]:
    """The correlation's labels, in the order of the noises."""
    m = len(labels)
    driven = [[name for name, row in zip(state, given.rows, strict=True) if not _is_zero(row[j])] for j in range(m)]
    choices = [given.noises or [], *_numbered(m), [names[0] for names in driven if len(names) == 1]]
    if m <= 2 and not given.noises:  # the order of two noises does not matter
        choices.append(as_names(labels))
    for names in choices:
        if holds(labels, names):
            return names
    raise ModelError(
        f"correlation: its labels, {listed(labels, 8)}, do not tell which noise is which. Use "
        f"{listed(given.noises or _numbered(m)[0], 8)}; or the states' names, if each noise drives one state; or "
        "drop the labels, as with .to_numpy(), to go by position."
    )


def _is_zero(text: str) -> bool:
    return text.strip() in ("0", "0.0", "-0.0")
