"""The result of `statistics`."""

import json
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..data.pickling import Portable
from ..data.stored import Members, decoded_model, encoded_model
from ..errors import InputError, listed
from ..runtime import checks, plots
from ..runtime.checks import Floats
from ..runtime.files import PathLike, replacing, writable
from ..runtime.gradients import Gradients
from ..runtime.grid import Integers
from ..runtime.solution import SUFFIXES, UNRECORDED_IN_FORMAT_1
from ..runtime.versions import require_known_format
from . import tables
from .pictures import plot_statistics
from .sweeps import Swept

FORMAT = 5
GRADIENTS = ("gradient", "gradient_stderr")
_ABOUT = ("paths", "seed", "steps", "model", "options", "tolerance")
_OPTIONAL = ("cov", "levels", "quantiles", "quantile_error", "bins", "histogram", "below", "above")
_SWEPT = (*(key for key in tables.AXES if key not in ("stderr", *GRADIENTS)), "fallback", "mean_work", "most_work")


@dataclass(eq=False, repr=False)
class Statistics(Portable):
    """Summaries over the paths, of k states or expressions at T times. What was not asked for is None.

    A sweep puts an axis in front of each result, even of those that are otherwise one number.
    """

    t: Floats  # (T,)
    names: tuple[str, ...]  # (k,)
    mean: Floats  # (T, k)
    var: Floats  # (T, k), with ddof = 1
    count: Integers  # (T,): the paths that had not failed by then
    paths: int
    seed: int
    steps: int
    model: dict[str, Any]
    options: dict[str, Any]
    fallback: float | Floats = math.nan  # the share of steps that were replaced near a bound or a root
    mean_work: float | Floats | None = None  # the steps that a path computed, if they were adaptive
    most_work: int | Integers | None = None
    tolerance: dict[str, Any] = field(default_factory=dict)  # as in a Solution
    cov: Floats | None = None  # (T, k, k), with ddof = 1
    levels: Floats | None = None  # (Q,)
    quantiles: Floats | None = None  # (T, k, Q)
    quantile_error: Floats | None = None  # (T, k, Q): each is that of these paths at a level at most so far off
    bins: Floats | None = None  # (B + 1,): the edges
    histogram: Integers | None = None  # (T, k, B)
    below: Integers | None = None  # (T, k): the paths below the first edge
    above: Integers | None = None
    sweep: Swept = field(default_factory=dict)
    gradient: Gradients = field(default_factory=Gradients)  # of `mean`, by the names in `wrt`, each (T, k)
    gradient_stderr: Gradients = field(default_factory=Gradients)

    @property
    def stderr(self) -> Floats:
        """The standard error of `mean`, (T, k)."""
        return np.sqrt(self.var / np.maximum(self.count, 1)[..., None])

    @property
    def corr(self) -> Floats | None:
        """The correlations, (T, k, k), from `cov`. They are NaN for what does not vary."""
        if self.cov is None:
            return None
        deviation = np.sqrt(np.where(self.var > 0, self.var, np.nan))
        with np.errstate(all="ignore"):
            ratios: Floats = self.cov / (deviation[..., :, None] * deviation[..., None, :])
        return np.clip(ratios, -1, 1)

    def at(self, index: int) -> "Statistics":
        """Those of one value of the sweep, by its place."""
        if not self.sweep:
            raise InputError("at: these statistics have no sweep. Index their arrays by time, as in mean[-1].")
        index = checks.whole(index, "at", -len(self.count), len(self.count) - 1)
        own = {key: values[index] for key in _SWEPT if (values := getattr(self, key)) is not None}
        own = {key: part if part.ndim else part.item() for key, part in own.items()}
        own |= {key: each.with_array(each.array[index]) for key in GRADIENTS if (each := getattr(self, key))}
        return replace(self, sweep={}, **own)

    def __repr__(self) -> str:
        others = [key for key in ("cov", "quantiles", "histogram") if getattr(self, key) is not None]
        others += [f"gradients by {listed(self.gradient, 6)}"] * bool(self.gradient)
        beside = f"; with {listed(others)}" if others else ""
        if self.sweep:
            swept = f"for {len(self.count)} value(s) of {listed(self.sweep, 6)}"
            head = f"{self.paths:,} path(s) {swept}, seed {self.seed}"
            return f"<Statistics of {head}; to t = {self.t[-1]:g}: {listed(self.names, 6)}{beside}>"
        last = zip(self.names[:6], self.mean[-1], self.stderr[-1], strict=False)
        means = ", ".join(f"{name} = {mean:.6g} ± {error:.2g}" for name, mean, error in last)
        return f"<Statistics of {self.count[-1]:,} path(s), seed {self.seed}; at t = {self.t[-1]:g}: {means}{beside}>"

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws all that it holds, against time or the swept value, and returns the figure. `path` saves it."""
        return plots.finished(plot_statistics(self), path)

    def to_pandas(self) -> Any:
        """A DataFrame by swept value and time, with the columns (measure, name), and `count`."""
        return tables.as_pandas(self)

    def to_xarray(self) -> Any:
        """A Dataset of the results, on the axes of the sweep, time, quantity, and other, level, bin or wrt."""
        return tables.as_xarray(self)

    def save(self, path: PathLike) -> None:
        """Writes a .csv with a row for each swept value and time, or a .npz of the arrays, for `numpy.load`."""
        target = writable(path, SUFFIXES)
        with replacing(target) as file:
            if target.suffix.lower() == ".npz":
                members = Members()
                about = {key: getattr(self, key) for key in _ABOUT} | {"sweep": list(self.sweep)}
                about["model"] = encoded_model(self.model, members.put)
                arrays: dict[str, Any] = tables.arrays(self) | members.arrays | {"fallback": self.fallback}
                arrays |= {key: getattr(self, key) for key in _OPTIONAL if getattr(self, key) is not None}
                arrays |= {f"sweep_{i}": values for i, values in enumerate(self.sweep.values())}
                arrays |= {"wrt": self.gradient.labels} if self.gradient else {}
                np.savez(file, format=FORMAT, t=self.t, names=self.names, about=json.dumps(about), **arrays)
            else:
                tables.as_csv(self, file)

    def __getstate__(self) -> dict[str, Any]:
        gradients = {key: getattr(self, key).stored() for key in GRADIENTS}
        return {"format": FORMAT} | vars(self) | gradients | {"model": encoded_model(self.model)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], FORMAT, "These Statistics")
        later: dict[str, Any] = {"tolerance": {}, "sweep": {}, **dict.fromkeys(("mean_work", "most_work", *_OPTIONAL))}
        stored = UNRECORDED_IN_FORMAT_1 | later | stored
        stored["model"] = decoded_model(stored["model"])
        stored |= {key: Gradients(**stored.get(key, {})) for key in GRADIENTS}
        vars(self).update({each.name: stored[each.name] for each in fields(self)})
