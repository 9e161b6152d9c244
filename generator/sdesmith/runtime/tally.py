"""What the engine counted during a job, and the warnings that follow from that."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..errors import AccuracyWarning, PathWarning, give, listed
from .failures import Failure, explained, merged

_LAST_BIT = 63  # of the engine's sets of events, which stands for all later ones


def flagged(events: Sequence[str], bits: int) -> tuple[str, ...]:
    return tuple(name for i, name in enumerate(events) if bits >> min(i, _LAST_BIT) & 1) if bits else ()


class Tally(NamedTuple):
    failures: tuple[Failure, ...] = ()
    work: int = 0  # steps computed beyond the grid's; if they are adaptive, all
    shattered: int = 0  # fixed steps that Newton's method took only in many parts
    first_shattered: float = math.inf
    taken: int = 0  # steps of running paths; counted only in a model with bounds or roots
    replaced: int = 0
    overflowed: int = 0
    lost_switches: bool = False
    farthest: tuple[Any, ...] = ()  # of a checked job: that path's size, minus its row, and its numbers
    restless: int = 0  # a bit for each event that left a path on a noisy threshold
    unresolved: bool = False  # a condition or an extreme moved too fast for the finest pieces of a step
    latched: tuple[str, ...] = ()  # the events whose reset left their own condition true

    @classmethod
    def of(cls, outcome: Any, events: Sequence[str] = ()) -> "Tally":
        failures, *others, latched = outcome[-len(cls._fields) :]
        named = [Failure(why, paths, time, events[i] if i >= 0 else "") for why, paths, time, i in failures]
        return cls._make([merged(named) if named else (), *others, flagged(events, latched)])

    def __add__(self, other: Any) -> "Tally":
        return Tally(
            merged(self.failures + other.failures),
            self.work + other.work,
            self.shattered + other.shattered,
            min(self.first_shattered, other.first_shattered),
            self.taken + other.taken,
            self.replaced + other.replaced,
            self.overflowed + other.overflowed,
            self.lost_switches or other.lost_switches,
            max(self.farthest, other.farthest),
            self.restless | other.restless,
            self.unresolved or other.unresolved,
            tuple(sorted({*self.latched, *other.latched})),
        )

    @property
    def failed_paths(self) -> int:
        return sum(failure.paths for failure in self.failures)

    @property
    def fallback(self) -> float:
        return self.replaced / max(self.taken, 1)

    def warn(self, paths: int, consequence: str = "They are NaN from there on, and marked in `failed`.") -> None:
        """On behalf of the caller's caller."""
        give(self.alerts(paths, consequence), stacklevel=3)

    def alerts(self, paths: int, consequence: str) -> Iterator[Warning]:
        yield from (PathWarning(explained(failure, paths, consequence)) for failure in self.failures)
        if self.overflowed and not self.failures:  # a path that blows up overflows first, which is no news
            yield AccuracyWarning(
                f"A term of the scheme overflowed in {self.overflowed:,} of {self.taken:,} steps, which were "
                "taken at a lower order instead. High derivatives hold high powers: change the model's units so that "
                "its numbers are nearer to 1, or lower the order."
            )
        yield from self.alerts_of_the_model()

    def alerts_of_the_model(self) -> Iterator[Warning]:
        """Those that say nothing of how many paths they concern."""
        if self.unresolved:
            yield AccuracyWarning(
                "A condition or an extreme fluctuates far faster than the steps, so crossings and extremes "
                "may be wrong. Take a dt of at most 200 times its period or its time to relax, or watch something "
                "slow."
            )
        if self.latched:
            yield AccuracyWarning(
                f"{listed(self.latched)}: the event's `set` left its own condition true. It cannot happen "
                "again until that has turned false, so paths go on beyond the threshold. Set the state clear of the "
                "threshold, as due = 't + period' does; for a wall, use `bounds`. If this is meant, add a flag that "
                "`set` turns off, as in when = 'x >= 1 and armed == 1'."
            )
        if self.lost_switches:
            yield AccuracyWarning(
                "Not all the times at which a condition on time switches could be found: it switches over a "
                "thousand times in a step, or it holds a function whose range sdesmith cannot bound. A step that holds "
                "such a switch sees only one side of it. Take a smaller dt, write the condition more simply, or give "
                "the input as a `Hold`."
            )
