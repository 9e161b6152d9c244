"""Finds the coarsest setting at which an entry reaches the error, and the fastest entry of a kind."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..timing import ShareTimer
from .entry import Entry, Trial

_NEAR_ENOUGH = 0.94  # of the error allowed
_AIM = 0.98
_NARROW = 1.04  # a bracket of steps; one of tolerances may be this to the fourth power, as steps follow them slowly
_MOST_TRIALS = 9
_HOPELESS = 1.5  # times the leader's time, while still short of the error
_CLEAR_GAIN = 0.97


@dataclass
class Standing:
    entry: Entry
    fineness: float
    trial: Trial | None  # None if the error was not measured
    timer: ShareTimer

    @property
    def reached(self) -> bool:
        """If not, its time is a lower bound."""
        return self.trial is not None and self.trial.error <= self.entry.case.error

    @property
    def seconds_to_reach(self) -> float:
        return self.timer.seconds if self.reached else math.inf


def timed(entry: Entry, fineness: float, trial: Trial | None, **options: float) -> Standing:
    timer = ShareTimer(lambda share: entry.run(fineness, share), **options)
    return Standing(entry, fineness, trial, timer)


def settle(entry: Entry, fineness: float, paths: int, to_beat: float = math.inf) -> Standing:
    """Goes on from this fineness until the error is just within the one allowed, or the entry is hopeless."""
    allowed, trials = entry.case.error, {}
    for _ in range(_MOST_TRIALS):
        fineness = entry.allowed(fineness)
        if fineness in trials:
            break
        trial = trials[fineness] = entry.trial(fineness, paths)
        if _NEAR_ENOUGH * allowed <= trial.error <= allowed:
            break
        if to_beat < math.inf and all(tried.error > allowed for tried in trials.values()):
            standing = timed(entry, fineness, trial)
            if standing.timer.seconds > _HOPELESS * to_beat:
                return standing
        fineness = _next_fineness({key: tried.error / allowed for key, tried in trials.items()}, entry.adaptive)
    best = min((key for key, trial in trials.items() if trial.error <= allowed), default=max(trials))
    return timed(entry, best, trials[best])


def _next_fineness(misses: dict[float, float], adaptive: bool) -> float:
    """By the secant on logarithmic axes. `misses` has the errors as multiples of the one allowed."""
    within = min((key for key, miss in misses.items() if miss <= 1), default=math.inf)
    short = max((key for key, miss in misses.items() if miss > 1 and key < within), default=0.0)
    if short and within < math.inf:
        if within / short < _NARROW ** (4 if adaptive else 1):
            return within
        place = math.log(misses[short] / _AIM) / math.log(misses[short] / misses[within])
        return short * (within / short) ** (min(max(place, 0.15), 0.9) if math.isfinite(place) else 0.5)

    last, *others = sorted(misses, reverse=bool(short))
    order, longest_stride = (0.8, 30.0) if adaptive else (3.0, 3.0)
    if not math.isfinite(misses[last]):
        return last * math.sqrt(longest_stride)
    if others and math.isfinite(misses[others[0]]):
        measured = math.log(misses[others[0]] / misses[last]) / math.log(last / others[0])
        order = min(max(measured, order / 3), 2 * order)
    return last * min(max((misses[last] / _AIM) ** (1 / order), 1 / longest_stride), longest_stride)


def fastest_first(
    entries: Iterable[Entry], paths: int, of_interest: float, report: Callable[[Standing], object]
) -> list[Standing]:
    """Each entry at its best fineness. If the leader's seconds are under those `of_interest`, its neighbours too."""
    standings: dict[Entry, Standing] = {}

    def enter(entry: Entry, fineness: float) -> Standing:
        times = [standing.seconds_to_reach for standing in standings.values()]
        to_beat = min(*times, of_interest) if times else math.inf
        standing = standings[entry] = settle(entry, fineness, paths, to_beat)
        if standing.reached:
            standing.timer.take_turn()
        report(standing)
        return standing

    def ranked() -> list[Standing]:
        return sorted(standings.values(), key=lambda standing: (standing.seconds_to_reach, standing.timer.seconds))

    for entry in entries:
        enter(entry, entry.first_fineness)
    leader = ranked()[0]
    polish = leader.seconds_to_reach < of_interest
    while polish and (untried := [entry for entry in leader.entry.neighbours() if entry not in standings]):
        rival = enter(untried[0], leader.fineness)
        if rival.seconds_to_reach < _CLEAR_GAIN * leader.seconds_to_reach:
            leader = rival
    return ranked()
