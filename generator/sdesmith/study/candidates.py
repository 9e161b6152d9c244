"""A compiled stepper that `tune` considers, and the measuring of its error."""

import math

import numpy as np

from ..stepper import compile
from . import coupling
from .costs import step_cost
from .coupling import MOST_NORMALS_IN_A_PATH, Errors, Problem
from .goal import AMPLE_PATHS, FEWEST_PATHS, Measurement, is_smooth
from .prospects import Plan, Prospect, Q

_MOST_PATHS = 32768
_PRECISION = 0.007  # the relative standard error beyond which more than ample paths are not worth their time
# How many times finer the reference is: where the error falls quickly, and where it may not.
_REFINEMENT, _SLOW_REFINEMENT = 8, 16
_LEAST_ROUGH_ORDER = 0.25  # at a bound, a kink or a stop
_LEAST_TIMED_REFERENCE = 4096  # steps, since a model that reads the time may hold a brief pulse
_WIDE_RANGE = (1, 2, 4, 8, 16, 32)
_STEPS_AFTER_A_FAILURE = 4  # times as many
_LEAST_ERROR, _MOST_ERROR = 1e-100, 1e100  # so that squares are positive and finite


class Candidate:
    """It is measured against itself on far shorter steps, which together hold far more modes."""

    def __init__(self, problem: Problem, prospect: Prospect, q: Q, least_reference: int) -> None:
        self.problem, self.prospect, self.q, self._least_reference = problem, prospect, q, least_reference
        self.stepper = stepper = compile(prospect.sde, prospect.order, q=q)
        self.is_smooth = is_smooth(stepper)
        self._refinement = _REFINEMENT if self.is_smooth and stepper.asymptotic_order >= 1 else _SLOW_REFINEMENT
        self._step_cost, self._order = step_cost(stepper.counts), stepper.order
        self._normals, self._enough_paths = stepper.sde.m * stepper.modes, AMPLE_PATHS
        self._squares: dict[int, float] = {}  # by the number of steps

    def plan(self, tol: float) -> Plan:
        return self.prospect.plan(self.q, tol)

    def most_steps(self, work: float) -> int:
        """At which the error can be measured with this work, in normals."""
        normals = self._refinement * self._normals
        return int(
            min(work / FEWEST_PATHS / (self._refinement * self._step_cost + normals), MOST_NORMALS_IN_A_PATH / normals)
        )

    def survey(self, steps: int, work: float, seed: int) -> None:
        """Measures the error, and how fast it falls, at about these steps or as many as the work allows."""
        affordable = self.most_steps(work)
        steps = max(min(steps, affordable), 1)
        # The order of a rough model is unknown and its errors are noisy, so fitting it takes a wide range of steps.
        divisors = _WIDE_RANGE if not self.is_smooth and steps >= _WIDE_RANGE[-1] * self._least_reference else (1, 2)
        steps += -steps % divisors[-1]
        while True:
            errors = self._errors([steps // divisor for divisor in divisors], work, seed)
            if np.isfinite(errors.rms[0]) or _STEPS_AFTER_A_FAILURE * steps > affordable:
                break
            steps *= _STEPS_AFTER_A_FAILURE

        self._note(errors)
        self.learn(steps, float(errors.rms[0]))  # which gives the local order that the correction needs
        self.learn(steps, self._corrected(errors).error)

    def measure(self, steps: int, work: float, seed: int) -> Measurement:
        errors = self._errors([steps], work, seed)
        self._note(errors)
        return self._corrected(errors)

    def learn(self, steps: int, error: float) -> None:
        self.prospect.learn(self.q, self._step_cost, steps, _bounded(error) ** 2, self._order)

    def _note(self, errors: Errors) -> None:
        """Fits the order of what is not truncation, to all that was measured. A smooth model has at least its own."""
        for steps, error in zip(errors.steps.tolist(), errors.rms.tolist(), strict=True):
            if math.isfinite(error):
                self._squares[steps] = self.prospect.unexplained(self.q, steps, _bounded(error) ** 2)
        if len(self._squares) > 1:
            slope = np.polyfit(np.log(list(self._squares)), np.log(list(self._squares.values())), 1)[0]
            nominal = self.stepper.order
            self._order = float(np.clip(-slope / 2, nominal if self.is_smooth else _LEAST_ROUGH_ORDER, nominal + 0.5))

    def _finest(self, steps: int) -> int:
        least = max(self._least_reference, _LEAST_TIMED_REFERENCE if self.prospect.reads_time else 0)
        return steps * max(self._refinement, math.ceil(least / steps))

    def _errors(self, counts: list[int], work: float, seed: int) -> Errors:
        problem, finest = self.problem, self._finest(counts[0])
        paths = int(np.clip(work / (finest * (self._step_cost + self._normals)), FEWEST_PATHS, self._enough_paths))
        runs, truth = [(self.stepper, count) for count in counts], coupling.finer_run(problem, self.stepper, finest)
        errors = coupling.coupled_errors(problem, runs, finest, truth, paths, seed)
        with np.errstate(all="ignore"):
            enough = np.nan_to_num(paths * (errors.stderr[0] / errors.rms[0] / _PRECISION) ** 2, nan=_MOST_PATHS)
        self._enough_paths = int(np.clip(enough, AMPLE_PATHS, _MOST_PATHS))
        return errors

    def _corrected(self, errors: Errors) -> Measurement:
        steps = int(errors.steps[0])
        return Measurement.of(errors, self.prospect.local_order(self.q, steps), self._finest(steps) / steps)


def _bounded(error: float) -> float:
    return min(max(float(error), _LEAST_ERROR), _MOST_ERROR)
