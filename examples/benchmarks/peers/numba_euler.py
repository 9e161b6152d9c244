"""Euler-Maruyama loops for the example models, as one would write them by hand for Numba.

The state is held in scalars and the parameters are constants. Each step draws one normal for each noise, in
the order of the noises, so a generator with the same seed replays the Brownian paths.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# fastmath allows fused multiply-adds, which shorten the chain of dependent operations in a step.
_compiled = njit(fastmath=True)


@_compiled
def duffing(rng: np.random.Generator, paths: int, steps: int, t_end: float) -> Floats:
    gamma, sigma = 1.0, 0.5
    dt = t_end / steps
    root_dt = math.sqrt(dt)
    final = np.empty((paths, 2))
    for path in range(paths):
        x, v = 1.5, 0.0
        for _ in range(steps):
            dw = root_dt * rng.standard_normal()
            x, v = x + v * dt, v + (x - x * x * x - gamma * v) * dt + sigma * x * dw
        final[path, 0], final[path, 1] = x, v
    return final


@_compiled
def lotka(rng: np.random.Generator, paths: int, steps: int, t_end: float) -> Floats:
    alpha, s1, s2 = 1.5, 0.3, 0.2
    dt = t_end / steps
    root_dt = math.sqrt(dt)
    final = np.empty((paths, 2))
    for path in range(paths):
        x, y = 1.0, 0.5
        for _ in range(steps):
            dw1 = root_dt * rng.standard_normal()
            dw2 = root_dt * rng.standard_normal()
            x, y = x + x * ((alpha - y) * dt + s1 * dw1), y + y * ((x - 1.0) * dt + s2 * dw2)
        final[path, 0], final[path, 1] = x, y
    return final


@_compiled
def lorenz(rng: np.random.Generator, paths: int, steps: int, t_end: float) -> Floats:
    s, rho, beta, eps = 10.0, 28.0, 8.0 / 3.0, 1.0
    dt = t_end / steps
    kick = eps * math.sqrt(dt)
    final = np.empty((paths, 3))
    for path in range(paths):
        x, y, z = 1.0, 1.0, 20.0
        for _ in range(steps):
            x, y, z = (
                x + s * (y - x) * dt + kick * rng.standard_normal(),
                y + (x * (rho - z) - y) * dt + kick * rng.standard_normal(),
                z + (x * y - beta * z) * dt + kick * rng.standard_normal(),
            )
        final[path, 0], final[path, 1], final[path, 2] = x, y, z
    return final


@_compiled
def trig(rng: np.random.Generator, paths: int, steps: int, t_end: float) -> Floats:
    k = 5.0
    dt = t_end / steps
    root_dt = math.sqrt(dt)
    final = np.empty((paths, 2))
    for path in range(paths):
        x, y = 1.0, 1.5
        for _ in range(steps):
            dw1 = root_dt * rng.standard_normal()
            dw2 = root_dt * rng.standard_normal()
            x, y = (
                x - k * x * dt + 0.5 * math.sin(x) * dw1 + y * dw2,
                y - k * y * dt + y * dw1 + 0.5 * math.cos(x) * dw2,
            )
        final[path, 0], final[path, 1] = x, y
    return final


# loop(rng, paths, steps, t_end) gives the end states, (paths, n).
LOOPS: dict[str, Callable[[np.random.Generator, int, int, float], Floats]] = {
    "duffing": duffing,
    "lotka": lotka,
    "lorenz": lorenz,
    "trig": trig,
}
