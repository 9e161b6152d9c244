"""A model's equations in the forms that the peers take, derived from the file that sdesmith reads."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

import sdesmith

MODELS = Path(__file__).resolve().parents[2] / "models"
END_TIME = 1.0


@dataclass(frozen=True)
class Equations:
    """An autonomous Itô equation. Parameters are replaced by their values, so that peers can fold them."""

    name: str
    sde: sdesmith.SDE
    state: tuple[sp.Symbol, ...]
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    x0: tuple[float, ...]

    @classmethod
    def load(cls, name: str) -> "Equations":
        sde = sdesmith.load(MODELS / f"{name}.toml")
        values = {sde.symbols[key]: value for key, value in sde.params.items()}
        state = tuple(sde.symbols[key] for key in sde.state)
        return cls(name, sde, state, sde.drift.subs(values), sde.diffusion.subs(values), sde.x0)

    @property
    def stratonovich_drift(self) -> sp.ImmutableMatrix:
        drift = self.drift
        for j in range(self.sde.m):
            drift -= self._change_of_column(j, along=j) / 2
        return drift

    @property
    def additive(self) -> bool:
        return not self.diffusion.free_symbols

    @property
    def commuting(self) -> bool:
        pairs = ((i, j) for i in range(self.sde.m) for j in range(i))
        brackets = (self._change_of_column(i, along=j) - self._change_of_column(j, along=i) for i, j in pairs)
        return all(bracket.expand().is_zero_matrix for bracket in brackets)

    @property
    def driven(self) -> list[tuple[int, int]]:
        """The (component, noise) of each entry of the diffusion that is not zero."""
        return sorted(self.diffusion.todok())

    def function(self, expressions: list[Any], module: str) -> Callable[..., list[Any]]:
        """A function of the state's components."""
        return sp.lambdify(self.state, expressions, module, cse=True)

    def _change_of_column(self, column: int, along: int) -> sp.ImmutableMatrix:
        return self.diffusion[:, column].jacobian(self.state) * self.diffusion[:, along]
