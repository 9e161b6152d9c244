"""Strong errors of any entrant, against one far finer run on the same Brownian paths."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import sdesmith

from .entrant import Entrant, Floats
from .equations import END_TIME, Equations

_NORMALS_AT_A_TIME = 2**21


@dataclass
class Curve:
    """An entrant's squared errors at the end time: for each number of steps, one for each path."""

    squares: dict[int, Floats] = field(default_factory=dict)

    def add(self, steps: int, squares: Floats) -> None:
        self.squares[steps] = np.append(self.squares.get(steps, []), squares)

    def error(self, steps: int) -> float:
        return math.sqrt(self.squares[steps].mean())

    def relative_stderr(self, steps: int) -> float:
        squares = self.squares[steps]
        return float(squares.std() / squares.mean() / (2 * math.sqrt(len(squares))))

    def paths(self, steps: int) -> int:
        return len(self.squares[steps])

    @property
    def counts(self) -> list[int]:
        """The numbers of steps at which no path blew up."""
        return sorted(steps for steps, squares in self.squares.items() if squares.max() < 1e6)


class Yardstick:
    def __init__(self, equations: Equations, seed: int) -> None:
        self.seed = seed
        # Where the noise does not commute, truncated Lévy areas dominate the error at any order.
        order, q = (2.5, {"00": 4, "10": 4, "01": 4}) if equations.commuting else (1.5, {"00": 32, "000": 1})
        self.reference = sdesmith.compile(equations.sde, order, q=q)

    def block(self, finest: int, first_path: int, paths: int) -> "Block":
        return Block(self.reference, self.seed, finest, first_path, paths)


class Block:
    """Some Brownian paths, drawn on `finest` steps, and the reference's end states on them."""

    def __init__(self, reference: sdesmith.Stepper, seed: int, finest: int, first_path: int, paths: int) -> None:
        self._finest, self._first_path, self._paths, self._m = finest, first_path, paths, reference.sde.m
        self._draw: Callable[..., Floats] = lambda **where: reference.noise(seed=seed, steps=finest, **where)
        self._truth = reference.solve(
            END_TIME, END_TIME / finest, paths=paths, seed=seed, first_path=first_path, threads=1, progress=False
        ).final
        self._kept: dict[tuple[int, int], dict[int, Floats]] = {}

    def squared_errors(self, entrant: Entrant, steps: int, most_steps: int) -> Floats:
        """`steps` divides `most_steps`, the most that will be asked for, which divides the finest grid."""
        paths = min(self._paths, entrant.most_paths - self._first_path)
        noise = self._noise(paths, entrant.modes, steps, most_steps)
        # Too long a step may blow up, which is a result and no fault.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=sdesmith.PathWarning):
            squares = ((entrant.replay(noise) - self._truth[:paths]) ** 2).sum(axis=1)
        return np.where(np.isnan(squares), math.inf, squares)

    def _noise(self, paths: int, modes: int, steps: int, most_steps: int) -> Floats:
        by_steps = self._kept.setdefault((paths, modes), {})
        if not any(count % steps == 0 for count in by_steps):
            by_steps[most_steps] = self._drawn(paths, modes, most_steps)
        if steps not in by_steps:
            source = min(count for count in by_steps if count % steps == 0)
            by_steps[steps] = sdesmith.coarsen(by_steps[source], source // steps)
        return by_steps[steps]

    def _drawn(self, paths: int, modes: int, steps: int) -> Floats:
        noise = np.empty((paths, steps, self._m, modes))
        size = max(1, _NORMALS_AT_A_TIME // (self._finest * self._m * modes))
        for begin in range(0, paths, size):
            part = noise[begin : begin + size]
            fine = self._draw(paths=len(part), modes=modes, first_path=self._first_path + begin)
            part[:] = sdesmith.coarsen(fine, self._finest // steps)
        return noise
