"""A run that the caller drives in pieces."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .admissible import check_constraints
from .checks import Floats, floats
from .checks import common_paths as require_common_paths
from .jobs import Failures, Job, Output
from .kernel import NOT_PLAIN, Kernel
from .machine import thread_count
from .parameters import Parameters
from .versions import require_known_format

_PICKLE_FORMAT = 1


class _HasKernel(Protocol):
    kernel: Kernel


class Run:
    """Made by `stepper.start`. Between calls of `advance`, `x` may be written to or replaced."""

    # So that assigning to a name such as `params` is an error, and is not ignored.
    __slots__ = (
        "_first_path",
        "_kernel",
        "_most_quick_steps",
        "_params",
        "_seed",
        "_shape",
        "_steps",
        "_stopped_at",
        "_t",
        "_threads",
        "stepper",
        "x",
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
    ) -> None:
        self.stepper, self.x = stepper, x
        self._t, self._steps, self._seed, self._first_path = t, 0, seed, first_path
        self._kernel = kernel = stepper.kernel
        self._params = kernel.model.values(params.values, None)
        self._shape, self._threads = x.shape, threads
        self._stopped_at = np.full(len(x), math.inf) if kernel.stops else None
        self._most_quick_steps = kernel.most_inline_steps(len(x), thread_count(threads))

    @property
    def t(self) -> float:
        return self._t

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._steps

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Which paths are not finite now. Writing a finite state into `x` revives one."""
        return np.asarray(~np.isfinite(self._checked_x()).all(axis=1))

    @property
    def stop_time(self) -> Floats:
        """When each path stopped: `inf` if it has not, and NaN if it failed."""
        return np.where(self.failed, math.nan, math.inf if self._stopped_at is None else self._stopped_at)

    @stop_time.setter
    def stop_time(self, times: ArrayLike) -> None:
        """Assign it to restart stopped paths with `inf`, or to move it along when rows of `x` are resampled."""
        given = floats(times, "run.stop_time", finite=False)
        if given.shape != self._shape[:1] or (self._stopped_at is None and np.isfinite(given).any()):
            raise InputError(
                f"run.stop_time: give ({self._shape[0]},) times, which can be finite only if the model has `stop`."
            )
        if self._stopped_at is not None:
            self._stopped_at = np.where(np.isfinite(given), given, math.inf)

    def advance(self, t: float, dt: float | None = None, *, params: Mapping[Any, Any] | None = None) -> Floats:
        """Goes on to the absolute time t in steps of at most dt, and binds and returns a new `x`.

        Values in `params` are copied, and last until they are given again.
        """
        x = np.empty(self._shape)
        try:
            values = self._params if params is None else self._params.updated(params, len(x))
            outcome = self._kernel.model.advance(
                x=self.x,
                out=x,
                params=values,
                stop_time=self._stopped_at,
                start=self._t,
                end=t,
                dt=dt,
                most_steps=self._most_quick_steps,
                seed=self._seed,
                first_path=self._first_path,
                first_step=self._steps,
            )
        except NOT_PLAIN:
            pass
        else:
            self.x, self._t, self._params, self._steps = x, float(t), values, self._steps + outcome.steps
            if outcome.failed_paths:
                Failures.of(outcome).warn(len(x))
            return x
        self._advance_generally(t, dt, params, x).warn(len(x))
        return x

    def _advance_generally(self, t: float, dt: float | None, params: Mapping[Any, Any] | None, x: Floats) -> Failures:
        """The route that converts its arguments, explains what is wrong with them, and can use threads."""
        kernel, values = self._kernel, Parameters(self._params.by_name).updated(params)
        require_common_paths(None, {"the run": len(x)} | values.implied_paths())
        state, grid = self._checked_x(), kernel.grids.to_advance(self._t, t, dt, values.holds)
        check_constraints(kernel, values, grid, state, "x0" if t == self._t and not self._steps else "run.x")
        stopped_at = None if self._stopped_at is None else self._stopped_at.copy()  # Ctrl-C must change nothing
        job = Job(grid, len(x), state, values, self._seed, self._first_path, self._steps)
        failures = kernel.run(job, Output.by_path(x, stopped_at), thread_count(self._threads), None)
        self.x, self._t, self._steps, self._stopped_at = x, float(t), self._steps + grid.total, stopped_at
        self._params = kernel.model.values(values.values, None)
        return failures

    def _checked_x(self) -> Floats:
        state = floats(self.x, "run.x", finite=False)
        if state.shape != self._shape:
            raise InputError(f"run.x: the shape is {state.shape}. Keep it at {self._shape}, or start a new run.")
        return state

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": _PICKLE_FORMAT,
            "stepper": self.stepper,
            "t": self._t,
            "steps": self._steps,
            "x": self._checked_x().copy(),
            "stopped_at": None if self._stopped_at is None else self._stopped_at.copy(),
            "params": self._params.by_name,
            "seed": self._seed,
            "first_path": self._first_path,
            "threads": self._threads,
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], _PICKLE_FORMAT, "This Run")
        values = Parameters(stored["params"])
        Run.__init__(
            self,
            stored["stepper"],
            stored["t"],
            stored["x"],
            values,
            stored["seed"],
            stored["first_path"],
            stored["threads"],
        )
        self._steps, self._stopped_at = stored["steps"], stored["stopped_at"]

    def __repr__(self) -> str:
        return (
            f"<Run of {self._shape[0]:,} path(s) at t = {self._t:g}, after {self._steps:,} step(s), seed {self.seed}>"
        )
