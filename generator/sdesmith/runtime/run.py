"""A run that the caller drives in pieces."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .admissible import check_limits
from .checks import Floats, floats
from .checks import common_paths as require_common_paths
from .grid import advance_grid
from .kernel import Failures, Job, Kernel, Output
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
        "_fixed",
        "_kernel",
        "_params",
        "_quick_advance",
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
        self._t, self._steps, self._params = t, 0, params
        self._kernel = kernel = stepper.kernel
        self._shape, self._threads = x.shape, threads
        self._stopped_at = np.full(len(x), math.inf) if kernel.stops else None
        self._quick_advance = kernel.module.advance
        self._fixed = seed, first_path, len(x), kernel.most_inline_steps(len(x), thread_count(threads))

    @property
    def t(self) -> float:
        return self._t

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._steps

    @property
    def seed(self) -> int:
        return self._fixed[0]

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
        values = self._params
        if params is not None:
            values = values.updated(params)
            require_common_paths(None, {"the run": self._shape[0]} | values.implied_paths())
        x, done = np.empty(self._shape), None
        if values.packed is not None and (params is None or not self._kernel.manifest["limit_params"]):
            try:
                longest = math.inf if dt is None else dt
                done = self._quick_advance(
                    self.x, x, self._stopped_at, self._t, t, longest, values.packed, self._steps, self._fixed
                )
            except (TypeError, ValueError, BufferError, OverflowError):
                pass  # not a plain array of doubles: the general route converts it, or explains
        if done is None:
            done = self._advance_generally(t, dt, values, x)

        self.x, self._t, self._params = x, float(t), values
        if type(done) is int:
            self._steps += done
        else:
            self._steps += done[0]
            Failures(*done[1:]).warn(len(x))
        return x

    def _advance_generally(self, t: float, dt: float | None, values: Parameters, x: Floats) -> Any:
        kernel, state = self._kernel, self._checked_x()
        grid = advance_grid(self._t, t, dt, values.holds)
        check_limits(kernel, values, grid, state, "x0" if t == self._t and not self._steps else "run.x")
        stopped_at = None if self._stopped_at is None else self._stopped_at.copy()  # Ctrl-C must change nothing
        job = Job(grid, len(x), state, values, self._fixed[0], self._fixed[1], self._steps)
        failures = kernel.run(job, Output(x, (kernel.n, 0, 1), stopped_at), thread_count(self._threads), None)
        self._stopped_at = stopped_at
        return grid.total, *failures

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
            "params": self._params.values,
            "seed": self._fixed[0],
            "first_path": self._fixed[1],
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
