"""Statistics as labelled columns and axes, for pandas, xarray and CSV."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..runtime.extras import require
from ..runtime.files import write_csv
from ..runtime.gradients import Gradients
from ..runtime.solution import free_name
from .sweeps import are_real_numbers

if TYPE_CHECKING:
    from .statistics import Statistics

# The axes of each array, after those of the sweep and of time.
AXES = {
    "mean": ("quantity",),
    "var": ("quantity",),
    "stderr": ("quantity",),
    "count": (),
    "cov": ("quantity", "other"),
    "quantiles": ("quantity", "level"),
    "quantile_error": ("quantity", "level"),
    "below": ("quantity",),
    "histogram": ("quantity", "bin"),
    "above": ("quantity",),
    "gradient": ("quantity", "wrt"),
    "gradient_stderr": ("quantity", "wrt"),
}


def arrays(result: "Statistics") -> dict[str, Any]:
    """Those that it has."""
    found = {key: getattr(result, key) for key in AXES}
    found |= {key: own.array if own else None for key, own in found.items() if isinstance(own, Gradients)}
    return {key: values for key, values in found.items() if values is not None}


def as_pandas(result: "Statistics") -> Any:
    pandas = require("pandas", "pandas", "to_pandas()")
    names, labels = zip(*_row_labels(result), strict=True)
    index = pandas.MultiIndex.from_arrays(labels, names=names) if result.sweep else pandas.Index(*labels, name=names[0])
    parts = [(key, pandas.DataFrame(values, index, list(result.names), copy=True)) for key, values in _measures(result)]
    parts.append(("count", pandas.DataFrame({"": result.count.ravel()}, index)))
    return pandas.concat([frame for _, frame in parts], keys=[key for key, _ in parts], axis=1)


def as_xarray(result: "Statistics") -> Any:
    xarray = require("xarray", "xarray", "to_xarray()")
    coordinates: dict[str, Any] = {"quantity": list(result.names)}
    if result.cov is not None:
        coordinates["other"] = list(result.names)
    if result.gradient:
        coordinates["wrt"] = list(result.gradient.labels)
    if result.levels is not None:
        coordinates["level"] = result.levels.copy()
    if result.bins is not None:
        left, right = result.bins[:-1].copy(), result.bins[1:].copy()
        coordinates |= {"bin": left / 2 + right / 2, "bin_left": ("bin", left), "bin_right": ("bin", right)}
    found = arrays(result)
    time = free_name(result.model["time"], [*found, *coordinates, *["sweep"] * bool(result.sweep)])
    coordinates[time], leading = result.t.copy(), [time]
    for name, values in result.sweep.items():
        own = free_name(name, [*found, *coordinates, "sweep"])
        axis = own if len(result.sweep) == 1 and are_real_numbers(values) else "sweep"
        coordinates[own] = (axis, *(f"{own}_axis_{i}" for i in range(values.ndim - 1))), values.copy()
        leading = [axis, time]
    variables = {key: ((*leading, *AXES[key]), values.copy()) for key, values in found.items()}
    return xarray.Dataset(variables, coordinates, {"seed": str(result.seed)})


def as_csv(result: "Statistics", file: BinaryIO) -> None:
    columns = [*_row_labels(result), ("count", result.count.ravel())]
    for key, values in _measures(result):
        columns += [(f"{key}({name})", column) for name, column in zip(result.names, values.T, strict=True)]
    write_csv(file, [heading for heading, _ in columns], zip(*(column.tolist() for _, column in columns), strict=True))


def _row_labels(result: "Statistics") -> list[tuple[str, NDArray[Any]]]:
    """There is a row for each value of the sweep and each time. Values that are arrays or complex are numbered."""
    time, count = result.model["time"], result.count.size // len(result.t)
    swept = {name: values for name, values in result.sweep.items() if are_real_numbers(values)}
    labels = [(free_name(name, ["count", "sweep", time]), values) for name, values in swept.items()]
    numbers = [("sweep", np.arange(count))] * (len(swept) < len(result.sweep))
    return [*((name, own.repeat(len(result.t))) for name, own in numbers + labels), (time, np.tile(result.t, count))]


def _measures(result: "Statistics") -> Iterator[tuple[str, NDArray[Any]]]:
    """Each as (rows, k)."""
    edges = [] if result.bins is None else result.bins.tolist()
    labels = {
        "other": result.names,
        "wrt": result.gradient.labels,
        "level": [] if result.levels is None else result.levels.tolist(),
        "bin": [f"{left}:{right}" for left, right in pairwise(edges)],
    }
    for key, values in arrays(result).items():
        if AXES[key]:
            table = values.reshape(result.count.size, len(result.names), -1)
            headings = [f"{key}[{label}]" for label in labels[AXES[key][1]]] if len(AXES[key]) > 1 else [key]
            yield from zip(headings, np.moveaxis(table, 2, 0), strict=True)
