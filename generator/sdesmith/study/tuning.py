"""Finds the order, the q and the step that reach a tolerance soonest."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, InputError, LimitError
from ..integrals.families import ORDERS
from ..model import SDE
from ..runtime import checks
from ..runtime.checks import Floats
from ..stepper import Stepper, checked_model, compile
from . import coupling
from .coupling import Errors, Problem
from .forecast import Forecast, Pilot, Q, step_cost
from .rates import ROUNDING

_STEP_COUNTS = np.unique(np.round(np.geomspace(1, 1e18, 4000)))
_MOST_OPERATIONS = 20_000  # a longer step takes too long to compile, and is seldom the cheapest
# Work for one measurement, in normals (about a nanosecond each), and the fewest paths worth measuring.
_SURVEY_WORK, _REFINE_WORK, _CONFIRM_WORK, _MOST_WORK = 1e8, 2.5e8, 1e9, 4e9
_FEWEST_PATHS = 128
_AIM = 0.985  # of the tolerance, so that the next measurement is likely to pass


class Trial(NamedTuple):
    """A stepper that was compiled and measured."""

    order: float
    q: dict[str, int]
    steps: int  # that it needs; extrapolated for those that fell behind early
    cost: float  # relative to the chosen one


@dataclass(frozen=True)
class Tuning:
    stepper: Stepper
    dt: float
    steps: int
    error: float  # the RMS error at the end time, on paths that took no part in the choice
    stderr: float
    paths: int
    seed: int
    trials: list[Trial] = field(repr=False)


def tune(
    sde: SDE,
    t: ArrayLike,
    *,
    tol: float,
    seed: int | None = None,
    x0: ArrayLike | None = None,
    params: Mapping[Any, Any] | None = None,
    threads: int | None = None,
    report: Callable[[str], object] | None = None,
) -> Tuning:
    """The cheapest stepper and dt found for an RMS error of at most `tol` at the end time.

    Args:
        t: the end time, or [start, end].
        tol: the absolute error allowed, in the Euclidean norm of the state.
        report: is called with a line of text as each stage begins.
    """
    problem, tol = Problem.checked(t, x0, params, threads), checks.number(tol, "tol", positive=True)
    return _Search(checked_model(sde), problem, tol, checks.seed_or_fresh(seed), report or (lambda _: None)).run()


def _fewest_steps(errors: Floats, bound: float) -> int:
    """Given falling errors for each of _STEP_COUNTS."""
    return int(_STEP_COUNTS[min(int(np.count_nonzero(~(errors <= bound))), len(_STEP_COUNTS) - 1)])


@dataclass
class _Candidate:
    """What is known of one stepper: its error at one number of steps, and how fast that falls."""

    forecast: Forecast
    q: Q
    stepper: Stepper
    fewest_stable: int
    measured_steps: int = 0
    error: float = math.inf
    slope: float = 0.5  # of the part of the error that truncation does not explain
    refined: bool = False

    def errors(self, q: Q) -> Floats:
        """The error to expect at each of _STEP_COUNTS, with another q."""
        truncation = float(self.forecast.variance(self.q, np.asarray(float(self.measured_steps))))
        rest = max(self.error**2 - truncation, 0.1 * self.error**2)
        trust = min(1.0, (self.error**2 - rest) / truncation) if truncation else 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            falling = rest * (self.measured_steps / _STEP_COUNTS) ** (2 * self.slope)
            return np.sqrt(falling + trust * self.forecast.variance(q, _STEP_COUNTS))

    def steps_for(self, tol: float, q: Q | None = None) -> int:
        return max(_fewest_steps(self.errors(q or self.q), tol), self.fewest_stable)

    def cost(self, tol: float) -> float:
        return self.steps_for(tol) * step_cost(self.stepper.counts)

    def best_q(self, tol: float) -> tuple[float, Q]:
        """The q that promises the least cost, and that cost."""
        scale = step_cost(self.stepper.counts) / self.forecast.cost(self.q)
        costs = ((self.steps_for(tol, q) * self.forecast.cost(q) * scale, q) for q in self.forecast.choices())
        return min(costs, key=lambda pair: pair[0])


class _Search:
    def __init__(self, sde: SDE, problem: Problem, tol: float, seed: int, report: Callable[[str], object]) -> None:
        self.sde, self.problem, self.tol, self.seed, self.report = sde, problem, tol, seed, report
        self._seeds = ((seed + k * 0x9E3779B97F4A7C15) % 2**64 for k in itertools.count(1))
        self.search_seed = next(self._seeds)  # candidates are compared on common noise

    def run(self) -> Tuning:
        self.report("Running pilot paths")
        first = compile(self.sde, 1.0, q=0)
        self.stable = self._stable_steps(first)
        self.pilot = Pilot(self.problem, first, 4 * self.stable, self.search_seed)

        self.report("Compiling and measuring one stepper for each order")
        candidates = self._survey()
        for _ in range(8):
            if not self._improve(candidates):
                break
        best = min(candidates, key=lambda candidate: (not candidate.refined, candidate.cost(self.tol)))
        steps, errors = self._confirmed(best)
        for doubt in self._doubts(errors):
            warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        cheapest = best.cost(self.tol)
        trials = [
            Trial(c.stepper.order, c.stepper.q, c.steps_for(self.tol), c.cost(self.tol) / cheapest) for c in candidates
        ]
        return Tuning(
            stepper=best.stepper,
            dt=self.problem.length / steps,
            steps=steps,
            error=float(errors.rms[0]),
            stderr=float(errors.stderr[0]),
            paths=errors.paths,
            seed=self.seed,
            trials=sorted(trials, key=lambda trial: trial.cost),
        )

    def _stable_steps(self, stepper: Stepper) -> int:
        """A number of steps at which no pilot path fails, and doubling which changes their size little."""
        job = self.problem.job(stepper, 1, None, self.search_seed)
        if not job.params.are_numbers or job.x0.ndim > 1:
            raise InputError("tune takes one x0, and one number for each parameter. Give typical values.")
        job, size = self.problem.job(stepper, 1, 512, self.search_seed), math.inf
        for steps in (16 << k for k in range(13)):
            final = self.problem.final(stepper, job, steps)
            before, size = size, float(np.quantile(abs(final).max(axis=1), 0.9))
            if np.isfinite(final).all() and abs(size - before) <= self.tol + min(size, before):
                if self.tol < 20 * ROUNDING * size:
                    raise LimitError(
                        f"tol = {self.tol:g} is out of reach: rounding limits it, "
                        f"since the state is of size {size:.3g} "
                        f"and doubles have 16 digits. Ask for {20 * ROUNDING * size:.0e} or more."
                    )
                return steps // 2
        raise InputError(
            f"{np.isnan(final[:, 0]).sum()} of {job.paths} pilot paths fail, or do not settle, "
            f"even with {steps:,} steps, so "
            "no tolerance can be met. If the solution blows up, take an earlier t; if a state must stay in a range, as "
            "under a root, declare its `bounds`."
        )

    def _survey(self) -> list[_Candidate]:
        starts: list[tuple[Forecast, Q]] = []
        for order in ORDERS:
            with contextlib.suppress(LimitError):
                forecast = Forecast(self.pilot, order)
                if forecast.least_operations <= _MOST_OPERATIONS or not starts:
                    starts.append((forecast, self._first_q(forecast)))
                    if forecast.least_operations * 3 <= _MOST_OPERATIONS:
                        continue
            break
        with ThreadPoolExecutor(self.problem.threads) as pool:
            low = list(pool.map(lambda start: self._compiled(*start), starts[:3]))
            candidates = [self._measured(c, 8 * self.stable, _SURVEY_WORK) for c in low]
            # A higher order is worth compiling only if truncation alone leaves it a chance.
            best = min(candidate.best_q(self.tol)[0] for candidate in candidates)
            hopeful = [start for start in starts[3:] if self._least_cost(start[0]) < best]
            high = list(pool.map(lambda start: self._compiled(*start), hopeful))
        return candidates + [self._measured(c, 4 * self.stable, _SURVEY_WORK) for c in high]

    def _least_cost(self, forecast: Forecast) -> float:
        """The best that an order could do if truncation were its only error."""
        needs = ((q, _fewest_steps(forecast.variance(q, _STEP_COUNTS), self.tol**2)) for q in forecast.choices())
        return min(steps * forecast.cost(q) for q, steps in needs)

    def _first_q(self, forecast: Forecast) -> Q:
        """Modest, but large enough that truncation does not hide the error of the order itself."""
        modest = (q for q in forecast.choices() if all(value <= {2: 8, 3: 2}.get(k, 1) for k, value in q.items()))
        steps = np.asarray(4.0 * self.stable)
        return min(modest, key=lambda q: (float(forecast.variance(q, steps)) * forecast.cost(q), forecast.cost(q)))

    def _compiled(self, forecast: Forecast, q: Q) -> _Candidate:
        return _Candidate(
            forecast,
            q,
            compile(self.sde, forecast.order, q=forecast.by_family(q)),
            self.stable // 2 if self.stable > 16 else 1,
        )

    def _improve(self, candidates: list[_Candidate]) -> bool:
        """Follows up the most promising lead: a rough estimate, or a better q. False if there is none."""
        tol = self.tol
        settled = min((c.cost(tol) for c in candidates if c.refined), default=math.inf)
        leads: list[tuple[float, _Candidate, Q]] = []
        for candidate in candidates:
            cost, q = candidate.best_q(tol)
            if all((other.forecast, other.q) != (candidate.forecast, q) for other in candidates):
                leads.append((1.03 * cost, candidate, q))
            if not candidate.refined:
                leads.append((candidate.cost(tol) / 1.15, candidate, candidate.q))
        promise, source, q = min(leads, key=lambda lead: lead[0], default=(math.inf, candidates[0], {}))
        if promise >= settled:
            return False

        steps = source.steps_for(tol, q)
        if self._work(source.stepper, steps) * _FEWEST_PATHS > 20 * _MOST_WORK:
            return False  # even the best lead is far out of reach
        self.report(f"Trying order {source.forecast.order} with {steps:,} steps")
        if q != source.q:
            source = self._compiled(source.forecast, q)
            candidates.append(source)
        affordable = int(_REFINE_WORK / (_FEWEST_PATHS * self._work(source.stepper, 1)))
        self._measured(source, max(min(steps, affordable), 2), _REFINE_WORK).refined = True
        return True

    def _is_smooth(self, stepper: Stepper) -> bool:
        accuracy = stepper.accuracy
        return not (self.sde.bounds or self.sde.stop is not None or accuracy.kinks or accuracy.singular)

    def _refinement(self, stepper: Stepper) -> int:
        return 8 if stepper.asymptotic_order >= 1 and self._is_smooth(stepper) else 16

    def _work(self, stepper: Stepper, steps: int) -> float:
        return steps * self._refinement(stepper) * (step_cost(stepper.counts) + self.sde.m * stepper.modes)

    def _paths(self, stepper: Stepper, steps: int, work: float, most: int) -> int:
        return int(np.clip(work / self._work(stepper, steps), _FEWEST_PATHS, most))

    def _measured(self, candidate: _Candidate, steps: int, work: float) -> _Candidate:
        """Against the same stepper on far shorter steps, which together hold far more modes."""
        stepper, steps = candidate.stepper, steps + steps % 2
        while True:
            finest = steps * self._refinement(stepper)
            truth, paths = (coupling.finer_run(self.problem, stepper, finest), self._paths(stepper, steps, work, 8192))
            errors = coupling.coupled_errors(
                self.problem, [(stepper, steps), (stepper, steps // 2)], finest, truth, paths, self.search_seed
            )
            if np.isfinite(errors.rms[0]) or self._work(stepper, 4 * steps) * _FEWEST_PATHS > work:
                break
            steps *= 4
        candidate.measured_steps, candidate.error = steps, min(max(float(errors.rms[0]), 1e-100), 1e100)

        truncation = candidate.forecast.variance(candidate.q, errors.steps.astype(float))
        with np.errstate(all="ignore"):
            fine, coarse = np.maximum(errors.rms**2 - truncation, 0.1 * errors.rms**2)
            slope = np.nan_to_num(0.5 * np.log2(coarse / fine), nan=stepper.order)
        least = stepper.order if self._is_smooth(stepper) else 0.25
        candidate.slope = float(np.clip(slope, least, stepper.order + 0.5))
        return candidate

    def _confirmed(self, best: _Candidate) -> tuple[int, Errors]:
        """Measures on fresh paths, against a reference with more modes, until the tolerance holds with a margin."""
        stepper, steps, shortened = best.stepper, best.steps_for(_AIM * self.tol), False
        self._require_affordable(best, steps)
        reference, passed = coupling.reference_for(stepper), None
        for _ in range(8):
            self.report(f"Confirming order {stepper.order} with {steps:,} steps on fresh paths")
            finest = max(steps * self._refinement(stepper), steps * -(-4 * self.stable // steps))
            truth, paths = (
                coupling.finer_run(self.problem, reference, finest),
                self._paths(stepper, steps, _CONFIRM_WORK, 32768),
            )
            errors = coupling.coupled_errors(self.problem, [(stepper, steps)], finest, truth, paths, next(self._seeds))
            if errors.failed_in_truth:
                coupling.refuse_failures(errors)
            # The margin covers this sample's own doubt, and the error of the reference.
            upper = float(1.01 * errors.rms[0] + 1.5 * errors.stderr[0]) if np.isfinite(errors.stderr[0]) else math.inf
            if upper <= self.tol:
                passed = steps, errors
            if passed and (shortened or upper > 0.93 * self.tol or steps <= best.fewest_stable):
                return passed
            shortened = upper <= self.tol
            best.measured_steps, best.error = steps, min(max(upper, 1e-100), 8 * self.tol)
            wanted = best.steps_for(_AIM * self.tol)
            steps = min(wanted, steps - 1) if shortened else max(wanted, steps + 1)
            self._require_affordable(best, steps)
        if passed:
            return passed
        raise self._out_of_reach(best, f"the error was still {errors.rms[0]:.2g} with {errors.steps[0]:,} steps")

    def _doubts(self, errors: Errors) -> Iterator[str]:
        if errors.share_of_the_few[0] > 0.5 and errors.rms[0] > ROUNDING * errors.scale:
            yield "A few paths dominate the error, so a larger sample may show a much larger one."
        # An event that no path showed may still have a probability of 3/paths, at 95% confidence.
        unseen = math.sqrt(3 / errors.paths) * float(np.linalg.norm(np.nanstd(self.pilot.x, axis=0)))
        if self.sde.stop is not None and unseen > self.tol:
            yield (
                f"With `stop`, the error comes from rare missed crossings, and {errors.paths:,} paths cannot rule out "
                f"an RMS error of about {unseen:.1g}. The tolerance is not confirmed; tune the model without `stop`, "
                "and check what you need of the stopping time by halving dt."
            )

    def _require_affordable(self, best: _Candidate, steps: int) -> None:
        normals = steps * self._refinement(best.stepper) * self.sde.m * best.stepper.modes
        if self._work(best.stepper, steps) * _FEWEST_PATHS > _MOST_WORK or normals > coupling.MOST_NORMALS_IN_A_PATH:
            raise self._out_of_reach(
                best, f"it would take about {steps:.1e} steps at order {best.stepper.order}, too many to confirm"
            )

    def _out_of_reach(self, best: _Candidate, finding: str) -> LimitError:
        accuracy, causes = best.stepper.accuracy, []
        if accuracy.noise == "non-commuting":
            causes.append("the noise does not commute, so work grows as 1/tol^2 at every order")
        if self.sde.bounds:
            causes.append("paths that touch the bounds converge at an order of about 0.5")
        if accuracy.kinks:
            causes.append(f"the kinks of {', '.join(accuracy.kinks)} lower the order")
        if self.sde.stop is not None:
            causes.append("`stop` is tested only after whole steps")
        if self.pilot.amplification > 100:
            causes.append(f"the model amplifies early errors about {self.pilot.amplification:.0e} times")
        cause = "; ".join(causes) or "the step has to be tiny for this interval"
        return LimitError(
            f"tol = {self.tol:g} is out of reach: {finding}. What limits it: {cause}. Raise tol, or shorten t."
        )
