"""Rough sample paths, on which `tune` learns the size of the operator terms and of the flow."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError, LimitError
from ..runtime.checks import Floats
from ..stepper import Stepper
from .coupling import ROUNDING, Problem
from .goal import UnsettledError

_TIMES, _PATHS = 48, 96
_MOST_DIRECTIONS = 4  # in which the end state is measured. With more states they are random, and right on average.
_NUDGE, _LEAST_SIZE = 1e-6, 1e-9  # of a state's size, which counts as at least this

_STABILITY_PATHS = 512
FIRST_STEPS, _MOST_DOUBLINGS = 16, 13
_AGREEMENTS = 2  # in a row, since two unstable runs can be of one size by chance
_TYPICAL = 0.9  # the quantile of the paths' sizes that has to settle
_LEAST_TOLERANCE = 20 * ROUNDING  # of that size


def stable_steps(problem: Problem, stepper: Stepper, tol: float, seed: int) -> int:
    """A number of steps at which no pilot path fails, and doubling which changes their size little."""
    job = problem.job(stepper, 1, None, seed)
    if not job.params.are_numbers or job.x0.ndim > 1:
        raise InputError("tune takes one x0, and one number for each parameter. Give typical values.")
    job, size, agreements = problem.job(stepper, 1, _STABILITY_PATHS, seed), math.inf, 0
    for steps in (FIRST_STEPS << doublings for doublings in range(_MOST_DOUBLINGS + 1)):
        final = problem.final(stepper, job, steps)
        before, size = size, float(np.quantile(abs(final).max(axis=1), _TYPICAL))
        agreements = agreements + 1 if np.isfinite(final).all() and abs(size - before) <= tol + min(size, before) else 0
        if agreements == _AGREEMENTS:
            if tol < _LEAST_TOLERANCE * size:
                raise LimitError(
                    f"tol = {tol:g} is out of reach: rounding limits it, since the state is of size {size:.3g} "
                    f"and doubles have 16 digits. Ask for {_LEAST_TOLERANCE * size:.0e} or more."
                )
            return steps >> _AGREEMENTS
    failed = np.isnan(final[:, 0]).sum()
    fault = f"{failed} of {job.paths} pilot paths fail" if failed else "The pilot paths do not settle"
    raise UnsettledError(
        f"{fault}, even with {steps:,} steps, so no fixed step will do. If the solution blows up, take an earlier t; "
        "if a state must stay in a range, as under a root, declare its `bounds`."
    )


class Pilot:
    """States along sample paths, and how a change of each moves the end state.

    `t` is (times, 1), `x` is (times, paths, n), and `flow` is (times, paths, directions, n). Each time is the middle of
    an interval, and `shares` (times, 1) are the intervals' shares of the whole.
    """

    def __init__(self, problem: Problem, stepper: Stepper, steps: int, seed: int) -> None:
        self.sde, self.length = stepper.sde, problem.length
        job, n = problem.job(stepper, 1, _PATHS, seed), stepper.sde.n
        self.params = job.params_at_saves(stepper.sde.inputs)
        edges = _edges(steps)
        marks = np.r_[0.0, (edges[:-1] + edges[1:]) / 2, 1.0]
        times, leg_steps = problem.start + problem.length * marks, np.ceil(steps * np.diff(marks)).astype(int).tolist()

        def after(leg: int, x: Floats) -> Floats:
            """Every call for a leg has the same noise."""
            part = replace(problem, start=float(times[leg]), end=float(times[leg + 1]))
            return part.final(stepper, replace(job, x0=x, first_step=sum(leg_steps[:leg])), leg_steps[leg]).copy()

        states = [after(0, job.x0)]
        for leg in range(1, len(leg_steps)):
            states.append(after(leg, states[-1]))

        # From the end backwards, through the derivative of each leg. Nudges go inwards, away from any bounds.
        flows = [np.broadcast_to(_directions(n, seed), (_PATHS, min(n, _MOST_DIRECTIONS), n))]
        for leg in range(len(leg_steps) - 1, 0, -1):
            x = states[leg - 1]
            nudges = _NUDGE * (abs(x) + np.nanstd(x, axis=0) + _LEAST_SIZE) * np.where(x > np.nanmean(x, axis=0), -1, 1)
            moves = ((after(leg, x + nudges * (np.arange(n) == i)) - states[leg]) / nudges[:, [i]] for i in range(n))
            flows.append(np.concatenate([flows[-1] @ move[..., None] for move in moves], axis=2))
        self.t, self.shares = times[1:-1, None], np.diff(edges)[:, None]
        self.x, self.flow = np.array(states[:-1]), np.array(flows[:0:-1])

    @property
    def amplification(self) -> float:
        """By how much, typically, a change early on has grown at the end time."""
        return float(np.nanmedian(np.linalg.norm(self.flow[0], axis=(1, 2))) / np.sqrt(self.sde.n))

    @property
    def spread(self) -> float:
        """How far apart the states are, over all times and paths."""
        return float(np.linalg.norm(np.nanstd(self.x, axis=(0, 1))))


def _edges(steps: int) -> Floats:
    """Equal intervals of [0, 1], but the last is halved down to a step: a stiff model keeps only its latest errors."""
    halvings = max(math.ceil(math.log2(steps / _TIMES)), 0)
    return np.concatenate([np.arange(_TIMES) / _TIMES, 1 - 0.5 ** np.arange(1, halvings + 1) / _TIMES, [1.0]])


def _directions(n: int, seed: int) -> Floats:
    if n <= _MOST_DIRECTIONS:
        return np.eye(n)
    signs: Floats = np.random.default_rng(seed).choice([-1.0, 1.0], (_MOST_DIRECTIONS, n))
    return signs / math.sqrt(_MOST_DIRECTIONS)
