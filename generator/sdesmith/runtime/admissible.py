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


def check_limits(
    kernel: Kernel, params: Parameters, grid: Grid | None = None, x: Floats | None = None, place: str = ""
) -> None:
    """Refuses parameters that break the correlation or the bounds, and a state outside its bounds."""
    bounded = kernel.manifest["bounded"]
    if not bounded and not kernel.manifest["limit_params"]:
        return
    for moment, table in enumerate(_limit_tables(kernel, params, grid)):
        limits = np.empty((len(table), 1 + 2 * len(bounded)))
        kernel.module.limits(table, limits, len(table))
        if not np.isfinite(limits[:, 0]).all():
            row = table[np.argmin(np.isfinite(limits[:, 0]))]
            raise InputError(
                f"params: with {_values_in(kernel, row)}, the correlation is not a valid one. Its entries must "
                "lie between -1 and 1, and the matrix must be positive semidefinite."
            )
        for state, low, high in zip(bounded, limits[:, 1::2].T, limits[:, 2::2].T, strict=True):
            if not (low < high).all():
                values = _values_in(kernel, table[np.argmin(low < high)])
                raise InputError(
                    f"params: with {values}, the bounds of {kernel.state[state]} are empty. Make low < high."
                )
            if x is not None and moment == 0:
                _require_inside(x[..., state], low, high, f"{place}: {kernel.state[state]}")


def _limit_tables(kernel: Kernel, params: Parameters, grid: Grid | None) -> Iterator[Floats]:
    """The parameters as (paths or 1, count), for the start and for each change that affects a limit."""
    relevant = {i: value for i, value in params.varying.items() if i in kernel.manifest["limit_params"]}
    names = list(params.values)
    held = {i: grid.held[names[i]] for i, value in relevant.items() if isinstance(value, Hold) and grid}
    moments: Sequence[Any] = [()]
    if held:
        moments = list(dict.fromkeys(zip(*(rows.tolist() for rows in held.values()), strict=True)))
    for moment in moments:
        rows = dict(zip(held, moment, strict=True))
        columns = {i: v.values[rows.get(i, 0)] if isinstance(v, Hold) else v for i, v in relevant.items()}
        table = np.tile(params.shared, (max([1, *map(np.size, columns.values())]), 1))
        for i, column in columns.items():
            table[:, i] = column
        yield table


def _values_in(kernel: Kernel, row: Floats) -> str:
    return listed(f"{kernel.manifest['params'][i]} = {row[i]:g}" for i in kernel.manifest["limit_params"])


def _require_inside(values: Floats, low: Floats, high: Floats, what: str) -> None:
    values, low, high = np.broadcast_arrays(values, low, high)
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        i = outside[0]
        path = f" on path {i}" if len(values) > 1 else ""
        raise InputError(
            f"{what} = {values[i]:g}{path} is outside its bounds [{low[i]:g}, {high[i]:g}]. Start inside them."
        )
