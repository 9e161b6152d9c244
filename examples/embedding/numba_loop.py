"""A stepper inside a Numba loop: `c_noise` and `c_step` are C functions, so no step goes through Python."""

from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

import sdesmith

Floats = NDArray[np.float64]

MODEL = Path(__file__).parents[1] / "models" / "duffing.toml"


@numba.njit
def fill_path(
    step: Callable[..., None], noise: Callable[..., None], params: Floats, zeta: Floats, dt: float, seed: int, x: Floats
) -> None:
    """Fills the rows of x from its first. `zeta` is scratch."""
    for i in range(len(x) - 1):
        x[i + 1] = x[i]  # a step works in place
        noise(seed, 0, i, zeta.ctypes)
        step(i * dt, dt, params.ctypes, zeta.ctypes, x[i + 1].ctypes)


def simulate(stepper: sdesmith.Stepper, dt: float, steps: int, seed: int) -> Floats:
    """Path 0 of this seed, as (steps + 1, n)."""
    sde = stepper.sde
    # The C functions check nothing: arrays must be contiguous doubles of exactly these shapes.
    params = np.array(list(sde.params.values()), dtype=np.float64)
    zeta = np.empty((sde.m, stepper.modes))
    x = np.empty((steps + 1, sde.n))
    x[0] = sde.x0
    fill_path(stepper.c_step, stepper.c_noise, params, zeta, dt, seed, x)
    return x


def main() -> None:
    stepper = sdesmith.compile(sdesmith.load(MODEL))
    for x, v in simulate(stepper, dt=0.01, steps=100, seed=1):
        print(x, v)


if __name__ == "__main__":
    main()
