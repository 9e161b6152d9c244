"""Times entrants in turns and keeps the least time of each, since a machine's speed drifts."""

import math
import time
from collections.abc import Callable, Sequence

from .entrant import Entrant, Variant

PATHS = 4096
_SAMPLE_SECONDS = 0.05
_FEWEST_STEPS = 32


class Timer:
    """The time for PATHS paths of some number of steps: measured in full, or scaled up from a sample."""

    def __init__(self, entrant: Entrant, variant: Variant, steps: int) -> None:
        self.entrant, self.variant = entrant, variant
        self._paths, self._sample_steps = (PATHS, _FEWEST_STEPS) if entrant.vectorised else (1, 1024)
        self._least = min(self._seconds() for _ in range(3))  # the first compiles
        self.aim(steps)

    def aim(self, steps: int, longest: float = _SAMPLE_SECONDS) -> None:
        """Starts afresh, with the whole run if it takes at most `longest` seconds, else with a sample."""
        pace = self.pace
        self.steps, self._least, self._first_pace = steps, math.inf, pace
        if pace * PATHS * steps <= longest:
            self._paths, self._sample_steps = PATHS, steps
        elif self.entrant.vectorised:
            self._paths, self._sample_steps = PATHS, min(steps, max(_FEWEST_STEPS, int(_SAMPLE_SECONDS / pace / PATHS)))
        else:
            self._sample_steps = min(steps, int(_SAMPLE_SECONDS / pace) + 1)
            self._paths = min(PATHS, max(1, int(_SAMPLE_SECONDS / pace / self._sample_steps)))

    def take_turn(self) -> None:
        self._least = min(self._least, _least_in_a_turn(self._seconds))

    @property
    def pace(self) -> float:
        """Seconds for one step of one path."""
        return self._least / (self._paths * self._sample_steps) if self._least < math.inf else self._first_pace

    @property
    def seconds(self) -> float:
        return self.pace * PATHS * self.steps

    @property
    def scaled(self) -> bool:
        return (self._paths, self._sample_steps) != (PATHS, self.steps)

    def _seconds(self) -> float:
        started = time.perf_counter()
        self.entrant.run(self._paths, self._sample_steps, self.variant)
        return time.perf_counter() - started


class ShareTimer:
    """The time for a run that can be cut short: `run(share)` does about that share of it, and returns how much.

    It counts the CPU time of all threads, so that a busy machine does not decide which entries are dropped.
    """

    def __init__(self, run: Callable[[float], float], longest: float = _SAMPLE_SECONDS) -> None:
        self._run, self._share = run, 0.0
        run(0.0)  # compiles
        self.seconds = self._seconds()
        # A small share overstates the time, so the share that fits is found in stages.
        while self._share < 1 and (fitting := min(longest / self.seconds, 1.0)) >= min(2 * self._share, 1.0):
            self._share = fitting
            self.seconds = self._seconds()

    def take_turn(self) -> None:
        self.seconds = min(self.seconds, _least_in_a_turn(self._seconds))

    @property
    def scaled(self) -> bool:
        return self._share < 1

    def _seconds(self) -> float:
        started = time.process_time()
        done = self._run(self._share)
        self._share = max(self._share, done)
        return (time.process_time() - started) / done


def _least_in_a_turn(seconds: Callable[[], float]) -> float:
    """A short run is repeated, so that it is not timed only on caches that its rivals left cold."""
    until = time.perf_counter() + _SAMPLE_SECONDS / 2
    least = seconds()
    while time.perf_counter() < until:
        least = min(least, seconds())
    return least


def take_turns(timers: Sequence[Timer | ShareTimer], rounds: int) -> None:
    for _ in range(rounds):
        for timer in timers:
            timer.take_turn()
