"""Whether a sample can speak for the mean at all: it may miss a rare event, or have no variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listed
from ..runtime.checks import Floats
from ..runtime.events import restless_message
from ..runtime.failures import SPENT, explained
from ..runtime.tally import flagged
from .branches import Stakes
from .ladder import Ladder
from .rungs import Rung
from .schemes import Start

ENOUGH, PLENTY = 20, 256  # paths on the rarer side of a branch
_LEAST_PATHS, _THOROUGH_PATHS = 2**10, 2**20
_MOST_SECONDS = 3.0  # that are spent on looking for what has not been seen
_NOTABLE, _ROUNDING = 0.3, 1e-6  # of the tolerance
Flags = NDArray[np.bool_]
NO_VARIANCE = (
    "its variance looks infinite: a few paths carry the mean, if there is one, and no error bar holds. "
    "Ask for a probability, for min(..., cap), or for `quantiles` of `statistics`."
)


class PathsFail(str):
    """A doubt that a PathWarning tells of."""


class TooRare(str):
    """A doubt that too few paths have met what matters."""


class Verdict(NamedTuple):
    wants_more: Flags  # (k,)
    share_for_others: Floats  # of its paths, that a correction needs to see what it has seen too seldom
    doubts: dict[int, str]  # by expression, once more paths would cost too much


def scrutinised(base: Rung, start: Start, stakes: Stakes, tol: Floats, are_derivatives: Flags) -> Verdict:
    tails, turns, paths = base.sums.tails, base.sums.turns, base.paths
    assert tails is not None and turns is not None
    nothing = np.zeros(len(tol), bool)
    if not start.is_random:
        return Verdict(nothing, np.zeros(len(tol)), {})
    is_affordable = paths < _LEAST_PATHS or 2 * base.spent < _MOST_SECONDS
    may_go_on = is_affordable and paths < _THOROUGH_PATHS

    # What lies behind a branch that few paths took may add this much to the mean.
    hits = turns.rarer[:, None]
    is_rare = (hits < ENOUGH) & (stakes.sizes > 0)
    matters = is_rare & (2 * stakes.sizes * np.sqrt(hits + 1) / paths > _NOTABLE * tol)
    jump_matters = np.asarray((matters & stakes.are_jumps[:, None]).any(axis=0))
    events = [*start.ladder.kernel.manifest["events"], "stop"]
    rare_events = [name for name, count in zip(events, turns.events, strict=True) if count < ENOUGH]
    may_hide = start.has_branches or stakes.have_steps  # a branch that is not counted
    is_rounding = are_derivatives & (tails.magnitude > 0) & (tails.magnitude < _ROUNDING * tol)  # as of a conserved sum
    is_still = (tails.unusual < ENOUGH) & stakes.read_paths & ~is_rounding
    is_zero = may_hide & (tails.magnitude == 0)
    is_blank = is_still & (is_rare.any(axis=0) | bool(rare_events) | (tails.unusual > 0) | is_zero)
    is_unsure = (tails.unusual >= ENOUGH) & ~is_rounding & ~tails.look_light(base.mean, paths)

    wants_more = may_go_on & (is_unsure | is_blank | (is_still & may_hide) | matters.any(axis=0) | bool(rare_events))
    wants_more |= is_affordable & (jump_matters | (is_blank & (ENOUGH * stakes.sizes.max(0, initial=0) > tol * paths)))
    has_seen_it = (is_blank & (tails.unusual > 0)) | (matters & (hits > 0)).any(axis=0)
    has_seen_it |= bool(((turns.events > 0) & (turns.events < ENOUGH)).any())

    doubts, is_heavy = dict[int, str](), is_unsure & ~wants_more & (tails.unusual > PLENTY)
    is_heavy &= is_heavy.any() and tails.look_heavy(base.mean, paths)
    for i in np.flatnonzero(~wants_more & (is_blank | jump_matters | is_heavy)).tolist():
        if is_blank[i] or jump_matters[i]:
            seen = int(tails.unusual[i] if is_blank[i] else hits[matters[:, i]].min())
            doubts[i] = _too_rare(seen, paths, rare_events)
        else:
            doubts[i] = NO_VARIANCE
    return Verdict(wants_more, np.where(has_seen_it, 1, is_unsure / 4), doubts)


def _too_rare(seen: int, paths: int, events: list[str]) -> TooRare:
    share = 2 * (seen + 2 * seen**0.5 + 3) / paths  # a path may weigh more than 1
    return TooRare(
        f"it hangs on an event that is too rare for the sample{f' ({listed(events)})' * bool(events)}: {seen} of "
        f"{paths:,} paths had it, so its probability is likely below {share:.1g}. Make it common with a drift "
        "towards it, and weigh each path by Girsanov's factor."
    )


def failure_of(rung: Rung, steps: int) -> PathsFail:
    consequence = f"That is with {steps:,} steps, and the value leaves them out."
    told = (explained(each, rung.paths, consequence) for each in rung.sums.tally.failures if each.reason > SPENT)
    first = min((each.first_time for each in rung.sums.tally.failures), default=0)
    reason = (
        " ".join(told)
        or f"{rung.sums.tally.failed_paths:,} of {rung.paths:,} became non-finite, the first at t = {first:.6g}. "
        f"{consequence} If the solution should not blow up, declare `bounds` for a state that must stay in a range, "
        "or try `statistics` with rtol."
    )
    return PathsFail(f"paths fail. {reason}")


def unresolved(start: Start) -> str:
    stepper = start.ladder.probe.stepper
    return (
        f"no steps that can be afforded follow the model: {start.ladder.steps(start.resolved):,} of the scheme "
        f"{stepper.scheme!r} fail the check. Use `statistics` with rtol, whose steps adapt."
    )


def not_finite(rung: Rung, names: Sequence[str], wanted: Flags) -> InputError:
    lost = rung.sums.lost[0] * wanted
    return InputError(
        f"of: {names[lost.argmax()]} is not finite on {lost.max():,} of {rung.paths:,} paths, even on short steps, so "
        "it has no mean. Check its domain. A time is infinite until it has come: ask for min(stop_time, t) or "
        "min(first(event), t)."
    )


def restless_counts(rung: Rung, ladder: Ladder) -> dict[int, str]:
    """The expressions that hang on how often a path crosses a noisy threshold on which it was left."""
    manifest, found = ladder.kernel.manifest, dict[int, str]()
    for event in flagged(manifest["events"], rung.sums.tally.restless):
        adds_up = event in manifest["accumulating"]
        message = restless_message([event], "what it sets" if adds_up else "its count")
        concerned = (i for i in range(len(ladder.of.names)) if adds_up or ladder.of.counts(event, i))
        found |= dict.fromkeys(concerned, f"it has no limit as the steps shorten. {message}")
    return found
