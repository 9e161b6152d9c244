"""A leaky integrate-and-fire neuron with a refractory time, and its spike train, against Siegert's mean interval.

`awake` and `until` have no drift and no noise, so they change only at events. The refractory time is no multiple of
the step, and ends inside one.
"""

import argparse
import math

import numpy as np

import sdesmith

SDE = sdesmith.SDE(
    ["v", "awake", "until"],
    ["awake*(current - v)", 0, 0],
    [["awake*sigma"], [0], [0]],
    params={"current": 0.8, "sigma": 0.3, "rest": 0.42},
    x0=[0, 1, 0],
    events={
        "spike": {"when": "v >= 1", "set": {"v": 0, "awake": 0, "until": "t + rest"}},
        "wake": {"when": "t >= until", "set": {"awake": 1}},
    },
)
DT = 0.05


def siegert_interval() -> float:
    current, sigma, rest = SDE.params.values()
    low, high = -current / sigma, (1 - current) / sigma
    nodes, weights = np.polynomial.legendre.leggauss(40)
    values = [math.exp(u * u) * math.erfc(-u) for u in low + (high - low) * (nodes + 1) / 2]
    return float(rest + math.sqrt(math.pi) * (high - low) / 2 * (weights @ values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="draw the potential and the spikes of a few neurons")
    picture, stepper = parser.parse_args().plot, sdesmith.compile(SDE)

    train = stepper.solve(500_000, DT, seed=1, record=True).events["spike"].time
    intervals = np.diff(train)
    print("the first spikes are at", ", ".join(f"{time:.3f}" for time in train[:5]))
    print(f"mean interval: {intervals.mean():.4f}")
    print(f"standard error: {intervals.std() / math.sqrt(len(intervals)):.4f}")
    print(f"exact: {siegert_interval():.4f}")
    if picture:
        few = stepper.solve(np.linspace(0, 30, 601), paths=30, seed=1, record=True)
        few.plot(picture, states=["v", "spike"], samples=1)


if __name__ == "__main__":
    main()
