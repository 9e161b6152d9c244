"""`sdesmith run`."""

import contextlib
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..ensemble import Observables, Statistics
from ..errors import InputError
from ..model import SDE, load
from ..runtime import Solution, checks
from ..runtime.checks import Floats
from ..runtime.extras import require
from ..runtime.files import writable
from ..runtime.grid import Grid, longest_step, saved_times
from ..runtime.labels import in_state_order
from ..runtime.parameters import Parameters
from ..runtime.shaped import flattened
from ..runtime.solution import SUFFIXES
from ..runtime.tolerance import checked_tolerance
from ..scheme import Options
from . import flags
from .output import compiled, duration, print_table

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_ELEMENTS = 8  # of an array that has a row for each
_SAVES_FOR_A_PLOT = 200
_SAME_TIME = 1e-6  # of the interval between saves


def run(
    model: flags.Model,
    order: flags.Order = None,
    scheme: flags.Scheme = "taylor-ito",
    q: flags.Q = None,
    C: flags.C = None,
    loops: flags.Loops = None,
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
        bool, typer.Option("--stats", help="Keep only means and variances, for any number of paths.")
    ] = False,
    of: Annotated[
        list[str] | None, typer.Option(metavar="EXPR", help="Statistics of this expression. Repeat it for more.")
    ] = None,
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
        if any(Path(text.partition("@")[2].strip()).resolve() == out.resolve() for text in param or []):
            raise InputError(f"--out: {out} is an input signal of this run, and would be lost. Choose another name.")
    flags.picture(plot)
    if record and (stats or of or scheduler):
        raise InputError(
            "--record: statistics keep no paths, and so no record. Leave out --stats, --of and --scheduler."
        )
    if record and not sde.events:
        raise InputError(f"--record: {model} has no events to record. Give it [events.NAME], or leave this out.")
    if record and out is not None and out.suffix.lower() == ".csv":
        raise InputError("--record: a .csv has a row for each saved time, and none for events. Write a .npz.")
    if of:
        Observables.of_paths(sde, of)
    times, holds = flags.times(t), Parameters.of_model(sde.stored, []).updated(values).holds
    saved = saved_times(times)
    options, adaptive = (
        flags.options(sde, order, scheme, q, C, step, loops),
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

    with _cluster(scheduler) as client:
        started = time.perf_counter()
        stepper = compiled(sde, options)
        ready = time.perf_counter()
        if saves is not None:
            times = _with_saves(stepper.kernel.grids.to_solve(times, step, holds, 1), saves, is_adaptive)
        result: Solution | Statistics
        if stats or of or scheduler:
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
    notes = _print_statistics(result) if isinstance(result, Statistics) else _print_solution(result)
    if result.fallback:
        notes.append(f"fallback {100 * result.fallback:.3g}% of the steps were replaced, near a bound or a root")
    if is_adaptive or (most_work > result.steps and not sde.events):
        notes.append(f"work {mean_work:,.1f} steps computed for a path on average, and {most_work:,} at most")
    each = duration(seconds / count / max(mean_work, 1))
    print("", *notes, f"seed {result.seed}", sep="\n")
    print(f"time {duration(seconds)} ({each} a path and step), after {duration(ready - started)} to compile or load")
    for path, write in ((out, result.save), (plot, result.plot)):
        if path is not None:
            write(path)
            print(f"wrote {path}")
    if result.failed.all() if isinstance(result, Solution) else not result.count[-1]:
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
    return result.mean_work or result.steps, result.most_work or result.steps


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: {address} cannot be reached ({error}). Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"--scheduler: {address} has no workers. Start one with `dask worker {address}`.")
        yield client


def _print_solution(solution: Solution) -> list[str]:
    final = np.column_stack([solution.final, *(values[:, -1] for values in solution.track.values())])[~solution.failed]
    groups, paths = _grouped([*solution.state, *solution.track]), len(solution.x)
    is_pooled = any(len(columns) > 1 for columns in groups.values())
    if len(final) == 1 and not is_pooled:
        print_table(["state", "value"], zip(groups, final[0], strict=True))
    elif len(final):
        header = ["state", "mean", "deviation", *(f"{share:.0%}" for share in _QUANTILES)]
        print_table(header, ([name, *_summary(final[:, columns].ravel())] for name, columns in groups.items()))
    notes = _failure_note(paths - len(final), paths) + ["a row with [:] pools that array's elements"] * is_pooled
    if solution.events and len(final):
        print()
        print_table(["event", "paths with one", "mean count", "mean first time", "median"], _event_rows(solution))
    if solution.can_stop:
        stops = solution.stop_time[np.isfinite(solution.stop_time)]
        when = f"; their mean time is {stops.mean():.5g}, and their median {np.median(stops):.5g}" if stops.size else ""
        notes.append(f"stopped {stops.size:,} of {paths:,} paths{when}")
    return notes


def _summary(values: Floats) -> list[float]:
    with np.errstate(all="ignore"):
        return [values.mean(), values.std(ddof=min(len(values) - 1, 1)), *np.quantile(values, _QUANTILES)]


def _grouped(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the names that share a row: the elements of a long array do."""
    pooled = [re.sub(r"\[\d+(,\d+)*\](?=(\.re|\.im)?$)", "[:]", name) for name in names]
    counts, groups = Counter(pooled), dict[str, list[int]]()
    for i, (name, whole) in enumerate(zip(names, pooled, strict=True)):
        is_long = counts[whole] > _MOST_ELEMENTS and whole != name
        groups.setdefault(whole if is_long else name + " " * i * (name in groups), []).append(i)
    return groups


def _event_rows(solution: Solution) -> Iterator[list[object]]:
    """The times are those of the paths that had the event."""
    for name, log in solution.events.items():
        count, first = log.count[~solution.failed, -1], log.first[~solution.failed]
        times = first[count > 0]
        when = [times.mean(), float(np.median(times))] if times.size else ["", ""]
        yield [name, f"{times.size:,} ({times.size / len(count):.2%})", count.mean(), *when]


def _print_statistics(result: Statistics) -> list[str]:
    groups, variance = _grouped(result.names), result.var[-1]
    rows = (
        [name, f"{result.mean[-1, own].mean():.8g}", result.stderr[-1, own].mean(), np.sqrt(variance[own]).mean()]
        for name, own in groups.items()
    )
    print_table(["of", "mean", "standard error", "deviation"], rows)
    pooled = ["a row with [:] averages the figures of that array's elements"] * (len(groups) < len(result.names))
    return _failure_note(result.paths - int(result.count[-1]), result.paths) + pooled


def _failure_note(failed: int, paths: int) -> list[str]:
    return [f"failed {failed:,} of {paths:,} paths, which the figures leave out"] if failed else []
