"""The speed of events against Numba loops written by hand, with the same steps, bridge tests and jumps. One core.

The loops take Euler's steps on NumPy's ziggurat normals. They skip the bridge where it cannot matter, and keep a clock
for jumps in place of a Poisson draw in each step. It prints a Markdown table.

python examples/benchmarks/events.py [share of the full sizes]
"""

import math
import sys

import numba
import numpy as np

import sdesmith
from measuring import best_times

UNREACHABLE = 23.0  # the exponent of a bridge, as in sdesmith


@numba.njit(inline="always")
def crossing(random: np.random.Generator, a: float, b: float, spread: float) -> float:
    """The share of a step at which a bridge crosses, from a below the threshold to b below it; or −1."""
    if b > 0 and (2 * a * b > UNREACHABLE * spread or 2 * a * b > spread * random.standard_exponential()):
        return -1.0
    ratio = random.wald(a / abs(b), a * a / spread)
    return ratio / (1 + ratio)


@numba.njit(fastmath=True)
def kramers_loop(random: np.random.Generator, paths: int, dt: float) -> np.ndarray:
    times, kick = np.empty(paths), 0.5 * math.sqrt(dt)
    for path in range(paths):
        x, steps = -1.0, 0
        while True:
            y = x + (x - x * x * x) * dt + kick * random.standard_normal()
            if (share := crossing(random, -x, -y, kick * kick)) >= 0:
                times[path] = (steps + share) * dt
                break
            x, steps = y, steps + 1
    return times


@numba.njit(fastmath=True)
def merton_loop(random: np.random.Generator, paths: int, steps: int, growth: float) -> np.ndarray:
    ends, dt = np.empty(paths), 1 / steps
    for path in range(paths):
        price, wait = 100.0, random.standard_exponential()
        for _ in range(steps):
            rest, increment = dt, math.sqrt(dt) * random.standard_normal()
            while wait < rest:
                early = wait / rest * increment + math.sqrt(wait * (rest - wait) / rest) * random.standard_normal()
                price *= (1 + growth * wait + 0.2 * early) * math.exp(-0.1 + 0.15 * random.standard_normal())
                rest, increment, wait = rest - wait, increment - early, random.standard_exponential()
            price *= 1 + growth * rest + 0.2 * increment
            wait -= rest
        ends[path] = price
    return ends


@numba.njit(fastmath=True)
def neuron_loop(random: np.random.Generator, steps: int, dt: float) -> np.ndarray:
    spikes, count, v, kick = np.empty(steps // 10), 0, 0.0, 0.3 * math.sqrt(dt)
    for step in range(steps):
        y = v + (0.8 - v) * dt + kick * random.standard_normal()
        if (share := crossing(random, 1 - v, 1 - y, kick * kick)) >= 0:
            spikes[count], count = (step + share) * dt, count + 1
            y = 0.8 * (1 - share) * dt + y - 1 - (0.8 - v) * (1 - share) * dt
        v = y
    return spikes[:count]


def cases(share: float) -> list[tuple[str, sdesmith.SDE, dict, object, object, object]]:
    """Each has a title, a model, the arguments of `solve`, what to read off its solution, the loop, and the same for it."""
    random, growth = np.random.default_rng(1), 0.05 - math.expm1(-0.1 + 0.15**2 / 2)
    escapes, prices, steps = int(20_000 * share), int(200_000 * share), int(4_000_000 * share)
    jump = {"rate": 1, "draw": {"J": "normal(-0.1, 0.15)"}, "set": {"S": "S*exp(J)"}}
    return [
        (
            f"Kramers escape, {escapes:,} paths",
            sdesmith.SDE("x", "x - x^3", 0.5, x0=-1, events={"escape": {"when": "x >= 0", "stop": True}}),
            {"t": 1000, "dt": 0.1, "paths": escapes},
            lambda solution: solution.stop_time.mean(),
            lambda: kramers_loop(random, escapes, 0.1),
            np.mean,
        ),
        (
            f"Merton, 16 steps, {prices:,} paths",
            sdesmith.SDE("S", f"{growth}*S", "0.2*S", x0=100, events={"jump": jump}),
            {"t": 1, "dt": 1 / 16, "paths": prices},
            lambda solution: solution.final.mean(),
            lambda: merton_loop(random, prices, 16, growth),
            np.mean,
        ),
        (
            f"one neuron, {steps:,} steps, recorded",
            sdesmith.SDE("v", "0.8 - v", 0.3, x0=0, events={"spike": {"when": "v >= 1", "set": {"v": 0}}}),
            {"t": 0.05 * steps, "dt": 0.05, "record": True},
            lambda solution: np.diff(solution.events["spike"].time).mean(),
            lambda: neuron_loop(random, steps, 0.05),
            lambda spikes: np.diff(spikes).mean(),
        ),
    ]


def main(share: float = 1.0) -> None:
    print("| case | Numba | sdesmith, Euler | times as fast | at order 1.5 | mean: Numba, Euler, order 1.5 |")
    print("|---|---|---|---|---|---|")
    for title, sde, arguments, read, loop, read_loop in cases(share):
        steppers = [sdesmith.compile(sde, order) for order in (0.5, 1.5)]
        runs = [lambda each=each, given=arguments: each.solve(**given, seed=1, threads=1) for each in steppers]
        means = ", ".join(f"{mean:.4g}" for mean in (read_loop(loop()), *(read(run()) for run in runs)))
        theirs, euler, higher = best_times(loop, *runs, rounds=9)
        times = f"{1e3 * theirs:.1f} ms | {1e3 * euler:.1f} ms"
        print(f"| {title} | {times} | {theirs / euler:.2f} | {theirs / higher:.2f} | {means} |")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
