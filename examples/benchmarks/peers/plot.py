"""The work-precision plot."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .results import Result, Row
from .timing import PATHS

_COLOURS = {"sdesmith": "#D55E00", "Diffrax": "#0072B2", "Numba": "#009E73", "JiTCSDE": "#CC79A7", "sdeint": "#666666"}


def save(results: Sequence[Result], path: Path) -> None:
    columns = min(len(results), 2)
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(6.2 * columns, 4.6 * rows + 0.3), layout="constrained")
    for place, result in enumerate(results, 1):
        _panel(figure.add_subplot(rows, columns, place), result)
    key = {
        "measured error": Line2D([], [], color="black", marker="o", markersize=4),
        "extrapolated": Line2D([], [], color="black", linestyle=":"),
        "Diffrax's other solvers": Line2D([], [], color=_COLOURS["Diffrax"], alpha=0.25),
        "tolerance": Line2D([], [], color="black", linestyle="--", linewidth=0.7),
    }
    figure.legend(key.values(), key.keys(), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path, dpi=130)


def _panel(axes: Axes, result: Result) -> None:
    named = [result.sdesmith, *result.leaders()]
    for row in named:
        _curve(axes, row, label=row.name, marker="o", markersize=4)
    if vmap := result.best("Diffrax", "vmap"):
        if vmap not in named:
            _curve(axes, vmap, label=vmap.name, marker="s", markersize=4, markerfacecolor="white")
        drawn = {result.best("Diffrax").solver}
        for row in result.peers:
            if row.library == "Diffrax" and row.solver not in drawn:
                drawn.add(row.solver)
                _curve(axes, row, alpha=0.25, zorder=1)
    axes.axhline(result.tolerance, color="black", linestyle="--", linewidth=0.7)
    axes.set(title=result.model, xscale="log", yscale="log", ylabel="RMS error at t = 1")
    axes.set_xlabel(f"seconds for {PATHS:,} paths on one core")
    largest_error = max(point.error for row in named for point in row.curve)
    # Room on the right and at the top for the legend.
    axes.set_xlim(result.sdesmith.seconds / 6, 30 * max(row.seconds for row in named))
    axes.set_ylim(result.tolerance / 10, min(10 * largest_error, 1e4 * result.tolerance))
    axes.grid(alpha=0.2)
    axes.legend(loc="upper right", fontsize=8)


def _curve(axes: Axes, row: Row, **style: object) -> None:
    seconds = [point.steps * PATHS * row.seconds_per_path_step for point in row.curve]
    errors, colour = [point.error for point in row.curve], _COLOURS[row.library]
    axes.plot(seconds, errors, color=colour, **style)
    if row.steps_extrapolated:
        axes.plot([seconds[-1], row.seconds], [errors[-1], row.error], ":", color=colour, alpha=style.get("alpha"))
