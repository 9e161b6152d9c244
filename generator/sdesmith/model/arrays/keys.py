"""Checks the keys of a structured model, and gives their stored form: text, numbers and frozen arrays."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ... import limits
from ...data import Elements, Kind, Table
from ...data.arrays import (
    axes_of,
    checked_numbers,
    is_complex,
    is_indexed_by_time,
    is_sparse,
    orders_in,
    require_order,
    shape_of,
)
from ...data.packing import correlation_fault
from ...errors import LimitError, ModelError, brief, listed, suggestion
from .. import entries, noises
from ..events import stored_events, stored_tracks
from ..labelled import labelled
from ..names import Namesakes, name_of, normalised
from ..reader import Transcriber
from ..signatures import Keys
from .from_sympy import array_text
from .scope import Scope
from .values import Shape

_ARRAY_SYMBOLS = (sp.MatrixSymbol, sp.IndexedBase, sp.Indexed)
_MOST_AS_TEXT = 4  # noises of a model without arrays, whose correlation is compiled in even if it is all numbers


def are_structured(keys: Mapping[str, Any]) -> bool:
    if any(keys.get(key) is not None and _is_filled(keys[key]) for key in entries.STRUCTURED_KEYS):
        return True
    state, params = keys.get("state"), keys.get("params")
    if any(isinstance(name, _ARRAY_SYMBOLS) for name in (state if isinstance(state, list | tuple) else [state])):
        return True
    return isinstance(params, Mapping) and any(map(_is_data, params.values()))


def _is_filled(value: Any) -> bool:
    return not isinstance(value, list | tuple | Mapping) or len(value) > 0


def _is_data(value: Any) -> bool:
    if isinstance(value, str):
        return any(token.lower() == "j" for token in value) and _complex_constant(value) is not None
    if isinstance(value, sp.Expr) and not getattr(value, "is_Matrix", False):
        return bool(value.has(sp.I))
    return isinstance(value, Mapping | Table) or is_sparse(value) or is_complex(value) or entries.is_list(value)


def _complex_constant(text: str) -> complex | None:
    try:
        value = Scope({}, {}, "", Keys({}, {}, {})).read(text, "")
    except ModelError:
        return None
    return complex(float(value.re), float(value.im)) if value.is_complex and not value.shape else None


def _names(value: Any, key: str) -> list[Any]:
    if value is None or isinstance(value, _ARRAY_SYMBOLS):
        return [] if value is None else [value]
    return sorted(value, key=str) if isinstance(value, set) and key == "complex" else entries.as_list(value, key)


def numbers_of(value: Any, place: str, define: object = None) -> Any:
    """A number or an array, in which constants may be text."""
    if isinstance(value, str):
        return _complex_constant(value) or entries.number(value, place, define)
    if isinstance(value, sp.MatrixBase | sp.MatrixExpr):
        matrix = entries.explicit(value, place)
        value = list(matrix) if matrix.cols == 1 else matrix.tolist()
    if isinstance(value, list | tuple) and _holds_text(value):
        value = [numbers_of(entry, f"{place}[{i}]", define) for i, entry in enumerate(value)]
    if isinstance(value, Mapping) and not is_sparse(value) and "file" in value:
        raise ModelError(
            f"{place}: only a model file may name a file. Read it, as with numpy.load, and give the array."
        )
    if isinstance(value, Table):
        raise ModelError(f"{place}: a Table is a function. Give it under `tables`.")
    if is_indexed_by_time(value):
        raise ModelError(
            f"{place}: this {type(value).__name__} looks indexed by time. For a signal, give a Table under `tables`, "
            "or give `solve` a Hold(times, values). For an array, give its .to_numpy()."
        )
    if isinstance(value, numbers.Real | sp.Expr) and not _is_data(value):
        return entries.number(value, place, define)
    return checked_numbers(value, place, ModelError)


def _holds_text(value: Sequence[Any]) -> bool:
    kinds = set(map(type, value))
    return str in kinds or (
        bool(kinds & {list, tuple}) and any(_holds_text(v) for v in value if type(v) in (list, tuple))
    )


class _Transcriber(Transcriber):
    def __init__(self, shapes: Mapping[str, Shape | None], tables: Collection[str], define: Any, met: Namesakes):
        super().__init__([*shapes, *tables], define, met)
        self._shapes = shapes
        self._heads |= set(tables)

    def _written(
        self, value: object, names: Collection[str], place: str, calls: Collection[str], met: Namesakes
    ) -> str:
        return array_text(value, {name: self._shapes.get(name) for name in names}, place, calls, met)


def stored_keys(keys: Mapping[str, Any], namesakes: Namesakes) -> tuple[dict[str, Any], Keys]:
    given = {key: _names(keys[key], key) for key in ("noise", "complex")}
    state = keys["state"]
    given["state"] = [state] if isinstance(state, _ARRAY_SYMBOLS) else entries.given_states(state)
    state, time, define = entries.state_names(given["state"]), name_of(keys["time"], "time"), keys["define"]
    noise, complexes = ([name_of(name, key) for name in given[key]] for key in ("noise", "complex"))
    params = {k: _parameter(v, f"params.{k}", define) for k, v in entries.table(keys["params"], "params").items()}
    tables = {name: _table(value, f"tables.{name}") for name, value in entries.table(keys["tables"], "tables").items()}
    for name, value in entries.table(keys["params"], "params").items():
        require_order(axes_of(value), orders_in({"state": state, "noise": noise}), f"params.{name}", ModelError)
    entries.require_distinct([*state, *noise, *params, *tables, time])
    for name in (name for name in complexes if name not in state and name not in params):
        cause = "is a noise, and those stay real. Write dW1 + 1j*dW2" if name in noise else "is not a state"
        raise ModelError(f"complex: {name!r} {cause}.{suggestion(name, state)} The states are {listed(state)}.")

    shapes = _shapes(
        keys["shape"], dict(zip([*state, *noise], [*given["state"], *given["noise"]], strict=True)), params
    )
    stored: dict[str, Any] = {"state": state, "params": params, "time": time}
    stored |= {"calculus": entries.calculus_name(keys["calculus"]), "define": {}}
    structure = {
        "noise": noise,
        "shape": {k: list(v) for k, v in shapes.items()},
        "complex": complexes,
        "tables": tables,
    }
    stored |= {key: value for key, value in structure.items() if value}
    elements = Elements.of(stored)
    m = sum(Kind(shapes.get(name, ())).size for name in noise)
    for count, what, most in ((elements.n, "states", limits.LOOPED_STATES), (m, "noises", limits.LOOPED_NOISES)):
        if count > most:
            raise LimitError(f"shape: {count:,} {what} are over the limit of {most:,}. Use fewer.")

    known = {name: shapes.get(name, ()) for name in [*state, *noise, time]} | {
        k: shape_of(v) for k, v in params.items()
    }
    _refuse_element_names([*known, *tables], {name for name in known if known[name] or name in complexes})
    write = _Transcriber(known, tables, define, namesakes)
    stored["drift"] = write.row(_by_state(keys["drift"], "drift", elements), "drift")
    stored["diffusion"], columns = _diffusion(keys["diffusion"], elements, noise, write)
    if keys["x0"] is not None:
        stored["x0"] = _start(keys["x0"], elements, define)
    if keys["correlation"] is not None:
        count = m or len(stored["diffusion"][0])
        stored["correlation"] = _correlation(keys["correlation"], count, params, columns, state, write, bool(shapes))
    stored["bounds"] = {
        name: [None if side is None else _side(side, f"bounds.{name}", write) for side in (low, high)] + kind
        for name, (low, high, *kind) in entries.bounds(keys["bounds"], state).items()
    }
    if keys["stop"] is not None:
        stored["stop"] = write.text(keys["stop"], "stop")
    if tracks := stored_tracks(keys["track"], write):
        stored["track"] = tracks
    targets = list(dict.fromkeys([*state, *elements.names])) if keys["events"] else state
    if happenings := stored_events(keys["events"], write, targets, tracks):
        stored["events"] = happenings
    definitions = write.definitions(time)
    return stored | {"define": definitions.texts}, definitions


def _parameter(value: Any, place: str, define: object) -> Any:
    found = numbers_of(value, place, define)
    if len(shape_of(found)) > 2:
        raise ModelError(
            f"{place}: the shape is {shape_of(found)}. Give a number, a vector or a matrix; `solve` takes one more "
            "axis, for the paths."
        )
    return found


def _table(value: Any, place: str) -> Table:
    if isinstance(value, Table):
        return value
    if not isinstance(value, Mapping) or not {"axes", "values"} <= set(value) <= {"axes", "values", "kind"}:
        raise ModelError(
            f"{place}: {brief(value)} is not a table. Give Table(axes, values, kind); or in a model file, the keys "
            "axes and values, or file, and perhaps kind."
        )
    return Table.at_place(value["axes"], value["values"], value.get("kind", "linear"), f"{place}.", ModelError)


def _shapes(value: Any, symbols: Mapping[str, Any], params: Collection[str]) -> dict[str, Shape]:
    given = entries.table(value, "shape")
    for name in (name for name in given if name not in symbols):
        advice = " A parameter has the shape of its value." if name in params else suggestion(name, symbols)
        raise ModelError(f"shape: {name!r} is not a state or a noise.{advice} Those are {listed(symbols)}.")
    shapes = {}
    for name, symbol in symbols.items():
        own = getattr(getattr(symbol, "base", symbol), "shape", None) if isinstance(symbol, _ARRAY_SYMBOLS) else ()
        is_column = isinstance(symbol, sp.MatrixSymbol) and symbol.cols == 1
        shape = given.get(name, own[:1] if own and is_column else own)
        lengths: list[Any] = list(shape) if isinstance(shape, list | tuple | sp.Tuple | np.ndarray) else [shape]
        are_whole = all(isinstance(n, numbers.Integral) and not isinstance(n, bool) and int(n) > 0 for n in lengths)
        if len(lengths) > 2 or not are_whole:
            raise ModelError(f"shape.{name}: {brief(shape)} is no shape. Give a length such as 500, or two: [2, 2].")
        shapes[name] = tuple(map(int, lengths))
    return {name: shape for name, shape in shapes.items() if shape}


def _refuse_element_names(names: Collection[str], arrays: Collection[str]) -> None:
    for name in names:
        if (base := name.partition("[")[0].partition(".")[0]) != name and base in arrays:
            raise ModelError(f"the name {name!r} could be an element of {base!r}. Rename it.")


def _by_state(value: Any, key: str, elements: Elements) -> list[Any]:
    is_one_array = len(elements.kinds) == 1 and any(kind.shape for kind in elements.kinds.values())
    if is_one_array and isinstance(value, sp.MatrixExpr | sp.MatrixBase | sp.IndexedBase | sp.Indexed):
        return [value]
    return entries.by_state(value, key, list(elements.kinds))


def _diffusion(
    value: Any, elements: Elements, noise: list[str], write: Transcriber
) -> tuple[list[Any], noises.Diffusion]:
    if noise:
        given = _by_state(value, "diffusion", elements)
        if any(isinstance(entry, list | tuple) for entry in given):
            raise ModelError(
                f"diffusion: with `noise`, each state has one expression and not a row, as in 'sigma*{noise[0]}'. "
                "Write the row as a sum, or leave `noise` out."
            )
        return write.row(given, "diffusion"), noises.Diffusion([], noise)
    has_rows = isinstance(value, list | tuple | np.ndarray) and all(map(entries.is_list, value))
    if any(kind.shape for kind in elements.kinds.values()) and not has_rows:
        name = next(name for name, kind in elements.kinds.items() if kind.shape)
        raise ModelError(
            f"diffusion: {name!r} is an array, so say which noises drive it. Give noise=['dW'], add dW to `shape` for "
            "a noise on each element, and write the diffusion as in 'sigma*dW'."
        )
    columns = noises.diffusion(value, list(elements.kinds))
    rows = write.rows(columns.rows, "diffusion")
    return rows, columns._replace(rows=rows)


def _start(value: Any, elements: Elements, define: object) -> Any:
    """A list, as in any model, if each state is a real number. Else by name."""
    kinds = elements.kinds
    if elements.are_plain:
        return [entries.number(v, f"x0[{i}]", define) for i, v in enumerate(entries.by_state(value, "x0", list(kinds)))]
    if not isinstance(value, Mapping) and not (labelled(value) and len(kinds) > 1):
        parts = entries.as_list(value, "x0") if not isinstance(value, sp.MatrixExpr | sp.MatrixBase) else [value]
        if len(parts) != len(kinds):
            whole = numbers_of(value, "x0", define)
            is_flat = shape_of(whole) == (elements.n,) and not is_complex(whole)
            parts = (
                [elements.picked(whole, name) for name in kinds] if is_flat else [whole] if len(kinds) == 1 else parts
            )
        value = parts
    start = {}
    for name, given in zip(kinds, entries.by_state(value, "x0", list(kinds)), strict=True):
        found, kind = numbers_of(given, f"x0.{name}", define), kinds[name]
        if shape_of(found) == (*kind.shape, 1):
            found = numbers_of(found[..., 0], f"x0.{name}")
        if shape_of(found) not in ((), kind.shape) or is_sparse(found):
            raise ModelError(
                f"x0.{name}: the shapes do not fit: it is {shape_of(found)}, and the state is "
                f"{kind.shape or 'a scalar'}. Give that shape, or one number for all."
            )
        if is_complex(found) and not kind.is_complex:
            raise ModelError(f"x0.{name}: it is complex, and the state is real. List the state under `complex`.")
        start[name] = found
    return start


def _side(value: Any, place: str, write: Transcriber) -> str:
    if entries.is_list(value) and not isinstance(value, sp.Basic):
        raise ModelError(f"{place}: a side is an array. Make it a parameter, and give its name here.")
    return write.text(value, place)


def _correlation(
    value: Any,
    m: int,
    params: Mapping[str, Any],
    columns: noises.Diffusion,
    state: list[str],
    write: Transcriber,
    has_arrays: bool,
) -> Any:
    """The name of a parameter, an array, or rows of text."""
    is_name = isinstance(value, str | sp.Symbol | sp.MatrixSymbol)
    name = normalised(getattr(value, "name", value)).strip(" `") if is_name else ""
    if shape_of(params.get(name)):
        _require_correlation(params[name], m, f"params.{name}")
        return name
    if (m > 2 or has_arrays) and not entries.is_list(value) and not is_sparse(value):  # one entry for every pair
        if isinstance(value, numbers.Real):
            value = np.where(np.eye(m, dtype=bool), 1.0, float(value))
        elif m > limits.NOISES:
            raise LimitError(
                f"correlation: {m:,} noises are too many for a formula. Give the name of a matrix parameter."
            )
        else:
            value = [["1" if i == j else write.text(value, "correlation") for j in range(m)] for i in range(m)]
    is_named = labelled(value) and m == len(columns.noises or columns.rows[0])
    has_formulas = isinstance(value, sp.Basic | sp.MatrixBase) or (
        isinstance(value, list | tuple) and _holds_text(value)
    )
    if (m > _MOST_AS_TEXT or has_arrays) and not is_named and not has_formulas:
        matrix = checked_numbers(value, "correlation", ModelError)
        _require_correlation(matrix, m, "correlation")
        return matrix
    if not columns.rows:
        columns = noises.Diffusion(
            [["0"] * m for _ in state], columns.noises if len(columns.noises or ()) == m else None
        )
    return write.rows(noises.correlation_rows(value, columns, state), "correlation")


def _require_correlation(matrix: Any, m: int, place: str) -> None:
    if shape_of(matrix) != (m, m) or is_complex(matrix) or is_sparse(matrix):
        raise ModelError(
            f"{place}: the shapes do not fit: it is {shape_of(matrix)}, and the noises have {m} elements in all. "
            f"A correlation is a real, dense matrix of ({m}, {m})."
        )
    if fault := correlation_fault(matrix):
        raise ModelError(f"{place}: as a correlation, {fault}")
