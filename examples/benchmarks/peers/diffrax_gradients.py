"""The gradient of a mean by all parameters, in each of Diffrax's modes of differentiation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .diffrax_entrant import DiffraxSolver, diffrax, equinox, jax, jnp
from .entrant import Floats
from .equations import END_TIME, Equations

_BLOCKS = (512, 4096)  # paths in one state
MODES = ("forward", "reverse")


class Way(NamedTuple):
    mode: str
    settings: str
    gradient: Callable[[int], Floats]  # on so many paths


@dataclass(frozen=True)
class _Traced(Equations):
    """The parameters are symbols, whose values JAX follows."""

    values: Any = None

    def function(self, expressions: list[Any], module: str) -> Callable[..., list[Any]]:
        names = [self.sde.symbols[name] for name in self.sde.params]
        found = sp.lambdify([*self.state, *names], expressions, module, cse=True)
        return lambda *state: found(*state, *self.values)


class _Repeatable(diffrax.AbstractBrownianPath):
    """Reverse mode refuses UnsafeBrownianPath by its type, though it is sound on constant steps, and the fastest."""

    key: jax.Array
    shape: tuple[int, ...] = equinox.field(static=True)
    levy_area: type = equinox.field(static=True)
    t0, t1 = 0.0, END_TIME

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        return diffrax.UnsafeBrownianPath(self.shape, self.key, self.levy_area).evaluate(t0, t1, left, use_levy)


def ways(equations: Equations, solver: str, steps: int) -> Iterator[Way]:
    """Each gives the gradient of the mean square of the first state at the end."""
    sde = equations.sde
    symbolic = _Traced(equations.name, sde, equations.state, sde.drift, sde.diffusion, equations.x0)

    def mean(values: jax.Array, key: jax.Array, block: int, pack: Any, options: dict[str, Any]) -> jax.Array:
        peer = DiffraxSolver(replace(symbolic, values=list(values)), solver)
        path = _Repeatable(key, (sde.m, block), peer.levy_area)
        start = [jnp.full(block, value) for value in equations.x0]
        return jnp.mean(peer.solve(start, path, END_TIME, END_TIME / steps, pack, **options).final[0] ** 2)

    def compiled(differentiate: Any, block: int, pack: Any, **options: Any) -> Callable[[int], Floats]:
        of_block = differentiate(partial(mean, block=block, pack=pack, options=options))
        whole = jax.jit(lambda values, keys: jax.lax.map(partial(of_block, values), keys).mean(axis=0))
        values, key = jnp.array(list(sde.params.values()), float), jax.random.key(0)
        return lambda paths: np.asarray(whole(values, jax.random.split(key, paths // block)))

    keeping_all = {"adjoint": diffrax.RecursiveCheckpointAdjoint(checkpoints=steps + 1), "max_steps": steps + 1}
    for block in _BLOCKS:
        for layout, pack in (("tuple", tuple), ("array", jnp.stack)):
            settings = f"{solver}, {steps} steps, {layout} state, {block} paths at a time"
            yield Way("forward", settings, compiled(jax.jacfwd, block, pack))
            yield Way("reverse", settings, compiled(jax.grad, block, pack, **keeping_all))
