"""A call under a local volatility that is given as a table, against a closed form.

The table samples σ(t, S) = s(t)·(S + d)/S on uneven axes. Then S + d is lognormal, and Black's formula gives the price.
"""

import math
from statistics import NormalDist

import numpy as np

import sdesmith

SPOT, STRIKE, SHIFT = 100.0, 110.0, 50.0


def surface(level: float) -> sdesmith.Table:
    """s(t) = level·(1 + t/2)"""
    times, spots = np.array([0, 0.1, 0.25, 0.5, 1]), np.geomspace(10, 500, 25)
    return sdesmith.Table([times, spots], np.outer(level * (1 + times / 2), 1 + SHIFT / spots), kind="cubic")


def black(level: float) -> float:
    deviation, cdf = level * math.sqrt(1 + 1 / 2 + 1 / 12), NormalDist().cdf
    d = math.log((SPOT + SHIFT) / (STRIKE + SHIFT)) / deviation - deviation / 2
    return (SPOT + SHIFT) * cdf(d + deviation) - (STRIKE + SHIFT) * cdf(d)


def main() -> None:
    stepper = sdesmith.compile(sdesmith.SDE("S", 0, "vol(t, S)*S", tables={"vol": surface(0.1)}, x0=SPOT))
    for level in (0.1, 0.15):  # a new table needs no compiling
        arguments = {"of": f"max(S - {STRIKE}, 0)", "params": {"vol": surface(level)}}
        result = stepper.statistics(1.0, 1 / 16, paths=500_000, seed=1, **arguments)
        print(f"call at {level}: {result.mean[-1, 0]:.4f}\nstandard error at {level}: {result.stderr[-1, 0]:.4f}")
        print(f"closed form at {level}: {black(level):.4f}")


if __name__ == "__main__":
    main()
