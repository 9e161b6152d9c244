"""A compiled stepper that `tune` considers, and the measuring of its error."""

import math
from typing import NamedTuple

import numpy as np

from ..stepper import compile
from . import coupling
from .coupling import Errors, Problem
from .prospects import Plan, Prospect, Q, step_cost

FEWEST_PATHS, _MOST_PATHS = 128, 32768
# How many times finer the reference is: where the error falls quickly, and where it may not.
_REFINEMENT, _SLOW_REFINEMENT = 8, 16
_LEAST_ROUGH_ORDER = 0.25  # at a bound, a kink or a stop
_STEPS_AFTER_A_FAILURE = 4  # times as many
_LEAST_ERROR, _MOST_ERROR = 1e-100, 1e100  # so that squares are positive and finite


class Measurement(NamedTuple):
    """Corrected for the error of the reference itself."""

    error: float
    stderr: float
    sample: Errors


class Candidate:
    """It is measured against itself on far shorter steps, which together hold far more modes."""

    def __init__(self, problem: Problem, prospect: Prospect, q: Q, least_reference: int) -> None:
        self.problem, self.prospect, self.q, self._least_reference = problem, prospect, q, least_reference
        self.stepper = stepper = compile(prospect.sde, prospect.order, q=q)
        sde, accuracy = stepper.sde, stepper.accuracy
        self.is_smooth = not (sde.bounds or sde.stop is not None or accuracy.kinks or accuracy.singular)
        self._refinement = _REFINEMENT if self.is_smooth and stepper.asymptotic_order >= 1 else _SLOW_REFINEMENT
        self._step_cost, self._order = step_cost(stepper.counts), stepper.order

    def plan(self, tol: float) -> Plan:
        return self.prospect.plan(self.q, tol)

    def normals(self, steps: int) -> int:
        """Of one path in a measurement."""
        return self._finest(steps) * self.stepper.sde.m * self.stepper.modes

    def work(self, steps: int) -> float:
        """Of one path in a measurement, in normals."""
        return self._finest(steps) * self._step_cost + self.normals(steps)

    def survey(self, steps: int, work: float, seed: int) -> None:
        """Measures the error, and how fast it falls, at about these steps or as many as the work allows."""
        affordable = int(work / (FEWEST_PATHS * self._refinement * self._step_cost))
        steps = 2 * max(math.ceil(min(steps, affordable) / 2), 1)
        errors = self._errors([steps, steps // 2], work, seed)
        while not np.isfinite(errors.rms[0]) and _STEPS_AFTER_A_FAILURE * steps <= affordable:
            steps *= _STEPS_AFTER_A_FAILURE
            errors = self._errors([steps, steps // 2], work, seed)

        fine, coarse = (
            self.prospect.unexplained(self.q, count, _bounded(error) ** 2)
            for count, error in zip(errors.steps, errors.rms, strict=True)
        )
        nominal = self.stepper.order
        least = nominal if self.is_smooth else _LEAST_ROUGH_ORDER
        self._order = min(max(0.5 * math.log2(coarse / fine), least), nominal + 0.5)
        self.learn(steps, float(errors.rms[0]))
        self.learn(steps, self._corrected(errors).error)

    def measure(self, steps: int, work: float, seed: int) -> Measurement:
        return self._corrected(self._errors([steps], work, seed))

    def learn(self, steps: int, error: float) -> None:
        self.prospect.learn(self.q, self._step_cost, steps, _bounded(error) ** 2, self._order)

    def _finest(self, steps: int) -> int:
        return steps * max(self._refinement, math.ceil(self._least_reference / steps))

    def _errors(self, counts: list[int], work: float, seed: int) -> Errors:
        problem, finest = self.problem, self._finest(counts[0])
        paths = int(np.clip(work / self.work(counts[0]), FEWEST_PATHS, _MOST_PATHS))
        runs, truth = [(self.stepper, count) for count in counts], coupling.finer_run(problem, self.stepper, finest)
        return coupling.coupled_errors(problem, runs, finest, truth, paths, seed)

    def _corrected(self, errors: Errors) -> Measurement:
        """The reference has a share of the same error, which hides that much of it.

        Below order 1 the error is random, and the squares subtract. Above, it may be systematic, which is worse.
        """
        steps = int(errors.steps[0])
        order = self.prospect.local_order(self.q, steps)
        share = (steps / self._finest(steps)) ** order
        seen = 1 - share if order >= 1 else math.sqrt(1 - share**2)
        return Measurement(float(errors.rms[0]) / seen, float(errors.stderr[0]) / seen, errors)


def _bounded(error: float) -> float:
    return min(max(float(error), _LEAST_ERROR), _MOST_ERROR)
