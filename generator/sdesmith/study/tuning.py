"""Finds the stepper and the steps, fixed or adaptive, that reach a tolerance soonest."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, InputError, listed
from ..model import SDE
from ..runtime import checks
from ..stepper import checked_model
from .adaptive_search import AdaptiveSearch
from .choices import Trial, Tuning
from .coupling import Problem
from .fixed_search import FixedSearch
from .goal import Goal, UnaffordableError, UnsettledError

__all__ = ["Trial", "Tuning", "tune"]  # older pickles look for the classes here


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
    adaptive: bool = True,
) -> Tuning:
    """The cheapest fixed steps found for an RMS error of at most `tol` at the end time, and adaptive ones if they pay.

    Args:
        t: the end time, or [start, end].
        tol: the absolute error allowed, in the Euclidean norm of the state.
        report: is called with a line of text as each stage begins.
        adaptive: whether to try adaptive steps too; for a stiff model, with scheme="implicit".
    """
    problem, tol = Problem.checked(t, x0, params, threads), checks.number(tol, "tol", positive=True)
    goal = Goal(checked_model(sde), problem, tol, checks.seed_or_fresh(seed), report or (lambda _: None))
    _refuse_events(goal.sde)
    adaptive, search = checks.flag(adaptive, "adaptive"), FixedSearch(goal)
    try:
        fixed, obstacle = search.run(), None
    except (UnsettledError, UnaffordableError) as error:
        if not adaptive:
            raise
        fixed, obstacle = None, error

    other = AdaptiveSearch(goal, search.steppers, fixed.cost if fixed else math.inf)
    found = other.run() if adaptive else None
    if obstacle and not found:
        raise type(obstacle)(f"{obstacle} Adaptive steps do not help: {other.obstacle}.") from None

    for kind, choice in (("fixed", fixed), ("adaptive", found)):
        for doubt in choice.doubts if choice else ():
            warnings.warn(f"{doubt} This is about the {kind} steps." if found else doubt, AccuracyWarning, stacklevel=2)
    cost = found.cost if found else other.losing_cost
    return Tuning(
        fixed=fixed,
        adaptive=found,
        seed=goal.seed,
        trials=search.trials,
        adaptive_cost=cost / fixed.cost if fixed and cost else None,
        out_of_reach=str(obstacle or ""),
        tuned_for={"x0": x0, "params": params},
    )


def _refuse_events(sde: SDE) -> None:
    if sde.events or sde.track:
        raise InputError(
            f"tune forecasts the error from the drift and the noise, and cannot allow for events or tracks: "
            f"{listed([*sde.events, *sde.track])}. Tune the model without them, which is "
            "sde.replace(events=None, track=None), and compare what you need of the whole model at dt and dt/2. For "
            "errors path by path, give `convergence` tolerances."
        )
