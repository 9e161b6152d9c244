"""Diffrax on SciPy's scrambled Sobol' points, with a Brownian bridge that also carries the space-time Lévy area."""

from collections.abc import Callable
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import null_space
from scipy.stats import qmc

import sdesmith

from .diffrax_entrant import DiffraxSolver, GivenPath
from .equations import END_TIME, Equations

SOLVERS = ("Heun", "GeneralShARK", "SlowRK", "SPaRK")
_DIMENSIONS = 64  # later normals gain nothing from Sobol' points, and JAX draws them sooner
_BLOCK = 512  # paths whose stages stay in the cache


class SobolDiffrax:
    def __init__(self, equations: Equations, solver: str, payoff: Callable[..., jax.Array]) -> None:
        self.equations, self.entrant, self.payoff = equations, DiffraxSolver(equations, solver), payoff
        self.modes = 1 if self.entrant.levy_area is diffrax.BrownianIncrement else 2
        units = np.eye(2 * self.modes).reshape(-1, 2, 1, self.modes)
        whole = sdesmith.coarsen(units, 2).reshape(-1, self.modes)
        self._halving = np.hstack([whole, null_space(whole.T)])  # from a step and further normals, to its halves
        self._compiled = jax.jit(self._mean, static_argnames="halvings")

    def mean(self, halvings: int, paths: int, seed: int) -> float:
        """On 2**halvings steps."""
        dimensions = min(self.modes * self.equations.sde.m << halvings, _DIMENSIONS)
        points = qmc.Sobol(dimensions, seed=seed).random(paths) + 2**-31
        return float(self._compiled(points.reshape(-1, _BLOCK, dimensions), jax.random.key(seed), halvings))

    def _mean(self, points: jax.Array, key: jax.Array, halvings: int) -> jax.Array:
        blocks = points, jax.random.split(key, len(points))
        return jax.lax.map(partial(self._of_block, halvings), blocks).mean()

    def _of_block(self, halvings: int, block: tuple[jax.Array, jax.Array]) -> jax.Array:
        (points, key), m, dt = block, self.equations.sde.m, END_TIME / 2**halvings
        later = jax.random.normal(key, ((self.modes * m << halvings) - points.shape[1], _BLOCK))
        nodes = jnp.concatenate([jax.scipy.special.ndtri(points.T), later]).reshape(-1, self.modes, m, _BLOCK)
        zeta = nodes[:1]
        for level in range(halvings):
            given = [part[:, j] for part in (zeta, nodes[1 << level : 2 << level]) for j in range(self.modes)]
            halves = [sum(share * normal for share, normal in zip(row, given, strict=True)) for row in self._halving]
            zeta = jnp.stack(halves, axis=1).reshape(-1, self.modes, m, _BLOCK)
        start = [jnp.full(_BLOCK, value) for value in self.equations.x0]
        solved = self.entrant.solve(start, GivenPath(zeta, dt, self.entrant.levy_area), END_TIME, dt, tuple)
        return self.payoff(*solved.final).mean()
