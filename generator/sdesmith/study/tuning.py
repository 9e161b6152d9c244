"""Finds the order, the q and the step that reach a tolerance soonest."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, LimitError
from ..integrals.families import ORDERS
from ..model import SDE
from ..runtime import checks
from ..stepper import Stepper, checked_model, compile
from . import coupling
from .candidates import FEWEST_PATHS, Candidate, Measurement
from .coupling import Problem
from .forecast import Forecast
from .pilot import FIRST_STEPS, Pilot, stable_steps
from .prospects import Plan, Prospect
from .rates import ROUNDING

_SEED_STRIDE = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio
_FINER_THAN_STABLE = 4  # the steps of the pilot, and the fewest of a reference

# The search
_MOST_OPERATIONS = 20_000  # a longer step takes too long to compile, and is seldom the cheapest
_CLEARLY_WORSE = 1.25  # two orders in a row that are forecast to cost this many times the best end the climb
_WORTH_COMPILING = 1.08  # how many times cheaper than the best so far a further stepper has to promise to be
_MOST_CANDIDATES = 6

# Work for one measurement, in normals (about a nanosecond each).
_SURVEY_WORK, _CONFIRM_WORK, _MOST_WORK = 1.5e8, 5e8, 4e9

# The confirmation
_MOST_CONFIRMATIONS = 8
_MARGIN = 1.5  # standard errors by which the error has to be within the tolerance
_AIM = 0.975  # of the tolerance, so that the next measurement is likely to pass
_CLOSE_ENOUGH = 0.95  # of the steps that passed: going down to this is not worth another measurement
_WORTH_A_TRY = 4  # times the most steps that can be confirmed
_MOST_EXCESS = 8  # a measured error counts as at most this many tolerances, since an unstable one tells little
_DOMINANT = 0.5  # of the mean square, held by a few paths
_HEAVY_TAIL = 2  # the tail index below which errors have no mean square
_UNSEEN_EVENTS = 3  # the most to expect, at 95% confidence, of an event that a sample did not show
_CHAOTIC = 100  # an amplification of errors that is worth naming


class Trial(NamedTuple):
    """A stepper that was compiled and measured."""

    order: float
    q: dict[str, int]
    steps: int  # that it would need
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


class _Search:
    def __init__(self, sde: SDE, problem: Problem, tol: float, seed: int, report: Callable[[str], object]) -> None:
        self.sde, self.problem, self.tol, self.seed, self.report = sde, problem, tol, seed, report
        self._seeds = ((seed + k * _SEED_STRIDE) % 2**64 for k in itertools.count(1))
        self.search_seed = next(self._seeds)  # candidates are compared on common noise

    def run(self) -> Tuning:
        self.report("Running pilot paths")
        first = compile(self.sde, 1.0, q=0)
        self.stable = stable_steps(self.problem, first, self.tol, self.search_seed)
        self.pilot = Pilot(self.problem, first, _FINER_THAN_STABLE * self.stable, self.search_seed)

        self.report("Forecasting the error of each order")
        plans = {candidate: candidate.plan(self.tol) for candidate in self._candidates(self._prospects())}
        best = min(plans, key=plans.__getitem__)
        trials = [Trial(c.stepper.order, c.stepper.q, p.steps, p.cost / plans[best].cost) for c, p in plans.items()]
        found = self._confirmed(best)
        for doubt in self._doubts(found):
            warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        steps = int(found.sample.steps[0])
        return Tuning(
            stepper=best.stepper,
            dt=self.problem.length / steps,
            steps=steps,
            error=found.error,
            stderr=found.stderr,
            paths=found.sample.paths,
            seed=self.seed,
            trials=sorted(trials, key=lambda trial: trial.cost),
        )

    def _prospects(self) -> list[Prospect]:
        """The orders from the lowest up, for as long as they promise to pay."""
        forecast, fewest_steps = Forecast(self.pilot), self.stable // 2 if self.stable > FIRST_STEPS else 1
        prospects: list[Prospect] = []
        costs: list[float] = []
        remainder, is_last = forecast.remainder(ORDERS[0]), False
        for order in ORDERS:
            try:
                remainder = forecast.remainder(order)
            except LimitError:  # what it leaves out is too large to derive, and no worse than the order below
                is_last = True
            try:
                prospect = Prospect(self.sde, forecast, order, remainder, fewest_steps)
            except LimitError:  # never the first, since the pilot's order is higher
                break
            if prospects and prospect.least_operations > _MOST_OPERATIONS:
                break
            prospects.append(prospect)
            costs.append(prospect.best_plan(self.tol).cost)
            if is_last or min(costs[-2:]) > _CLEARLY_WORSE * min(costs):
                break
        return prospects

    def _candidates(self, prospects: list[Prospect]) -> list[Candidate]:
        """Compiles and measures the most promising stepper, until no other promises to be cheaper."""
        candidates: list[Candidate] = []
        while len(candidates) < _MOST_CANDIDATES:
            settled = min((candidate.plan(self.tol).cost for candidate in candidates), default=math.inf)
            plan, prospect = min(((each.best_plan(self.tol), each) for each in prospects), key=lambda pair: pair[0])
            if _WORTH_COMPILING * plan.cost >= settled or (candidates and plan.cost * FEWEST_PATHS > _MOST_WORK):
                break
            candidates.append(self._tried(prospect, plan))
            if not candidates[-1].is_smooth:  # the forecast is blind to bounds and kinks, which hurt all orders alike
                surprises = filter(None, (each.surprise() for each in prospects))
                rough = min(surprises, key=lambda decay: float(decay.mean_square(candidates[-1].plan(self.tol).steps)))
                for each in prospects:
                    each.rough = rough
        return candidates

    def _tried(self, prospect: Prospect, plan: Plan) -> Candidate:
        self.report(f"Trying order {prospect.order} with {plan.steps:,} steps")
        candidate, steps = Candidate(self.problem, prospect, plan.q, _FINER_THAN_STABLE * self.stable), plan.steps
        candidate.survey(steps, _SURVEY_WORK, self.search_seed)
        if not steps / 2 <= (needed := candidate.plan(self.tol).steps) <= 2 * steps:  # too far to extrapolate
            candidate.survey(needed, _SURVEY_WORK, self.search_seed)
        return candidate

    def _confirmed(self, best: Candidate) -> Measurement:
        """Measures on fresh paths until the tolerance holds with a margin, and without much to spare."""
        steps, shortened, passed = best.plan(_AIM * self.tol).steps, False, None
        most, first_try = best.most_steps(_MOST_WORK), True
        for _ in range(_MOST_CONFIRMATIONS):
            # An estimate from far fewer steps is rough, so the most that can be confirmed get one try.
            if steps > (_WORTH_A_TRY if first_try else 1) * most:
                raise self._out_of_reach(
                    best, f"it would take about {steps:.1e} steps at order {best.stepper.order}, too many to confirm"
                )
            steps, first_try = min(steps, most), first_try and steps < most
            self.report(f"Confirming order {best.stepper.order} with {steps:,} steps on fresh paths")
            found = best.measure(steps, _CONFIRM_WORK, next(self._seeds))
            if found.sample.failed_in_truth:
                coupling.refuse_failures(found.sample)
            upper = found.error + _MARGIN * found.stderr if math.isfinite(found.stderr) else math.inf
            best.learn(steps, min(upper, _MOST_EXCESS * self.tol))
            wanted = best.plan(_AIM * self.tol).steps
            if upper <= self.tol:
                passed = found
            if passed and (shortened or wanted >= _CLOSE_ENOUGH * steps):
                return passed
            shortened = upper <= self.tol
            steps = wanted if shortened else max(wanted, steps + 1)
        if passed:
            return passed
        raise self._out_of_reach(best, f"the error was still {found.error:.2g} with {found.sample.steps[0]:,} steps")

    def _doubts(self, found: Measurement) -> Iterator[str]:
        sample = found.sample
        # A sample that passes is likely to be one without a huge error, so the shape of its tail is asked too.
        dominated = sample.share_of_the_few[0] > _DOMINANT or sample.tail_index[0] < _HEAVY_TAIL
        if dominated and found.error > ROUNDING * sample.scale:
            yield (
                "A few paths dominate the error, so a larger sample may show a much larger one, and the tolerance is "
                f"not confirmed. The median error is {sample.median[0]:.2g}. If the model is chaotic, shorten t."
            )
        unseen = math.sqrt(_UNSEEN_EVENTS / sample.paths) * self.pilot.spread
        if self.sde.stop is not None and unseen > self.tol:
            yield (
                f"With `stop`, the error comes from rare missed crossings, and {sample.paths:,} paths cannot rule out "
                f"an RMS error of about {unseen:.1g}. The tolerance is not confirmed; tune the model without `stop`, "
                "and check what you need of the stopping time by halving dt."
            )

    def _out_of_reach(self, best: Candidate, finding: str) -> LimitError:
        accuracy, causes = best.stepper.accuracy, []
        if accuracy.noise == "non-commuting":
            causes.append("the noise does not commute, so work grows as 1/tol^2 at every order")
        if self.sde.bounds:
            causes.append("paths that touch the bounds converge at an order of about 0.5")
        if accuracy.kinks:
            causes.append(f"the kinks of {', '.join(accuracy.kinks)} lower the order")
        if accuracy.switches:
            causes.append("runs do not share what the noise does before a switch in time that falls inside a step")
        if self.sde.stop is not None:
            causes.append("`stop` is tested only after whole steps")
        if self.pilot.amplification > _CHAOTIC:
            causes.append(f"the model amplifies early errors about {self.pilot.amplification:.0e} times")
        cause = "; ".join(causes) or "the step has to be tiny for this interval"
        return LimitError(
            f"tol = {self.tol:g} is out of reach: {finding}. What limits it: {cause}. Raise tol, or shorten t."
        )
