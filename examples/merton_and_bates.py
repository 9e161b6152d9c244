"""A call under two models with jumps, against the prices that their characteristic functions give.

Merton's model is Black and Scholes's with lognormal jumps. Bates's is Heston's with the same jumps.
"""

from collections.abc import Callable

import numpy as np

import sdesmith

SPOT, STRIKE, RATE, END = 100.0, 100.0, 0.05, 1.0
INTENSITY, MEAN, SPREAD = 1.0, -0.1, 0.15  # of the jumps, and of the logarithm of their size
SIGMA = 0.2
V0, KAPPA, THETA, XI, RHO = 0.04, 2.0, 0.04, 0.3, -0.7

CRASH = {"crash": {"rate": "lam", "draw": {"J": "normal(m, s)"}, "set": {"S": "S*exp(J)"}}}
SHARED = {"r": RATE, "K": STRIKE, "lam": INTENSITY, "m": MEAN, "s": SPREAD}
GROWTH = {"growth": "r - lam*expm1(m + s^2/2)"}  # which makes up for the jumps
MERTON = sdesmith.SDE(
    "S", "growth*S", "sigma*S", params=SHARED | {"sigma": SIGMA}, x0=SPOT, define=GROWTH, events=CRASH
)
BATES = sdesmith.SDE(
    ["S", "v"],
    ["growth*S", "kappa*(theta - v)"],
    [["sqrt(v)*S", 0], [0, "xi*sqrt(v)"]],
    params=SHARED | {"kappa": KAPPA, "theta": THETA, "xi": XI},
    x0=[SPOT, V0],
    define=GROWTH,
    correlation=RHO,
    bounds={"v": [0, np.inf]},
    events=CRASH,
)

Exponent = Callable[[np.ndarray], np.ndarray]  # u → log E exp(iuX), for a part X of log(S/forward) at the end


def jumps(u: np.ndarray) -> np.ndarray:
    size = np.expm1(1j * u * MEAN - (SPREAD * u) ** 2 / 2)
    return INTENSITY * END * (size - 1j * u * np.expm1(MEAN + SPREAD**2 / 2))


def black_scholes(u: np.ndarray) -> np.ndarray:
    return -(SIGMA**2) * END * u * (u + 1j) / 2


def heston(u: np.ndarray) -> np.ndarray:
    pull = KAPPA - 1j * RHO * XI * u
    root = np.sqrt(pull**2 + XI**2 * u * (u + 1j))
    ratio, decay = (pull - root) / (pull + root), np.exp(-root * END)
    level = KAPPA * THETA * ((pull - root) * END - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    return (level + V0 * (pull - root) * (1 - decay) / (1 - ratio * decay)) / XI**2


def exact_call(diffusion: Exponent) -> float:
    """Lewis's integral, by the midpoint rule."""
    width = 0.02
    u, moneyness = np.arange(width / 2, 400, width), np.log(SPOT / STRIKE) + RATE * END
    values = np.exp(1j * u * moneyness + diffusion(u - 0.5j) + jumps(u - 0.5j)).real / (u**2 + 0.25)
    return float(SPOT - np.sqrt(SPOT * STRIKE * np.exp(-RATE * END)) * width * values.sum() / np.pi)


def main() -> None:
    print("model        price  standard error    exact  jumps")
    for name, sde, diffusion in (("Merton", MERTON, black_scholes), ("Bates", BATES, heston)):
        of = ["exp(-r*t)*max(S - K, 0)", "count(crash)"]
        found = sdesmith.compile(sde).statistics(END, 1 / 16, paths=1_000_000, of=of, seed=1)
        (price, count), error = found.mean[-1], found.stderr[-1, 0]
        print(f"{name:9}{price:9.4f}{error:16.4f}{exact_call(diffusion):9.4f}{count:7.3f}")


if __name__ == "__main__":
    main()
