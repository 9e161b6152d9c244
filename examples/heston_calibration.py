"""Fits Heston's five parameters to ten prices of options, by least squares with the exact Jacobian.

The prices are those of Heston's formula with v = 0.03, kappa = 2, theta = 0.05, xi = 0.3 and rho = -0.7.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import sdesmith

SPOT, EXPIRIES = 100, [0.25, 2]
PAYOFFS = ["max(80 - S, 0)", "max(90 - S, 0)", "max(100 - S, 0)", "max(S - 110, 0)", "max(S - 120, 0)"]
PRICES = np.array([[0.0874, 0.6912, 3.321, 0.558, 0.0201], [3.0589, 5.5329, 9.1285, 9.3141, 5.8316]])
NAMES = ["v", "kappa", "theta", "xi", "rho"]
GUESS, BOUNDS = [0.05, 1.0, 0.08, 0.15, -0.2], ([1e-3, 0.1, 1e-3, 0.05, -0.95], [0.5, 10, 0.5, 2, 0.95])

stepper = sdesmith.compile(sdesmith.load(Path(__file__).parent / "models" / "heston.toml"), wrt=NAMES)


@cache  # one run gives the residuals and the Jacobian
def priced(*values: float) -> sdesmith.Statistics:
    v, *others = values
    params, of = dict(zip(NAMES[1:], others, strict=True)), [f"exp(-r*t)*{payoff}" for payoff in PAYOFFS]
    # With one seed, the prices are a smooth function of the values.
    return stepper.statistics([0, *EXPIRIES], 1 / 16, x0=[SPOT, v], params=params, of=of, paths=400_000, seed=1)


def residuals(values: np.ndarray) -> np.ndarray:
    return (priced(*values).mean[1:] - PRICES).ravel()


def jacobian(values: np.ndarray) -> np.ndarray:
    return np.column_stack([priced(*values).gradient[name][1:].ravel() for name in NAMES])


fit = least_squares(residuals, GUESS, jacobian, BOUNDS, x_scale="jac", xtol=1e-3)
for name, value in zip(NAMES, fit.x, strict=True):
    print(f"{name}: {value:.4f}")
print(f"largest error in a price: {abs(fit.fun).max():.4f}\nruns: {priced.cache_info().misses}")
