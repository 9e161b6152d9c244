"""A run that the caller drives in pieces."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.directions import Directions
from ..data.pickling import Portable
from ..data.stored import decoded, encoded
from ..errors import AccuracyWarning, InputError, UnknownNameError, brief, give, listed, suggestion
from .admissible import check_constraints
from .checks import Floats, floats
from .checks import common_paths as require_common_paths
from .events import EventLog, EventLogs, restless_alerts, restless_events
from .gradient_checks import lost_warning
from .gradients import Gradients
from .jobs import Job, Output, Position
from .kernel import NOT_PLAIN, Kernel
from .labels import in_state_order
from .ledger import NO_LEDGER, Ledger
from .machine import thread_count
from .parameters import Parameters
from .shaped import flattened
from .tally import Tally
from .times import precision
from .tolerance import Tolerance
from .versions import require_known_format

_PICKLE_FORMAT = 5


class _HasKernel(Protocol):
    kernel: Kernel

    @property
    def defaults(self) -> Parameters: ...

    @property
    def directions(self) -> Directions: ...


class Run(Portable):
    """Made by `stepper.start`. Between calls of `advance`, `x` may be written to or replaced.

    One thread at a time may advance it: each call takes `_turn` away, and puts it back. Deleting an attribute is
    atomic, costs less than a lock, and leaves no moment in which Ctrl-C could keep it from coming back.
    """

    # So that assigning to a name such as `params` is an error, and is not ignored.
    __slots__ = (
        *("_at", "_kernel", "_memory", "_params", "_restless", "_shape", "_threads", "_tolerance", "_turn", "_values"),
        *("_gradient", "stepper", "x"),
    )

    def __init__(
        self,
        stepper: _HasKernel,
        t: float,
        x: Floats,
        params: Parameters,
        seed: int,
        first_path: int,
        threads: int | None,
        tolerance: Tolerance | None = None,
    ) -> None:
        self.stepper, self.x, self._tolerance, self._turn = stepper, x, tolerance, None
        self._kernel = kernel = stepper.kernel
        self._values, self._shape, self._threads = kernel.values(params), x.shape, threads
        self._params = params if params.declared else None  # else the engine's values are the user's
        self._memory, self._restless = np.zeros((len(x), kernel.layout.width if kernel.layout else 0)), 0
        start = stepper.directions.at_the_start if kernel.gradient_shape[0] else None
        self._gradient = None if start is None else start[None].repeat(len(x), axis=0)  # (paths, directions, columns)
        is_plain = tolerance is None and kernel.layout is None and start is None
        self._at = Position(
            paths=len(x),
            seed=seed,
            first_path=first_path,
            most_quick_steps=kernel.most_inline_steps(len(x), thread_count(threads)) if is_plain else 0,
            t=t,
            first_step=0,
            stop_time=np.full(len(x), math.inf) if kernel.stops else None,
        )

    @property
    def t(self) -> float:
        return float(self._at.t)

    @property
    def steps(self) -> int:
        """How many steps have been taken; of adaptive ones, how many of the longest."""
        return self._at.first_step

    @property
    def seed(self) -> int:
        return self._at.seed

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Which paths are not finite now. Writing a finite state into `x` revives one."""
        return np.asarray(~np.isfinite(self._checked_x()).all(axis=1))

    @property
    def stop_time(self) -> Floats:
        """When each path stopped: `inf` if it has not, and NaN if it failed."""
        return np.where(self.failed, math.nan, math.inf if self._at.stop_time is None else self._at.stop_time)

    @stop_time.setter
    def stop_time(self, times: ArrayLike) -> None:
        """Assign it to restart stopped paths with `inf`, or to move it along when rows of `x` are resampled."""
        given = floats(times, "run.stop_time", finite=False)
        if given.shape != self._shape[:1] or (self._at.stop_time is None and np.isfinite(given).any()):
            raise InputError(
                f"run.stop_time: give ({self._shape[0]},) times, which can be finite only if the model stops."
            )
        if self._at.stop_time is not None:
            self._at.stop_time = np.where(np.isfinite(given), given, math.inf)

    @property
    def memory(self) -> Floats:
        """A row for each path, with its tracks and what it knows of events. Resample it along with `x`."""
        return self._memory

    @memory.setter
    def memory(self, rows: ArrayLike) -> None:
        given = floats(rows, "run.memory", finite=False, copy=True)
        if given.shape != self._memory.shape:
            raise InputError(f"run.memory: the shape is {given.shape}. Give {self._memory.shape}: rows of its own.")
        self._memory = given

    @property
    def gradient(self) -> Gradients:
        """By the names in `wrt`, each (paths, n). It may be written to; resample its `array` along with `x`."""
        if self._gradient is None:
            return Gradients()
        return Gradients.of_paths(self._gradient.swapaxes(1, 2), self.stepper.directions)

    @gradient.setter
    def gradient(self, values: Gradients | ArrayLike) -> None:
        self.gradient.array = values.array if isinstance(values, Gradients) else values

    @property
    def events(self) -> EventLogs:
        """By name, each with a `count` and a `first` for each path, since the run began."""
        layout, logs = self._kernel.layout, EventLogs()
        for index, name in enumerate(layout.events if layout else ()):
            assert layout is not None
            is_restless = name in restless_events(layout, self._restless)
            logs[name] = EventLog(name, *layout.count_and_first(self._memory, index), is_restless)
        return logs

    def __getitem__(self, name: Any) -> Floats:
        """A copy of one state or track, with the paths first. A track is read-only: writing would do nothing."""
        name, state = getattr(name, "name", name), self._kernel.state
        if isinstance(name, str) and name in self._kernel.elements.kinds:
            return self._kernel.elements.picked(self._checked_x(), name).copy()
        names = [*state, *self._kernel.manifest["tracks"]]
        if not isinstance(name, str) or name not in names:
            near = suggestion(name, names)
            raise UnknownNameError(f"{brief(name)} is not a state or a track.{near} Those are {listed(names)}.")
        if name in state:
            return self._checked_x()[:, state.index(name)].copy()
        track = np.where(self.failed, math.nan, self._memory[:, names.index(name) - len(state)])
        track.flags.writeable = False
        return track

    def advance(self, t: float, dt: float | None = None, *, params: Mapping[Any, Any] | None = None) -> Floats:
        """Goes on to the absolute time t in steps of at most dt, and binds and returns a new `x`.

        Values in `params` are copied, and last until they are given again.
        """
        at, x = self._at, np.empty(self._shape)
        try:
            del self._turn
        except AttributeError:
            raise _in_use() from None
        try:
            try:
                if params is not None and self._params is not None:
                    raise TypeError
                values = self._values if params is None else self._values.updated(params, at.paths)
                outcome = values.advance(at, self.x, t, dt, x)
            except NOT_PLAIN:
                pass
            else:
                self.x, self._values, at.t, at.first_step = x, values, float(t), at.first_step + outcome.steps
                if not outcome.is_sound:
                    Tally.of(outcome).warn(at.paths)
                return x
            self._advance_generally(t, dt, params, x).warn(at.paths)
            return x
        finally:
            self._turn = None

    def _advance_generally(self, t: float, dt: float | None, given: Mapping[Any, Any] | None, x: Floats) -> Tally:
        """The route that converts its arguments, explains what is wrong with them, and can use threads."""
        kernel, at, params = self._kernel, self._at, self._current().updated(given)
        require_common_paths(None, {"the run": at.paths} | params.implied_paths())
        state, grid = self._checked_x(), kernel.grids.to_advance(at.t, t, dt, params.holds)
        check_constraints(kernel, params, grid, state, "x0" if t == at.t and not at.first_step else "run.x")
        stop_time = None if at.stop_time is None else at.stop_time.copy()  # Ctrl-C must change nothing
        tolerance = self._tolerance and self._tolerance.on_grid(grid.total)
        numbering = at.seed, at.first_path, at.first_step
        job = Job(grid, at.paths, state, params, *numbering, tolerance=tolerance, gradient0=self._gradient)
        memory, gradient = self._memory.copy(), None if self._gradient is None else np.empty_like(self._gradient)
        out = Output.by_path(x, stop_time, ledger=Ledger(memory=memory) if kernel.layout else NO_LEDGER)
        tally = kernel.run(job, out.with_gradient(gradient, "pds"), thread_count(self._threads), None)
        newly_restless = tally.restless & ~self._restless
        self.x, self._values, self._memory, self._gradient = x, kernel.values(params), memory, gradient
        self._params, self._restless = self._params and params, self._restless | tally.restless
        at.t, at.first_step, at.stop_time = _as_given(t), at.first_step + grid.total, stop_time
        alerts = list(restless_alerts(kernel.layout, newly_restless, {"what it sets": kernel.manifest["accumulating"]}))
        if gradient is not None and (lost := lost_warning(self.gradient, x[:, 0])):
            alerts.append(AccuracyWarning(lost))
        give(alerts, stacklevel=3)
        return tally

    def _current(self) -> Parameters:
        return self._params or Parameters(self._values.by_name)

    def _checked_x(self) -> Floats:
        given = flattened(self.x, self._kernel.elements, "run.x")
        state = floats(in_state_order(given, self._kernel.state, "run.x"), "run.x", finite=False)
        if state.shape != self._shape:
            raise InputError(f"run.x: the shape is {state.shape}. Keep it at {self._shape}, or start a new run.")
        return state

    def __getstate__(self) -> dict[str, Any]:
        try:
            del self._turn
        except AttributeError:
            raise _in_use() from None
        try:
            return self._state()
        finally:
            self._turn = None

    def _state(self) -> dict[str, Any]:
        return {
            "format": _PICKLE_FORMAT,
            "stepper": self.stepper,
            "t": self._at.t,
            "steps": self._at.first_step,
            "x": self._checked_x().copy(),
            "stopped_at": None if self._at.stop_time is None else self._at.stop_time.copy(),
            "params": encoded(self._current().values),
            "seed": self._at.seed,
            "first_path": self._at.first_path,
            "threads": self._threads,
            "tolerance": self._tolerance and self._tolerance._asdict(),
            "memory": self._memory.copy(),
            "restless": self._restless,
            "gradient": None if self._gradient is None else self._gradient.copy(),
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], _PICKLE_FORMAT, "This Run")
        values = Parameters({k: decoded(v) for k, v in stored["params"].items()}, stored["stepper"].defaults.declared)
        Run.__init__(
            self,
            stored["stepper"],
            stored["t"],
            stored["x"],
            values,
            stored["seed"],
            stored["first_path"],
            stored["threads"],
            Tolerance(**stored["tolerance"]) if stored.get("tolerance") else None,  # format 1 had none
        )
        self._at.first_step, self._at.stop_time = stored["steps"], stored["stopped_at"]
        if stored["format"] >= 3:
            self._memory, self._restless = stored["memory"], stored["restless"]
        self._gradient = stored.get("gradient")  # none before format 5

    def __repr__(self) -> str:
        return f"<Run of {self._shape[0]:,} path(s) at t = {self.t:g}, after {self.steps:,} step(s), seed {self.seed}>"


def _as_given(t: Any) -> Any:
    """A float32 stays one, so that the next interval allows for the rounding of its start."""
    kind = precision(t)
    return float(t) if kind is np.float64 else kind(float(t))


def _in_use() -> InputError:
    return InputError(
        "This Run is in use by another thread. Give each thread a run of its own, or guard the calls with a lock. "
        "To share one run's paths among cores, give `threads` to `start`."
    )
