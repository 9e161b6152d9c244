"""Pictures of solutions and statistics."""

import io
import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .checks import Floats
from .extras import require
from .files import PathLike, replacing, writable

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
MOST_PANELS = 12
_BAND_COLOUR, _PATH_COLOUR = "#2b6cb0", "#c05621"
_MOST_RASTER_PATHS, _MOST_LINES = 40, 10


class Raster(NamedTuple):
    """The record of an event, on so many paths from the first on."""

    time: Floats
    path: Any
    first_path: int
    paths: int


def panels(count: int, height: float = 2.4, width: float = 7.0) -> tuple[Any, list[Any]]:
    """A figure with `count` sets of axes."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    columns = 1 if count <= 4 else 2
    rows = math.ceil(count / columns)
    size = (width * (1 + 0.5 * (columns - 1)), 0.9 + height * rows)
    figure, grid = pyplot.subplots(rows, columns, squeeze=False, figsize=size, layout="constrained", sharex=True)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid.flat[:count]:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    if "inline" in pyplot.get_backend():
        figure._repr_mimebundle_ = partial(_shown_in_notebook, figure)
    return figure, list(grid.flat[:count])


def _shown_in_notebook(figure: Any, **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value, and then every open figure. So one that it has shown is closed."""
    require("matplotlib.pyplot", "plot", "Plotting").close(figure)
    shell = sys.modules["IPython"].get_ipython()
    if any(type(figure) in formatter for formatter in shell.display_formatter.formatters.values()):
        return {}  # the picture comes in the format that the user chose
    picture = io.BytesIO()  # Matplotlib 3.8 sets its formats up only after the cell that first draws
    figure.savefig(picture, format="png")
    return {"image/png": picture.getvalue()}


def finished(figure: Any, path: PathLike | None) -> Any:
    """Returns the figure, after saving it if there is a path."""
    if path is not None:
        target = writable(path, PICTURE_SUFFIXES)
        with replacing(target) as file:
            figure.savefig(file, format=target.suffix[1:].lower(), dpi=130)
    return figure


def plot_paths(t: Floats, series: Mapping[str, Floats | Raster], time: str, samples: int) -> Any:
    """For each (paths, T) array: a few paths over the quantile bands of all. For a raster, a tick for each event."""
    figure, all_axes = panels(len(series))
    for axes, values in zip(all_axes, series.values(), strict=True):
        if isinstance(values, Raster):
            shown = min(values.paths, _MOST_RASTER_PATHS)
            rows = (values.path - values.path.dtype.type(values.first_path)).astype(float)
            times, rows = values.time[rows < shown], rows[rows < shown]
            axes.vlines(times, rows - 0.4, rows + 0.4, color=_PATH_COLOUR, lw=0.8, label="events")
            axes.set(xlim=(t[0], t[-1]), ylim=(-0.5, shown - 0.5))
            axes.locator_params(axis="y", integer=True, min_n_ticks=1)
            axes.yaxis.set_major_formatter(lambda row, _, first=values.first_path: str(first + round(row)))
            continue
        if values.ndim > 2:
            _plot_elements(axes, t, values[0].reshape(len(t), -1))
            continue
        crowd = len(values) >= 20
        if crowd:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # times at which every path has failed
                low, lower, median, upper, high = np.nanquantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
            axes.fill_between(t, low, high, color=_BAND_COLOUR, alpha=0.15, lw=0, label="5% to 95%")
            axes.fill_between(t, lower, upper, color=_BAND_COLOUR, alpha=0.3, lw=0, label="25% to 75%")
            axes.plot(t, median, color=_BAND_COLOUR, lw=1.8, label="median")
        style = {"color": _PATH_COLOUR, "lw": 0.7, "alpha": 0.8} if crowd else {"lw": 1.0}
        for line in axes.plot(t, values[:samples].T, **style)[:1]:
            line.set_label("sample paths")
    return _labelled(figure, all_axes, list(series), time)


def _plot_elements(axes: Any, t: Floats, values: Floats) -> None:
    """Those of an array on one path, (T, elements): a few as lines, and many as a map."""
    if values.shape[1] <= _MOST_LINES:
        axes.plot(t, values, lw=1.0)[0].set_label("elements, on the first path")
        return
    picture = axes.pcolormesh(t, np.arange(values.shape[1]), values.T, shading="nearest", rasterized=True)
    axes.grid(False)
    axes.figure.colorbar(picture, ax=axes, label="by element, on the first path", pad=0.01)


def plot_moments(t: Floats, names: Sequence[str], mean: Floats, deviation: Floats, stderr: Floats, time: str) -> Any:
    names = names[:MOST_PANELS]
    figure, all_axes = panels(len(names))
    for axes, m, d, e in zip(all_axes, mean.T, deviation.T, stderr.T, strict=False):
        axes.fill_between(t, m - d, m + d, color=_BAND_COLOUR, alpha=0.15, lw=0, label="± 1 standard deviation")
        axes.fill_between(t, m - 2 * e, m + 2 * e, color=_BAND_COLOUR, alpha=0.45, lw=0, label="± 2 standard errors")
        axes.plot(t, m, color=_BAND_COLOUR, lw=1.5, label="mean")
    return _labelled(figure, all_axes, names, time)


def short_label(name: str) -> str:
    return name if len(name) <= 30 else name[:27] + "..."


def _labelled(figure: Any, all_axes: Sequence[Any], names: Sequence[str], time: str) -> Any:
    for axes, name in zip(all_axes, names, strict=True):
        axes.set_ylabel(short_label(name), parse_math=False)
        axes.margins(x=0)
    for axes in all_axes[-1 if len(all_axes) <= 4 else -2 :]:
        axes.set_xlabel(time, parse_math=False)
        axes.tick_params(labelbottom=True)
    handles, labels = all_axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
