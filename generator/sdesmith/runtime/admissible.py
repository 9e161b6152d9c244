"""Checks the values that only a run knows against the model's correlation and bounds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..data.inputs import Input
from ..errors import InputError, listed
from .checks import Floats
from .grid import Grid
from .hold import Hold
from .kernel import Kernel
from .parameters import Parameters


def check_constraints(kernel: Kernel, params: Parameters, grid: Grid, x: Floats, place: str) -> None:
    """Refuses parameters that break the correlation or the bounds, and a state outside its bounds."""
    bounded = kernel.manifest["bounded"]
    if not bounded and not kernel.manifest["constrained"]:
        return
    for moment, table in enumerate(_tables(kernel.manifest["constrained"], params, grid)):
        correlation, (lows, highs) = np.empty(len(table)), np.empty((2, len(table), len(bounded)))
        kernel.engine.constraints(kernel.module.RECORD, table, correlation, lows, highs)
        if not (valid := np.isfinite(correlation)).all():
            raise InputError(
                f"params: with {_values_in(kernel, table[np.argmin(valid)])}, the correlation is not a valid one. "
                "Its entries must lie between -1 and 1, and the matrix must be positive semidefinite."
            )
        if not (lows < highs).all():
            row, i = np.argwhere(~(lows < highs).T)[0][::-1]
            values, name = _values_in(kernel, table[row]), kernel.state[bounded[i]]
            raise InputError(f"params: with {values}, the bounds of {name} are empty. Make low < high.")
        if moment == 0:
            _require_inside(np.atleast_2d(x)[:, bounded], lows, highs, [kernel.state[i] for i in bounded], place)


def _tables(constrained: Sequence[str], params: Parameters, grid: Grid) -> Iterator[Floats]:
    """The parameters as (paths or 1, count), for the start and for each change of a constrained one. Others are 0."""
    relevant = {name: params.numbers[name] for name in constrained}
    held = [name for name, value in relevant.items() if isinstance(value, Hold)]
    moments: Sequence[Any] = [()]
    if held:
        moments = list(dict.fromkeys(zip(*(params.held(grid.held)[name].tolist() for name in held), strict=True)))
    for moment in moments:
        rows = dict(zip(held, moment, strict=True))
        columns = {name: v.values[rows[name]] if isinstance(v, Hold) else v for name, v in relevant.items()}
        table = np.empty((max([1, *map(np.size, columns.values())]), len(params.numbers)))
        for index, name in enumerate(params.numbers):
            table[:, index] = columns.get(name, 0.0)
        yield table


def _values_in(kernel: Kernel, row: Floats) -> str:
    values = dict(zip(kernel.manifest["params"], row, strict=True))
    addresses = {Input(*entry).names[0] for entry in kernel.manifest["inputs"] or () if Input(*entry).is_address}
    shown = (
        f"this {name}" if name in addresses else f"{name} = {values[name]:g}" for name in kernel.manifest["constrained"]
    )
    return listed(shown)


def _require_inside(values: Floats, low: Floats, high: Floats, names: Sequence[str], place: str) -> None:
    """Each has a column for each name, and a row for each path or one for all."""
    values, low, high = np.broadcast_arrays(values, low, high)
    if (outside := np.argwhere(((values < low) | (values > high)).T)).size:
        i, path = outside[0]
        where = f" on path {path}" if len(values) > 1 else ""
        raise InputError(
            f"{place}: {names[i]} = {values[path, i]:g}{where} is outside its bounds "
            f"[{low[path, i]:g}, {high[path, i]:g}]. Start inside them."
        )
