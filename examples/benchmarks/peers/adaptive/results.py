"""The outcome of a race of adaptive steps, as plain data that is fit for JSON."""

import math
from dataclasses import dataclass

from ..formats import duration, whole
from ..targets import Case
from .search import Standing


@dataclass(frozen=True)
class Row:
    library: str
    solver: str
    tolerance: float | None  # None for fixed steps
    steps: int  # that a path computed on average, rejected ones included
    error: float | None  # None if it was not measured, or a path failed
    error_paths: int
    reached: bool  # if not, `seconds` is a lower bound
    seconds: float  # for PATHS paths
    seconds_scaled: bool  # up from fewer paths or steps
    final: bool  # or out after the survey, whose timings are brief

    @classmethod
    def of(cls, standing: Standing, final: bool = True) -> "Row":
        entry, trial, timer = standing.entry, standing.trial, standing.timer
        return cls(
            library=entry.library,
            solver=entry.name,
            tolerance=1 / standing.fineness if entry.adaptive else None,
            steps=round(trial.steps if trial else standing.fineness),
            error=trial.error if trial and math.isfinite(trial.error) else None,
            error_paths=len(trial.final) if trial else 0,
            reached=standing.reached,
            seconds=timer.seconds,
            seconds_scaled=timer.scaled,
            final=final,
        )

    @property
    def adaptive(self) -> bool:
        return self.tolerance is not None

    @property
    def stepping(self) -> str:
        return f"tolerance {self.tolerance:.1e}" if self.adaptive else "fixed"

    @property
    def error_text(self) -> str:
        if self.error is None:
            return "paths fail" if self.error_paths else "not measured"
        return f"{self.error:.2e} ({self.error_paths:,})"

    def marked(self, figure: str) -> str:
        return "over " * (not self.reached) + figure + "‡" * self.seconds_scaled

    def __str__(self) -> str:
        figures = f"{whole(self.steps)} steps, error {self.error_text}, {self.marked(duration(self.seconds))}"
        return f"{self.library} {self.solver}, {self.stepping}: {figures}"


@dataclass(frozen=True)
class Agreement:
    """Of the end states of Diffrax's reference and sdesmith's, in the Euclidean norm."""

    distance: float  # between the means
    stderr: float
    own_spread: float
    peer_spread: float
    holds: bool


@dataclass(frozen=True)
class Outcome:
    case: Case
    rows: list[Row]
    agreement: Agreement | None

    def best(self, library: str, adaptive: bool | None = None) -> Row | None:
        """Of the finalists. One that fell short of the error counts with its lower bound."""
        rows = (row for row in self.rows if row.final and row.library == library and adaptive in (None, row.adaptive))
        return min(rows, key=lambda row: row.seconds, default=None)
