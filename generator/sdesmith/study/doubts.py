"""Reasons not to believe a convergence study, each as the text of a warning."""

from collections.abc import Iterator
from typing import Any

from ..errors import listed
from ..stepper import Stepper
from .biases import LEAST_RANGE
from .coupling import FEW, ROUNDING, Errors
from .curves import Convergence

_NOTABLE = 0.5  # of the least error, for that of the reference
_WELL_ABOVE_ROUNDING = 100 * ROUNDING
_CLEARLY_BELOW = 0.3  # its order
_MOST_ABOVE_ITS_ORDER = 1.25  # simple noise can gain a scheme half an order, and chance a little more


def remedy_for(result: Convergence) -> str:
    return "Start from more steps." if result.rtol is None else "Start from a tighter tolerance."


def doubts_of_errors(result: Convergence, errors: Errors, names: Any, hidden: float) -> Iterator[str]:
    telling = result.error > ROUNDING * errors.scale
    shares = errors.share_of_the_few[: len(names)]
    remedy = remedy_for(result)
    if not telling.all():
        yield f"With {listed(names[~telling])} the error is only rounding, so the fit leaves it out."
    if result.paths >= 10 * FEW and (dominated := telling & (shares > 0.5)).any():
        yield (
            f"With {listed(names[dominated])} a few paths dominate the RMS error: {FEW} of "
            f"{result.paths:,} hold up to {shares[dominated].max():.0%} of its square. Use more paths, "
            "or read the median."
        )
    if (wild := result.error > 10 * errors.scale).any() and errors.scale:
        yield f"With {listed(names[wild])} the error dwarfs the solution, as in a stiff model. {remedy}"
    if hidden > max(_NOTABLE * result.error.min(), _WELL_ABOVE_ROUNDING * errors.scale):
        yield (
            f"The reference damps fast fluctuations of about {hidden:.2g}, as the runs do. So the errors leave them "
            "out, and no true error is much below that. Only steps as short as they are can follow them; "
            "scheme='trapezoid' keeps their variance on longer ones."
        )
    elif telling.all() and result.reference_error > _NOTABLE * result.error.min():
        yield (
            f"The reference is too coarse: doubling its step moves it by {result.reference_error:.2g}, and the least "
            f"error is {result.error.min():.2g}. Raise `refine`. If the errors are huge, the steps are unstable, or "
            f"the model is chaotic. {remedy}"
        )


def doubts_of_means(result: Convergence, errors: Errors, hidden: float) -> Iterator[str]:
    if hidden > max(_NOTABLE * errors.rms[: len(result.steps)].min(), _WELL_ABOVE_ROUNDING * errors.scale):
        yield (
            f"The reference damps fast fluctuations of about {hidden:.2g} in the states, as the runs do. If a mean "
            "depends on them, as a variance does, its true bias is larger than the one shown. scheme='trapezoid' keeps "
            "their variance."
        )
    if result.rtol is not None:
        yield from doubts_of_tolerances(result)


def doubts_of_tolerances(result: Convergence) -> Iterator[str]:
    if result.work.max() < LEAST_RANGE * result.work.min() and result.error.any():
        yield (
            f"Every tolerance takes about {result.work.mean():,.0f} steps, so there is no order to fit. Either dt, or "
            "the stability of a stiff model, sets their length, or the longest step is good enough. Give tighter "
            "tolerances; for a stiff model, use scheme='implicit'."
        )


def doubts_of_counts(result: Convergence, errors: Errors, stepper: Stepper) -> Iterator[str]:
    if result.order > result.nominal_order + _MOST_ABOVE_ITS_ORDER:
        yield (
            f"The fitted order, {result.order:.2f}, is far above the scheme's {result.nominal_order}. The longest "
            "steps are likely unstable, and their results nonsense. Start from more steps."
        )
    if stepper.kernel.manifest["switches"] and result.order < stepper.asymptotic_order - _CLEARLY_BELOW:
        yield (
            "If a switch in time falls inside a step, each run draws for itself what the Brownian path does up to it. "
            "That chance counts as error here, so the true errors are smaller, and the true order may be higher. "
            "Choose counts whose steps land on the switches, or give tolerances."
        )
    if stepper.sde.events and result.order < stepper.asymptotic_order - _CLEARLY_BELOW:
        yield (
            "Each run draws for itself what the Brownian path does inside a step with an event, and whether it crosses "
            "a threshold there. That chance counts as error here, though it leaves means and laws right. Give "
            "tolerances, whose runs share the whole path."
        )
    halved = [count for count, tally in zip(result.steps, errors.tallies, strict=False) if tally.work]
    if halved and not (stepper.sde.events or stepper.sde.track):  # whose pieces of steps are work too
        yield (
            f"With {listed(halved)} steps, some were halved because Newton's method failed, which `work` counts. Each "
            "run draws for itself what the Brownian path does inside those, and that chance counts as error here. "
            "Start from more steps, or give tolerances, whose runs share the whole path."
        )


def doubts_of_aliasing(result: Convergence, errors: Errors, aliased: float) -> Iterator[str]:
    if aliased > max(result.error.min(), 4 * result.reference_error, _WELL_ABOVE_ROUNDING * errors.scale):
        yield (
            f"On steps that do not divide its own, the reference moves by {aliased:.2g}. So a periodic signal is in "
            "step with all these grids, and the errors mean nothing. Take several steps for each of its periods."
        )
