"""The results as Markdown."""

from collections.abc import Sequence

from .formats import duration, number, table, whole
from .results import Result, Row
from .targets import TARGETS
from .timing import PATHS

_MARKS = (
    "† The steps are extrapolated beyond the measured error curve.",
    "‡ The time is scaled up from a run of fewer paths or steps.",
)


def markdown(results: Sequence[Result]) -> str:
    parts = [f"## Time to an RMS error at t = 1, for {PATHS:,} paths on one core", _summary(results)]
    for result in results:
        parts += [f"### {result.model}, error {result.tolerance:.0e}", _details(result)]
        parts += [f"{library} is {why}." for library, why in result.absent.items()]
    if all(result.sdesmith.setup_seconds is not None for result in results):
        parts += [
            f"## Time to a first result of {PATHS:,} paths",
            "A new process and a new model; compiling counts and importing does not. Each peer is given its best "
            "solver and step for free. Catching up assumes that time is proportional to paths.",
            _first_results(results),
        ]
    return "\n\n".join([*parts, *_MARKS])


def _summary(results: Sequence[Result]) -> str:
    def against(result: Result, layout: str) -> list[str]:
        row = result.best("Diffrax", layout)
        return [f"{_time(row)} ({row.solver})", _ratio(result, row)] if row else ["", ""]

    header = [
        "model",
        "error",
        "sdesmith",
        "tuning",
        "Diffrax, vmap",
        "ratio",
        "Diffrax, batched",
        "ratio",
        "bar",
        "aim",
    ]
    rows = (
        [
            result.model,
            f"{result.tolerance:.0e}",
            _time(result.sdesmith),
            duration(result.tuning_seconds),
            *against(result, "vmap"),
            *against(result, "batched"),
            str(TARGETS[result.model].bar),
            str(TARGETS[result.model].aim),
        ]
        for result in results
    )
    return table(header, rows)


def _details(result: Result) -> str:
    header = ["solver", "steps", "error (paths)", "ns a path and step", "time", "ratio to sdesmith"]
    rows = (
        [
            row.name,
            whole(row.steps) + "†" * row.steps_extrapolated,
            f"{row.error:.2e} ± {row.error_relative_stderr:.1%} ({row.error_paths:,})",
            number(1e9 * row.seconds_per_path_step),
            _time(row),
            _ratio(result, row),
        ]
        for row in [result.sdesmith, *result.peers]
    )
    return table(header, rows)


def _first_results(results: Sequence[Result]) -> str:
    header = ["model", "solver", "setting up", "first result", "sdesmith is ahead from (paths)", "with tuning"]
    rows = []
    for result in results:
        own = result.sdesmith
        setups = {"sdesmith, order and q given": own.setup_seconds, "sdesmith, with tuning": result.tuning_seconds}
        for name, setup in (setups | {"sdesmith, building its engine too": result.very_first_seconds}).items():
            rows.append([result.model, name, duration(setup), duration(setup + own.seconds), "", ""])
        for row in result.leaders():
            first = duration(row.setup_seconds + row.seconds) + _marks(row)
            paths = [result.paths_to_catch_up(row, setup) for setup in setups.values()]
            ahead = ["never" if count is None else whole(count) + _marks(row) for count in paths]
            rows.append([result.model, row.name, duration(row.setup_seconds), first, *ahead])
    return table(header, rows)


def _marks(row: Row) -> str:
    return "†" * row.steps_extrapolated + "‡" * row.seconds_scaled


def _time(row: Row) -> str:
    return duration(row.seconds) + _marks(row)


def _ratio(result: Result, row: Row) -> str:
    return number(row.seconds / result.sdesmith.seconds) + _marks(row)
