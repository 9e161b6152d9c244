"""`sdesmith converge`, `tune` and `bench`."""

from dataclasses import asdict
from typing import Annotated

import typer

from .. import limits, study
from ..integrals.families import ORDERS
from ..model import load
from ..study.coupling import Problem, checked_counts
from . import flags
from .output import compiled, duration, print_json, print_table, working

_STEPS = "16,32,64,128,256"
_USUAL_ORDERS = [order for order in ORDERS if order <= limits.HIGHEST_USUAL_ORDER]  # the rest compile slowly


def converge(
    model: flags.Model,
    order: flags.Order = 1.5,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    dt: Annotated[str | None, typer.Option("--dt", metavar="NUMBER", help="The step size for --C.")] = None,
    t: flags.End = "1",
    steps: flags.Steps = _STEPS,
    paths: flags.Paths = "1000",
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    exact: Annotated[
        list[str] | None, typer.Option(metavar="EXPR", help="The solution in t, W1, W2, ...; once for each state.")
    ] = None,
    refine: Annotated[int, typer.Option(help="How many times finer the reference is.")] = 8,
    threads: flags.Threads = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Measure the strong error against the step size, and fit the order."""
    sde, counts = load(model), checked_counts(flags.counts(steps, "--steps"))
    flags.picture(plot)
    end, start, values = flags.times(t), flags.start(x0), flags.params(param)
    Problem.checked(end, start, values, threads)  # before the wait for the compiler
    stepper = compiled(sde, flags.options(sde, order, scheme, q, C, flags.step(dt)))
    with working("Measuring errors", is_study=True) as say:
        result = study.convergence(
            stepper,
            end,
            counts,
            paths=flags.count(paths, "--paths"),
            seed=seed,
            exact=exact or None,
            x0=start,
            params=values,
            refine=refine,
            threads=threads,
            progress=lambda done, total: say(f"Measuring errors: {done:,} of {total:,} paths"),
        )
    if json:
        print_json(asdict(result))
    else:
        print(f"{model.stem}: {stepper.scheme}, order {stepper.order}\n\n{result}")
    if plot is not None:
        result.plot(plot)


def tune(
    model: flags.Model,
    tol: Annotated[str, typer.Option(metavar="NUMBER", help="The RMS error allowed at the end time.")],
    t: flags.End = "1",
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    threads: flags.Threads = None,
    json: flags.Json = False,
) -> None:
    """Find the order, q and step that reach a tolerance soonest."""
    sde, end, tolerance = load(model), flags.times(t), flags.number(tol, "--tol")
    with working("Tuning", is_study=True) as say:
        found = study.tune(
            sde,
            end,
            tol=tolerance,
            seed=seed,
            x0=flags.start(x0),
            params=flags.params(param),
            threads=threads,
            report=say,
        )
    stepper = found.stepper
    if json:
        figures = {key: getattr(found, key) for key in ("dt", "steps", "error", "stderr", "paths", "seed")}
        print_json(
            {"order": stepper.order, "q": stepper.q, **figures, "trials": [trial._asdict() for trial in found.trials]}
        )
        return
    rows = (
        (trial.order, _by_multiplicity(trial.q), f"{trial.steps:,}", f"{trial.cost:,.2f}") for trial in found.trials
    )
    print_table(
        ["order", "q by multiplicity", "steps, estimated", "relative cost"], ((str(row[0]), *row[1:]) for row in rows)
    )
    print(
        f"\nOrder {stepper.order} with {found.steps:,} steps has an RMS error of {found.error:.3g} ± "
        f"{found.stderr:.1g}",
        end="",
    )
    print(f" on {found.paths:,} fresh paths (seed {found.seed}). Use it with:")
    q_flag = f" --q {_by_multiplicity(stepper.q)}" if stepper.q else ""
    print(f"  --order {stepper.order}{q_flag} --t {t} --dt {found.dt!r}")


def bench(
    model: flags.Model,
    order: Annotated[
        list[float] | None, typer.Option(help="An order to measure. Repeat it for more; by default up to 3.0.")
    ] = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    t: flags.End = "1",
    steps: flags.Steps = _STEPS,
    paths: flags.Paths = "1000",
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    threads: flags.Threads = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Time each compile stage and each order on this machine, and compare work with precision."""
    sde = load(model)
    flags.picture(plot)
    choices = [flags.options(sde, each, scheme, q) for each in sorted(set(order or _USUAL_ORDERS))]
    with working("Benchmarking", is_study=True) as say:
        result = study.benchmark(
            sde,
            choices,
            flags.times(t),
            flags.counts(steps, "--steps"),
            paths=flags.count(paths, "--paths"),
            seed=seed,
            x0=flags.start(x0),
            params=flags.params(param),
            threads=threads,
            report=say,
        )
    if json:
        print_json(asdict(result))
    else:
        _print_benchmark(model.stem, result)
    if plot is not None:
        result.plot(plot)


def _by_multiplicity(q: dict[str, int]) -> str:
    """As --q takes it."""
    return ",".join(map(str, {len(family): value for family, value in q.items()}.values())) or "-"


def _print_benchmark(name: str, result: study.Benchmark) -> None:
    machine, first = result.machine, result.orders[0]
    print(
        f"{name} on {machine['cpu']}, {machine['compiler']}, {machine['lanes']} lane(s); seed {result.settings['seed']}"
    )
    tables = {
        "Compiling": (list(first["compile_seconds"]), lambda row: map(duration, row["compile_seconds"].values())),
        "One step": (
            ["operations", "normals", "time a path", *(f"{count} thread(s)" for count in first["speedup_by_threads"])],
            lambda row: [
                *(f"{row[key]:,}" for key in ("operations", "normals")),
                duration(row["seconds_per_path_step"]),
                *(f"{gain:.2f}x" for gain in row["speedup_by_threads"].values()),
            ],
        ),
        f"RMS error at t = {result.settings['t']:g}": (
            [f"{point['steps']} steps" for point in first["work_precision"]],
            lambda row: ("failed" if p["error"] is None else f"{p['error']:.2e}" for p in row["work_precision"]),
        ),
    }
    for title, (header, cells) in tables.items():
        print(f"\n{title}")
        print_table(["order", *header], ([str(row["order"]), *cells(row)] for row in result.orders))  # type: ignore[no-untyped-call]
    for order, reason in result.skipped.items():
        print(f"\nOrder {order} was left out. {reason}")
