"""The speed of a looped Kuramoto network against Numba and NumPy, and the time to compile it. One core.

The peers take Euler's steps on NumPy's ziggurat normals, and multiply by the sines and the cosines in one pass. It
prints a Markdown table.

python examples/benchmarks/arrays.py [share of the full sizes]
"""

from peers.one_core import confine

if __name__ == "__main__":
    confine()

import math
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import sparse

import sdesmith
from measuring import best_times, model, seconds
from sdesmith.scheme import Options
from sdesmith.toolchain import Cache

DT, SIGMA = 0.01, 0.3
Row = tuple[str, str, float]  # what is measured, against what, and the ratio of the times


def kuramoto(coupling: Any) -> sdesmith.SDE:
    units, random = coupling.shape[0], np.random.default_rng(1)
    return sdesmith.SDE(
        state=["theta"],
        noise=["dW"],
        shape={"theta": units, "dW": units},
        drift=["w + K*(cos(theta)*(A @ sin(theta)) - sin(theta)*(A @ cos(theta)))"],
        diffusion=["sigma*dW"],
        params={"A": coupling, "w": random.normal(size=units), "K": 1.0, "sigma": SIGMA},
        x0={"theta": random.uniform(0, 2 * np.pi, units)},
    )


def dense(units: int) -> np.ndarray:
    return np.random.default_rng(2).random((units, units)) * (4 / units)


def neighbours(units: int, each: int = 10) -> Any:
    columns = np.random.default_rng(3).integers(units, size=units * each)
    return sparse.csr_array((np.full(units * each, 0.2), (np.arange(units).repeat(each), columns)), (units, units))


@numba.njit(fastmath=True)
def dense_loop(random: np.random.Generator, A: np.ndarray, w: np.ndarray, theta: np.ndarray, steps: int) -> np.ndarray:
    theta, kick = theta.copy(), SIGMA * math.sqrt(DT)
    for _ in range(steps):
        s, c = np.sin(theta), np.cos(theta)
        of_s, of_c = A @ s, A @ c
        for i in range(len(theta)):
            theta[i] += (w[i] + c[i] * of_s[i] - s[i] * of_c[i]) * DT + kick * random.standard_normal()
    return theta


@numba.njit(fastmath=True)
def stacked_loop(
    random: np.random.Generator, A: np.ndarray, w: np.ndarray, theta: np.ndarray, steps: int
) -> np.ndarray:
    theta, kick, both = theta.copy(), SIGMA * math.sqrt(DT), np.empty((2, len(theta)))
    for _ in range(steps):
        both[0], both[1] = np.sin(theta), np.cos(theta)
        sums = both @ A.T
        for i in range(len(theta)):
            theta[i] += (
                w[i] + both[1, i] * sums[0, i] - both[0, i] * sums[1, i]
            ) * DT + kick * random.standard_normal()
    return theta


@numba.njit(fastmath=True)
def sparse_loop(random: np.random.Generator, A: tuple, w: np.ndarray, theta: np.ndarray, steps: int) -> np.ndarray:
    (values, columns, starts), theta, kick = A, theta.copy(), SIGMA * math.sqrt(DT)
    for _ in range(steps):
        s, c = np.sin(theta), np.cos(theta)
        for i in range(len(theta)):
            of_s = of_c = 0.0
            for entry in range(starts[i], starts[i + 1]):
                of_s += values[entry] * s[columns[entry]]
                of_c += values[entry] * c[columns[entry]]
            theta[i] += (w[i] + c[i] * of_s - s[i] * of_c) * DT + kick * random.standard_normal()
    return theta


def all_paths(random: np.random.Generator, A: np.ndarray, w: np.ndarray, theta: np.ndarray, steps: int) -> np.ndarray:
    paths, theta = len(theta), theta.copy()
    both = np.empty((2 * paths, theta.shape[1]))
    for _ in range(steps):
        s, c = np.sin(theta, out=both[:paths]), np.cos(theta, out=both[paths:])
        sums = both @ A.T
        theta += (w + c * sums[:paths] - s * sums[paths:]) * DT + SIGMA * math.sqrt(DT) * random.standard_normal(
            s.shape
        )
    return theta


def running(share: float) -> Iterator[Row]:
    random, rounds = np.random.default_rng(4), 7 if share >= 1 else 1

    def ours(sde: sdesmith.SDE, order: float, paths: int, steps: int) -> Any:
        return partial(sdesmith.compile(sde, order).solve, steps * DT, DT, paths=paths, seed=1, threads=1)

    def times(*works: Any) -> list[float]:
        for work in works:
            work()
        return best_times(*works, rounds=rounds)

    sde, steps = kuramoto(dense(int(500 * share))), int(2000 * share)
    data = np.array(sde.params["A"]), np.array(sde.params["w"])
    loops = (partial(loop, random, *data, np.array(sde.x0), steps) for loop in (dense_loop, stacked_loop))
    euler, higher, *theirs = times(ours(sde, 0.5, 1, steps), ours(sde, 1.5, 1, steps), *loops)
    yield "one path", "Numba calling BLAS, the faster of two loops", euler / min(theirs)
    yield "one path at order 1.5", "order 0.5", higher / euler

    steps, starts = int(200 * share), np.tile(sde.x0, (64, 1))
    peer = partial(all_paths, random, *data, starts, steps)
    euler, higher, numpy = times(ours(sde, 0.5, 64, steps), ours(sde, 1.5, 64, steps), peer)
    yield "64 paths", "NumPy, with one matrix product for all", euler / numpy
    yield "64 paths at order 1.5", "order 0.5", higher / euler

    sde, steps = kuramoto(neighbours(int(10_000 * share))), int(1000 * share)
    A = sde.params["A"]
    parts = np.array(A.data), A.indices.astype(np.uint32), A.indptr.astype(np.uint32)
    peer = partial(sparse_loop, random, parts, np.array(sde.params["w"]), np.array(sde.x0), steps)
    euler, higher, theirs = times(ours(sde, 0.5, 1, steps), ours(sde, 1.5, 1, steps), peer)
    yield f"{sde.n:,} units with 10 neighbours, one path", "Numba", euler / theirs
    yield "the same at order 1.5", "order 0.5", higher / euler


def compile_seconds(sde: sdesmith.SDE, order: float) -> float:
    """The engine is built already, and the stepper never is."""
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: sdesmith.Stepper(sde, Options.checked(order), Cache(Path(folder))))


def assets(count: int, is_correlated: bool) -> sdesmith.SDE:
    """Geometric Brownian motions, written out by hand."""
    names, correlation = (
        [f"S{i}" for i in range(count)],
        np.corrcoef(np.random.default_rng(5).normal(size=(count, 200))),
    )
    diffusion = [[f"sigma*{name}" if other == name else 0 for other in names] for name in names]
    keys = {"params": {"r": 0.05, "sigma": 0.2}, "correlation": correlation if is_correlated else None}
    return sdesmith.SDE(names, [f"r*{name}" for name in names], diffusion, **keys)


def compiling(share: float) -> Iterator[Row]:
    def ratio(sde: sdesmith.SDE, other: sdesmith.SDE, order: float) -> float:
        times = [[compile_seconds(each, order) for each in (sde, other)] for _ in range(3 if share >= 1 else 1)]
        return float(np.divide(*np.min(times, axis=0)))

    for units, order in [(units, order) for units in (50, int(5000 * share)) for order in (0.5, 1.5)][
        :: 1 if share >= 1 else 4
    ]:
        yield (
            f"compiling {units:,} units at order {order}",
            "Duffing",
            ratio(kuramoto(dense(units)), model("duffing"), order),
        )
    count = int(50 * share)
    yield (
        f"compiling {count} correlated scalars at order 1.5",
        "uncorrelated",
        ratio(assets(count, True), assets(count, False), 1.5),
    )


def matrices_in_memory(units: int) -> float:
    """What a run on two threads takes beside the model, in matrices."""
    sde = kuramoto(dense(units))
    stepper = sdesmith.compile(sde, 0.5)
    tracemalloc.start()
    stepper.solve(DT, DT, paths=32, seed=1, threads=2, check=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / sde.params["A"].nbytes


def main(share: float = 1.0) -> None:
    print("| what | against | ratio of the times |\n|---|---|---|")
    for what, peer, ratio in (*running(share), *compiling(share)):
        print(f"| {what} | {peer} | {ratio:.2f} |")
    print(f"\nArrays that a run allocates, in copies of the matrix: {matrices_in_memory(int(2000 * share)):.2f}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
