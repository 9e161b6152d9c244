"""Multilevel Monte Carlo for a call option, checked against the Black-Scholes formula.

Level l estimates what going from 2^(l-1) to 2^l steps adds to the price. `coarsen` puts both runs on one
Brownian path, so they differ little, and the costly levels need few paths.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

import sdesmith

SPOT, STRIKE, RATE, VOLATILITY, MATURITY = 100.0, 100.0, 0.05, 0.2, 1.0
LEVELS = 9  # up to 256 steps, where the bias is well below the standard error
PILOT_PATHS = 2000
TARGET_STDERR = 0.01

STOCK = sdesmith.SDE(["S"], ["r*S"], [["sigma*S"]], params={"r": RATE, "sigma": VOLATILITY}, x0=[SPOT])


def payoffs(stepper: sdesmith.Stepper, noise: NDArray[np.float64]) -> NDArray[np.float64]:
    final_prices = stepper.solve(MATURITY, noise=noise).final[:, 0]
    return math.exp(-RATE * MATURITY) * np.maximum(final_prices - STRIKE, 0)


def corrections(stepper: sdesmith.Stepper, level: int, paths: int) -> NDArray[np.float64]:
    noise = stepper.noise(seed=level, paths=paths, steps=2**level)  # a seed for each level keeps them independent
    fine = payoffs(stepper, noise)
    return fine if level == 0 else fine - payoffs(stepper, sdesmith.coarsen(noise, 2))


def black_scholes() -> float:
    spread, cdf = VOLATILITY * math.sqrt(MATURITY), NormalDist().cdf
    d1 = (math.log(SPOT / STRIKE) + RATE * MATURITY) / spread + spread / 2
    return SPOT * cdf(d1) - STRIKE * math.exp(-RATE * MATURITY) * cdf(d1 - spread)


def main() -> None:
    stepper = sdesmith.compile(STOCK, order=1.0)
    costs = 2 ** np.arange(LEVELS)
    variances = np.array([corrections(stepper, level, PILOT_PATHS).var() for level in range(LEVELS)])
    # Paths in proportion to √(variance / cost) reach the target with the least work.
    paths = np.ceil(np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / TARGET_STDERR**2).astype(int)
    levels = [corrections(stepper, level, count) for level, count in enumerate(paths)]

    print("steps      paths       mean   variance")
    for steps, samples in zip(costs, levels, strict=True):
        print(f"{steps:5}  {len(samples):9}  {samples.mean():9.5f}  {samples.var(ddof=1):9.2e}")
    print(f"\nprice: {sum(samples.mean() for samples in levels):.4f}")
    print(f"standard error: {math.sqrt(sum(samples.var(ddof=1) / len(samples) for samples in levels)):.4f}")
    print(f"exact price: {black_scholes():.4f}")


if __name__ == "__main__":
    main()
