"""Pictures of statistics: a row for each quantity, with its histogram beside it, and correlations below."""

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime import plots
from ..runtime.checks import Floats
from ..runtime.extras import require
from .sweeps import are_real_numbers, label

if TYPE_CHECKING:
    from .statistics import Statistics

_MEAN_COLOUR, _QUANTILE_COLOUR = "#2b6cb0", "#c05621"
_MOST_ROWS, _MOST_LINES, _MOST_LABELLED = 6, 8, 12
_ROW_HEIGHT = 2.4


def plot_statistics(result: "Statistics") -> Any:
    if not result.sweep and result.cov is None and result.levels is None and result.bins is None:
        deviation = np.sqrt(result.var)
        return plots.plot_moments(result.t, result.names, result.mean, deviation, result.stderr, result.model["time"])
    shown, columns = min(len(result.names), _MOST_ROWS), 1 + (result.bins is not None)
    has_pairs = result.cov is not None and len(result.names) > 1
    heights = [1.0] * shown + [1.4] * has_pairs
    figure, _ = plots.panels(1, _ROW_HEIGHT * sum(heights), 3.5 + 3.5 * columns)
    figure.clear()  # these panels share no axis
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i in range(shown):
        _plot_spread(_panel(figure, grid[i, 0]), result, i)
        if result.bins is not None:
            _plot_histogram(_panel(figure, grid[i, 1]), result, i)
    if has_pairs:
        (_plot_swept_correlations if result.sweep else _plot_correlations)(_panel(figure, grid[-1, :]), result)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _panel(figure: Any, place: Any) -> Any:
    axes = figure.add_subplot(place)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _abscissa(axes: Any, result: "Statistics") -> tuple[Any, Any]:
    """Time; or the swept value, at the end time. It labels the axis, and gives the index that picks the points."""
    if not result.sweep:
        axes.set_xlabel(result.model["time"], parse_math=False)
        return result.t, slice(None)
    count = len(result.count)
    distinct = (pair for pair in result.sweep.items() if are_real_numbers(pair[1]) and len(set(pair[1])) == count)
    name, values = next(distinct, ("place in the sweep", np.arange(count)))
    axes.set_xlabel(f"{name}, {_at_the_end(result)}", parse_math=False)
    axes.locator_params(axis="x", integer=name not in result.sweep)
    order = np.argsort(values)
    return values[order], (order, -1)


def _plot_spread(axes: Any, result: "Statistics", i: int) -> None:
    x, points = _abscissa(axes, result)
    mean, var, error = (_finite(values[points][:, i]) for values in (result.mean, result.var, result.stderr))
    marker = "o" if result.sweep else None
    if result.quantiles is None or result.levels is None:
        low, high = mean - np.sqrt(var), mean + np.sqrt(var)
        axes.fill_between(x, low, high, color=_MEAN_COLOUR, alpha=0.15, lw=0, label="± 1 standard deviation")
    else:
        order = np.argsort(result.levels)
        levels, lines = result.levels[order], _finite(result.quantiles[points][:, i, order]).T
        axes.plot(x, lines.T, color=_QUANTILE_COLOUR, lw=0.6, marker=marker, ms=2)
        pairs = len(levels) // 2
        for j in range(pairs):  # from the outside in
            text = f"{100 * levels[j]:g}% to {100 * levels[-1 - j]:g}%" if j < _MOST_LINES // 2 else None
            alpha = (0.12 + 0.08 * j) if pairs <= _MOST_LINES // 2 else 0.8 / pairs
            axes.fill_between(x, lines[j], lines[-1 - j], color=_QUANTILE_COLOUR, alpha=alpha, lw=0, label=text)
        if len(levels) % 2:
            axes.plot(x, lines[pairs], color=_QUANTILE_COLOUR, lw=1.5, label=f"{100 * levels[pairs]:g}% quantile")
    low, high = mean - 2 * error, mean + 2 * error
    axes.fill_between(x, low, high, color=_MEAN_COLOUR, alpha=0.45, lw=0, label="± 2 standard errors")
    axes.plot(x, mean, color=_MEAN_COLOUR, lw=1.5, marker=marker, ms=4, label="mean")
    axes.set_ylabel(plots.short_label(result.names[i]), parse_math=False)


def _plot_histogram(axes: Any, result: "Statistics", i: int) -> None:
    """As a density of all the paths, so that bins of any width compare."""
    count = len(result.count) if result.sweep else 1
    places = np.unique(np.linspace(0, count - 1, min(count, _MOST_LINES)).round().astype(int))
    colours, outside = require("matplotlib", "plot", "Plotting").colormaps["viridis"], 0.0
    for place in places:
        own = result.at(place) if result.sweep else result
        assert own.histogram is not None and own.bins is not None
        counts, paths = own.histogram[-1, i], max(own.count[-1], 1)
        outside = max(outside, (own.count[-1] - counts.sum()) / paths)
        style = {"fill": True, "color": _MEAN_COLOUR, "alpha": 0.6}
        if result.sweep:
            style = {"color": colours(0.9 * place / count), "label": plots.short_label(label(result.sweep, place))}
        axes.stairs(counts / paths / np.diff(own.bins), own.bins, **style)
    axes.set_xlabel(f"{plots.short_label(result.names[i])}, {_at_the_end(result)}", parse_math=False)
    axes.set_ylabel("density")
    if outside:
        axes.set_title(f"{'up to ' * (count > 1)}{100 * outside:.3g}% outside the bins", loc="right", fontsize="small")
    if result.sweep and not i:
        axes.legend(frameon=False, fontsize="small")


def _plot_correlations(axes: Any, result: "Statistics") -> None:
    assert result.corr is not None
    picture = axes.imshow(result.corr[-1], cmap="RdBu_r", vmin=-1, vmax=1)
    axes.grid(False)
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.05, 0, 0.05, 1)), label=f"correlation {_at_the_end(result)}")
    if len(result.names) <= _MOST_LABELLED:
        names = list(map(plots.short_label, result.names))
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
        axes.set_yticks(range(len(names)), names, parse_math=False)


def _plot_swept_correlations(axes: Any, result: "Statistics") -> None:
    assert result.corr is not None
    x, points = _abscissa(axes, result)
    matrices = result.corr[points]
    for i, j in list(combinations(range(min(len(result.names), _MOST_ROWS)), 2))[:_MOST_LINES]:
        axes.plot(
            x,
            matrices[:, i, j],
            marker="o",
            ms=4,
            label=f"{plots.short_label(result.names[i])} with {plots.short_label(result.names[j])}",
        )
    axes.set(ylabel="correlation", ylim=(-1.05, 1.05))
    axes.legend(frameon=False, fontsize="small")


def _at_the_end(result: "Statistics") -> str:
    return f"at {result.model['time']} = {result.t[-1]:g}"


def _finite(values: Floats) -> Floats:
    """An infinite value leaves a gap."""
    return np.where(np.isfinite(values), values, np.nan)
