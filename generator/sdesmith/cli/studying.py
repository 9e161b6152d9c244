"""`sdesmith converge`, `tune` and `bench`."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

import typer

from .. import limits, study
from ..ensemble import Observables
from ..integrals.families import ORDERS
from ..model import load
from ..scheme import methods
from ..study.coupling import Problem, checked_counts
from ..study.rates import require_one_kind
from ..study.tolerances import checked_levels, spelled
from . import flags
from .output import compiled, duration, print_json, print_table, working

_STEPS = "16,32,64,128,256"
_STEPS_FOR_MEANS = "8,16,32,64"  # the bias of shorter steps is mostly lost in chance


def converge(
    model: flags.Model,
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    loops: flags.Loops = None,
    C: flags.C = None,
    dt: Annotated[
        str | None,
        typer.Option("--dt", metavar="NUMBER", help="The step size for --C; and the longest of adaptive steps."),
    ] = None,
    t: flags.End = "1",
    steps: flags.Steps = None,
    rtol: flags.Rtols = None,
    atol: flags.Atols = None,
    modes: flags.Modes = None,
    max_steps: flags.MaxSteps = None,
    of: Annotated[
        list[str] | None,
        typer.Option(
            metavar="EXPR",
            help="Measure the bias of this expression's mean, by default on 8 to 64 steps. Repeat it for more.",
        ),
    ] = None,
    paths: Annotated[
        str | None, typer.Option(metavar="COUNT", help="The number of paths; by default 1000, or 1e5 with --of.")
    ] = None,
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    exact: Annotated[
        list[str] | None,
        typer.Option(
            metavar="EXPR", help="The solution in t, W1, W2, ...; once for each state. Or the exact mean of each --of."
        ),
    ] = None,
    refine: Annotated[int, typer.Option(help="How many times finer the reference is.")] = 8,
    threads: flags.Threads = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Measure the strong error, or the bias of means, against the step size or the tolerance, and fit the order."""
    sde, step, adaptive = load(model), flags.step(dt), flags.tolerances(rtol, atol, modes, max_steps)
    options = flags.options(sde, order, scheme, q, C, step, loops)
    levels = checked_levels(flags.foreseen_manifest(sde, options), **adaptive)
    usual_steps = _STEPS_FOR_MEANS if of else _STEPS
    counts = None if levels and steps is None else checked_counts(flags.counts(steps or usual_steps, "--steps"))
    require_one_kind(counts, levels, None)
    flags.picture(plot)
    end, start, values = flags.times(t), flags.start(x0), flags.params(sde, param)
    Problem.checked(end, start, values, threads)  # before the wait for the compiler
    if of:
        Observables.with_params(sde, of, values)
    stepper = compiled(sde, options)
    with working("Measuring errors", is_study=True) as say:
        result = study.convergence(
            stepper,
            end,
            counts,
            of=of or None,
            paths=None if paths is None else flags.count(paths, "--paths"),
            seed=seed,
            exact=exact or None,
            x0=start,
            params=values,
            refine=refine,
            threads=threads,
            progress=lambda done, total: say(f"Measuring errors: {done:,} of {total:,} paths"),
            dt=step if levels else None,
            **adaptive,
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
    adaptive: Annotated[bool, typer.Option(help="Try adaptive steps too, and implicit ones if it is stiff.")] = True,
    json: flags.Json = False,
) -> None:
    """Find the stepper and the steps, fixed or adaptive, that reach a tolerance soonest."""
    sde, end, tolerance = load(model), flags.times(t), flags.number(tol, "--tol")
    with working("Tuning", is_study=True) as say:
        found = study.tune(
            sde,
            end,
            tol=tolerance,
            seed=seed,
            x0=flags.start(x0),
            params=flags.params(sde, param),
            threads=threads,
            report=say,
            adaptive=adaptive,
        )
    if json:
        print_json(_tuning_as_data(found))
        return
    if found.fixed and found.trials:
        rows = ((str(t.order), _by_multiplicity(t.q), f"{t.steps:,}", f"{t.cost:,.2f}") for t in found.trials)
        print_table(["order", "q by multiplicity", "fixed steps, estimated", "relative cost"], rows)
        print()
    given = [("--t", t), *([("--x0", x0)] if x0 else []), *(("--param", each) for each in param or [])]
    problem = shlex.join(word for pair in given for word in pair)
    for kind, choice in (("Fixed", found.fixed), ("Adaptive", found.adaptive)):
        if choice:
            print(f"{kind} steps: {choice}")
            if choice is not found.best:
                print(f"  {_as_flags(choice, problem)}")
    print(f"{found.verdict} (seed {found.seed}). Give `sdesmith run {shlex.quote(str(model))}` these flags:")
    print(f"  {_as_flags(found.best, problem)}")


def _as_flags(choice: study.Choice, problem: str) -> str:
    stepper = choice.stepper
    words = [f"--scheme {stepper.scheme}"] * stepper.kernel.manifest["implicit"] + [f"--order {stepper.order}"]
    words += [f"--q {_by_multiplicity(stepper.q)}"] * bool(stepper.q)
    return " ".join([*words, problem, *(f"--{name} {value!r}" for name, value in choice.arguments.items())])


def _tuning_as_data(found: study.Tuning) -> dict[str, Any]:
    def described(choice: study.Choice | None, keys: Sequence[str]) -> dict[str, Any]:
        """Every value is None if there is no choice."""
        stepper = {key: getattr(choice and choice.stepper, key, None) for key in ("scheme", "order", "q")}
        return stepper | {key: getattr(choice, key, None) for key in (*keys, "error", "stderr", "paths")}

    return described(found.fixed, ["dt"]) | {
        "steps": found.fixed and found.steps,
        "seed": found.seed,
        "trials": [trial._asdict() for trial in found.trials],
        "adaptive": found.adaptive and described(found.adaptive, ["rtol", "atol", "work"]),
        "adaptive_cost": found.adaptive_cost,
        "best": "fixed" if found.best is found.fixed else "adaptive",
    }


def bench(
    model: flags.Model,
    order: Annotated[
        list[float] | None, typer.Option(help="An order to measure. Repeat it for more; by default all up to 3.0.")
    ] = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    loops: flags.Loops = None,
    t: flags.End = "1",
    steps: flags.Steps = None,
    rtol: flags.Rtols = None,
    atol: flags.Atols = None,
    modes: flags.Modes = None,
    max_steps: flags.MaxSteps = None,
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
    highest = methods.HIGHEST_ORDER if flags.options(sde, None, scheme, q).method else limits.HIGHEST_USUAL_ORDER
    orders = order or [each for each in ORDERS if each <= highest]  # the rest compile slowly
    choices = [flags.options(sde, each, scheme, q, loops=loops) for each in sorted(set(orders))]
    adaptive = flags.tolerances(rtol, atol, modes, max_steps)
    levels = checked_levels(flags.foreseen_manifest(sde, choices[-1]), **adaptive)
    with working("Benchmarking", is_study=True) as say:
        result = study.benchmark(
            sde,
            choices,
            flags.times(t),
            flags.counts(steps or _STEPS, "--steps"),
            levels=levels,
            paths=flags.count(paths, "--paths"),
            seed=seed,
            x0=flags.start(x0),
            params=flags.params(sde, param),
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


def _error(point: dict[str, Any]) -> str:
    return "failed" if point["error"] is None else f"{point['error']:.2e}"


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
            lambda row: map(_error, row["work_precision"]),
        ),
    }
    for title, (header, cells) in tables.items():
        print(f"\n{title}")
        print_table(["order", *header], ([str(row["order"]), *cells(row)] for row in result.orders))  # type: ignore[no-untyped-call]
    if adaptive := [row for row in result.orders if row["adaptive"]]:
        print("\nAdaptive steps")
        print_table(
            ["order", "rtol", "atol", "steps computed", "time a path", "RMS error"],
            (
                [
                    str(row["order"]),
                    point["rtol"],
                    spelled(point["atol"]),
                    f"{point['work']:,.1f}",
                    duration(point["seconds_per_path"]),
                    _error(point),
                ]
                for row in adaptive
                for point in row["adaptive"]
            ),
        )
    for order, reason in result.skipped.items():
        print(f"\nOrder {order} was left out. {reason}")
