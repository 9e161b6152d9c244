"""What a convergence study found, as a table and as a picture."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..runtime import plots
from ..runtime.checks import Floats
from ..runtime.files import PathLike
from ..runtime.grid import Integers
from . import tolerances
from .biases import CLEAR, Uncertain

_MOST_SHOWN = 8  # expressions


class _Curve(NamedTuple):
    """Of one expression, for each run."""

    name: str
    mean: Uncertain
    bias: Uncertain
    order: float


@dataclass(frozen=True, eq=False)
class Convergence:
    """Errors at the end time, in the Euclidean norm, for each number of steps or each tolerance.

    With `of`, `error` is the norm of the bias of its means, `order` is the weak order, and the medians are NaN.
    """

    steps: Integers  # of the grid, which adaptive steps divide further
    dt: Floats  # the longest step
    error: Floats  # root mean square over the paths
    stderr: Floats  # of `error`
    median: Floats
    order: float  # the least-squares slope of log error against log dt; with tolerances, against −log work
    median_order: float
    reference_error: float  # how far the reference moves when its own steps are doubled; 0 with `exact`
    paths: int
    seed: int
    nominal_order: float
    work: Floats  # the steps that a path computed, on average
    rtol: Floats | None = None  # None for fixed steps
    atol: Floats | None = None  # with a column for each state, if theirs differ
    names: tuple[str, ...] | None = None  # of the k expressions in `of`. Without it, this and the rest are None.
    mean: Floats | None = None  # (runs, k)
    mean_stderr: Floats | None = None
    bias: Floats | None = None  # (runs, k): the mean less the true one
    bias_stderr: Floats | None = None
    orders: Floats | None = None  # (k,): the weak order of each expression
    order_stderr: float | None = None  # of `order`

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update({"work": stored["steps"].astype(float)} | stored)  # older pickles have no work

    def __repr__(self) -> str:
        if self.rtol is None or self.atol is None:
            runs = {"steps": [f"{count:>8}" for count in self.steps], "dt": [f"{dt:>10.4g}" for dt in self.dt]}
        else:
            runs = {
                "rtol": [f"{rtol:>8.3g}" for rtol in self.rtol],
                "atol": [f"{tolerances.spelled(atol):>8}" for atol in self.atol],
                "work": [f"{work:>10,.1f}" for work in self.work],
            }
        if self.names is not None:
            return self._biases_as_text(runs, len(self.names))
        columns = runs | {
            "RMS error": [f"{error:>10.3e}" for error in self.error],
            "stderr": [f"{stderr:>9.1e}" for stderr in self.stderr],
            "median": [f"{median:>10.3e}" for median in self.median],
        }
        return (
            f"{_table(columns)}\nfitted order {self.order:.2f}{' against work' * (self.rtol is not None)} "
            f"({self.median_order:.2f} for the median); {self.paths:,} paths, seed {self.seed}"
        )

    def _curves(self) -> list[_Curve]:
        """Of the expressions with the largest biases, in their own order."""
        names, mean, mean_stderr, bias, stderr, orders = map(
            np.asarray, (self.names, self.mean, self.mean_stderr, self.bias, self.bias_stderr, self.orders)
        )
        shown = np.sort(np.argsort(-abs(bias).max(axis=0), kind="stable")[:_MOST_SHOWN])
        return [
            _Curve(
                str(names[i]), Uncertain(mean[:, i], mean_stderr[:, i]), Uncertain(bias[:, i], stderr[:, i]), orders[i]
            )
            for i in shown
        ]

    def _biases_as_text(self, runs: dict[str, list[str]], count: int) -> str:
        parts = []
        for name, mean, bias, order in self._curves():
            columns = runs | {
                "mean": [f"{value:>13.6g}" for value in mean.value],
                "stderr": [f"{stderr:>8.1e}" for stderr in mean.stderr],
                "bias": [f"{value:>+12.3e}" for value in bias.value],
                "its stderr": [f"{stderr:>10.1e}" for stderr in bias.stderr],
                "": ["" if is_clear else "?" for is_clear in bias.is_clear()],
            }
            parts.append(f"{name}: {_spelled(order)}\n" + "\n".join(map(str.rstrip, _table(columns).splitlines())))
        notes = [f"? is within {CLEAR} standard errors of 0, and not fitted"] * any(
            not curve.bias.is_clear().all() for curve in self._curves()
        )
        notes += [f"these are the {_MOST_SHOWN} largest of {count:,} biases; `bias` has all"] * (count > _MOST_SHOWN)
        fitted = f"fitted weak order {self.order:.2f} ± {self.order_stderr:.2f}"
        fitted += " against work" * (self.rtol is not None) + ", for the norm of the biases" * (count > 1)
        notes.append(f"{'no weak order' if math.isnan(self.order) else fitted}; {self.paths:,} paths, seed {self.seed}")
        return "\n\n".join([*parts, "\n".join(notes)])

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the errors or biases on logarithmic axes, and returns the Matplotlib figure. `path` saves it."""
        figure, (axes,) = plots.panels(1, height=3.6, width=6.0)
        along, slope, title = self.dt, self.nominal_order, "step size dt"
        if self.rtol is not None:
            along, slope, title = self.work, -self.nominal_order, "steps computed for a path"
        in_order = np.argsort(along)
        if self.names is not None:
            self._plot_biases(figure, axes, along, in_order)
            axes.set(xlabel=title, ylabel="|bias| ± 2 standard errors")
            return plots.finished(figure, path)
        along, error = along[in_order], self.error[in_order]
        label = f"RMS ± 2 standard errors: order {self.order:.2f}"
        axes.errorbar(along, error, 2 * self.stderr[in_order], marker="o", capsize=3, label=label)
        axes.plot(along, self.median[in_order], marker="s", label=f"median: order {self.median_order:.2f}")
        guide = 2 * error[-1] * (along / along[-1]) ** slope
        axes.plot(along, guide, "--", color="grey", lw=1, label=f"slope {slope}")
        axes.set(xscale="log", yscale="log", xlabel=title, ylabel="error at the end time")
        axes.legend(frameon=False)
        return plots.finished(figure, path)

    def _plot_biases(self, figure: Any, axes: Any, along: Floats, in_order: Integers) -> None:
        """A bias that chance could explain has a hollow marker."""
        curves, along = self._curves(), along[in_order]
        for name, _, bias, order in curves:
            height, clear = abs(bias.value[in_order]), bias.is_clear()[in_order]
            label = f"{plots.short_label(name)}: {_spelled(order)}"
            bars = axes.errorbar(along, height, 2 * bias.stderr[in_order], marker="o", mfc="w", capsize=3, label=label)
            axes.plot(along[clear], height[clear], "o", color=bars[0].get_color(), zorder=3)
        axes.set(xscale="log", yscale="log" if self.error.any() else "linear")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    aligned = ([cell.rjust(max(map(len, cells))) for cell in (title, *cells)] for title, cells in columns.items())
    return "\n".join(map(" ".join, zip(*aligned, strict=True)))


def _spelled(order: float) -> str:
    return "no order" if math.isnan(order) else f"order {order:.2f}"
