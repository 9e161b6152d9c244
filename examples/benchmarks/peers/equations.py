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
        return cls.of(name, sdesmith.load(MODELS / f"{name}.toml"))

    @classmethod
    def of(cls, name: str, sde: sdesmith.SDE) -> "Equations":
        values = {sde.symbols[key]: value for key, value in sde.params.items()}
        state = tuple(sde.symbols[key] for key in sde.state)
        drift, diffusion = sde.drift, sde.diffusion
        definitions = {sde.symbols[key]: formula for key, formula in sde.define.items()}
        for _ in definitions:  # one may use another
            drift, diffusion = drift.subs(definitions), diffusion.subs(definitions)
        return cls(name, sde, state, drift.subs(values), diffusion.subs(values), sde.x0)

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
    def newtonian(self) -> bool:
        """Whether the state is positions and then velocities, with a force of the positions, and a noise for each."""
        m, velocities = self.sde.m, self.state[self.sde.m :]
        return (
            tuple(self.drift[:m]) == velocities
            and not self.drift[m:, :].free_symbols & set(velocities)
            and self.additive
            and self.driven == [(m + i, i) for i in range(m)]
        )

    @property
    def driven(self) -> list[tuple[int, int]]:
        """The (component, noise) of each entry of the diffusion that is not zero."""
        return sorted(self.diffusion.todok())

    def function(self, expressions: list[Any], module: str) -> Callable[..., list[Any]]:
        """A function of the state's components."""
        root = sp.lambdify(self.state[0], sp.sqrt(self.state[0]), module)
        return sp.lambdify(self.state, _by_square_roots(expressions), [{"root": root}, module], cse=True)

    def _change_of_column(self, column: int, along: int) -> sp.ImmutableMatrix:
        return self.diffusion[:, column].jacobian(self.state) * self.diffusion[:, along]


def _by_square_roots(entry: Any) -> Any:
    """Writes u^(3/2) as root(u)^3, as one would by hand: a general power is several times as slow."""
    if isinstance(entry, list):
        return [_by_square_roots(item) for item in entry]
    powers = [power for power in entry.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q == 2]
    return entry.xreplace({power: sp.Function("root")(power.base) ** power.exp.p for power in powers})
