"""Times entrants in turns and keeps the least time of each, since a machine's speed drifts."""

import math
import time
from collections.abc import Sequence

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
        # A short run is repeated, so that it is not timed only on caches that its rivals left cold.
        until = time.perf_counter() + _SAMPLE_SECONDS / 2
        while True:
            self._least = min(self._least, self._seconds())
            if time.perf_counter() > until:
                return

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


def take_turns(timers: Sequence[Timer], rounds: int) -> None:
    for _ in range(rounds):
        for timer in timers:
            timer.take_turn()
