"""Measures sdesmith's own costs, each beside its yardstick in the same run. It prints Markdown tables.

python examples/benchmarks/speed.py [steps] [calls] [parallel] [compiling] [memory] [implicit] [adaptive] [dask]
"""

import ctypes
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import sdesmith
from measuring import MODELS, Row, best_times, empty_cache, model, seconds
from peers.numba_euler import LOOPS
from sdesmith.study.bench import cpu_name
from sdesmith.toolchain import find_compiler

PATHS, STEPS = 4096, 256


def solving(stepper: sdesmith.Stepper, paths: int = PATHS, steps: int = STEPS, **more: object) -> partial[object]:
    return partial(stepper.solve, 1.0, 1 / steps, paths=paths, seed=1, **{"threads": 1, "progress": False, **more})


def numba_euler(name: str, paths: int = PATHS, steps: int = STEPS) -> partial[object]:
    return partial(LOOPS[name], np.random.default_rng(1), paths, steps, 1.0)


def steps() -> Iterator[Row]:
    each = 1e9 / (PATHS * STEPS)
    for name in ("duffing", "lotka", "lorenz"):
        ours, peer = best_times(solving(sdesmith.compile(model(name), 0.5)), numba_euler(name))
        yield f"Euler step, {name}", f"{ours * each:.1f} ns, {peer / ours:.1f} times as fast as Numba"
    q = {family: {2: 4, 3: 2}.get(len(family), 1) for family in sdesmith.choose_q(model("duffing"), 2.5, dt=1)}
    ours, peer = best_times(solving(sdesmith.compile(model("duffing"), 2.5, q=q)), numba_euler("duffing"))
    yield "order 2.5 step, duffing, q = 4, 2, 1", f"{ours * each:.1f} ns, {ours / peer:.2f} Numba Euler steps"
    ours, peer = best_times(
        solving(sdesmith.compile(model("duffing"), 0.5), 1, 10**6), numba_euler("duffing", 1, 10**6)
    )
    yield "one long Euler path, duffing", f"{ours / peer:.2f} times Numba's time"
    every_step = np.linspace(0, 1, 10**6 + 1)
    for order in (0.5, 1.5, 2.5):
        stepper = sdesmith.compile(model("duffing"), order)
        saving = partial(stepper.solve, every_step, seed=1, threads=1, progress=False)
        saved, unsaved = best_times(saving, solving(stepper, 1, 10**6))
        yield (
            f"one long path saved at every step, duffing, order {order}",
            f"{saved / unsaved:.2f} times the run unsaved",
        )

    for order in (0.5, 2.5):
        positive = model("lotka").replace(bounds={"x": [0, np.inf], "y": [0, np.inf]})
        bounded, free = best_times(*(solving(sdesmith.compile(sde, order)) for sde in (positive, model("lotka"))))
        yield f"two `bounds` that no path nears, lotka, order {order}", f"{bounded / free:.2f} times the cost without"
    for order in (0.5, 2.5):
        stepper = sdesmith.compile(model("duffing"), order)
        for what, paths, count in (("4,096 paths of 256 steps", PATHS, STEPS), ("one path of 1e6 steps", 1, 10**6)):
            pair = (solving(stepper, paths, count, check=check) for check in (True, False))
            checked, unchecked = best_times(*pair, rounds=99)
            yield f"the self-check, {what}, duffing, order {order}", f"{checked / unchecked - 1:.1%} more"
    for family, order, small, large in (("00", 1.0, 3000, 30_000), ("000", 1.5, 30, 60)):
        pair = [sdesmith.compile(model("trig"), order, q={"00": 0, family: q}) for q in (small, large)]
        times = best_times(*(solving(stepper, 64, 8) for stepper in pair))
        growth = pair[1].counts["looped"] / pair[0].counts["looped"]
        figure = f"{times[1] / times[0]:.1f} times the time, for {growth:.1f} times the coefficients"
        yield f"({family}) from q = {small:,} to {large:,}, trig", figure


def calls() -> Iterator[Row]:
    stepper, repeats = sdesmith.compile(model("duffing"), 2.5), range(1, 1001)
    x, zeta = np.array([1.5, 0.0]), np.ones((1, stepper.modes))
    ours, peer = best_times(
        lambda: [stepper.step(x, 0.0, 0.01, zeta) for _ in repeats], lambda: [np.add(x, x) for _ in repeats], rounds=99
    )
    yield "`step` on one state", f"{ours * 1e3:.2f} µs, {ours / peer:.1f} times `np.add`"

    def advancing(paths: int, params: dict[str, np.ndarray] | None = None) -> None:
        run = stepper.start(paths=paths, seed=1, threads=1)
        for k in repeats:
            run.advance(k / 1000, params=params)

    ours, peer = best_times(partial(advancing, 1000), solving(stepper, 1000, 1000), rounds=50)
    yield "`advance` by one step, 1,000 paths", f"{ours / peer:.2f} times a step inside `solve`"
    gains = {"gamma": np.linspace(0.5, 1, 100)}
    ours, peer = best_times(partial(advancing, 100, gains), partial(advancing, 100), rounds=50)
    yield "`advance` by one step, 100 paths, with a new array parameter", f"{ours / peer:.2f} times one with none"

    compiler, states, workspace = find_compiler(), np.empty((PATHS, 2)), np.empty(10**6)
    with tempfile.TemporaryDirectory() as folder:
        source = stepper.export(folder, name="d", kind="c")[1]
        subprocess.run(
            [*compiler.command, *compiler.flags, "-shared", source, "-o", f"{folder}/d.so", "-lm"], check=True
        )
        library = ctypes.CDLL(f"{folder}/d.so")
    times, counts = map(ctypes.c_double, (0, 1)), map(ctypes.c_int64, (1, 0, 0, PATHS))
    arguments = *times, ctypes.c_int64(STEPS), library.d_default_params, *counts, states.ctypes, None, workspace.ctypes
    ours, peer = best_times(lambda: (np.copyto(states, x), library.d_advance(*arguments)), solving(stepper))
    yield "exported C, many paths", f"{ours / peer:.2f} times `solve`"

    for order in (0.5, 2.5):
        stepper = sdesmith.compile(model("duffing"), order)
        streaming = partial(stepper.statistics, 1.0, 1 / 64, paths=10**6, threads=1, progress=False)
        ours, peer = best_times(streaming, solving(stepper, 10**6, 64))
        yield f"`statistics`, 64 steps, order {order}", f"{ours / peer:.2f} times `solve`"


def parallel() -> Iterator[Row]:
    stepper, paths = sdesmith.compile(model("duffing"), 2.5), 2**14
    half = solving(stepper, paths, 4096)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        one, threads, processes = best_times(
            solving(stepper, 2 * paths, 4096),
            solving(stepper, 2 * paths, 4096, threads=2),
            lambda: list(pool.map(seconds, [half, half])),
            rounds=8,
        )
    yield "two threads", f"{one / threads:.2f} times as fast as one; two processes, {one / processes:.2f}"


def lorenz96(n: int) -> sdesmith.SDE:
    x = [f"x{i}" for i in range(n)]
    drift = [f"({x[(i + 1) % n]} - {x[i - 2]})*{x[i - 1]} - {x[i]} + F" for i in range(n)]
    return sdesmith.SDE(x, drift, np.where(np.eye(n), "s", "0"), params={"F": 8, "s": 1})


def in_new_process(setup: str, work: str) -> tuple[float, float]:
    """The seconds that `work` takes, and the peak megabytes of the process or of its largest child."""
    code = f"""
import re, resource, time, sdesmith
{setup}
started = time.perf_counter()
{work}
print(time.perf_counter() - started)
for builder in sdesmith.toolchain.builders._idle:  # only a child that has ended is counted
    builder.communicate()
own = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]  # ru_maxrss would count the parent's
print(max(int(own), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) * 1024 / 1e6)
"""
    taken, peak = subprocess.run(
        [sys.executable, "-"], input=code, text=True, stdout=subprocess.PIPE, check=True
    ).stdout.split()
    return float(taken), float(peak)


def compiling() -> Iterator[Row]:
    def compile_in_new_process(sde: sdesmith.SDE, order: float, q: int | None = None) -> tuple[float, float]:
        return in_new_process(f"sde = sdesmith.SDE(**{sde.to_dict()})", f"sdesmith.compile(sde, {order}, q={q})")

    with empty_cache():
        yield (
            "the first on a machine, with the engine: duffing, order 2.5",
            f"{compile_in_new_process(model('duffing'), 2.5)[0]:.1f} s",
        )
        for name, order in (("lotka", 2.5), ("lorenz", 3.5), ("lorenz", 4.5), ("trig", 2.5)):
            yield f"a new model: {name}, order {order}", f"{compile_in_new_process(model(name), order)[0]:.1f} s"
        yield "from the cache, in a new process", f"{1e3 * compile_in_new_process(model('trig'), 2.5)[0]:.0f} ms"
        times = [f"{compile_in_new_process(model('trig'), 1.5, q)[0]:.1f}" for q in (15, 30, 60)]
        yield "trig, order 1.5, q = 15, 30, 60", f"{', '.join(times)} s"
        for n, order in ((40, 1.5), (10, 2.5), (100, 2.5)):
            taken, peak = compile_in_new_process(lorenz96(n), order)
            stepper = sdesmith.compile(lorenz96(n), order)
            deriving = sum(stepper.kernel.manifest["seconds"][stage] for stage in ("terms", "integrals", "schedule"))
            text = len(stepper.source) / 1e3
            figure = f"{taken:.1f} s and {peak:.0f} MB; derived in {deriving:.2f} s; {text:.0f} kB of Cython"
            yield f"Lorenz-96, {n} states, order {order}", figure
    for family, q in (("000", 30), ("00000", 5)):
        taken = in_new_process("", f"sdesmith.integrals.coefficients({family!r}, {q})")[0]
        yield f"all coefficients of ({family}) at q = {q}", f"{taken:.2f} s"


def memory() -> Iterator[Row]:
    sdesmith.compile(model("duffing"), 2.5)
    setup = f"stepper = sdesmith.compile(sdesmith.load({str(MODELS / 'duffing.toml')!r}), 2.5)"

    def peak(work: str) -> float:
        return in_new_process(setup, f"stepper.{work}")[1]

    idle = peak("solve(1, 1 / 8)")
    yield "`solve`, 1e7 paths", f"{peak('solve(1, 1 / 8, paths=10**7)') - idle:.0f} MB more, for a result of 480 MB"
    yield "`solve`, 1e7 steps", f"{peak('solve(1, 1e-7, paths=16)') - idle:.0f} MB more"
    small, large = (peak(f"statistics(1, 1 / 8, paths=10**{power})") for power in (7, 8))
    yield "`statistics`, peak of the process", f"{small:.0f} MB for 1e7 paths, {large:.0f} MB for 1e8"


def cubic_ring(n: int) -> sdesmith.SDE:
    """The spacing is the same at every size, so Newton's method has as much to do for each state."""
    u = [f"u{i}" for i in range(n)]
    drift = [f"k*({u[i - 1]} - 2*{u[i]} + {u[(i + 1) % n]}) + {u[i]} - {u[i]}^3" for i in range(n)]
    return sdesmith.SDE(u, drift, np.where(np.eye(n), "s", "0"), params={"k": 1000, "s": 5}, x0=np.ones(n))


def implicit() -> Iterator[Row]:
    rings, paths, steps = [cubic_ring(n) for n in (32, 64, 128, 320)], 128, 64
    with empty_cache():
        sdesmith.compile(model("van_der_pol"), scheme="implicit")  # builds the engine, which no size is to pay for
        builds = [
            in_new_process(f"sde = sdesmith.SDE(**{sde.to_dict()})", "sdesmith.compile(sde, scheme='implicit')")[0]
            for sde in rings
        ]
        steppers = [sdesmith.compile(sde, scheme="implicit") for sde in rings]
    times = best_times(*(solving(stepper, paths, steps, check=False) for stepper in steppers))
    for sde, taken, build in zip(rings, times, builds, strict=True):
        step = f"a step takes {1e6 * taken / (paths * steps):.2f} µs ({taken / times[0]:.1f} times)"
        what = f"a ring with a cubic term, {sde.n} states ({sde.n / rings[0].n:.0f} times the smallest)"
        yield what, f"{step}, and compiling {build:.1f} s ({build / builds[0]:.1f} times)"


def adaptive() -> Iterator[Row]:
    stepper = sdesmith.compile(model("kepler"), 1.5)
    setup = f"stepper = sdesmith.compile(sdesmith.load({str(MODELS / 'kepler.toml')!r}), 1.5)"
    for rtol in (1e-4, 1e-10):
        options = {"rtol": rtol, "paths": 1024, "seed": 1, "threads": 1, "progress": False}
        work, peak = stepper.solve(6, **options).work.mean(), in_new_process(setup, f"stepper.solve(6, **{options})")[1]
        yield f"peak of the process: kepler, order 1.5, rtol = {rtol:g}", f"{peak:.1f} MB, for {work:,.0f} steps a path"


def dask() -> Iterator[Row]:
    from distributed import Client, LocalCluster

    run = partial(sdesmith.compile(model("duffing"), 2.5).statistics, 1.0, 1 / 256, seed=1, progress=False)
    paths = int(30 * 10**6 / seconds(partial(run, paths=10**6, threads=2)))
    on_threads = seconds(partial(run, paths=paths, threads=2))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        on_workers = seconds(partial(run, paths=paths, executor=client))
    yield (
        "two new Dask workers",
        f"{on_threads / on_workers:.0%} of the speed of two threads, on a run of {on_threads:.0f} s",
    )


def main() -> None:
    groups = {group.__name__: group for group in (steps, calls, parallel, compiling, memory, implicit, adaptive, dask)}
    if unknown := set(sys.argv[1:]) - set(groups):
        sys.exit(f"There is no group {', '.join(unknown)}. Choose from {', '.join(groups)}.")
    print(f"{cpu_name()}, {time.strftime('%Y-%m-%d')}")
    for name in sys.argv[1:] or groups:
        print(f"\n| {name} | measured |\n|---|---|")
        for what, figure in groups[name]():
            print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
