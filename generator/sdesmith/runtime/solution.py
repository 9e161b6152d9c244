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

from ..data import Elements, Table
from ..data.arrays import in_words, is_complex, shape_of
from ..data.directions import Directions
from ..data.pickling import Portable
from ..data.stored import Members, decoded, decoded_model, encoded, encoded_model
from ..errors import Error, InputError, UnknownNameError, brief, listed, suggestion
from . import plots
from .archives import read_arrays
from .checks import Floats, whole
from .events import EventLog, EventLogs, Tracks
from .extras import require
from .files import PathLike, replacing, writable, write_csv
from .gradients import Gradients
from .grid import Integers
from .hold import Hold
from .parameters import Value
from .versions import require_known_format

FORMAT = 6
UNRECORDED_IN_FORMAT_1 = {"fallback": math.nan}
_MOST_IN_AN_ATTRIBUTE = 10_000  # numbers of one array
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
    track: dict[str, Floats] = field(default_factory=dict)  # each (paths, T)
    events: EventLogs = field(default_factory=EventLogs)
    gradient: Gradients = field(default_factory=Gradients)  # by the names in `wrt`, each (paths, T, n)

    def __post_init__(self) -> None:
        # Copies, so that changing a solution cannot change its stepper. Rows of the diffusion are many.
        self.model = {
            key: value if shape_of(value) else (copy.deepcopy if key == "events" else copy.copy)(value)
            for key, value in self.model.items()
        }
        self.options = copy.deepcopy(self.options)
        self.track = Tracks(self.track)
        if self.work is None:
            self.work = _work_of_fixed_steps(self.steps, self.stop_time)

    @property
    def state(self) -> tuple[str, ...]:
        """The names along the last axis of `x`."""
        return tuple(self._elements.names)

    @cached_property
    def _elements(self) -> Elements:
        return Elements.of(self.model)

    @property
    def final(self) -> Floats:
        """The states at the last time, (paths, n)."""
        return self.x[:, -1]

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """Which paths failed, (paths,)."""
        return np.isnan(self.stop_time)

    def __getitem__(self, name: Any) -> NDArray[Any]:
        """One state, element or track: (paths, T), and then the state's own shape. A complex one is complex."""
        name = getattr(name, "name", name)
        if isinstance(name, str) and name in self._elements.kinds:
            return self._elements.picked(self.x, name)
        names = [*self.state, *self.track]
        if not isinstance(name, str) or name not in names:
            near = (
                f" It is an event: use events[{name!r}]."
                if name in list(self.events)
                else suggestion(name, [*self._elements.kinds, *self.track])
            )
            kinds: dict[str, Collection[str]] = {
                "states": self._elements.kinds,
                "tracks": self.track,
                "events": self.events,
            }
            known = "".join(f" The {kind} are {listed(each)}." for kind, each in kinds.items() if each)
            raise UnknownNameError(f"{brief(name)} is not a state.{near}{known}")
        return self.track[name] if name in self.track else self.x[:, :, self.state.index(name)]

    @property
    def can_stop(self) -> bool:
        """Whether the model has `stop`, or an event that stops."""
        return "stop" in self.model or any("stop" in event for event in self.model.get("events", {}).values())

    def __repr__(self) -> str:
        paths, times, _ = self.x.shape
        failed = f", {self.failed.sum():,} failed" if self.failed.any() else ""
        names = listed(self._elements.kinds, 6)
        return (
            f"<Solution of {names}: {paths:,} path(s) at {times:,} times from {self.t[0]:g} to "
            f"{self.t[-1]:g}, {self.steps:,} step(s), seed {self.seed}{failed}>"
        )

    def plot(self, path: PathLike | None = None, *, states: Sequence[str] | None = None, samples: int = 5) -> Any:
        """Draws sample paths over quantile bands, and returns the Matplotlib figure. `path` saves it.

        `states` may name tracks and events too; by default it is the first twelve of all. An event shows as its
        count, or as a raster if it was recorded. An array shows on the first path, as lines or as a map.
        """
        everything = [*self._elements.kinds, *self.track, *self.events]
        names = [states] if isinstance(states, str) else list(states or everything[: plots.MOST_PANELS])
        series: dict[str, Floats | plots.Raster] = {}
        for name in map(str, names):
            if name in self._elements.kinds or name in self.track:
                values = self[name]
                parts = {f"{name}.re": values.real, f"{name}.im": values.imag}
                series |= parts if np.iscomplexobj(values) else {name: values}
            if name in self.events and (log := self.events[name]).is_recorded:
                series[f"{name}, by path"] = plots.Raster(log.time, log.path, self.first_path, len(self.x))
            elif name in self.events:
                series[f"count({name})"] = self.events[name].count.astype(float)
            elif name not in everything:
                series[name] = self[name]  # an element; or this refuses it
        return plots.finished(plots.plot_paths(self.t, series, self.model["time"], whole(samples, "samples", 0)), path)

    def to_pandas(self) -> Any:
        """A DataFrame with the index (path, time). Its columns are the states, the tracks, for each event
        count(name) and first(name), as they are at that time, and each derivative, as d(x)/d(sigma).
        """
        pandas = require("pandas", "pandas", "to_pandas()")
        index = pandas.MultiIndex.from_product([self._path_numbers, self.t.copy()], names=self._axis_names)
        table = pandas.DataFrame(self.x.reshape(-1, len(self.state)), index, list(self.state), copy=True)
        further = {name: values.flatten() for name, values in self._further_columns().items()}
        return pandas.concat([table, pandas.DataFrame(further, index)], axis=1) if further else table

    def to_xarray(self) -> Any:
        """A Dataset with a variable for each state, track and count(event), on the axes (path, time).

        An array has further axes, such as x_dim_0.
        first(event) is by path. A record is path(event) and time(event), on an axis of its own.
        `gradient` has the further axes `of` and `wrt`.
        """
        xarray = require("xarray", "xarray", "to_xarray()")
        path, time = axes = self._axis_names
        coords: dict[str, Any] = {path: self._path_numbers, time: self.t.copy()}
        coords |= {self._free_name(name): (path, getattr(self, name).copy()) for name in ("failed", "stop_time")}
        model = encoded_model(self.model, lambda a: a.tolist() if a.size <= _MOST_IN_AN_ATTRIBUTE else in_words(a))
        attributes = {"seed": str(self.seed), "model": json.dumps(model), "options": json.dumps(self.options)}
        attributes |= {"tolerance": json.dumps(self.tolerance)} if self.tolerance else {}
        variables: dict[str, Any] = {}
        for name in (*self._elements.kinds, *self.track):
            own = (self._free_name(f"{name}_dim_{i}") for i in range(self[name].ndim - 2))
            variables[name] = (*axes, *own), self[name].copy()
        for name, log in self.events.items():
            parts = {"count": (axes, log.count), "first": (path, log.first)}
            if log.is_recorded:
                axis = self._free_name(f"event({name})")
                parts |= {"path": (axis, log.path), "time": (axis, log.time)}
            variables |= {self._free_name(f"{key}({name})"): (on, part.copy()) for key, (on, part) in parts.items()}
        if self.gradient:
            labels = {self._free_name("of"): self.gradient.columns, self._free_name("wrt"): self.gradient.labels}
            coords |= {axis: list(own) for axis, own in labels.items()}
            variables[self._free_name("gradient")] = (*axes, *labels), self.gradient.array.copy()
        return xarray.Dataset(variables, coords=coords, attrs=attributes)

    def save(self, path: PathLike) -> None:
        """Writes a .npz, which `load_solution` reads back whole; or a .csv, with a row for each path and time."""
        target = writable(path, SUFFIXES)
        with replacing(target) as file:
            if target.suffix.lower() == ".npz":
                np.savez(file, **self._arrays())
            else:
                further = self._further_columns()
                if self.can_stop:
                    further[self._free_name("stop_time")] = np.broadcast_to(self.stop_time[:, None], self.x.shape[:2])
                write_csv(file, [*self._axis_names, *self.state, *further], self._rows(list(further.values())))

    @property
    def _path_numbers(self) -> NDArray[Any]:
        return path_numbers(self.first_path, len(self.x))

    @property
    def _axis_names(self) -> tuple[str, str]:
        return self._free_name("path"), self.model["time"]

    def _free_name(self, wanted: str) -> str:
        return free_name(wanted, [*self._elements.kinds, *self.track, self.model["time"]])

    def _further_columns(self) -> dict[str, NDArray[Any]]:
        """Each is (paths, T)."""
        columns: dict[str, NDArray[Any]] = dict(self.track)
        for name, log in self.events.items():
            count = columns[self._free_name(f"count({name})")] = log.count
            columns[self._free_name(f"first({name})")] = np.where(count > 0, log.first[:, None], math.inf)
        return columns | self.gradient.by_name()

    def _rows(self, further: Sequence[NDArray[Any]]) -> Iterator[list[float]]:
        times = self.t.tolist()
        for row, states in enumerate(self.x):
            for time, state, *rest in zip(times, states, *(column[row].tolist() for column in further), strict=True):
                yield [self.first_path + row, time, *state.tolist(), *rest]

    def _arrays(self) -> dict[str, Any]:
        arrays = {"format": FORMAT, "t": self.t, "x": self.x, "stop_time": self.stop_time, "failed": self.failed}
        members, others = (
            Members(),
            {k: v for k, v in self.params.items() if _is_data(v) or shape_of(self.model["params"][k])},
        )
        for i, (name, value) in enumerate(self.params.items()):
            if name in others:
                continue
            parts = {"_times": value.stored_times, "": value.values} if isinstance(value, Hold) else {"": value}
            arrays |= {f"param_{i}{suffix}": part for suffix, part in parts.items()}
        arrays |= {f"track_{i}": values for i, values in enumerate(self.track.values())}
        arrays |= {"gradient": self.gradient.array, "wrt": self.gradient.labels} if self.gradient else {}
        for i, log in enumerate(self.events.values()):
            arrays |= {f"event_{i}_{key}": part for key, part in log.stored().items()}
        about = {name: getattr(self, name) for name in _ABOUT}
        about |= {"model": encoded_model(self.model, members.put), "params": encoded(others, members.put)}
        return (
            arrays
            | members.arrays
            | {"state": self.state, "fallback": self.fallback, "work": self.work, "about": json.dumps(about)}
        )

    def __getstate__(self) -> dict[str, Any]:
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        logs = {name: log.stored() for name, log in self.events.items()}
        stored |= {"model": encoded_model(self.model), "params": encoded(self.params)}
        gradient = self.gradient.array if self.gradient else None
        return stored | {"format": FORMAT, "track": dict(self.track), "events": logs, "gradient": gradient}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], FORMAT, "This Solution")
        stored = UNRECORDED_IN_FORMAT_1 | stored
        if stored["format"] < 3:
            stored |= {"work": _work_of_fixed_steps(stored["steps"], stored["stop_time"]), "tolerance": {}}
        logs = EventLogs({name: EventLog(name, **log) for name, log in stored.get("events", {}).items()})
        stored |= {"track": Tracks(stored.get("track", {})), "events": logs}  # before format 4 there were none
        stored |= {
            "model": decoded_model(stored["model"]),
            "params": {k: decoded(v) for k, v in stored["params"].items()},
        }
        stored["gradient"] = _stored_gradient(stored.get("gradient"), stored)
        vars(self).update({field.name: stored[field.name] for field in fields(self)})


def _stored_gradient(array: Floats | None, about: dict[str, Any]) -> Gradients:
    """Before format 6 there was none."""
    if array is None:
        return Gradients()
    return Gradients.of_paths(array, Directions(about["model"], about["options"]["wrt"]))


def path_numbers(first: int, count: int) -> NDArray[Any]:
    return np.arange(first, first + count, dtype=np.uint64 if first + count >= 2**63 else np.int64)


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
        about = json.loads(str(arrays["about"]), object_hook=Members(arrays).get)
        about["model"], others = decoded_model(about["model"]), about.pop("params", {})  # none before format 5
        about |= UNRECORDED_IN_FORMAT_1 if arrays["format"] == 1 else {"fallback": float(arrays["fallback"])}
        about |= {"work": arrays["work"]} if arrays["format"] >= 3 else {}
        params = {
            name: decoded(others[name]) if name in others else _stored_value(arrays, f"param_{i}")
            for i, name in enumerate([*about["model"]["params"], *about["model"].get("tables", ())])
        }
        about["track"] = {name: arrays[f"track_{i}"] for i, name in enumerate(about["model"].get("track", ()))}
        about["events"] = EventLogs()
        for i, name in enumerate(about["model"].get("events", ())):
            parts = {key.removeprefix(f"event_{i}_"): arrays[key] for key in arrays if key.startswith(f"event_{i}_")}
            about["events"][name] = EventLog(name, **parts)
        about["gradient"] = _stored_gradient(arrays["gradient"] if "wrt" in about["options"] else None, about)
        solution = Solution(t=arrays["t"], x=arrays["x"], stop_time=arrays["stop_time"], params=params, **about)
        if not _is_whole(solution):
            raise ValueError
    except Error:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check the path.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a solution. Give a .npz that `Solution.save` wrote.") from None
    return solution


def _is_whole(solution: Solution) -> bool:
    shape, gradient = (len(solution.stop_time), len(solution.t)), solution.gradient
    return (
        solution.x.shape == (*shape, len(solution.state))
        and all(values.shape == shape for values in solution.track.values())
        and (not gradient or gradient.array.shape == (*shape, len(gradient.columns), len(gradient.labels)))
        and all(log.is_whole(shape) for log in solution.events.values())
    )


def _is_data(value: Value) -> bool:
    return isinstance(value, Table) or is_complex(value)


def _stored_value(arrays: Any, key: str) -> Value:
    value: Floats = arrays[key]
    if f"{key}_times" in arrays:
        return Hold(arrays[f"{key}_times"], value)
    return value if value.ndim else float(value)
