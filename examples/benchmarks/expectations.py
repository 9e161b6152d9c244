"""`estimate`: its errors over many seeds, and its time against that of its peers, on one core.

Every peer is given its best settings, which are found here with the true value at hand, and only its last run is
timed. The time of `estimate` holds all its pilot runs. Compiling is left out. It prints Markdown tables.

pip install ".[peers]"
python examples/benchmarks/expectations.py [errors] [plain] [diffrax] [quantlib] [memory]
"""

from peers.one_core import confine

if __name__ == "__main__":
    confine()

import itertools
import math
import resource
import sys
import warnings
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

import sdesmith
from known_means import CASES, Case, stock
from measuring import best_times

SEEDS, TIMED_SEEDS = 50, 10
STEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 96)
SCHEMES = ((1.0, 0), (1.5, [1, 0]), (1.5, [4, 0]), (2.0, [2, 1, 0]), (2.5, [2, 1, 1]), (3.0, [2, 1, 1]))
Trial = tuple[float, str]  # seconds, and the settings


def errors() -> None:
    print(f"| mean | tol | RMS error of {SEEDS} seeds, over tol | `error`, over tol | met |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        found = [case.estimate(seed) for seed in range(SEEDS)]
        true, told = np.sqrt(np.mean([((e.value[0] - case.exact) ** 2, e.error[0] ** 2) for e in found], 0)) / case.tol
        print(f"| {name} | {case.tol:g} | {true:.2f} | {told:.2f} | {sum(e.met[0] for e in found)} |", flush=True)


def own_seconds(name: str) -> float:
    """The mean over seeds, each with its best of three, as the peers have."""
    return float(np.mean(best_times(*(partial(CASES[name].estimate, seed) for seed in range(TIMED_SEEDS)), rounds=3)))


def race(peer: str, trials: dict[str, Iterator[Trial]]) -> None:
    print(f"| mean | `estimate` | {peer} | its settings | ratio |\n|---|---|---|---|---|")
    for name, found in trials.items():
        (theirs, settings), ours = min(found), own_seconds(name)
        ratio = float(f"{theirs / ours:.2g}")
        print(f"| {name} | {ours:.3g} s | {float(f'{theirs:.3g}'):,g} s | {settings} | {ratio:,g} |", flush=True)


def plain_trials(case: Case) -> Iterator[Trial]:
    """Each bias is measured on coupled paths, and is taken as one standard error smaller."""
    for order, q in SCHEMES:
        stepper = sdesmith.compile(case.sde, order, q=q)
        with warnings.catch_warnings(action="ignore"):
            study = sdesmith.convergence(stepper, case.t, STEPS, of=case.of, refine=4, paths=2**17, seed=1)
        biases = np.maximum(abs(study.bias[:, 0]) - study.bias_stderr[:, 0], 0)
        for steps, bias in zip(STEPS, biases, strict=True):
            if bias < case.tol:
                run = partial(stepper.statistics, case.t, case.t / steps, paths=2**18, of=case.of, seed=1, check=False)
                paths = run().var[-1, 0] / (case.tol**2 - bias**2)
                yield best_times(run, rounds=3)[0] * paths / 2**18, f"order {order}, {steps} steps, {paths:.1g} paths"


def plain() -> None:
    race("`statistics`, scaled", {n: plain_trials(CASES[n]) for n in ("duffing", "lotka", "Asian call", "trig")})


def diffrax_trials(case: Case, sde: sdesmith.SDE, payoff: object) -> Iterator[Trial]:
    """Powers are fitted to the bias against the steps, and to the scatter against the paths. Both may be any size."""
    from peers.equations import Equations
    from peers.sobol_diffrax import SOLVERS, SobolDiffrax

    for solver in SOLVERS:
        peer, sizes = SobolDiffrax(Equations.of("", sde), solver, payoff), 2 ** np.arange(11, 18, 2)
        biases = [abs(np.mean([peer.mean(h, 2**17, seed) for seed in range(6)]) - case.exact) for h in (3, 4)]
        order = min(math.log2(biases[0] / biases[1]), 3)
        scatter = [np.std([peer.mean(4, int(size), seed) for seed in range(12)], ddof=1) for size in sizes]
        slope, level = np.polyfit(np.log(sizes), np.log(scatter), 1)
        for share in (0.3, 0.45, 0.6, 0.75, 0.9):
            steps = 16 * (biases[1] / (share * case.tol)) ** (1 / order)
            paths = math.exp((math.log(case.tol * (1 - share**2) ** 0.5) - level) / slope)
            halvings = min(max(round(math.log2(steps)), 0), 9)
            each = best_times(partial(peer.mean, halvings, 2**14, 0), rounds=3)[0] / 2**14 / 2**halvings
            yield each * steps * paths, f"{solver}, {steps:.0f} steps, {paths:.1g} paths"


def diffrax() -> None:
    import jax.numpy as jnp

    averaged = sdesmith.SDE(["S", "A"], ["r*S", "S"], [["sigma*S"], [0]], params=stock().params, x0=[100, 0])
    given = {
        "duffing": (CASES["duffing"].sde, lambda x, v: x * x),
        "lotka": (CASES["lotka"].sde, lambda x, y: x * y),
        "Asian call": (averaged, lambda S, A: math.exp(-0.05) * jnp.maximum(A - 100, 0)),
    }
    race("Diffrax on Sobol' points, scaled", {name: diffrax_trials(CASES[name], *given[name]) for name in given})


def quantlib_call(points: str, steps: int, antithetic: bool, samples: int) -> tuple[float, float]:
    """By the QE scheme with the martingale correction. Gives the value, and its standard error if it has one."""
    import QuantLib as ql

    sde, today = CASES["Heston"].sde, ql.Settings.instance().evaluationDate
    rates = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (sde.params["r"], 0.0))
    spot, shape = ql.QuoteHandle(ql.SimpleQuote(sde.x0[0])), (sde.params[n] for n in ("kappa", "theta", "xi", "rho"))
    process = ql.HestonProcess(*rates, spot, sde.x0[1], *shape)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365))
    settings = {"timeSteps": steps, "antitheticVariate": antithetic, "requiredSamples": samples, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, points, **settings))
    return option.NPV(), option.errorEstimate() if points == "pseudorandom" else math.nan


@cache
def sobol_errors(steps: int) -> dict[int, float]:
    """QuantLib's points are not scrambled, so a size has one error."""
    sizes = (2**power - 1 for power in range(20, 12, -1))
    return {size: quantlib_call("lowdiscrepancy", steps, False, size)[0] - CASES["Heston"].exact for size in sizes}


def quantlib_trials(points: str) -> Iterator[Trial]:
    tol = CASES["Heston"].tol
    for steps in (4, 6, 8, 12, 16):
        found = sobol_errors(steps)
        within = list(itertools.takewhile(lambda size, found=found: abs(found[size]) <= tol, found))
        if within and points == "lowdiscrepancy":
            run = partial(quantlib_call, points, steps, False, within[-1])
            yield best_times(run, rounds=3)[0], f"{steps} steps, {within[-1]:,} paths"
        for antithetic in (False, True) if within and points == "pseudorandom" else ():
            run = partial(quantlib_call, points, steps, antithetic, 2**16)
            factor = run()[1] ** 2 / (tol**2 - found[max(found)] ** 2)
            settings = f"{steps} steps, {factor * 2**16:.1g} {'antithetic pairs' if antithetic else 'paths'}"
            yield best_times(run, rounds=3)[0] * factor, settings


def quantlib() -> None:
    race("QuantLib, pseudorandom, scaled", {"Heston": quantlib_trials("pseudorandom")})
    print()
    race("QuantLib on Sobol' points", {"Heston": quantlib_trials("lowdiscrepancy")})


def memory() -> None:
    """The peak is that of the process, so this comes first."""
    duffing = CASES["duffing"]
    works = {
        "duffing to 1e-8": partial(duffing.estimate, 1, 1e-8),
        "and then the quantiles of 1e8 paths": lambda: sdesmith.compile(duffing.sde).statistics(
            0.1, 0.1, paths=10**8, quantiles=[0.001, 0.5, 0.99], seed=1, check=False
        ),
    }
    print("| after | peak memory |\n|---|---|")
    for name, work in works.items():
        work()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"| {name} | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    for part in (memory, errors, plain, diffrax, quantlib):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
