"""Diffrax, under one jit, in float64, with constant steps, saving only the end."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

# Diffrax's FAQ advises this for benchmarks: it drops the run-time checks. Equinox reads it on import.
os.environ["EQX_ON_ERROR"] = "nan"

import diffrax
import equinox
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from .entrant import Entrant, Floats, NotApplicableError, Variant
from .equations import END_TIME, Equations

jax.config.update("jax_enable_x64", True)

SEGMENT = 16  # a replay goes this many steps at a time, so that one compiled shape serves every number of steps
_BLOCK = 512  # paths whose stages stay in the cache
_TUPLE, _ARRAY, _BLOCKS = "tuple state", "array state", f"{_BLOCK} paths at a time"
_FRICTION = 1e-9  # too slight to show in any error that is measured

Pack = Callable[[list[jax.Array]], Any]  # makes a state of its components


class Solved(NamedTuple):
    final: jax.Array  # (n, *batch)
    steps: jax.Array  # rejected ones included


def entrants(equations: Equations) -> list[Entrant]:
    names = ["Euler", "Heun", *(["ShARK"] if equations.additive else []), "GeneralShARK", "SlowRK", "SPaRK"]
    return [DiffraxSolver(equations, name) for name in names]


class DiffraxSolver(Entrant):
    library = "Diffrax"
    modes = 2
    vectorised = True
    # "vmap" maps a solve of one path over keys. "batched" is one solve whose state holds all the paths: it derives
    # one key a step, not one for each path and step.
    variants = (
        Variant("vmap", _TUPLE),
        Variant("vmap", _ARRAY),
        Variant("batched", _TUPLE),
        Variant("batched", _ARRAY),
        Variant("batched", f"{_TUPLE}, {_BLOCKS}"),
    )

    def __init__(self, equations: Equations, solver: str) -> None:
        self.equations, self.solver = equations, solver
        self.method = getattr(diffrax, solver)()
        stratonovich = isinstance(self.method, diffrax.AbstractStratonovichSolver)
        self._drift = equations.function(list(equations.stratonovich_drift if stratonovich else equations.drift), "jax")
        needs_area = isinstance(self.method, diffrax.AbstractSRK)
        self.levy_area = diffrax.SpaceTimeLevyArea if needs_area else diffrax.BrownianIncrement
        self._key = jax.random.key(0)
        # dt is traced, so a new number of steps does not recompile.
        self._compiled_ensemble = jax.jit(self._ensemble, static_argnames=("paths", "variant"))
        self._compiled_segment = jax.jit(self._segment)

    def run(self, paths: int, steps: int, variant: Variant, end: float = END_TIME) -> Floats:
        return np.asarray(self._compiled_ensemble(self._key, end, end / steps, paths=paths, variant=variant))

    def replay(self, noise: Floats, end: float = END_TIME) -> Floats:
        paths, steps = noise.shape[:2]
        state = np.tile(np.array(self.equations.x0)[:, None], paths)
        for begin in range(0, steps, SEGMENT):
            state = self._compiled_segment(state, noise[:, begin : begin + SEGMENT], end / steps)
        return np.asarray(state).T

    def solve(self, start: list[jax.Array], path: Any, end: Any, dt: Any, pack: Pack, **options: Any) -> Solved:
        """`options` are arguments of `diffeqsolve`."""
        terms, y0 = self._problem(start, path, pack)
        # ForwardMode is a plain loop. The default refuses UnsafeBrownianPath, and points to it.
        usual = {"solver": self.method, "max_steps": None, "adjoint": diffrax.ForwardMode()}
        solution = diffrax.diffeqsolve(
            terms, t0=0.0, t1=end, dt0=dt, y0=y0, saveat=diffrax.SaveAt(t1=True), throw=False, **usual | options
        )
        final = jnp.concatenate([part.reshape(-1, *start[0].shape) for part in jax.tree.leaves(solution.ys)])
        return Solved(final, solution.stats["num_steps"])

    def _ensemble(self, key: jax.Array, end: jax.Array, dt: jax.Array, paths: int, variant: Variant) -> jax.Array:
        def solve(key: jax.Array, batch: tuple[int, ...]) -> jax.Array:
            path = diffrax.UnsafeBrownianPath((self.equations.sde.m, *batch), key, self.levy_area)
            start = [jnp.full(batch, value) for value in self.equations.x0]
            return self.solve(start, path, end, dt, jnp.stack if variant.detail == _ARRAY else tuple).final.T

        if variant.layout == "vmap":
            return jax.vmap(partial(solve, batch=()))(jax.random.split(key, paths))
        if variant.detail.endswith(_BLOCKS) and paths % _BLOCK == 0:
            keys = jax.random.split(key, paths // _BLOCK)
            return jax.lax.map(partial(solve, batch=(_BLOCK,)), keys).reshape(paths, -1)
        return solve(key, (paths,))

    def _segment(self, state: jax.Array, noise: jax.Array, dt: jax.Array) -> jax.Array:
        path = GivenPath(noise.transpose(1, 3, 2, 0), dt, self.levy_area)
        return self.solve(list(state), path, SEGMENT * dt, dt, tuple).final

    def _problem(self, start: list[jax.Array], path: Any, pack: Pack) -> tuple[diffrax.AbstractTerm, Any]:
        """The terms and the start, as this solver takes them."""
        terms = [
            diffrax.ODETerm(lambda t, y, args: pack(self._drift(*y))),
            self._noise_term(path, start[0].shape, pack),
        ]
        if self.solver.startswith("KenCarp"):  # it is explicit in the first term, and implicit in the second
            terms.reverse()
        return diffrax.MultiTerm(*terms), pack(start)

    def _noise_term(self, path: Any, batch: tuple[int, ...], pack: Pack) -> diffrax.AbstractTerm:
        equations, n = self.equations, self.equations.sde.n
        entries = equations.function([equations.diffusion[place] for place in equations.driven], "jax")
        if pack is not tuple and equations.driven == [(i, i) for i in range(n)]:

            def diagonal(t: Any, y: jax.Array, args: None) -> lineax.DiagonalLinearOperator:
                return lineax.DiagonalLinearOperator(jnp.stack([jnp.broadcast_to(b, batch) for b in entries(*y)]))

            return diffrax.ControlTerm(diagonal, path)
        if pack is not tuple and not batch:
            matrix = equations.function(equations.diffusion.tolist(), "jax")
            return diffrax.ControlTerm(lambda t, y, args: jnp.array(matrix(*y), float), path)
        return _SparseNoise(entries, tuple(equations.driven), n, pack, path)


class LangevinSolver(DiffraxSolver):
    """Solvers of up to third order, for underdamped Langevin dynamics alone.

    Their noise is √(2·friction·u), so a Newtonian model is passed off as one with next to no friction and a vast u.
    """

    modes = 3
    variants = (Variant("vmap", _ARRAY), Variant("batched", _ARRAY), Variant("batched", f"{_ARRAY}, {_BLOCKS}"))

    def __init__(self, equations: Equations, solver: str) -> None:
        if not equations.newtonian or len(set(equations.diffusion.values())) > 1:
            raise NotApplicableError("it needs a force that depends on positions alone, and equal noises")
        super().__init__(equations, solver)
        self.levy_area = diffrax.SpaceTimeTimeLevyArea

    def _problem(self, start: list[jax.Array], path: Any, pack: Pack) -> tuple[diffrax.AbstractTerm, Any]:
        m = self.equations.sde.m
        u = float(self.equations.diffusion[m, 0]) ** 2 / (2 * _FRICTION)

        def gradient(x: jax.Array, args: None) -> jax.Array:
            return jnp.stack(self._drift(*x, *start[m:])[m:]) * (-1 / u)

        drift = diffrax.UnderdampedLangevinDriftTerm(_FRICTION, u, gradient)
        noise = diffrax.UnderdampedLangevinDiffusionTerm(_FRICTION, u, path)
        return diffrax.MultiTerm(drift, noise), (jnp.stack(start[:m]), jnp.stack(start[m:]))


class _SparseNoise(diffrax.AbstractTerm):
    """B dW written out entry by entry, with the zeros of B left out."""

    entries: Callable[..., list[Any]] = equinox.field(static=True)
    places: tuple[tuple[int, int], ...] = equinox.field(static=True)
    n: int = equinox.field(static=True)
    pack: Pack = equinox.field(static=True)
    path: diffrax.AbstractBrownianPath

    def vf(self, t: Any, y: Any, args: None) -> list[jax.Array]:
        return [jnp.asarray(entry) for entry in self.entries(*y)]

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return self.path.evaluate(t0, t1, **kwargs)

    def prod(self, vf: list[jax.Array], control: jax.Array) -> Any:
        rows: dict[int, jax.Array] = {}
        for entry, (row, noise) in zip(vf, self.places, strict=True):
            rows[row] = rows[row] + entry * control[noise] if row in rows else entry * control[noise]
        return self.pack([rows.get(row, jnp.zeros_like(control[0])) for row in range(self.n)])


class GivenPath(diffrax.AbstractBrownianPath):
    """The Brownian paths of given ζ, (steps, modes, m, paths), for whole steps of `dt` from time 0."""

    zeta: jax.Array
    dt: jax.Array
    levy_area: type = equinox.field(static=True)
    t0 = 0.0
    t1 = math.inf

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        zeta = self.zeta[jnp.round(t0 / self.dt).astype(int)]
        increment = zeta[0] * jnp.sqrt(t1 - t0)
        if not use_levy:
            return increment
        areas = {"H": -zeta[1] * jnp.sqrt((t1 - t0) / 12)}
        if self.levy_area is diffrax.SpaceTimeTimeLevyArea:
            areas["K"] = zeta[2] * jnp.sqrt((t1 - t0) / 720)
        return self.levy_area(dt=t1 - t0, W=increment, **areas)
