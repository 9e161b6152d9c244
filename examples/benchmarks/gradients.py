"""What derivatives cost, on one core: against the plain run, and against Diffrax. It prints Markdown tables.

pip install ".[peers]"
python examples/benchmarks/gradients.py [runs] [compiling] [memory] [diffrax]
"""

from peers.one_core import confine

if __name__ == "__main__":
    confine()

import math
import subprocess
import sys
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import sdesmith
from measuring import MODELS, best_times, empty_cache, model, seconds

PATHS, ERROR = 4096, 1e-5


class Case(NamedTuple):
    model: str
    wrt: list[str]
    options: dict[str, Any]
    steps: dict[str, float]


CASES = {
    "duffing, order 2.5": Case("duffing", ["gamma", "sigma", "x", "v"], {"order": 2.5}, {"dt": 1 / 256}),
    "duffing, adaptive": Case("duffing", ["gamma", "sigma", "x", "v"], {"order": 2.5}, {"rtol": 1e-7}),
    "lotka, order 2.5": Case("lotka", ["alpha", "s1", "s2", "x", "y"], {"order": 2.5}, {"dt": 1 / 256}),
    "lorenz": Case("lorenz", ["s", "rho", "beta", "eps", "x"], {}, {"dt": 1 / 256}),
    "lorenz, implicit": Case("lorenz", ["s", "rho", "beta", "eps", "x"], {"scheme": "implicit"}, {"dt": 1 / 256}),
    "heston": Case("heston", ["v", "kappa", "theta", "xi", "rho"], {}, {"dt": 1 / 256}),
}


def compiled(case: Case, count: int) -> sdesmith.Stepper:
    return sdesmith.compile(model(case.model), **case.options, wrt=case.wrt[:count])


def runs() -> None:
    print("| a run with so many derivatives, over the plain one | 1 | 2 | 3 | 4 | 5 |\n|---|---|---|---|---|---|")
    for name, case in CASES.items():
        steppers = [compiled(case, count) for count in range(len(case.wrt) + 1)]
        works = [partial(each.solve, 1, **case.steps, paths=PATHS, seed=1) for each in steppers]
        with warnings.catch_warnings(action="ignore", category=sdesmith.AccuracyWarning):  # of Heston's heavy tails
            plain, *others = best_times(*works, rounds=40)
        print(f"| {name} | {' | '.join(f'{time / plain:.2f}' for time in others)} |", flush=True)


def compiling() -> None:
    def cold(case: Case, count: int) -> float:
        with empty_cache():
            sdesmith.compile(sdesmith.SDE("x", "-x", 1), 0.5)  # builds the engine
            return seconds(partial(compiled, case, count))

    print("| compiling | plain | with all those derivatives | ratio |\n|---|---|---|---|")
    for name, case in CASES.items():
        if "dt" in case.steps:
            plain, whole = np.min([[cold(case, 0), cold(case, 5)] for _ in range(2)], axis=0)
            print(f"| {name} | {plain:.1f} s | {whole:.1f} s | {whole / plain:.1f} |", flush=True)


_PEAK = """
import re, sys, sdesmith
sde = sdesmith.load(sys.argv[1])
sdesmith.compile(sde, wrt=list(sde.params)).statistics(1, 1 / int(sys.argv[2]), paths=64, seed=1)
print(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
"""


def memory() -> None:
    def peak(steps: int) -> int:
        return int(subprocess.check_output([sys.executable, "-c", _PEAK, MODELS / "lotka.toml", str(steps)]))

    peak(100)  # compiles
    print(f"Peak memory with a million steps, over that with a hundred: {peak(10**6) / peak(100):.2f}")


def diffrax() -> None:
    print("| model | paths | sdesmith | mode | Diffrax's best settings | ratio |\n|---|---|---|---|---|---|")
    for name in ("duffing", "lotka"):
        _race(name)


def _race(name: str) -> None:
    from peers import accuracy, diffrax_entrant, diffrax_gradients, sdesmith_entrant
    from peers.equations import END_TIME, Equations
    from peers.yardstick import Yardstick

    equations = Equations.load(name)
    sde, choice = equations.sde, sdesmith_entrant.tuned(equations, ERROR, seed=1)
    stepper = sdesmith.compile(sde, choice.order, q=choice.q, wrt=list(sde.params))

    # The two solvers that take the least time to this error without derivatives.
    solvers = [diffrax_entrant.DiffraxSolver(equations, solver) for solver in ("SlowRK", "SPaRK")]
    yardstick = Yardstick(equations, seed=2)
    curves = accuracy.survey(yardstick, solvers, ERROR, 2**13)
    accuracy.refine(yardstick, curves, ERROR, 2048)
    needs = {solver.solver: accuracy.need(curve, ERROR).steps for solver, curve in curves.items()}
    ways = [way for solver, steps in needs.items() for way in diffrax_gradients.ways(equations, solver, steps)]

    for paths in (PATHS, 16 * PATHS):
        own = partial(stepper.statistics, END_TIME, END_TIME / choice.steps, of="x^2", paths=paths, seed=1)
        means, ours, theirs = own(), math.inf, {}
        for way in ways:
            assert (abs(way.gradient(paths) - means.gradient.array[-1, 0]) < 6 * means.gradient_stderr.array[-1]).all()
            theirs[way], ours = best_times(partial(way.gradient, paths), rounds=2)[0], min(ours, *best_times(own))
        ways = [
            min((way for way in ways if way.mode == mode), key=theirs.__getitem__) for mode in diffrax_gradients.MODES
        ]
        about = f"order {choice.order}, {choice.steps} steps, {ours * 1e3:.1f} ms"
        for way in ways:
            print(
                f"| {name} | {paths:,} | {about} | {way.mode} | {way.settings} | {theirs[way] / ours:.0f} |", flush=True
            )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (runs, compiling, memory, diffrax)}
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Name some of {', '.join(PARTS)}, or none for all.")
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
        print()
