"""Tells a person how far a job is, and how long it will take. It is the only part that reads a clock."""

import sys
import time
from collections import deque
from collections.abc import Callable

from .brownian import WAYS
from .multilevel import Multilevel

_LONG_SECONDS = 30.0
_SECONDS_FOR_A_FORECAST = 1.0
_FORECASTS = 3
_MUCH_LONGER = 3


class Watch:
    def __init__(self, plan: Multilevel, report: Callable[..., object], may_speak: bool, most_seconds: float) -> None:
        self._plan, self._report, self._may_speak = plan, report, may_speak
        self._began, self._most_seconds = time.monotonic(), most_seconds
        self._totals: deque[float] = deque(maxlen=_FORECASTS)  # a single one may rest on a pilot that was unlucky
        self._announced = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def has_time(self) -> bool:
        return self.seconds < self._most_seconds or not self._plan.has_figures

    def real_seconds(self, guessed: float) -> float:
        return guessed * self.seconds / self._plan.spent

    def expect(self, remaining: float) -> None:
        """So many guessed seconds of work are left."""
        self._totals.append(self._plan.spent + remaining)

    def goes_on(self) -> bool:
        if self._plan.has_figures:
            self.report()
        if self._may_speak and self._totals and self.seconds > _SECONDS_FOR_A_FORECAST:
            left = min(self.real_seconds(min(self._totals) - self._plan.spent), self._most_seconds - self.seconds)
            if left > max(_LONG_SECONDS, _MUCH_LONGER * self._announced):
                self._announced = left
                advice = "Ctrl-C gives the result so far, and a larger tol is quicker."
                print(f"estimate: this will take about {in_words(left)}. {advice}", file=sys.stderr, flush=True)
        return self.has_time

    def report(self, is_final: bool = False) -> None:
        plan = self._plan
        done = sum(WAYS * rung.points * plan.ladder.steps(rung.depth) for rung in plan.rungs.values())
        total = max(round(done * self._totals[-1] / plan.spent) if self._totals else 0, done + 1)
        self._report(done, done if is_final else total)


def in_words(seconds: float) -> str:
    units = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, size = next((entry for entry in units if seconds >= 2 * entry[1]), ("seconds", 1))
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
