"""sdeint, in pure Python, one path at a time."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sdeint

import sdesmith

from .entrant import Entrant, Floats, Variant
from .equations import END_TIME, Equations

# itoSRI2 sums n Fourier terms for each Lévy area. Terms cost little beside a step in Python, so where the areas matter
# it gets far more than its default of 5. A replay needs the Legendre series, whose mean-square error dt²/(4(2q + 1))
# is that of the Fourier series, 3 dt²/(2π²(n + ½)), at these values.
_FOURIER_TERMS, _LEGENDRE_Q = 39, 32


def entrants(equations: Equations) -> list[Entrant]:
    return [SdeintSolver(equations, name) for name in ("itoEuler", "stratHeun", "itoSRI2")]


class SdeintSolver(Entrant):
    library = "sdeint"
    most_steps = 2**9
    most_paths = 64

    def __init__(self, equations: Equations, solver: str) -> None:
        self.equations, self.solver = equations, solver
        drift = equations.stratonovich_drift if solver.startswith("strat") else equations.drift
        diffusion, options = self._function(equations.diffusion.tolist()), {}
        if solver == "itoSRI2":
            # Given the columns one by one, it evaluates only those that it needs.
            diffusion = [self._function(column) for column in equations.diffusion.T.tolist()]
            options["Imethod"] = partial(sdeint.Ikpw, n=1 if equations.commuting else _FOURIER_TERMS)
            self.modes = 1 if equations.commuting else _LEGENDRE_Q + 1
        method, start = getattr(sdeint, solver), np.array(equations.x0)
        self._solve = partial(method, self._function(list(drift)), diffusion, start, **options)
        self._rng = np.random.default_rng(0)

    def run(self, paths: int, steps: int, variant: Variant) -> Floats:
        times = np.linspace(0, END_TIME, steps + 1)
        return np.array([self._solve(times, generator=self._rng)[-1] for _ in range(paths)])

    def replay(self, noise: Floats) -> Floats:
        paths, steps, m, _ = noise.shape
        times, dt = np.linspace(0, END_TIME, steps + 1), END_TIME / steps
        given = {"dW": noise[..., 0] * math.sqrt(dt)}
        if self.solver == "itoSRI2":
            given["I"] = np.empty((paths, steps, m, m))
            for i, j in itertools.product(range(m), repeat=2):
                given["I"][..., i, j] = sdesmith.integrals.evaluate(
                    "00", (i + 1, j + 1), noise, dt=dt, q=self.modes - 1
                )
        by_path = ({name: values[path] for name, values in given.items()} for path in range(paths))
        return np.array([self._solve(times, **arguments)[-1] for arguments in by_path])

    def _function(self, expressions: list[Any]) -> Callable[[Floats, float], Floats]:
        evaluate = self.equations.function(expressions, "math")  # Python's floats are faster than NumPy's scalars
        return lambda y, t: np.array(evaluate(*y.tolist()), float)
