"""Calls on a basket of 50 correlated assets. That on their geometric mean has a closed form."""

import math
from statistics import NormalDist

import numpy as np

import sdesmith

ASSETS, RATE, SPOT, STRIKE = 50, 0.05, 100.0, 100.0


def geometric_call(volatilities: np.ndarray, correlation: np.ndarray) -> float:
    """The logarithm of the geometric mean is normal."""
    variance, cdf = volatilities @ correlation @ volatilities / ASSETS**2, NormalDist().cdf
    mean = math.log(SPOT) + RATE - np.mean(volatilities**2) / 2
    d = (mean - math.log(STRIKE)) / math.sqrt(variance)
    return math.exp(-RATE) * (math.exp(mean + variance / 2) * cdf(d + math.sqrt(variance)) - STRIKE * cdf(d))


def main() -> None:
    random = np.random.default_rng(1)
    volatilities = random.uniform(0.15, 0.35, ASSETS)
    correlation = np.corrcoef(random.normal(size=(ASSETS, 250)) + random.normal(size=250))
    basket = sdesmith.SDE(
        state=["S"],
        noise=["dW"],
        shape={"S": ASSETS, "dW": ASSETS},
        drift=["r*S"],
        diffusion=["sigma*S*dW"],
        correlation="C",
        params={"r": RATE, "sigma": volatilities, "C": correlation, "K": STRIKE},
        x0={"S": SPOT},
    )
    calls = ["exp(-r*t)*max(exp(mean(log(S))) - K, 0)", "exp(-r*t)*max(mean(S) - K, 0)"]
    result = sdesmith.compile(basket).statistics(1.0, 1 / 8, paths=200_000, of=calls, seed=1)
    print(f"geometric call: {result.mean[-1, 0]:.4f}\nits standard error: {result.stderr[-1, 0]:.4f}")
    print(f"closed form: {geometric_call(volatilities, correlation):.4f}\narithmetic call: {result.mean[-1, 1]:.4f}")


if __name__ == "__main__":
    main()
