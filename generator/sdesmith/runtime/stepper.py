"""`solve`, `step` and `start`, on top of a compiled module."""

import ctypes
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.directions import Directions
from ..data.inputs import Addresses
from ..errors import AccuracyWarning, InputError, LimitError, give
from . import arguments, checks, coarsening, jax_bridge
from .admissible import check_constraints
from .checking import Evidence
from .checks import Floats
from .events import logs_of, restless_alerts
from .gradient_checks import erratic_warning, lost_warning, sizes_of, tails_warning
from .gradient_steps import PATHS_AGAIN, unsettled_warning
from .gradients import Gradients
from .jobs import Job, Output, effort
from .kernel import NOT_PLAIN, Kernel
from .ledger import Ledger, Record
from .machine import allocate, thread_count
from .parameters import Parameters
from .progress import Progress, checked_progress
from .run import Run
from .sample import Sample
from .solution import Solution, path_numbers
from .tolerance import Tolerance, checked_tolerance

_MOST_MODES = 2**20  # what the generator's counter has room for
_MOST_HALVINGS = 40
_NORMALS_AT_A_TIME = 2**22  # so that Ctrl-C gets a turn
_ADDRESS = ctypes.c_void_p


class CompiledStepper:
    """Runs one compiled scheme. It has no state of its own, so threads may share it.

    `model` is the model's stored keys, which gives the defaults of `x0` and the parameters.
    """

    def __init__(self, kernel: Kernel, model: dict[str, Any]) -> None:
        self.kernel, self._model = kernel, model

    @cached_property
    def defaults(self) -> Parameters:
        """Matrices are packed when they are first needed."""
        return Parameters.of_model(self._model, self.kernel.manifest["inputs"])

    @cached_property
    def directions(self) -> Directions:
        return Directions(self._model, self.wrt)

    @cached_property
    def _quick_step(self) -> Any:
        return self.kernel.values(self.defaults).step

    @property
    def order(self) -> float:
        """The scheme's nominal strong order."""
        return float(self.kernel.manifest["options"]["order"])

    @property
    def scheme(self) -> str:
        return str(self.kernel.manifest["options"]["scheme"])

    @property
    def q(self) -> dict[str, int]:
        """The highest mode in the series of each family of multiplicity two and more."""
        return dict(self.kernel.manifest["options"]["q"])

    @property
    def wrt(self) -> tuple[str, ...]:
        """The names by which results are differentiated."""
        return tuple(self.kernel.manifest["options"].get("wrt", ()))

    @property
    def modes(self) -> int:
        """How many normals ζ a step reads for each noise."""
        return self.kernel.modes

    @property
    def lanes(self) -> int:
        """How many paths share a SIMD vector in this build."""
        return self.kernel.lanes

    @property
    def counts(self) -> dict[str, int]:
        """What one step holds: terms, integrals, coefficients, normals, and operations by kind."""
        return dict(self.kernel.manifest["counts"])

    def solve(
        self,
        t: ArrayLike,
        dt: float | None = None,
        *,
        x0: ArrayLike | Mapping[Any, Any] | None = None,
        paths: int | None = None,
        params: Mapping[Any, Any] | None = None,
        seed: int | None = None,
        noise: ArrayLike | None = None,
        increments: ArrayLike | None = None,
        first_path: int = 0,
        threads: int | None = None,
        progress: Progress = None,
        check: bool = True,
        rtol: float | None = None,
        atol: ArrayLike | Mapping[Any, float] | None = None,
        modes: int | None = None,
        max_steps: int | None = None,
        record: bool = False,
    ) -> Solution:
        """Solves the equation, and keeps the states at the times `t`.

        Args:
            t: an end time, counted from 0; or increasing times, the first being the start.
            dt: the longest step. Without it, each interval of a list is one step.
            x0: the start, (n,) or (paths, n), or a dict by the states' names; by default the model's.
            paths: by default what the arrays imply, else 1.
            params: name → a number, an array (paths,), or a `Hold`. An array has its own shape, perhaps after an axis
                of paths, and a table is a `Table`.
            seed: by default a fresh one, which the solution reports.
            noise: the normals ζ to use, (paths, steps, m, ≥ modes).
            increments: the Wiener increments to use, (paths, steps, m); higher modes come from the seed.
            first_path: the number of the first path, to split one ensemble over several calls.
            threads: by default the cores that the process may use. It never changes the result.
            progress: True, False, or a function of (done, total); by default a bar for long, watched runs.
            check: whether to halve a sample of the steps, and warn if they are too long. It never changes the result.
            rtol, atol: either one turns on adaptive steps, whose local error in each state is at most
                atol + rtol·abs(x). atol may have a number for each state; by default it is rtol, and rtol is 0.
            modes: of the Brownian path on which adaptive steps are taken; by default the stepper's.
            max_steps: how many adaptive steps a path may compute before it fails; by default about 10 million.
            record: whether to keep the path and the time of every event.
        """
        kernel, tolerance = self.kernel, checked_tolerance(self.kernel.manifest, rtol, atol, modes, max_steps)
        given = arguments.given_noise(kernel, noise, increments)
        job = self.job(t, dt, x0, paths, params, seed, first_path, given, check, tolerance)
        threads, progress = thread_count(threads), checked_progress(progress)
        rows, layout = len(job.grid.saved), kernel.layout
        if checks.flag(record, "record") and not (layout and layout.events):
            raise InputError("record: the model has no events to record. Give it `events`, or leave this out.")
        remedy = "Save fewer times or paths, or use `statistics`, which keeps no paths."
        beside = 17 * job.paths + (layout.bytes_for(job.paths, rows) if layout else 0)
        count, columns = kernel.gradient_shape
        x = allocate((job.paths, rows, kernel.n), "The result", remedy, beside + 8 * count * job.paths * rows * columns)
        gradient = np.empty((count, job.paths, rows, columns)) if count else None
        are_alike = job.x0.ndim == 1 and not job.params.implied_paths()
        ledger = Ledger.empty(layout, job.paths, rows, Record(job.paths, are_alike) if record else None)
        stop_time, work = np.full(job.paths, math.inf), np.full(job.paths, job.grid.total, np.int64)
        out = Output.by_path(x, stop_time if kernel.stops else None, work, ledger).with_gradient(gradient, "dprs")
        tally = kernel.run(job, out, threads, progress)
        if kernel.stops and tolerance is None:
            work -= job.grid.total - job.grid.steps_until(stop_time)
        if tally.failed_paths:
            stop_time[np.isnan(x[:, -1, 0])] = math.nan
        tally.warn(job.paths)
        evidence = Evidence.of(kernel, job, tally, x[:, -1], out.stop_time)
        give(evidence.alerts(kernel, job, doubt := evidence.doubt_of_steps(kernel, job, tally)), stacklevel=2)
        further: dict[str, Any] = {}
        if gradient is not None:
            further["gradient"] = found = Gradients.of_paths(np.moveaxis(gradient, 0, -1), self.directions)
            doubts = [lost_warning(found, x[..., 0])]
            doubts += self._doubts_of_gradients(job, found, x[:, -1], ledger.tracks, not doubt) if check else ()
            give(map(AccuracyWarning, filter(None, doubts)), stacklevel=2)
        if layout and ledger.tracks is not None:
            concerns = {"what it sets": kernel.manifest["accumulating"], "its record": layout.events * record}
            give(restless_alerts(layout, tally.restless, concerns), stacklevel=2)
            logs = logs_of(layout, ledger, tally.restless, path_numbers(job.first_path, job.paths) if record else None)
            further |= {"events": logs, "track": dict(zip(layout.tracks, ledger.tracks, strict=True))}
        return Solution(
            t=job.grid.saved,
            x=x,
            stop_time=stop_time,
            seed=None if noise is not None and seed is None else job.seed,
            steps=job.grid.total,
            dt=None if dt is None else job.grid.dt,
            first_path=job.first_path,
            params=job.params.values | job.grid.holds,
            model=self._model,
            options=kernel.manifest["options"],
            fallback=tally.fallback,
            work=work,
            tolerance={} if tolerance is None else tolerance.to_dict(),
            **further,
        )

    def _doubts_of_gradients(
        self, job: Job, gradient: Gradients, final: Floats, tracks: Floats | None, are_steps_sound: bool
    ) -> Iterator[str | None]:
        if job.paths > 1:
            yield erratic_warning(self.kernel.manifest)
            ends = [final, *(() if tracks is None else tracks[..., -1])]
            yield tails_warning(gradient, ends, sizes_of(self.directions, job))
        if are_steps_sound and job.tolerance is not None:
            known = np.dstack([final[:PATHS_AGAIN], gradient.array[:PATHS_AGAIN, -1, : self.kernel.n]])
            yield unsettled_warning(self.kernel, job, self.directions, known)

    def step(
        self, x: ArrayLike, t: float, dt: float, noise: ArrayLike, *, params: Mapping[Any, Any] | None = None
    ) -> Floats:
        """One step, as a pure function. It applies `bounds`, ignores `stop`, and refuses events, tracks and `wrt`.

        x is (n,) with noise (m, ≥ modes), or (paths, n) with noise (paths, m, ≥ modes).
        """
        result: Floats
        if params is None and self._is_one_step_enough:
            result = np.empty(self.kernel.n)
            try:
                self._quick_step(x, t, dt, noise, result)
                return result
            except NOT_PLAIN:
                pass  # what follows converts the arguments, or explains

        self._require_a_plain_step("step")
        kernel, values = self.kernel, self.defaults.updated(params)
        state, zeta = arguments.states(kernel, x, "x", finite=False), checks.floats(noise, "noise")
        if not np.isfinite(state).all(axis=-1).any():  # some rows may have failed earlier, but not all
            checks.floats(state, "x")
        if zeta.shape[:-1] != (*state.shape[:-1], kernel.m) or zeta.shape[-1] < kernel.modes:
            wanted = ", ".join(map(str, [*state.shape[:-1], kernel.m, kernel.modes]))
            raise InputError(
                f"noise: the shape is {zeta.shape}, and x is {state.shape}. Give ({wanted}), or more modes."
            )
        paths = checks.common_paths(None, {"x": state.size // kernel.n} | values.implied_paths())
        grid = kernel.grids.of_one_step(t, dt, values.holds)
        check_constraints(kernel, values, grid, state, "x")
        result = np.empty(state.shape)
        job = Job(grid, paths, state, values, noise=zeta.reshape(paths, 1, kernel.m, -1), seedless=True)
        kernel.run(job, Output.by_path(result, None), threads=1).warn(paths, "They are NaN in the result.")
        return result

    def start(
        self,
        t: float = 0.0,
        *,
        x0: ArrayLike | Mapping[Any, Any] | None = None,
        paths: int | None = None,
        params: Mapping[Any, Any] | None = None,
        seed: int | None = None,
        first_path: int = 0,
        threads: int | None = None,
        rtol: float | None = None,
        atol: ArrayLike | Mapping[Any, float] | None = None,
        modes: int | None = None,
        max_steps: int | None = None,
    ) -> Run:
        """A run to drive in pieces with `advance`. The arguments are those of `solve`; max_steps is for each piece."""
        tolerance = checked_tolerance(self.kernel.manifest, rtol, atol, modes, max_steps)
        start, values = checks.number(t, "t"), self.defaults.updated(params)
        state, count = arguments.start(self.kernel, self._model, x0, paths, values.implied_paths())
        kept = math.prod(self.kernel.gradient_shape) + (self.kernel.layout.width if self.kernel.layout else 0)
        beside = 8 * count * (self.kernel.n + 1 + 2 * kept)
        x = allocate((count, self.kernel.n), "The state", "Use fewer paths.", beside)
        x[:] = state
        if tolerance is not None:
            tolerance.require_above_rounding(state, self.kernel.state, "x0")
        seed, first_path = checks.seed_or_fresh(seed), checks.first_path_number(first_path)
        run = Run(self, start, x, values, seed, first_path, threads, tolerance)
        run.advance(t)  # checks the constraints, tests `stop`, and does the events at the start
        return run

    def as_jax(
        self,
        t: ArrayLike,
        dt: float | None = None,
        *,
        paths: int,
        seed: int,
        tracks: bool = False,
        x0: ArrayLike | Mapping[Any, Any] | None = None,
        params: Mapping[Any, Any] | None = None,
        first_path: int = 0,
        threads: int | None = None,
        check: bool = True,
        rtol: float | None = None,
        atol: ArrayLike | Mapping[Any, float] | None = None,
        modes: int | None = None,
        max_steps: int | None = None,
    ) -> Callable[[Mapping[str, Any]], Any]:
        """A function from a dict of the values in `wrt` to `x`, for `jax.jit`, `jax.grad`, `jax.jacfwd` and `jax.vmap`.

        Every call is on the same noise. With `tracks`, those follow the states along the last axis. The other arguments
        are those of `solve`.
        """
        adaptive: dict[str, Any] = {"rtol": rtol, "atol": atol, "modes": modes, "max_steps": max_steps}
        tolerance, seed = checked_tolerance(self.kernel.manifest, **adaptive), checks.whole(seed, "seed", 0, 2**64 - 1)
        job = self.job(t, dt, x0, paths, params, seed, first_path, tolerance=tolerance)
        others: dict[str, Any] = {"paths": job.paths, "seed": seed, "first_path": first_path, "progress": False}
        others |= adaptive | {"threads": threads, "check": checks.flag(check, "check")}

        def solve(start: Floats, changed: dict[str, Any]) -> Solution:
            return self.solve(t, dt, x0=start, params=job.params.values | changed, **others)

        correlation = self._model.get("correlation")
        named = correlation if isinstance(correlation, str) else None
        return jax_bridge.as_jax(solve, job, self.directions, named, checks.flag(tracks, "tracks"))

    def grid(self, t: ArrayLike, dt: float | None = None, *, params: Mapping[Any, Any] | None = None) -> Floats:
        """The times that the steps of `solve` land on, with the start first."""
        return self.kernel.grids.to_solve(t, dt, self.defaults.updated(params).holds).points()

    def noise(
        self, *, seed: int, paths: int, steps: int, modes: int | None = None, first_path: int = 0, halvings: int = 0
    ) -> Floats:
        """The normals ζ that this seed gives, as (paths, steps, m, modes).

        With `halvings`, they are those of the same Brownian paths on 2**halvings times as many steps, which
        `coarsen` turns back. The finer paths depend on `modes` too.
        """
        seed, first_path = checks.whole(seed, "seed", 0, 2**64 - 1), checks.first_path_number(first_path)
        paths, steps = checks.whole(paths, "paths"), checks.whole(steps, "steps", 1, self.kernel.grids.most_steps)
        modes = self.modes if modes is None else checks.whole(modes, "modes", 1, _MOST_MODES)
        halvings, engine, m = checks.whole(halvings, "halvings", 0, _MOST_HALVINGS), self.kernel.engine, self.kernel.m
        if halvings and modes > coarsening.MOST_MODES:
            raise LimitError(f"modes: steps of up to {coarsening.MOST_MODES:,} modes can be halved. Use a lower q.")
        shape, remedy = (paths, steps << halvings, m, modes), "Draw it in parts, with first_path."
        zeta = allocate(shape, "The noise", remedy, beside=6 * math.prod(shape[1:]) * (halvings > 0))
        size = max(1, _NORMALS_AT_A_TIME // (zeta[0].size * (modes if halvings else 1)))
        for begin in range(0, paths, size):
            part = zeta[begin : begin + size]
            coarse = np.empty((len(part), steps, m, modes)) if halvings else part
            engine.normals(seed, first_path + begin, coarse)
            for level in range(halvings):
                fine = part if level == halvings - 1 else np.empty((len(part), steps << level + 1, m, modes))
                engine.halve(seed, first_path + begin, level, coarse, fine)
                coarse = fine
        return zeta

    # Python never unloads a compiled module, so these stay valid for the life of the process.

    @cached_property
    def c_step(self) -> Any:
        """`void (double t, double dt, const double *params, const double *zeta, double *x)`, for ctypes and Numba."""
        self._require_a_plain_step("c_step")
        return ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_double, *[_ADDRESS] * 3)(self.kernel.module.STEP)

    @cached_property
    def c_step_gradient(self) -> Any:
        """`c_step` with a last argument `double *gradient`: n numbers for each derivative, which it carries along."""
        self._require_no_events("c_step_gradient")
        if not self.wrt:
            raise InputError("c_step_gradient: this stepper has no derivatives. Compile it with wrt=[...].")
        return ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_double, *[_ADDRESS] * 4)(self.kernel.module.STEP)

    @cached_property
    def c_noise(self) -> Any:
        """`void (uint64_t seed, uint64_t path, uint64_t step, double *zeta)`, for ctypes and Numba."""
        kind = ctypes.CFUNCTYPE(None, ctypes.c_uint64, ctypes.c_uint64, ctypes.c_uint64, _ADDRESS)
        return kind(self.kernel.module.NOISE)

    @cached_property
    def c_stopped(self) -> Any:
        """`int (double t, const double *params, const double *x)`, for ctypes and Numba."""
        return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, _ADDRESS, _ADDRESS)(self.kernel.module.STOPPED)

    def c_params(self, params: Mapping[Any, Any] | None = None) -> Floats:
        """The `params` of `c_step`. It holds the addresses of matrices and tables, which last as long as it does."""
        values = self.defaults.updated(params)
        if not values.are_numbers:
            raise InputError("params: c_step takes one value of each. Give no Hold, and no axis of paths.")
        found = np.array(list(values.numbers.values()), float).view(Addresses)
        found.block = values  # type: ignore[assignment]
        return np.asarray(found)

    @cached_property
    def _is_one_step_enough(self) -> bool:
        return self.kernel.layout is None and not self.wrt

    def _require_a_plain_step(self, name: str) -> None:
        self._require_no_events(name)
        if self.wrt:
            raise InputError(
                f"{name}: this stepper carries the derivatives in `wrt`, for which this call has no place. Use `start` "
                "and `advance`, or `c_step_gradient`; or compile without `wrt`."
            )

    def _require_no_events(self, name: str) -> None:
        if self.kernel.layout is not None:
            raise InputError(
                f"{name}: this model has events or tracks, which need a seed and a memory of each path, and one step "
                "has neither. Use `start` and `advance`; or from C, export it and call its `_run`."
            )

    def job(
        self,
        t: Any,
        dt: Any,
        x0: Any,
        paths: Any,
        params: Any,
        seed: Any,
        first_path: Any,
        noise: Floats | None = None,
        check: Any = False,
        tolerance: Tolerance | None = None,
    ) -> Job:
        """The arguments of `solve`, checked."""
        values = self.defaults.updated(params)
        place = "noise" if noise is None or noise.ndim == 4 else "increments"
        implied = values.implied_paths() | ({} if noise is None else {place: len(noise)})
        state, count = arguments.start(self.kernel, self._model, x0, paths, implied)
        steps = (None if tolerance is None else 1) if noise is None else noise.shape[1]
        grid = self.kernel.grids.to_solve(t, dt, values.holds, steps)
        if noise is not None and noise.shape[1] != grid.total:
            raise InputError(
                f"{place}: it has {noise.shape[1]} steps, and the grid has {grid.total}. "
                "Give one row for each step; `grid` shows where they land."
            )
        check_constraints(self.kernel, values, grid, state, "x0")
        if tolerance is not None:
            tolerance = tolerance.on_grid(grid.total)
            tolerance.require_above_rounding(state, self.kernel.state, "x0")
            if noise is not None and place == "noise" and noise.shape[3] < tolerance.modes:
                raise InputError(f"noise: it has {noise.shape[3]} modes, and modes is {tolerance.modes}. Give as many.")
        # Supplied normals are to give the same paths each time, even where a step is split.
        seed = 0 if seed is None and place == "noise" and noise is not None else checks.seed_or_fresh(seed)
        first_path, numbers = checks.first_path_number(first_path), self.kernel.width + len(values.numbers)
        plan = count, effort(grid, tolerance), numbers, self.kernel.manifest["looped"]
        sample = Sample.planned(*plan) if checks.flag(check, "check") else None
        seeks_outliers = check and not self.kernel.manifest["resets"]  # a jump may well take a path far out
        start = self.directions.at_the_start if self.wrt else None
        job = Job(grid, count, state, values, seed, first_path, noise=noise, tolerance=tolerance, gradient0=start)
        return replace(job, is_checked=seeks_outliers, sample=sample)
