"""`sdesmith estimate`."""

import time
from typing import Annotated

import typer

from .. import estimation
from ..model import load
from ..runtime.gradients import Gradients
from . import flags
from .clusters import cluster
from .output import duration, print_json, print_table, working

_MOST_ROWS = 24


def estimate(
    model: flags.Model,
    of: Annotated[list[str], typer.Option(metavar="EXPR", help="The expression to average. Repeat it for more.")],
    tol: Annotated[str, typer.Option(metavar="NUMBER", help="The RMS error allowed in each mean, or a list of them.")],
    t: flags.End = "1",
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    wrt: flags.Wrt = None,
    threads: flags.Threads = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    max_seconds: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Give the result so far after this long, as Ctrl-C does.")
    ] = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Compute means at the end time to a stated error. The status is 1 if that is not met."""
    sde, started = load(model), time.perf_counter()
    flags.picture(plot)
    with cluster(scheduler) as client, working("Compiling, and trying steps", is_study=True) as say:
        result = estimation.estimate(
            sde,
            flags.times(t),
            of,
            tol=flags.one_or_each(tol, "--tol"),
            seed=seed,
            x0=flags.start(x0),
            params=flags.params(sde, param),
            threads=threads,
            executor=client,
            wrt=flags.names(wrt),
            progress=lambda done, total: say(f"Estimating: {done:.2g} of about {total:.2g} steps"),
            max_seconds=None if max_seconds is None else flags.number(max_seconds, "--max-seconds"),
        )
    if json:
        gradients = {key: dict(own) for key, own in vars(result).items() if isinstance(own, Gradients)}
        print_json(vars(result) | gradients | {"levels": [level._asdict() for level in result.levels]})
    else:
        _print(model.stem, result, time.perf_counter() - started)
    if plot is not None:
        result.plot(plot)
    if not result.met.all():
        raise typer.Exit(1)


def _print(name: str, result: estimation.Estimate, seconds: float) -> None:
    scheme = f"{result.options['scheme']}, order {result.options['order']}"
    print(f"{name}: {scheme}; {result.paths:,} paths to t = {result.t:g}\n\n{result.levels}\n")
    errors = result.error, result.stderr, result.bias
    rows = [
        [of, result.figure_of(i), *(f"{part[i]:.2g}" for part in errors), "met" if result.met[i] else "NOT MET"]
        for i, of in enumerate(result.names)
    ]
    print_table(["of", "mean", "error", "of sampling", "bias", "tolerance"], rows[:_MOST_ROWS])
    figures = [each.by_name() for each in (result.gradient, result.gradient_error, result.gradient_stderr)]
    slopes = [[of, *(float(own[of]) for own in figures)] for of in figures[0]]
    if slopes:
        print()
        print_table(["derivative", "mean", "error", "of sampling"], slopes[:_MOST_ROWS])
    left_out = sum(len(some[_MOST_ROWS:]) for some in (rows, slopes))
    more = [f"and {left_out:,} more, which --json gives"] * bool(left_out)
    print("", *more, f"seed {result.seed}", f"time {duration(seconds)}, compiling included", sep="\n")
