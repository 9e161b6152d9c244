"""Tells a person what a stepper computes, and what limits its accuracy."""

import html
import textwrap
from collections.abc import Mapping

from .errors import listed
from .model import SDE
from .operations import Cost
from .scheme import Accuracy, Options

_MOST_ROWS, _MOST_INTEGRALS = 12, 40
_TABLES = (
    "A step is split where time meets the edge of a table, or a knot of a linear one. Where a state does, the table "
    "has a kink, and paths that cross it converge at a lower order."
)
_KINDS_OF_OPERATION = (*(cost.value for cost in Cost), "in loops")


def as_text(sde: SDE, options: Options, accuracy: Accuracy, counts: Mapping[str, int]) -> str:
    lines = []
    for heading, entries in sections(sde, options, accuracy, counts).items():
        wrapped = [part for entry in entries for part in textwrap.wrap(entry, 96, subsequent_indent="  ")]
        lines += [f"{'' if i else heading:<11}{part}" for i, part in enumerate(wrapped)]
    return "\n".join(lines)


def as_html(sde: SDE, options: Options, accuracy: Accuracy, counts: Mapping[str, int]) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = (
        f"<tr><th {cell}>{heading}</th><td {cell}>{'<br>'.join(map(html.escape, entries))}</td></tr>"
        for heading, entries in sections(sde, options, accuracy, counts).items()
    )
    return f"<table>{''.join(rows)}</table>"


def sections(sde: SDE, options: Options, accuracy: Accuracy, counts: Mapping[str, int]) -> dict[str, list[str]]:
    kinds = ", ".join(f"{counts[kind]:,} {kind}" for kind in _KINDS_OF_OPERATION if counts[kind])
    correlated = "" if "correlation" not in sde.stored else ", correlated"
    inexact = [
        f"{error.integral}, with {error.term}: mean-square error {float(error.mean_square):.3g} dt^{error.weight}"
        + (f", bias {float(error.bias):.3g} dt^{error.weight / 2:g}" if error.bias else "")
        for error in accuracy.integrals
        if error.mean_square
    ]
    exact = [error.integral for error in accuracy.integrals if not error.mean_square]
    found = {
        "Model": _model_lines(sde),
        "Scheme": [f"{options.scheme}, order {options.order}", *_method_notes(options)],
        "q": [options.q_in_words] if options.q else [],
        "Noise": [f"{accuracy.noise}; {sde.m} Wiener process{'es' * (sde.m > 1)}{correlated}"],
        "Arrays": _route_notes(accuracy, counts),
        "Tables": [_TABLES] if sde.tables else [],
        "Conserved": _shortened([str(total) for total in accuracy.conserved], _MOST_ROWS),
        "Bounds": _bound_notes(sde, accuracy),
        "Events": _event_notes(sde),
        "Gradients": [f"by {listed(options.wrt)}, of the step that is taken; the counts below include them"]
        * bool(options.wrt),
        "Each step": [
            f"{counts['terms']:,} operator terms, {counts['integrals']:,} merged integrals, "
            f"{counts['normals']:,} normals",
            f"{counts['operations']:,} operations" + (f": {kinds}" if kinds else ""),
            f"{counts['unrolled']:,} coefficients unrolled, {counts['looped']:,} in tables",
        ],
        "Exact": ["; ".join(_shortened(exact, _MOST_INTEGRALS))] if exact else [],
        "Truncated": _shortened(inexact, _MOST_INTEGRALS) or ["none: every integral is exact"],
        "Order": _order_notes(sde, options, accuracy),
    }
    return {heading: entries for heading, entries in found.items() if entries}


def _model_lines(sde: SDE) -> list[str]:
    """Events and tracks come late, and must not be cut off with the rows of a large model."""
    lines = str(sde).split("\n")
    late = [line for line in lines[_MOST_ROWS:] if line.startswith(("event ", "track "))]
    return _shortened([line for line in lines if line not in late], _MOST_ROWS) + _shortened(late, _MOST_ROWS)


def _route_notes(accuracy: Accuracy, counts: Mapping[str, int]) -> list[str]:
    if not accuracy.is_looped:
        return [f"written out into scalars, since {accuracy.route}"] if accuracy.route else []
    products = f", with {counts['products']} matrix product(s) in a step, counted below as dense" * bool(
        counts["products"]
    )
    return [f"compiled to loops{products}", *([f"Note that {accuracy.route}."] if accuracy.route else [])]


def _method_notes(options: Options) -> list[str]:
    if (method := options.method) is None:
        return []
    fast = (
        "It damps what is faster than the step, fluctuations too."
        if method.damps
        else "It keeps the variance of fast fluctuations, and does not damp fast transients."
    )
    return [
        f"The noise is explicit, and the drift is taken by {method.summary}. {fast}",
        "The operations below count one iteration of Newton's method for each stage, which is all that a linear "
        "drift takes.",
    ]


def _bound_notes(sde: SDE, accuracy: Accuracy) -> list[str]:
    bounds = sde.bounds if accuracy.is_looped else sde.scalars.bounds
    species = [name for name in accuracy.sticking if not bounds[name][2:]]
    chosen = [name for name in accuracy.sticking if name not in species]
    quiet = [name for name in bounds if name not in {*accuracy.sticking, *accuracy.reflecting}]
    summed = {symbol.name for total in accuracy.conserved for symbol in total.free_symbols}
    notes = (
        ("The noise of {} vanishes on the bound, which adds nothing to the mean.", quiet),
        ("A bound of {} reflects wherever the noise does not vanish on it, and adds to the mean.", accuracy.reflecting),
        (
            "To keep the sums, a reflection of {} moves their other states too.",
            [n for n in accuracy.reflecting if n in summed],
        ),
        ("A bound of {} sticks, as a species' does: it adds nothing to the mean.", species),
        ("A bound of {} sticks: it adds nothing to the mean.", chosen),
    )
    return [note.format(listed(names)) for note, names in notes if names]


def _event_notes(sde: SDE) -> list[str]:
    notes = {
        "when": "{}: found between steps, by the Brownian bridge of the condition, or without noise by the step.",
        "rate": "{}: when the integral of the rate passes an exponential draw.",
        "at": "{}: at fixed times, which split a step.",
        "max": "{}: the greatest value, between steps too.",
        "min": "{}: the least value, between steps too.",
        "integral": "{}: integrated as one more state.",
    }
    kinds = [(name, event.trigger) for name, event in sde.events.items()]
    kinds += [(name, track.summary) for name, track in sde.track.items()]
    groups = {kind: [name for name, own in kinds if own == kind] for kind in notes}
    return [notes[kind].format(listed(names)) for kind, names in groups.items() if names]


def _order_notes(sde: SDE, options: Options, accuracy: Accuracy) -> list[str]:
    notes = [f"The asymptotic strong order, as dt -> 0 with this q, is {accuracy.asymptotic_order}."]
    if (limit := accuracy.limiting) is not None:
        notes.append(
            f"The {'bias' if limit.bias else 'truncation'} of {limit.integral} limits it. Order {options.order} shows "
            "at steps large enough to hide that error. `choose_q` keeps the order at a given dt, and `tune` meets "
            "a tolerance."
        )
    if accuracy.kinks:
        notes.append(
            f"The coefficients have a kink or a jump ({', '.join(accuracy.kinks)}). Paths that cross it converge "
            "at a lower order; measure that with `convergence`."
        )
    if accuracy.singular:
        notes.append(
            "The derivatives of a root or a fractional power blow up where it is zero. Near there, the states whose "
            "terms hold them take a step of lower order. If a state must not cross that point, declare `bounds`."
        )
    if sde.bounds:
        notes.append(
            "Near a bound, the states that depend on it take a step of lower order. Paths that keep touching one "
            "converge at an order of about 0.5; `fallback` tells the share of such steps."
        )
    if accuracy.switches:
        notes.append("A step in which a condition on time changes is split there, on the same Brownian path.")
    if sde.stop is not None:
        notes.append("`stop` is tested only after whole steps, so stopping times are late by O(sqrt(dt)).")
    if any(event.when is not None for event in sde.events.values()) or any(t.is_extreme for t in sde.track.values()):
        notes.append(
            "A noisy crossing or extreme is drawn inside a step. Its law is right to O(dt) or better; for a crossing "
            "to converge path by path, use rtol."
        )
    return notes


def _shortened(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"... and {len(lines) - most} more"]
