"""Checks the values that only a run knows against the model's correlation and bounds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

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
        for state, low, high in zip(bounded, lows.T, highs.T, strict=True):
            if not (low < high).all():
                values = _values_in(kernel, table[np.argmin(low < high)])
                raise InputError(
                    f"params: with {values}, the bounds of {kernel.state[state]} are empty. Make low < high."
                )
            if moment == 0:
                _require_inside(x[..., state], low, high, f"{place}: {kernel.state[state]}")


def _tables(constrained: Sequence[str], params: Parameters, grid: Grid) -> Iterator[Floats]:
    """The parameters as (paths or 1, count), for the start and for each change of a constrained one. Others are 0."""
    relevant = {name: params.values[name] for name in constrained}
    held = [name for name, value in relevant.items() if isinstance(value, Hold)]
    moments: Sequence[Any] = [()]
    if held:
        moments = list(dict.fromkeys(zip(*(grid.held[name].tolist() for name in held), strict=True)))
    for moment in moments:
        rows = dict(zip(held, moment, strict=True))
        columns = {name: v.values[rows[name]] if isinstance(v, Hold) else v for name, v in relevant.items()}
        table = np.empty((max([1, *map(np.size, columns.values())]), len(params.values)))
        for index, name in enumerate(params.values):
            table[:, index] = columns.get(name, 0.0)
        yield table


def _values_in(kernel: Kernel, row: Floats) -> str:
    values = dict(zip(kernel.manifest["params"], row, strict=True))
    return listed(f"{name} = {values[name]:g}" for name in kernel.manifest["constrained"])


def _require_inside(values: Floats, low: Floats, high: Floats, what: str) -> None:
    values, low, high = np.broadcast_arrays(values, low, high)
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        i = outside[0]
        path = f" on path {i}" if len(values) > 1 else ""
        raise InputError(
            f"{what} = {values[i]:g}{path} is outside its bounds [{low[i]:g}, {high[i]:g}]. Start inside them."
        )
