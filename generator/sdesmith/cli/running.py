"""`sdesmith run`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..ensemble import Request, Statistics, Sweep
from ..errors import InputError
from ..model import SDE, load
from ..runtime import Solution, checks
from ..runtime.files import writable
from ..runtime.grid import Grid, longest_step, saved_times
from ..runtime.labels import in_state_order
from ..runtime.parameters import Parameters
from ..runtime.shaped import flattened
from ..runtime.solution import SUFFIXES
from ..runtime.tolerance import checked_tolerance
from ..scheme import Options
from . import flags
from .clusters import cluster
from .output import compiled, duration
from .reporting import print_solution, print_statistics

_SAVES_FOR_A_PLOT = 200
_SAME_TIME = 1e-6  # of the interval between saves


def run(
    model: flags.Model,
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    loops: flags.Loops = None,
    wrt: flags.Wrt = None,
    t: Annotated[str, typer.Option("--t", metavar="TIME", help="The end time, or the times to save: 0,0.5,1.")] = "1",
    dt: flags.Dt = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    modes: flags.Modes = None,
    max_steps: flags.MaxSteps = None,
    paths: flags.Paths = "1",
    seed: flags.Seed = None,
    param: flags.Param = None,
    x0: flags.X0 = None,
    saves: Annotated[int | None, typer.Option(help="Save at this many times, evenly spread; 200 with --plot.")] = None,
    first_path: Annotated[int, typer.Option(help="The number of the first path.")] = 0,
    threads: flags.Threads = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the result: .npz or .csv.")] = None,
    plot: flags.Plot = None,
    stats: Annotated[
        bool, typer.Option("--stats", help="Keep statistics and no paths, for any number of paths.")
    ] = False,
    of: Annotated[
        list[str] | None, typer.Option(metavar="EXPR", help="Statistics of this expression. Repeat it for more.")
    ] = None,
    cov: flags.Cov = False,
    quantiles: flags.Quantiles = None,
    bins: flags.Bins = None,
    sweep: flags.Sweep = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the statistics on this Dask cluster.")
    ] = None,
    record: Annotated[
        bool, typer.Option("--record", help="Keep the path and the time of every event, for --out and --plot.")
    ] = False,
    check: Annotated[bool, typer.Option(help="Halve a sample of the steps, and warn if they are too long.")] = True,
) -> None:
    """Solve a model, and print a summary of the end states."""
    sde, step = load(model), flags.step(dt)
    values = flags.params(sde, param)
    if out is not None:
        writable(out, SUFFIXES)
        inputs = [*(param or []), *(sweep or [])]
        if any(Path(text.partition("@")[2].strip()).resolve() == out.resolve() for text in inputs):
            raise InputError(f"--out: {out} is an input signal of this run, and would be lost. Choose another name.")
    flags.picture(plot)
    request = Request.checked(cov, flags.levels(quantiles), flags.edges(bins), prefix="--")
    stats = stats or cov or bool(of or scheduler or sweep) or quantiles is not None or bins is not None
    if record and stats:
        raise InputError(
            "--record: statistics keep no paths, and so no record. Leave out --stats, --of, --cov, --quantiles, "
            "--bins, --sweep and --scheduler."
        )
    if record and not sde.events:
        raise InputError(f"--record: {model} has no events to record. Give it [events.NAME], or leave this out.")
    if record and out is not None and out.suffix.lower() == ".csv":
        raise InputError("--record: a .csv has a row for each saved time, and none for events. Write a .npz.")
    swept = Sweep.checked(sde, flags.sweep(sde, sweep), of or None, values, "--sweep")
    times, holds = flags.times(t), Parameters.of_model(sde.stored, []).updated(swept.fixed).holds
    saved = saved_times(times)
    options, adaptive = (
        flags.options(sde, order, scheme, q, C, step, loops, wrt),
        flags.tolerance(rtol, atol, modes, max_steps),
    )
    is_adaptive = _is_adaptive(sde, options, adaptive, flags.start(x0))
    longest_step(times, saved, step, 1 if is_adaptive else None)  # before the wait for the compiler
    if len(saved) == 2 and saves is None and plot is not None:
        saves = _SAVES_FOR_A_PLOT
    saves = None if saves is None else checks.whole(saves, "--saves")
    arguments: dict[str, Any] = {
        "x0": flags.start(x0),
        "params": values,
        "seed": seed,
        "first_path": first_path,
        "threads": threads,
        "check": check,
    } | adaptive
    arguments["paths"] = checks.whole(flags.count(paths, "--paths"), "--paths")

    with cluster(scheduler) as client:
        started = time.perf_counter()
        stepper = compiled(sde, options)
        ready = time.perf_counter()
        if saves is not None:
            times = _with_saves(stepper.kernel.grids.to_solve(times, step, holds, 1), saves, is_adaptive)
        result: Solution | Statistics
        if stats:
            arguments |= {"cov": cov, "quantiles": request.levels, "bins": request.edges, "sweep": swept.values or None}
            result = stepper.statistics(times, step, of=of or None, executor=client, **arguments)
        else:
            result = stepper.solve(times, step, record=record, **arguments)
        seconds = time.perf_counter() - ready

    count = arguments["paths"]
    mean_work, most_work = _work(result)
    steps = "adaptive steps" if is_adaptive else f"{result.steps:,} step(s)"
    print(
        f"{model.stem}: {stepper.scheme}, order {stepper.order}; {count:,} path(s), {steps} to t = {result.t[-1]:g}\n"
    )
    notes = print_statistics(result) if isinstance(result, Statistics) else print_solution(result)
    if fallback := np.mean(result.fallback):
        notes.append(f"fallback {100 * fallback:.3g}% of the steps were replaced, near a bound or a root")
    if is_adaptive or (most_work > result.steps and not sde.events):
        notes.append(f"work {mean_work:,.1f} steps computed for a path on average, and {most_work:,} at most")
    each = duration(seconds / count / len(swept.groups()) / max(mean_work, 1))
    print("", *notes, f"seed {result.seed}", sep="\n")
    print(f"time {duration(seconds)} ({each} a path and step), after {duration(ready - started)} to compile or load")
    for path, write in ((out, result.save), (plot, result.plot)):
        if path is not None:
            write(path)
            print(f"wrote {path}")
    if result.failed.all() if isinstance(result, Solution) else not result.count[..., -1].any():
        print("error: every path failed, so there is no result at the end time.", file=sys.stderr)
        raise typer.Exit(1)


def _is_adaptive(sde: SDE, options: Options, arguments: dict[str, Any], x0: Any) -> bool:
    """It refuses a bad tolerance now, and not after compiling."""
    tolerance, state = checked_tolerance(flags.foreseen_manifest(sde, options), **arguments), list(sde.elements)
    if tolerance is None:
        return False
    start = np.array(
        in_state_order((sde.x0 or []) if x0 is None else flattened(x0, sde.layout, "x0"), state, "x0"), float
    )
    if start.shape == (sde.n,):
        tolerance.require_above_rounding(start, state, "x0")
    return True


def _with_saves(grid: Grid, saves: int, is_adaptive: bool) -> Any:
    """Saves are put on the steps that the run takes anyway, so that asking for them moves no step.

    Adaptive steps are not known beforehand. Unless dt makes enough of them, they land on evenly spread times.
    """
    if is_adaptive and grid.total < saves:
        even = np.linspace(grid.saved[0], grid.saved[-1], saves + 1)
        places = (grid.saved - even[0]) / (even[1] - even[0])
        saved_anyway = np.rint(places[abs(places - np.rint(places)) < _SAME_TIME]).astype(int)
        return np.union1d(np.delete(even, saved_anyway), grid.saved)
    wanted = min(saves, grid.total)
    chosen = grid.points(np.round(np.linspace(0, grid.total, wanted + 1)).astype(np.int64))
    return np.union1d(chosen, grid.saved)


def _work(result: Solution | Statistics) -> tuple[float, int]:
    """The steps that a path computed: on average, and at most."""
    if isinstance(result, Solution):
        return float(result.work.mean()), int(result.work.max())
    if result.mean_work is None or result.most_work is None:
        return result.steps, result.steps
    return float(np.mean(result.mean_work)) or result.steps, int(np.max(result.most_work)) or result.steps
