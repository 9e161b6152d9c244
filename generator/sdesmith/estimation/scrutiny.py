"""Whether a sample can speak for the mean at all: it may miss a rare event, or have no variance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import listed
from ..runtime.checks import Floats
from .branches import Stakes
from .brownian import WAYS
from .rungs import Rung
from .schemes import Start

ENOUGH = 20  # paths on the rarer side of a branch
_LEAST_PATHS, _THOROUGH_PATHS = 2**10, 2**20
_MOST_SECONDS = 3.0  # that are spent on looking for what has not been seen
_NOTABLE = 0.3  # of the tolerance
Flags = NDArray[np.bool_]


class Verdict(NamedTuple):
    wants_more: Flags  # (k,)
    has_seen_it: Flags  # what it wants more of; then corrections need as many paths, to see it too
    doubts: dict[int, str]  # by expression, once more paths would cost too much


def scrutinised(base: Rung, start: Start, stakes: Stakes, tol: Floats) -> Verdict:
    tails, turns, paths = base.sums.tails, base.sums.turns, base.paths
    assert tails is not None and turns is not None
    nothing = np.zeros(len(tol), bool)
    if not start.is_random:
        return Verdict(nothing, nothing, {})
    is_affordable = paths < _LEAST_PATHS or 2 * base.points * base.seconds < _MOST_SECONDS
    may_go_on = is_affordable and paths < _THOROUGH_PATHS

    # What lies behind a branch that few paths took may add this much to the mean.
    hits = turns.rarer[:, None]
    is_rare = (hits < ENOUGH) & (stakes.sizes > 0)
    matters = is_rare & (2 * stakes.sizes * np.sqrt(hits + 1) / paths > _NOTABLE * tol)
    jump_matters = np.asarray((matters & stakes.are_jumps[:, None]).any(axis=0))
    events = [*start.ladder.kernel.manifest["events"], "stop"]
    rare_events = [name for name, count in zip(events, turns.events, strict=True) if count < ENOUGH]
    is_blank = (tails.unusual < ENOUGH) & (is_rare.any(axis=0) | bool(rare_events) | (tails.unusual > 0))
    is_unsure = (tails.unusual >= ENOUGH) & ~tails.look_light(base.mean, paths)

    wants_more = may_go_on & (is_unsure | is_blank | matters.any(axis=0) | bool(rare_events))
    wants_more |= is_affordable & (jump_matters | (is_blank & (ENOUGH * stakes.sizes.max(0, initial=0) > tol * paths)))
    has_seen_it = is_unsure | (is_blank & (tails.unusual > 0)) | (matters & (hits > 0)).any(axis=0)
    has_seen_it |= bool(((turns.events > 0) & (turns.events < ENOUGH)).any())

    doubts, is_heavy = {}, is_unsure & tails.look_heavy(base.mean, paths) & (tails.unusual > 8 * ENOUGH)
    exponents = tails.exponent(base.mean)
    for i in np.flatnonzero(~wants_more & (is_blank | jump_matters | is_heavy)).tolist():
        if is_blank[i] or jump_matters[i]:
            seen = int(tails.unusual[i] if is_blank[i] else hits[matters[:, i]].min())
            doubts[i] = _too_rare(seen, paths, rare_events)
        else:
            doubts[i] = (
                f"its variance looks infinite: the share of paths beyond x falls only as x^-{exponents[i]:.1f}, "
                "so no error bar holds, and the mean may not exist. Ask for a bounded expression, such as a "
                "probability or min(..., cap), or for `quantiles` of `statistics`."
            )
    return Verdict(wants_more, has_seen_it, doubts)


def _too_rare(seen: int, paths: int, events: list[str]) -> str:
    share = (seen + 2 * seen**0.5 + 3) / paths
    return (
        f"it hangs on an event that is too rare for the sample{f' ({listed(events)})' * bool(events)}: {seen} of "
        f"{paths:,} paths had it, so its probability is likely below {share:.1g}. Make it common with a drift "
        "towards it, and weigh each path by Girsanov's factor."
    )


def unseen_variance(rung: Rung, jumps: Floats) -> Floats:
    """Where a value can jump, scramblings that all agree prove only that few paths would differ."""
    return (jumps / (WAYS * rung.points)) ** 2
