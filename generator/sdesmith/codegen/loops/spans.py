"""Describes which elements go where by a few even runs, so that the description does not grow with the array."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...graph.arrays import HOLE, Places

_REPEATS = (12800, 3200, 800, 200, 50, 10, 1)  # the macros of sds_tasks.h


class Span(NamedTuple):
    """An sds_pattern."""

    to: int
    source: int
    length: int
    to_step: int
    source_step: int
    repeats: int = 1
    to_leap: int = 0
    source_leap: int = 0


def _runs(to: Places, sources: Places) -> Iterator[Span]:
    steps = np.diff([to, sources], axis=1)
    changes = np.append(np.flatnonzero((steps[:, 1:] != steps[:, :-1]).any(axis=0)) + 1, len(to) - 1)
    start = 0
    while start < len(to) - 1:
        end = int(changes[np.searchsorted(changes, start, side="right")])
        yield Span(int(to[start]), int(sources[start]), end - start + 1, *steps[:, start].tolist())
        start = end + 1
    if start < len(to):
        yield Span(int(to[start]), int(sources[start]), 1, 1, 1)


def spans_of(to: Places, sources: Places) -> list[Span]:
    """Element `to[i]` gets `sources[i]`, unless that is a hole."""
    found: list[Span] = []
    latest: dict[tuple[int, ...], int] = {}  # by a run's form: the span that the next such run may continue
    for run in _runs(to[sources != HOLE], sources[sources != HOLE]):
        if (form := run[2:5]) in latest:
            span = found[latest[form]]
            gaps = run.to - span.to, run.source - span.source
            if span.repeats == 1 or gaps == (span.repeats * span.to_leap, span.repeats * span.source_leap):
                leaps = (gap // span.repeats for gap in gaps)
                found[latest[form]] = Span(*span[:5], span.repeats + 1, *leaps)
                continue
        latest[form] = len(found)
        found.append(run)
    return found


def in_macros(values: Sequence[int]) -> str:
    """The entries of a table in C."""
    texts = []
    for run in _runs(np.arange(len(values)), np.array(values, np.int64)):
        first, left = run.source, run.length
        for count in _REPEATS:
            while left >= count:
                texts.append(f"SDS_{count}({first}, {run.source_step})")
                first, left = first + count * run.source_step, left - count
    return " ".join(texts)
