"""Enters the Numba Euler loops in the race."""

import numba
import numpy as np
from numba.experimental import jitclass

from .entrant import Entrant, Floats, Variant
from .equations import END_TIME, Equations
from .numba_euler import LOOPS


def entrants(equations: Equations) -> list[Entrant]:
    return [NumbaEuler(equations)]


class NumbaEuler(Entrant):
    library = "Numba"
    solver = "Euler"

    def __init__(self, equations: Equations) -> None:
        self._loop = LOOPS[equations.name]
        self._rng = np.random.Generator(np.random.SFC64(0))  # the fastest of NumPy's generators

    def run(self, paths: int, steps: int, variant: Variant) -> Floats:
        return self._loop(self._rng, paths, steps, END_TIME)

    def replay(self, noise: Floats) -> Floats:
        return self._loop(_GivenNormals(noise[..., 0].flatten()), *noise.shape[:2], END_TIME)


@jitclass([("normals", numba.float64[::1]), ("used", numba.int64)])
class _GivenNormals:
    """Stands in for the generator, so that errors are those of the very loop that is timed."""

    def __init__(self, normals: Floats) -> None:
        self.normals = normals
        self.used = 0

    def standard_normal(self) -> float:
        self.used += 1
        return self.normals[self.used - 1]
