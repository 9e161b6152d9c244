"""Finds the stepper and the tolerance with which adaptive steps reach an error soonest.

No forecast tells how many steps they take, so it runs them: on a few paths, at ever tighter tolerances. Each run
serves as the reference of those that took a third of its steps or fewer.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import LimitError
from ..runtime.checks import Floats
from ..runtime.failures import REASONS
from ..runtime.jobs import Job
from ..runtime.tolerance import LEAST_SHARE, Tolerance
from ..stepper import Stepper, compile
from . import goal as rules
from . import tolerances
from .choices import Choice
from .costs import adaptive_step_cost
from .coupling import Ends
from .damping import hidden_fluctuations, loses_a_mode
from .goal import Goal, Measurement, is_smooth, share_seen

# Probes
_PROBE_PATHS = 32
_LOOSEST = 4  # the first atol, in units of tol
_MOST_RTOL = 0.01
_FINER, _BARELY_FINER = 3.0, 1.5  # times the steps of a run, for another to be its reference
_ROOM_FOR_A_REFERENCE, _LEAST_ROOM = 16, 1000  # steps that a probe may take: times those that would lose, and more
# An atol above the size of a small state lets a path stray where it cannot go on. So it is cut after a failure.
_MOST_FAILED_RUNS, _AFTER_A_FAILURE = 6, 1 / 16
_HOPELESS = 30  # times the work that can be confirmed, as estimated from far fewer steps
_ROUGH_ORDER = 0.5
_LOST = 2  # times tol: the least error of a run that loses a mode
_WITHIN_REACH = 2  # times the cost of the fixed steps, which a relative tolerance may yet make up

# Further steppers
_HIGHER_ORDERS, _THEIR_Q = (1.5, 2.5, 3.5), [2, 0, 0]
_GROWTH = 8  # of a step's operations, from one of those orders to the next

# A model is stiff if even a very loose tolerance takes many steps, at this share of the best cost so far.
_VERY_LOOSE, _MANY_STEPS, _HELD_BACK = 0.1, 300, 0.25
_PLAINLY_STIFF = 200_000  # steps

# The confirmation
_REFINEMENT = 8
_AFFORDABLE = rules.MOST_WORK / rules.FEWEST_PATHS / _REFINEMENT  # the highest cost of a path that can be confirmed
_AIM, _CLOSE_ENOUGH = 0.9, 0.6  # of the error allowed. Steps come in powers of two, so the error is no smooth function.
_MOST_LOOSENING = 4
_DIGITS = 2


class _Offer(NamedTuple):
    """What a probe expects to meet the goal."""

    cost: float
    stepper: Stepper
    tolerance: Tolerance


class AdaptiveSearch:
    """`steppers` are compiled already: the pilot's, and then the best first. `to_beat` is the cost of fixed steps."""

    def __init__(self, goal: Goal, steppers: Sequence[Stepper], to_beat: float) -> None:
        self.goal, self.steppers, self.to_beat = goal, steppers, to_beat
        self.obstacle = "they would be too many to confirm"
        self.losing_cost: float | None = None
        self._seeds = goal.seeds(stream=1)
        self._probe_seed = next(self._seeds)
        self._best: _Offer | None = None
        self._size = 0.0  # of the end state, as the latest probe saw it

    def run(self) -> Choice | None:
        """None unless adaptive steps promise to be cheaper, and are confirmed."""
        self.goal.report("Trying adaptive steps")
        pilot, *others = self.steppers
        stability_cost = self._cost_of_stability(pilot)
        if stability_cost is None:
            return None
        if stability_cost < math.inf:
            self._consider([stepper for stepper in others if stepper.order >= 1] or [pilot])
        if stability_cost and (self._least_cost == math.inf or stability_cost >= _HELD_BACK * self._least_cost):
            self._consider_implicit()
        elif self._best and self._best.cost < self.to_beat:
            self._consider_higher_orders(self._best)
        if self._best and self._best.cost < self.to_beat:
            return self._confirmed(self._best)
        self.losing_cost = self._best.cost if self._best else None
        return None

    @property
    def _least_cost(self) -> float:
        return min(self.to_beat, self._best.cost if self._best else math.inf)

    def _cost_of_stability(self, stepper: Stepper) -> float | None:
        """Of explicit steps that need not be accurate; 0 if they are few, and None if no steps keep the paths alive."""
        _, ends = self._sound_run(stepper, self._tolerance(stepper, _VERY_LOOSE, _PLAINLY_STIFF))
        if ends.tally.failures:
            return math.inf if tolerances.is_spent(ends.tally) else None
        return ends.work * adaptive_step_cost(stepper) if ends.work > _MANY_STEPS else 0.0

    def _sound_run(self, stepper: Stepper, tolerance: Tolerance) -> tuple[Tolerance, Ends]:
        """The probe's paths at this tolerance; or at a tighter one, if that keeps them from failing."""
        for _ in range(_MOST_FAILED_RUNS):
            ends = self.goal.problem.ends(stepper, self._probe_job(stepper, tolerance))
            if not ends.tally.failures or tolerances.is_spent(ends.tally):
                return tolerance, ends
            tolerance = tolerance._replace(atol=_AFTER_A_FAILURE * tolerance.atol)
        self.obstacle = f"with them, paths {REASONS[ends.tally.failures[0].reason].what}"
        return tolerance, ends

    def _consider(self, steppers: Sequence[Stepper]) -> None:
        """The first shows whether the others, and a relative tolerance, are worth a probe."""
        self._probe(steppers[0], relative=False)
        if self._best is None or self._best.cost < _WITHIN_REACH * self.to_beat:
            self._probe(steppers[0], relative=True)
        if self._best and self._best.cost < _WITHIN_REACH * self.to_beat:
            for stepper in steppers[1:]:
                self._probe(stepper, relative=self._best.tolerance.rtol > 0)

    def _consider_implicit(self) -> None:
        self.goal.report("Trying implicit, adaptive steps, since the model is stiff")
        try:
            stepper = compile(self.goal.sde, scheme="implicit")
        except LimitError:
            return
        self._consider([stepper])

    def _consider_higher_orders(self, offer: _Offer) -> None:
        """Fixed steps that stability holds back favour low orders, and adaptive ones need not."""
        if not is_smooth(offer.stepper) or offer.stepper.accuracy.noise == "non-commuting":
            return
        highest = max(self.steppers, key=lambda stepper: stepper.order)
        for order in (order for order in _HIGHER_ORDERS if order > highest.order):
            cost = self._least_cost
            if _GROWTH * highest.counts["operations"] > rules.MOST_OPERATIONS:
                return
            self.goal.report(f"Trying order {order} with adaptive steps")
            try:
                highest = compile(self.goal.sde, order, q=_THEIR_Q)
            except LimitError:
                return
            self._probe(highest, relative=offer.tolerance.rtol > 0)
            if rules.WORTH_COMPILING * self._least_cost > cost:
                return

    def _probe(self, stepper: Stepper, relative: bool) -> None:
        """A relative tolerance equals the absolute one at the end state, and so is looser where the state is larger."""
        tol, step_cost, order = self.goal.tol, adaptive_step_cost(stepper), _order(stepper)
        rtol = min(_LOOSEST * tol / max(self._size, tol), _MOST_RTOL) if relative else 0.0
        ceiling = min(self._least_cost, _AFFORDABLE)
        most_steps = _LEAST_ROOM + int(min(_ROOM_FOR_A_REFERENCE * ceiling, _REFINEMENT * _AFFORDABLE) / step_cost)
        for tolerance, work, error in self._errors(stepper, self._tolerance(stepper, rtol, most_steps)):
            cost = work * step_cost * max(error / tol, 1) ** (1 / order)
            if error <= tol or work * step_cost > ceiling or cost > _HOPELESS * _AFFORDABLE:
                is_known = error <= tol or cost >= self.to_beat
                if is_known and (self._best is None or cost < self._best.cost):
                    self._best = _Offer(cost, stepper, tolerance._replace(max_steps=None))
                return

    def _errors(self, stepper: Stepper, tolerance: Tolerance) -> Iterator[tuple[Tolerance, float, float]]:
        """Ever tighter tolerances, each with its work and its error, for as long as those can be measured."""
        waiting: list[tuple[Tolerance, Ends]] = []
        is_last = False
        while not is_last:
            tolerance, ends = self._sound_run(stepper, tolerance)
            finer = _FINER
            if not ends.tally.failures:
                self._size = _rms(ends.x)
                is_last = tolerance.atol[0] <= LEAST_SHARE * max(self._size, self.goal.tol)
                finer = 0 if is_last else finer
            elif waiting and tolerances.is_spent(ends.tally):  # as when it begins to follow fast fluctuations
                (tolerance, ends), is_last, finer = waiting.pop(), True, _BARELY_FINER
            else:
                return
            while waiting and ends.work >= finer * waiting[0][1].work:
                looser, run = waiting.pop(0)
                error = _rms(run.x - ends.x) / share_seen(_order(stepper), ends.work / run.work)
                hidden = self._hidden(stepper, self._probe_job(stepper, tolerance), ends.x, ends.work)
                yield looser, run.work, math.hypot(error, hidden)
            waiting.append((tolerance, ends))
            tolerance = tolerances.halved(stepper, tolerance)

    def _confirmed(self, offer: _Offer) -> Choice | None:
        """Measures on fresh paths until the error is met with a margin, and without much to spare."""
        _, stepper, tolerance = offer
        tol, passed, loosened = self.goal.tol, None, False
        exponent = tolerances.local_order(stepper) / (tolerances.local_order(stepper) - 0.5)
        cost = offer.cost
        for _ in range(rules.MOST_CONFIRMATIONS):
            tolerance = tolerance._replace(rtol=_rounded(tolerance.rtol), atol=np.vectorize(_rounded)(tolerance.atol))
            self.goal.report(f"Confirming adaptive steps with {tolerances.named(tolerance)} on fresh paths")
            try:
                found = self._measured(stepper, tolerance, cost)
            except tolerances.FailingRunError:
                self.obstacle = "with them, some paths fail"
                break
            cost = float(found.sample.work[0]) * adaptive_step_cost(stepper)
            if failures := found.sample.tally_of_truth.failures:
                self.obstacle = f"with them, paths {REASONS[failures[0].reason].what}"
                break
            if found.upper <= tol:
                passed = self._choice(stepper, tolerance, found, cost)
            room = min(_MOST_LOOSENING, _LOOSEST * tol / tolerance.atol[0])
            if passed and (loosened or found.upper >= _CLOSE_ENOUGH * tol or room <= 1 / _AIM):
                break
            if not passed and cost > min(self.to_beat, _AFFORDABLE):
                self.losing_cost = cost
                break
            loosened, excess = found.upper <= tol, np.clip(found.upper / tol, 1 / rules.MOST_EXCESS, rules.MOST_EXCESS)
            tolerance = tolerances.scaled(tolerance, min((_AIM / excess) ** exponent, room))
        return passed

    def _measured(self, stepper: Stepper, tolerance: Tolerance, cost: float) -> Measurement:
        room = tolerances.room_for(_REFINEMENT * cost / adaptive_step_cost(stepper))
        problem, run = self.goal.problem, (stepper, tolerance._replace(max_steps=room))
        paths = int(np.clip(rules.CONFIRM_WORK / (_REFINEMENT * cost), rules.FEWEST_PATHS, rules.AMPLE_PATHS))
        job = problem.job(stepper, 1, paths, next(self._seeds))
        _, tightest = tolerances.tighter(problem, job, [run], stepper, _REFINEMENT)
        sample = tolerances.adaptive_errors(problem, job, [run], tolerances.tighter_run(problem, stepper, tightest))
        found = Measurement.of(sample, _order(stepper), sample.work_of_truth / sample.work[0])
        hidden = self._hidden(stepper, tolerances.at(job, tightest), sample.first_truths, sample.work_of_truth)
        return found._replace(error=math.hypot(found.error, hidden))

    def _hidden(self, stepper: Stepper, job: Job, ends: Floats, work: float) -> float:
        """The error that a run shares with this reference."""
        if loses_a_mode(stepper, job, ends, work, self.goal.tol):
            self.obstacle = "scheme='implicit' damps an oscillation that is larger than tol"
            return _LOST * self.goal.tol
        hidden = hidden_fluctuations(stepper, job, ends)
        if hidden > self.goal.tol:
            self.obstacle = f"scheme='implicit' damps fast fluctuations of about {hidden:.1g}, which is more than tol"
        return hidden

    def _choice(self, stepper: Stepper, tolerance: Tolerance, found: Measurement, cost: float) -> Choice:
        sample = found.sample
        spread = _rms(sample.first_truths - sample.first_truths.mean(axis=0))
        return Choice(
            stepper=stepper,
            work=float(sample.work[0]),
            cost=cost,
            error=found.error,
            stderr=found.stderr,
            paths=sample.paths,
            rtol=tolerance.rtol,
            atol=float(tolerance.atol[0]),
            doubts=tuple(found.doubts(self.goal, spread)),
        )

    def _tolerance(self, stepper: Stepper, rtol: float, max_steps: int | None = None) -> Tolerance:
        return Tolerance(rtol, np.full(stepper.sde.n, _LOOSEST * self.goal.tol), stepper.modes, max_steps)

    def _probe_job(self, stepper: Stepper, tolerance: Tolerance) -> Job:
        return tolerances.at(self.goal.problem.job(stepper, 1, _PROBE_PATHS, self._probe_seed), tolerance)


def _order(stepper: Stepper) -> float:
    return tolerances.local_order(stepper) - 0.5 if is_smooth(stepper) else _ROUGH_ORDER


def _rms(x: Floats) -> float:
    """Of the Euclidean norms of the rows."""
    return math.hypot(*x.ravel()) / math.sqrt(len(x))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
