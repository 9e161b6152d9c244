"""Two options that depend on the whole path, on sixteen steps, against their closed forms.

Both are watched in continuous time: the barrier by an event, and the maximum by a track.
"""

from math import exp, log, sqrt
from statistics import NormalDist

import sdesmith

SPOT, STRIKE, BARRIER, RATE, SIGMA, END = 100.0, 100.0, 130.0, 0.05, 0.2, 1.0
SDE = sdesmith.SDE(
    "S",
    "r*S",
    "sigma*S",
    params={"r": RATE, "sigma": SIGMA, "K": STRIKE, "H": BARRIER},
    x0=SPOT,
    events={"knock": {"when": "S >= H"}},
    track={"peak": "max(S)"},
)
normal = NormalDist().cdf


def paid_between(spot: float, low: float, high: float) -> float:
    """The value of S − K, if that is paid only where S ends between two prices."""
    deviation = SIGMA * sqrt(END)
    near, far = ((log(spot / price) + RATE * END) / deviation + deviation / 2 for price in (low, high))
    cash = STRIKE * exp(-RATE * END) * (normal(near - deviation) - normal(far - deviation))
    return spot * (normal(near) - normal(far)) - cash


def up_and_out_call() -> float:
    """By reflection in the barrier."""
    mirrored = (BARRIER / SPOT) ** (2 * RATE / SIGMA**2 - 1) * paid_between(BARRIER**2 / SPOT, STRIKE, BARRIER)
    return paid_between(SPOT, STRIKE, BARRIER) - mirrored


def put_on_the_maximum() -> float:
    deviation, discount, share = SIGMA * sqrt(END), exp(-RATE * END), SIGMA**2 / (2 * RATE)
    d = RATE * END / deviation + deviation / 2
    return SPOT * ((1 + share) * normal(d) + (1 - share) * discount * normal(deviation - d) - 1)


def main() -> None:
    payoffs = ["exp(-r*t)*max(S - K, 0)*(count(knock) == 0)", "exp(-r*t)*(peak - S)"]
    found = sdesmith.compile(SDE).statistics(END, 1 / 16, paths=1_000_000, of=payoffs, seed=1)
    print("option       price  standard error    exact")
    exact = [up_and_out_call(), put_on_the_maximum()]
    for row in zip(["barrier", "lookback"], found.mean[-1], found.stderr[-1], exact, strict=True):
        print("{:9}{:9.4f}{:16.4f}{:9.4f}".format(*row))


if __name__ == "__main__":
    main()
