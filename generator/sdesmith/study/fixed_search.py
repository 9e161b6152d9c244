"""Finds the order, the q and the fixed step that reach a tolerance soonest."""

import math

from ..errors import LimitError
from ..integrals.families import ORDERS
from ..stepper import Stepper, compile
from . import coupling
from .candidates import Candidate
from .choices import Choice, Trial
from .costs import step_cost
from .forecast import Forecast
from .goal import (
    CONFIRM_WORK,
    FEWEST_PATHS,
    MOST_CONFIRMATIONS,
    MOST_EXCESS,
    MOST_OPERATIONS,
    MOST_WORK,
    SURVEY_WORK,
    WORTH_COMPILING,
    Goal,
    Measurement,
    UnaffordableError,
)
from .pilot import FIRST_STEPS, Pilot, stable_steps
from .prospects import Plan, Prospect

_FINER_THAN_STABLE = 4  # the steps of the pilot, and the fewest of a reference

# The search
_CLEARLY_WORSE = 1.25  # two orders in a row that are forecast to cost this many times the best end the climb
_MOST_CANDIDATES = 6

# The confirmation
_AIM = 0.975  # of the tolerance, so that the next measurement is likely to pass
_CLOSE_ENOUGH = 0.95  # of the steps that passed: going down to this is not worth another measurement
_WORTH_A_TRY = 4  # times the most steps that can be confirmed
_CHAOTIC = 100  # an amplification of errors that is worth naming


class FixedSearch:
    def __init__(self, goal: Goal) -> None:
        self.goal, self.sde, self.problem, self.tol, self.report = goal, goal.sde, goal.problem, goal.tol, goal.report
        self._seeds = goal.seeds(stream=0)
        self.search_seed = next(self._seeds)  # candidates are compared on common noise
        self.steppers: list[Stepper] = []  # that were compiled: the pilot's, and then the best first
        self.trials: list[Trial] = []

    def run(self) -> Choice:
        self.report("Running pilot paths")
        first = compile(self.sde, 1.0, q=0)
        self.steppers.append(first)
        self.stable = stable_steps(self.problem, first, self.tol, self.search_seed)
        self.pilot = Pilot(self.problem, first, _FINER_THAN_STABLE * self.stable, self.search_seed)

        self.report("Forecasting the error of each order")
        plans = {candidate: candidate.plan(self.tol) for candidate in self._candidates(self._prospects())}
        ranked = sorted(plans, key=plans.__getitem__)
        best, least = ranked[0], plans[ranked[0]].cost
        self.steppers += [candidate.stepper for candidate in ranked]
        self.trials = [Trial(c.stepper.order, c.stepper.q, plans[c].steps, plans[c].cost / least) for c in ranked]
        found = self._confirmed(best)
        steps = int(found.sample.steps[0])
        return Choice(
            stepper=best.stepper,
            work=steps,
            cost=float(found.sample.work[0]) * step_cost(best.stepper.counts),
            error=found.error,
            stderr=found.stderr,
            paths=found.sample.paths,
            dt=self.problem.length / steps,
            doubts=tuple(found.doubts(self.goal, self.pilot.spread)),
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
            if prospects and prospect.least_operations > MOST_OPERATIONS:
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
            if WORTH_COMPILING * plan.cost >= settled or (candidates and plan.cost * FEWEST_PATHS > MOST_WORK):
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
        candidate.survey(steps, SURVEY_WORK, self.search_seed)
        if not steps / 2 <= (needed := candidate.plan(self.tol).steps) <= 2 * steps:  # too far to extrapolate
            candidate.survey(needed, SURVEY_WORK, self.search_seed)
        return candidate

    def _confirmed(self, best: Candidate) -> Measurement:
        """Measures on fresh paths until the tolerance holds with a margin, and without much to spare."""
        steps, shortened, passed = best.plan(_AIM * self.tol).steps, False, None
        most, first_try = best.most_steps(MOST_WORK), True
        for _ in range(MOST_CONFIRMATIONS):
            # An estimate from far fewer steps is rough, so the most that can be confirmed get one try.
            if steps > (_WORTH_A_TRY if first_try else 1) * most:
                raise self._out_of_reach(
                    best, f"it would take about {steps:.1e} steps at order {best.stepper.order}, too many to confirm"
                )
            steps, first_try = min(steps, most), first_try and steps < most
            self.report(f"Confirming order {best.stepper.order} with {steps:,} steps on fresh paths")
            found = best.measure(steps, CONFIRM_WORK, next(self._seeds))
            if found.sample.failed_in_truth:
                coupling.refuse_failures(found.sample)
            upper = found.upper
            best.learn(steps, min(upper, MOST_EXCESS * self.tol))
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
        return UnaffordableError(
            f"tol = {self.tol:g} is out of reach: {finding}. What limits it: {cause}. Raise tol, or shorten t."
        )
