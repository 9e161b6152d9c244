"""The result of `statistics`."""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..data.pickling import Portable
from ..data.stored import Members, decoded_model, encoded_model
from ..runtime import plots
from ..runtime.checks import Floats
from ..runtime.extras import require
from ..runtime.files import PathLike, replacing, writable, write_csv
from ..runtime.grid import Integers
from ..runtime.solution import SUFFIXES, UNRECORDED_IN_FORMAT_1, free_name
from ..runtime.versions import require_known_format

FORMAT = 3
_MEASURES = ("mean", "var", "stderr")
_ABOUT = ("paths", "seed", "steps", "model", "options", "tolerance")


@dataclass(eq=False, repr=False)
class Statistics(Portable):
    """Moments over the paths, of k states or expressions at T times."""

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
    fallback: float = math.nan  # the share of steps that were replaced near a bound or a root
    mean_work: float | None = None  # the steps that a path computed, if they were adaptive
    most_work: int | None = None
    tolerance: dict[str, Any] = field(default_factory=dict)  # as in a Solution

    @property
    def stderr(self) -> Floats:
        """The standard error of `mean`, (T, k)."""
        return np.sqrt(self.var / np.maximum(self.count, 1)[:, None])

    def __repr__(self) -> str:
        last = zip(self.names[:6], self.mean[-1], self.stderr[-1], strict=False)
        means = ", ".join(f"{name} = {mean:.6g} ± {error:.2g}" for name, mean, error in last)
        return f"<Statistics of {self.count[-1]:,} path(s), seed {self.seed}; at t = {self.t[-1]:g}: {means}>"

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws each mean with its spread and its uncertainty, and returns the figure. `path` saves it."""
        figure = plots.plot_moments(self.t, self.names, self.mean, np.sqrt(self.var), self.stderr, self.model["time"])
        return plots.finished(figure, path)

    def to_pandas(self) -> Any:
        """A DataFrame by time, with the columns (mean, var or stderr, name), and `count`."""
        pandas = require("pandas", "pandas", "to_pandas()")
        index = pandas.Index(self.t, name=self.model["time"], copy=True)
        parts = {key: pandas.DataFrame(getattr(self, key), index, list(self.names), copy=True) for key in _MEASURES}
        return pandas.concat(parts | {"count": pandas.DataFrame({"": self.count}, index)}, axis=1)

    def to_xarray(self) -> Any:
        """A Dataset of mean, var and stderr on the axes (time, quantity), and of count."""
        xarray = require("xarray", "xarray", "to_xarray()")
        time = free_name(self.model["time"], [*_MEASURES, "count", "quantity"])
        variables: dict[str, Any] = {key: ((time, "quantity"), getattr(self, key).copy()) for key in _MEASURES}
        variables["count"] = time, self.count.copy()
        return xarray.Dataset(variables, {time: self.t.copy(), "quantity": list(self.names)}, {"seed": str(self.seed)})

    def save(self, path: PathLike) -> None:
        """Writes a .csv with a row for each time, or a .npz of the same arrays, for `numpy.load`."""
        target = writable(path, SUFFIXES)
        measures: dict[str, Any] = {key: getattr(self, key) for key in _MEASURES}
        with replacing(target) as file:
            if target.suffix.lower() == ".npz":
                members = Members()
                model = encoded_model(self.model, members.put)
                about = json.dumps({key: getattr(self, key) for key in _ABOUT} | {"model": model})
                measures |= members.arrays | {"fallback": self.fallback}
                np.savez(file, format=FORMAT, t=self.t, names=self.names, count=self.count, about=about, **measures)
            else:
                header = [self.model["time"], "count", *(f"{key}({name})" for key in measures for name in self.names)]
                table = zip(self.t.tolist(), self.count.tolist(), np.hstack([*measures.values()]).tolist(), strict=True)
                write_csv(file, header, ([time, count, *row] for time, count, row in table))

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT} | vars(self) | {"model": encoded_model(self.model)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], FORMAT, "These Statistics")
        stored = UNRECORDED_IN_FORMAT_1 | {"mean_work": None, "most_work": None, "tolerance": {}} | stored
        stored["model"] = decoded_model(stored["model"])
        vars(self).update({each.name: stored[each.name] for each in fields(self)})
