"""The outcome of a race, as plain data that is fit for JSON."""

import math
from dataclasses import dataclass

from .timing import PATHS


@dataclass(frozen=True)
class Point:
    steps: int
    error: float
    paths: int


@dataclass
class Row:
    library: str
    solver: str
    layout: str
    detail: str
    steps: int
    steps_extrapolated: bool
    error: float  # measured for sdesmith; for a peer the tolerance, at which its steps were read off its curve
    error_relative_stderr: float
    error_paths: int
    seconds: float  # for PATHS paths
    seconds_scaled: bool  # up from fewer paths or steps
    seconds_per_path_step: float
    curve: list[Point]
    setup_seconds: float | None = None  # measured for the fastest row of each library

    @property
    def name(self) -> str:
        return f"{self.library} {self.solver}" + (f", {self.layout}" if self.layout else "")


@dataclass
class Result:
    model: str
    tolerance: float
    q: dict[str, int]
    tuning_seconds: float
    sdesmith: Row
    peers: list[Row]  # the fastest first
    absent: dict[str, str]  # library → why
    very_first_seconds: float | None = None  # sdesmith's setup on a machine that has no engine yet

    def best(self, library: str, layout: str | None = None) -> Row | None:
        return next((row for row in self.peers if row.library == library and layout in (None, row.layout)), None)

    def leaders(self) -> list[Row]:
        """The fastest row of each library."""
        return [row for row in self.peers if row is self.best(row.library)]

    def paths_to_catch_up(self, peer: Row, own_setup_seconds: float) -> int | None:
        """From how many paths sdesmith is done first, setting up included. None if it is the slower for each path."""
        gain = (peer.seconds - self.sdesmith.seconds) / PATHS
        return max(math.ceil((own_setup_seconds - (peer.setup_seconds or 0)) / gain), 1) if gain > 0 else None
