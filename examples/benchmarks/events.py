"""The speed of events against Numba loops written by hand, with the same steps, bridge tests and jumps. One core.

The loops take Euler's steps on NumPy's ziggurat normals. They skip the bridge where it cannot matter, and keep a clock
for jumps in place of a Poisson draw in each step. It prints a Markdown table.

python examples/benchmarks/events.py [share of the full sizes]
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

import sdesmith
from measuring import best_times

UNREACHABLE = 23.0  # the exponent of a bridge, as in sdesmith


@numba.njit(fastmath=True)
def crossing(random: np.random.Generator, a: float, b: float, spread: float) -> float:
    """The share of a step at which a bridge crosses, from a below the threshold to b below it."""
    ratio = random.wald(a / abs(b), a * a / spread)
    return ratio / (1 + ratio)


@numba.njit(fastmath=True)
def kramers_loop(random: np.random.Generator, paths: int, dt: float) -> np.ndarray:
    times, kick = np.empty(paths), 0.5 * math.sqrt(dt)
    for path in range(paths):
        x, steps = -1.0, 0
        while True:
            y = x + (x - x * x * x) * dt + kick * random.standard_normal()
            exponent = 2 * x * y / (kick * kick)
            if exponent < UNREACHABLE and (y >= 0 or exponent < random.standard_exponential()):
                times[path] = (steps + crossing(random, -x, -y, kick * kick)) * dt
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
def merton_poisson_loop(random: np.random.Generator, paths: int, steps: int, growth: float) -> np.ndarray:
    """The usual loop, which puts the jumps of a step at its end."""
    ends, dt = np.empty(paths), 1 / steps
    for path in range(paths):
        price = 100.0
        for _ in range(steps):
            price *= 1 + growth * dt + 0.2 * math.sqrt(dt) * random.standard_normal()
            for _ in range(random.poisson(dt)):
                price *= math.exp(-0.1 + 0.15 * random.standard_normal())
        ends[path] = price
    return ends


@numba.njit(fastmath=True)
def neuron_loop(random: np.random.Generator, steps: int, dt: float) -> np.ndarray:
    spikes, count, v, kick = np.empty(steps // 10), 0, 0.0, 0.3 * math.sqrt(dt)
    for step in range(steps):
        y = v + (0.8 - v) * dt + kick * random.standard_normal()
        exponent = 2 * (1 - v) * (1 - y) / (kick * kick)
        if exponent < UNREACHABLE and (y >= 1 or exponent < random.standard_exponential()):
            share = crossing(random, 1 - v, 1 - y, kick * kick)
            spikes[count], count = (step + share) * dt, count + 1
            y = 0.8 * (1 - share) * dt + y - 1 - (0.8 - v) * (1 - share) * dt
        v = y
    return spikes[:count]


class Case(NamedTuple):
    title: str
    sde: sdesmith.SDE
    arguments: dict[str, Any]  # of `solve`
    read: Callable[[sdesmith.Solution], np.ndarray]  # the sample that the loop gives too
    loop: Callable[[], np.ndarray]


def cases(share: float) -> list[Case]:
    random, growth = np.random.Generator(np.random.SFC64(1)), 0.05 - math.expm1(-0.1 + 0.15**2 / 2)
    escapes, prices, steps = int(20_000 * share), int(100_000 * share), int(4_000_000 * share)
    jump = {"rate": 1, "draw": {"J": "normal(-0.1, 0.15)"}, "set": {"S": "S*exp(J)"}}
    merton = Case(
        f"Merton, 16 steps, {prices:,} paths",
        sdesmith.SDE("S", f"{growth}*S", "0.2*S", x0=100, events={"jump": jump}),
        {"t": 1, "dt": 1 / 16, "paths": prices},
        lambda solution: solution.final,
        lambda: merton_loop(random, prices, 16, growth),
    )
    kramers = Case(
        f"Kramers escape, {escapes:,} paths",
        sdesmith.SDE("x", "x - x^3", 0.5, x0=-1, events={"escape": {"when": "x >= 0", "stop": True}}),
        {"t": 1000, "dt": 0.1, "paths": escapes},
        lambda solution: solution.stop_time,
        lambda: kramers_loop(random, escapes, 0.1),
    )
    neuron = Case(
        f"one neuron, {steps:,} steps, its spikes recorded",
        sdesmith.SDE("v", "0.8 - v", 0.3, x0=0, events={"spike": {"when": "v >= 1", "set": {"v": 0}}}),
        {"t": 0.05 * steps, "dt": 0.05, "record": True},
        lambda solution: np.diff(solution.events["spike"].time),
        lambda: np.diff(neuron_loop(random, steps, 0.05)),
    )
    usual = merton._replace(
        title="the same, against a Poisson draw in each step",
        loop=lambda: merton_poisson_loop(random, prices, 16, growth),
    )
    return [kramers, merton, usual, neuron]


def main(share: float = 1.0) -> None:
    print("| case | Numba | sdesmith | times as fast | at order 1.5 | mean: Numba, sdesmith, at order 1.5 |")
    print("|---|---|---|---|---|---|")
    for case in cases(share):
        steppers = [sdesmith.compile(case.sde, order) for order in (0.5, 1.5)]
        runs = [partial(stepper.solve, **case.arguments, seed=1, threads=1) for stepper in steppers]
        means = ", ".join(f"{sample.mean():.4g}" for sample in (case.loop(), *(case.read(run()) for run in runs)))
        theirs, euler, higher = best_times(case.loop, *runs)
        times = f"{1e3 * theirs:.0f} ms | {1e3 * euler:.0f} ms"
        print(f"| {case.title} | {times} | {theirs / euler:.2f} | {theirs / higher:.2f} | {means} |")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
