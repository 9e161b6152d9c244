"""`compile`, and the `Stepper` that it returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import description
from .codegen import derive
from .compiling import loaded
from .data.pickling import Portable
from .data.stored import encoded_model
from .ensemble import Request, Statistics, Sweep, gather_statistics
from .errors import InputError, brief, listed
from .export import export
from .model import SDE
from .runtime import CompiledStepper, checks
from .runtime.files import PathLike
from .runtime.jobs import Job
from .runtime.progress import Progress
from .runtime.tolerance import checked_tolerance
from .runtime.versions import require_known_format
from .scheme import Accuracy, Options, assess_model, conserved_sums
from .toolchain import Cache

_PICKLE_FORMAT = 3


def compile(
    sde: SDE,
    order: float | None = None,
    *,
    scheme: str = "taylor-ito",
    q: int | Sequence[int] | Mapping[str, int] | None = None,
    unroll: int | None = None,
    loops: bool | None = None,
    wrt: Sequence[Any] | str | None = None,
) -> "Stepper":
    """Generates and compiles a stepper for this model, or loads it from the cache.

    Args:
        sde: the model.
        order: the scheme's strong order: 0.5, 1.0, 1.5, and so on up to 4.5. By default it is 1.5; or 1.0 for an
            implicit scheme, which has none higher.
        scheme: "taylor-ito", "taylor-ito-combined" or "taylor-stratonovich". For a stiff model, "implicit", which
            damps what is faster than the step, or "trapezoid", which keeps the variance of fast fluctuations.
        q: the highest mode in each series: one number; a list by multiplicity from two up, such as [20, 6];
            or a dict by family, such as {"00": 20, "000": 6}.
        unroll: the most coefficients to write out in the code; longer series loop over tables.
        loops: for an array model, True insists on loops and False on scalars. By default it takes loops if it can.
        wrt: parameters, and states for their start values, by which every result is differentiated too.
    """
    options = Options.checked(order, scheme, q, unroll, loops, wrt=wrt)
    return Stepper(checked_model(sde), options)


def checked_model(sde: object) -> SDE:
    if not isinstance(sde, SDE):
        raise InputError(f"sde: {brief(sde)} is not a model. Make one with sdesmith.SDE(...) or sdesmith.load(path).")
    return sde


class Stepper(CompiledStepper, Portable):
    """A compiled scheme for one model. It pickles, and is safe to share between threads."""

    def __init__(self, sde: SDE, options: Options, cache: Cache | None = None) -> None:
        kernel, self._source = loaded(sde, options, cache)
        super().__init__(kernel, sde.stored)
        self._sde, self._options = sde, options

    @property
    def sde(self) -> SDE:
        return self._sde

    @property
    def source(self) -> str:
        """The Cython text of the module."""
        return self._source

    @cached_property
    def accuracy(self) -> Accuracy:
        """The kind of noise, and the exact error of each merged integral. It is derived when first asked for."""
        return assess_model(self.sde, self._options)

    @property
    def asymptotic_order(self) -> float:
        """The strong order as dt → 0 with this q, for smooth coefficients and away from bounds."""
        return self.accuracy.asymptotic_order

    @property
    def conserved(self) -> list[Any]:
        """The linear sums of states that drift and noise both leave unchanged, as SymPy expressions."""
        return self.accuracy.conserved if self.accuracy.is_looped else conserved_sums(self.sde)

    def describe(self) -> str:
        """What this stepper computes, what it costs, and what limits its accuracy."""
        return description.as_text(self.sde, self._options, self.accuracy, self.counts)

    def statistics(
        self,
        t: ArrayLike,
        dt: float | None = None,
        *,
        paths: int | None = None,
        of: Sequence[Any] | str | None = None,
        cov: bool = False,
        quantiles: ArrayLike | None = None,
        bins: ArrayLike | None = None,
        sweep: Mapping[Any, ArrayLike] | None = None,
        executor: Any = None,
        x0: ArrayLike | Mapping[Any, Any] | None = None,
        params: Mapping[Any, Any] | None = None,
        seed: int | None = None,
        first_path: int = 0,
        threads: int | None = None,
        progress: Progress = None,
        check: bool = True,
        rtol: float | None = None,
        atol: ArrayLike | Mapping[Any, float] | None = None,
        modes: int | None = None,
        max_steps: int | None = None,
    ) -> Statistics:
        """`solve` without keeping the paths: means, variances and standard errors at the times `t`.

        With `wrt` it gives the gradients of the means too, and refuses an `of` for which those would be wrong.

        Args:
            of: expressions in the states, the parameters, time, the tracks, count(event) and first(event); by
                default the states. Any other name in them, such as a strike, takes its value from `params` or `sweep`.
            cov: whether to find the covariances too.
            quantiles: levels from 0 to 1. The result's `quantile_error` bounds the error of each.
            bins: the increasing edges of a histogram.
            sweep: values for one or more names, side by side. Each result gains a first axis, with the same noise
                for each value.
            executor: a Dask client or a `concurrent.futures` executor. It never changes the result.
        """
        tolerance = checked_tolerance(self.kernel.manifest, rtol, atol, modes, max_steps)
        request, swept = Request.checked(cov, quantiles, bins), Sweep.checked(self.sde, sweep, of, params)
        seed = checks.seed_or_fresh(seed)

        def job_with(values: Any) -> Job:
            return self.job(t, dt, x0, paths, values, seed, first_path, check=check, tolerance=tolerance)

        return gather_statistics(self, self.sde, job_with, swept, request, executor, threads, progress)

    def export(self, folder: PathLike, *, name: str, kind: str) -> list[Path]:
        """Writes the stepper for use without sdesmith, and returns the files. It overwrites only its own.

        `kind` is "c" (a header and a source file), "cython" (a module to cimport) or "package" (for pip).
        """
        return export(lambda: derive(self.sde, self._options), folder, name, kind)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "model": encoded_model(self.sde.stored), "options": self._options.to_dict()}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], _PICKLE_FORMAT, "This Stepper")
        Stepper.__init__(self, SDE(**stored["model"]), Options.checked(**stored["options"]))

    def __repr__(self) -> str:
        by = f", with derivatives by {listed(self.wrt, 6)}" if self.wrt else ""
        return f"<Stepper for {listed(self.sde.state, 6)}: {self.scheme}, order {self.order}, {self.modes} mode(s){by}>"

    def _repr_html_(self) -> str:
        return description.as_html(self.sde, self._options, self.accuracy, self.counts)
