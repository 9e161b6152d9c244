"""The bias and the speed of a step on a hard case of Heston's model, whose variance is mostly near zero.

The case and the QE scheme are from Andersen, "Simple and efficient simulation of the Heston stochastic volatility
model" (2008). It prints Markdown tables.

python examples/benchmarks/heston.py [paths]
"""

import sys
from functools import partial

import numpy as np
from scipy.special import ndtr

import sdesmith
from measuring import best_times

SPOT, V0, KAPPA, THETA, XI, RHO, END = 100.0, 0.04, 0.5, 0.04, 1.0, -0.9, 10
CALL = 13.0847  # struck at the spot, with no interest
BLOCK = 2**15


def stepper(q: int | None = None) -> sdesmith.Stepper:
    sde = sdesmith.SDE(
        state=["X", "v"],
        drift=["-v/2", "kappa*(theta - v)"],
        diffusion=[["sqrt(v)", 0], [0, "xi*sqrt(v)"]],
        correlation="rho",
        params={"kappa": KAPPA, "theta": THETA, "xi": XI, "rho": RHO},
        x0=[np.log(SPOT), V0],
        bounds={"v": [0, np.inf]},
    )
    return sdesmith.compile(sde, q=q)


def quadratic_exponential(random: np.random.Generator, paths: int, steps: int) -> np.ndarray:
    """The payoffs by Andersen's QE scheme, with the trapezoid rule for log S and no martingale correction."""
    dt, x, v = END / steps, np.full(paths, np.log(SPOT)), np.full(paths, V0)
    decay = np.exp(-KAPPA * dt)
    for _ in range(steps):
        z, own = random.standard_normal((2, paths))
        mean = THETA + (v - THETA) * decay
        psi = XI**2 * (1 - decay) / KAPPA * (v * decay + THETA * (1 - decay) / 2) / mean**2
        at_zero = (psi - 1) / (psi + 1)
        with np.errstate(invalid="ignore"):
            b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
            quadratic = mean / (1 + b2) * (np.sqrt(b2) + z) ** 2
        exponential = mean / (1 - at_zero) * np.maximum(np.log((1 - at_zero) / ndtr(-z)), 0)
        later = np.where(psi <= 1.5, quadratic, exponential)
        area = dt * (v + later) / 2
        x += RHO / XI * (later - v - KAPPA * (THETA * dt - area)) - area / 2 + np.sqrt((1 - RHO**2) * area) * own
        v = later
    return np.maximum(np.exp(x) - SPOT, 0)


def quantlib(paths: int, steps: int) -> float:
    """The call by QuantLib's Monte Carlo engine, on its default scheme: QE with the martingale correction."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(SPOT)), V0, KAPPA, THETA, XI, RHO)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, SPOT), ql.EuropeanExercise(today + 365 * END))
    engine = ql.MCEuropeanHestonEngine(process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1)
    option.setPricingEngine(engine)
    return option.NPV()


def main() -> None:
    paths, ours = int(float(sys.argv[1])) if sys.argv[1:] else 2**22, stepper()
    print("| dt | sdesmith's bias | QE's bias | standard error of each |\n|---|---|---|---|")
    for per_year in (1, 2, 4, 8, 16):
        found = ours.statistics(END, 1 / per_year, paths=paths, of=f"Max(exp(X) - {SPOT}, 0)", seed=1, progress=False)
        random, sizes = np.random.default_rng(1), np.diff([*range(0, paths, BLOCK), paths])
        peer = sum(quadratic_exponential(random, size, END * per_year).sum() for size in sizes) / paths
        bias, error = found.mean[-1, 0] - CALL, found.stderr[-1, 0]
        print(f"| 1/{per_year} | {bias:+.3f} | {peer - CALL:+.3f} | {error:.3f} |".replace("1/1 ", "1 "), flush=True)

    # Nearly every step here is replaced, and the replacement reads no higher modes. With q = 0 few are drawn.
    paths, steps, contenders = 4096, 16 * END, {"sdesmith, q = 0": stepper(0), "sdesmith, the default q": ours}
    runs = [
        partial(each.solve, END, END / steps, paths=paths, seed=1, threads=1, progress=False)
        for each in contenders.values()
    ]
    times = best_times(*runs, partial(quantlib, paths, steps))
    print("\n| a step of | ns | QuantLib's time over it |\n|---|---|---|")
    for name, time in zip([*contenders, "QuantLib"], times, strict=True):
        print(f"| {name} | {1e9 * time / (paths * steps):.0f} | {times[-1] / time:.1f} |")


if __name__ == "__main__":
    main()
