"""JiTCSDE, compiled to C, one path at a time, on constant steps.

It is adaptive by design. But it draws the second integral of a step in a way that does not belong to one Brownian
path across step sizes, so the error of an adaptive run cannot be measured against a reference. Here `integrate`
runs with its first and longest step equal and a tolerance that accepts every step.
"""

import contextlib
import math
import tempfile
from functools import cached_property
from types import SimpleNamespace
from unittest import mock

import jitcsde
import numpy as np
import symengine

from .entrant import Entrant, Floats, NotApplicableError, Variant
from .equations import END_TIME, Equations


def entrants(equations: Equations) -> list[Entrant]:
    rows, noises = zip(*equations.driven, strict=True)
    if len(set(rows)) < len(rows) or len(set(noises)) < len(noises):
        raise NotApplicableError("it takes diagonal noise only")
    # Its method for additive noise has the cheaper step, but the general one may need fewer.
    return [JitcsdeSolver(equations, additive) for additive in sorted({False, equations.additive})]


class JitcsdeSolver(Entrant):
    library = "JiTCSDE"
    modes = 2
    most_steps = 2**12
    most_paths = 256

    def __init__(self, equations: Equations, additive: bool) -> None:
        self.equations, self._additive = equations, additive
        self.solver = "SRA, constant steps" if additive else "SRI, constant steps"

    def run(self, paths: int, steps: int, variant: Variant) -> Floats:
        return self._integrate(self._with_own_generator, paths, steps)

    def replay(self, noise: Floats) -> Floats:
        paths, steps = noise.shape[:2]
        # It draws W and Z for every component, and takes ∫W ds = dt (W + Z/√3) / 2. So Z = −ζ_1 √dt.
        draws, root_dt = np.zeros((paths, steps, self.equations.sde.n, 2)), math.sqrt(END_TIME / steps)
        for row, column in self.equations.driven:
            draws[:, :, row] = noise[:, :, column] * [root_dt, -root_dt]
        remaining = iter(draws.reshape(paths * steps, -1, 2))
        given, integrator = SimpleNamespace(normal=lambda *_: next(remaining)), self._with_numpy_generator
        with mock.patch("numpy.random.RandomState", lambda seed: given):
            return self._integrate(integrator, paths, steps)

    @cached_property
    def _with_own_generator(self) -> jitcsde.jitcsde:
        return self._compiled(numpy_rng=False)

    @cached_property
    def _with_numpy_generator(self) -> jitcsde.jitcsde:
        """The same C stepper, asking Python for its normals: slower, so it is never timed."""
        return self._compiled(numpy_rng=True)

    def _compiled(self, numpy_rng: bool) -> jitcsde.jitcsde:
        equations = self.equations
        state = {symengine.sympify(symbol): jitcsde.y(i) for i, symbol in enumerate(equations.state)}
        drift = [symengine.sympify(entry).subs(state) for entry in equations.drift]
        # A row has at most one entry, which is therefore its sum.
        diffusion = [symengine.sympify(sum(row)).subs(state) for row in equations.diffusion.tolist()]
        integrator = jitcsde.jitcsde(drift, diffusion, additive=self._additive, verbose=False)
        # It builds with setuptools, which would read the pyproject.toml of the current folder.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            integrator.compile_C(numpy_rng=numpy_rng)
        return integrator

    def _integrate(self, integrator: jitcsde.jitcsde, paths: int, steps: int) -> Floats:
        dt, final = END_TIME / steps, np.empty((paths, self.equations.sde.n))
        integrator.set_integration_parameters(atol=1e300, first_step=dt, max_step=dt, increase_threshold=0.0)
        for path in range(paths):
            integrator.set_initial_value(self.equations.x0, 0.0)
            final[path] = integrator.integrate(END_TIME)
        return final
