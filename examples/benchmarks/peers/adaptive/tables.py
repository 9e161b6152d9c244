"""The results of the race of adaptive steps as Markdown."""

from collections.abc import Iterator, Sequence

from ..formats import duration, number, table, whole
from ..timing import PATHS
from .results import Agreement, Outcome, Row

_NOTES = (
    "A ratio is a time over that of sdesmith's adaptive steps, so a bar of 0.2 lets them be 5 times as slow.",
    "Steps are those that a path computed, rejected ones included: sdesmith counts a step and its two halves as "
    "three, and Diffrax as one.",
    '"over": it was dropped while still short of the error, so it needs more than this.',
    "‡ The time is scaled up from a run of fewer paths or steps.",
)


def markdown(outcomes: Sequence[Outcome]) -> str:
    header = ["model", "error", "sdesmith, adaptive", "against", "its time", "ratio", "bar", "aim"]
    parts = [f"## Adaptive steps: time to an RMS error, for {PATHS:,} paths on one core"]
    parts.append(table(header, (row for outcome in outcomes for row in _summary(outcome))))
    for outcome in outcomes:
        parts += [f"### {outcome.case.model}, t = {outcome.case.end:g}, error {outcome.case.error:.0e}"]
        parts += [_details(outcome), *([_verdict(outcome.agreement)] if outcome.agreement else [])]
    return "\n\n".join([*parts, *_NOTES])


def _summary(outcome: Outcome) -> Iterator[list[str]]:
    case, own = outcome.case, outcome.best("sdesmith", adaptive=True)
    rivals = (outcome.best("sdesmith", False), case.against_fixed), (outcome.best("Diffrax"), case.against_diffrax)
    for rival, goal in rivals:
        if rival:
            ours = [case.model, f"{case.error:.0e}", f"{_time(own)} ({own.solver})"]
            against = f"{rival.library}, {'adaptive' if rival.adaptive else 'fixed'} ({rival.solver})"
            yield [*ours, against, _time(rival), _ratio(own, rival), f"{goal.bar:g}", f"{goal.aim:g}"]


def _details(outcome: Outcome) -> str:
    """The finalists in bold, and then the rest."""
    header, own = ["solver", "stepping", "steps", "error (paths)", "time", "ratio"], outcome.best("sdesmith", True)
    rows = (
        [
            f"{'**' * row.final}{row.library} {row.solver}{'**' * row.final}",
            row.stepping,
            whole(row.steps),
            row.error_text,
            _time(row),
            _ratio(own, row),
        ]
        for row in sorted(outcome.rows, key=lambda row: (not row.final, row.library != "sdesmith", row.seconds))
    )
    return table(header, rows)


def _verdict(found: Agreement) -> str:
    return (
        f"The references of sdesmith and Diffrax {'agree' if found.holds else '**do not agree**'} in law: their means "
        f"are {found.distance:.1e} apart, with a standard error of {found.stderr:.1e}, and their spreads are "
        f"{found.own_spread:.2e} and {found.peer_spread:.2e}."
    )


def _time(row: Row) -> str:
    return row.marked(duration(row.seconds))


def _ratio(own: Row, row: Row) -> str:
    return row.marked(number(row.seconds / own.seconds)) if own.reached else "none"
