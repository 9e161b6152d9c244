"""The result of `solve`, and its files."""

import copy
import json
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error, InputError, UnknownNameError, brief, listed, suggestion
from . import plots
from .archives import read_arrays
from .checks import Floats, whole
from .extras import require
from .files import PathLike, replacing, writable, write_csv
from .grid import Integers
from .hold import Hold
from .parameters import Value
from .pickling import Portable
from .versions import require_known_format

FORMAT = 3
UNRECORDED_IN_FORMAT_1 = {"fallback": math.nan}
SUFFIXES = (".npz", ".csv")
_ABOUT = ("seed", "steps", "dt", "first_path", "model", "options", "tolerance")


@dataclass(eq=False, repr=False)
class Solution(Portable):
    """The states of every path at the saved times, and all that is needed to compute them again."""

    t: Floats  # (T,)
    x: Floats  # (paths, T, n)
    stop_time: Floats  # (paths,): inf if the path never stopped, NaN if it failed
    seed: int | None  # None if the noise was supplied
    steps: int
    dt: float | None
    first_path: int
    params: dict[str, Value]
    model: dict[str, Any]  # `SDE(**solution.model)` is the model
    options: dict[str, Any]  # `compile(sde, **solution.options)` is the stepper
    fallback: float = math.nan  # the share of steps that were replaced near a bound or a root
    work: Integers = None  # type: ignore[assignment]  # (paths,): the steps that each computed
    tolerance: dict[str, Any] = field(default_factory=dict)  # as arguments of `solve`; none for fixed steps

    def __post_init__(self) -> None:
        # Copies, so that changing a solution cannot change its stepper. Rows of the diffusion are many.
        self.model = {key: copy.copy(value) for key, value in self.model.items()}
        self.options = self.options | {"q": dict(self.options["q"])}
        if self.work is None:
            self.work = _work_of_fixed_steps(self.steps, self.stop_time)

    @property
    def state(self) -> tuple[str, ...]:
        """The names along the last axis of `x`."""
        return tuple(self.model["state"])

    @property
    def final(self) -> Floats:
        """The states at the last time, (paths, n)."""
        return self.x[:, -1]

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """Which paths became non-finite, (paths,)."""
        return np.isnan(self.stop_time)

    def __getitem__(self, name: Any) -> Floats:
        """One state, (paths, T)."""
        name = getattr(name, "name", name)
        if not isinstance(name, str) or name not in self.state:
            near = suggestion(name, self.state)
            raise UnknownNameError(f"{brief(name)} is not a state.{near} The states are {listed(self.state)}.")
        return self.x[:, :, self.state.index(name)]

    def __repr__(self) -> str:
        paths, times, _ = self.x.shape
        failed = f", {self.failed.sum():,} failed" if self.failed.any() else ""
        return (
            f"<Solution of {listed(self.state, 6)}: {paths:,} path(s) at {times:,} times from {self.t[0]:g} to "
            f"{self.t[-1]:g}, {self.steps:,} step(s), seed {self.seed}{failed}>"
        )

    def plot(self, path: PathLike | None = None, *, states: Sequence[str] | None = None, samples: int = 5) -> Any:
        """Draws sample paths over quantile bands, and returns the Matplotlib figure. `path` saves it.

        By default it shows the first twelve states.
        """
        names = [states] if isinstance(states, str) else list(states or self.state[: plots.MOST_PANELS])
        series = {str(name): self[name] for name in names}
        return plots.finished(plots.plot_paths(self.t, series, self.model["time"], whole(samples, "samples", 0)), path)

    def to_pandas(self) -> Any:
        """A DataFrame with a column for each state, and the index (path, time)."""
        pandas = require("pandas", "pandas", "to_pandas()")
        index = pandas.MultiIndex.from_product([self._path_numbers, self.t.copy()], names=self._axis_names)
        return pandas.DataFrame(self.x.reshape(-1, len(self.state)), index, list(self.state), copy=True)

    def to_xarray(self) -> Any:
        """A Dataset with a variable for each state, on the axes (path, time)."""
        xarray = require("xarray", "xarray", "to_xarray()")
        path, time = axes = self._axis_names
        coords: dict[str, Any] = {path: self._path_numbers, time: self.t.copy()}
        coords |= {self._free_name(name): (path, getattr(self, name).copy()) for name in ("failed", "stop_time")}
        attributes = {"seed": str(self.seed), "model": json.dumps(self.model), "options": json.dumps(self.options)}
        attributes |= {"tolerance": json.dumps(self.tolerance)} if self.tolerance else {}
        return xarray.Dataset({name: (axes, self[name].copy()) for name in self.state}, coords=coords, attrs=attributes)

    def save(self, path: PathLike) -> None:
        """Writes a .npz, which `load_solution` reads back whole; or a .csv, with a row for each path and time."""
        target = writable(path, SUFFIXES)
        with replacing(target) as file:
            if target.suffix.lower() == ".npz":
                np.savez(file, **self._arrays())
            else:
                extra = [self._free_name("stop_time")] if "stop" in self.model else []
                write_csv(file, [*self._axis_names, *self.state, *extra], self._rows(bool(extra)))

    @property
    def _path_numbers(self) -> NDArray[Any]:
        wide = self.first_path + len(self.x) >= 2**63
        return np.arange(self.first_path, self.first_path + len(self.x), dtype=np.uint64 if wide else np.int64)

    @property
    def _axis_names(self) -> tuple[str, str]:
        return self._free_name("path"), self.model["time"]

    def _free_name(self, wanted: str) -> str:
        return free_name(wanted, [*self.state, self.model["time"]])

    def _rows(self, with_stop_time: bool) -> Iterator[list[float]]:
        times = self.t.tolist()
        for number, (states, stopped) in enumerate(zip(self.x, self.stop_time, strict=True), self.first_path):
            for time, state in zip(times, states, strict=True):
                yield [number, time, *state.tolist(), *[float(stopped)] * with_stop_time]

    def _arrays(self) -> dict[str, Any]:
        arrays = {"format": FORMAT, "t": self.t, "x": self.x, "stop_time": self.stop_time, "failed": self.failed}
        for i, value in enumerate(self.params.values()):
            parts = {"_times": value.stored_times, "": value.values} if isinstance(value, Hold) else {"": value}
            arrays |= {f"param_{i}{suffix}": part for suffix, part in parts.items()}
        about = json.dumps({name: getattr(self, name) for name in _ABOUT})
        return arrays | {"state": self.state, "fallback": self.fallback, "work": self.work, "about": about}

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT} | {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], FORMAT, "This Solution")
        stored = UNRECORDED_IN_FORMAT_1 | stored
        if stored["format"] < 3:
            stored |= {"work": _work_of_fixed_steps(stored["steps"], stored["stop_time"]), "tolerance": {}}
        vars(self).update({field.name: stored[field.name] for field in fields(self)})


def _work_of_fixed_steps(steps: int, stop_time: Floats) -> Integers:
    """Formats 1 and 2 did not record it. For a path that ended early it is unknown, and so −1."""
    return np.where(stop_time == math.inf, steps, -1).astype(np.int64)


def free_name(wanted: str, taken: Collection[str]) -> str:
    """`wanted`, with underscores added until it is not one of the user's names."""
    return free_name(f"{wanted}_", taken) if wanted in taken else wanted


def load_solution(path: PathLike) -> Solution:
    """Reads a .npz that `Solution.save` wrote. Nothing in the file is unpickled or run."""
    try:
        with Path(path).expanduser().open("rb") as file:
            arrays = read_arrays(file)
        require_known_format(int(arrays["format"]), FORMAT, str(path))
        if "mean" in arrays:
            raise InputError(f"{path} holds statistics, and no paths. Read its arrays with numpy.load.")
        about = json.loads(str(arrays["about"]))
        about |= UNRECORDED_IN_FORMAT_1 if arrays["format"] == 1 else {"fallback": float(arrays["fallback"])}
        about |= {"work": arrays["work"]} if arrays["format"] >= 3 else {}
        params = {name: _stored_value(arrays, f"param_{i}") for i, name in enumerate(about["model"]["params"])}
        solution = Solution(t=arrays["t"], x=arrays["x"], stop_time=arrays["stop_time"], params=params, **about)
        if solution.x.shape != (len(solution.stop_time), len(solution.t), len(solution.state)):
            raise ValueError
    except Error:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check the path.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a solution. Give a .npz that `Solution.save` wrote.") from None
    return solution


def _stored_value(arrays: Any, key: str) -> Value:
    value: Floats = arrays[key]
    if f"{key}_times" in arrays:
        return Hold(arrays[f"{key}_times"], value)
    return value if value.ndim else float(value)
