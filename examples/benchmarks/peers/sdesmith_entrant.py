"""sdesmith, with the order, q and step that `tune` chose."""

from dataclasses import dataclass
from functools import cached_property

import sdesmith

from .entrant import Entrant, Floats, Variant
from .equations import END_TIME, Equations


@dataclass(frozen=True)
class Choice:
    order: float
    q: dict[str, int]
    steps: int


def tuned(equations: Equations, tolerance: float, seed: int) -> Choice:
    tuning = sdesmith.tune(equations.sde, END_TIME, tol=tolerance, seed=seed, threads=1, adaptive=False)
    return Choice(tuning.stepper.order, tuning.stepper.q, tuning.steps)


class Tuned(Entrant):
    library = "sdesmith"
    vectorised = True

    def __init__(self, equations: Equations, choice: Choice) -> None:
        self.equations, self.choice = equations, choice
        self.solver = f"order {choice.order}, q ≤ {max(choice.q.values(), default=0)}"

    @cached_property
    def stepper(self) -> sdesmith.Stepper:
        return sdesmith.compile(self.equations.sde, self.choice.order, q=self.choice.q)

    @property
    def modes(self) -> int:
        return self.stepper.modes

    def run(self, paths: int, steps: int, variant: Variant) -> Floats:
        return self.stepper.solve(END_TIME, END_TIME / steps, paths=paths, seed=0, threads=1, progress=False).final

    def replay(self, noise: Floats) -> Floats:
        return self.stepper.solve(END_TIME, noise=noise, threads=1, progress=False).final
