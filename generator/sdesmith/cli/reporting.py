"""The tables that `sdesmith run` prints of the end time. Each printer gives the notes that go below them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ..ensemble import Statistics
from ..ensemble.sweeps import label
from ..runtime import Solution
from ..runtime.checks import Floats
from ..runtime.gradients import Gradients
from .output import print_table

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_ELEMENTS = 8  # of an array that has a row for each
_MOST_COLUMNS = 12  # of covariances
_MOST_DERIVATIVES = 40
_Groups = dict[str, list[int]]
_Table = tuple[list[str], list[list[Any]]]  # the header and the rows


def print_solution(solution: Solution) -> list[str]:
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
    if solution.gradient and len(final):
        slopes = {name: values[~solution.failed, -1] for name, values in solution.gradient.by_name().items()}
        print()
        rows = ([name, *_summary(values)[:2]] for name, values in islice(slopes.items(), _MOST_DERIVATIVES))
        print_table(["derivative", "mean", "deviation"], rows)
        notes += _derivatives_note(solution.gradient)
    if solution.can_stop:
        stops = solution.stop_time[np.isfinite(solution.stop_time)]
        when = f"; their mean time is {stops.mean():.5g}, and their median {np.median(stops):.5g}" if stops.size else ""
        notes.append(f"stopped {stops.size:,} of {paths:,} paths{when}")
    return notes


def _summary(values: Floats) -> list[float]:
    with np.errstate(all="ignore"):
        return [values.mean(), values.std(ddof=min(len(values) - 1, 1)), *np.quantile(values, _QUANTILES)]


def _grouped(names: Sequence[str]) -> _Groups:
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


def print_statistics(result: Statistics) -> list[str]:
    """Each table has the rows of all the values of a sweep."""
    parts = [result.at(i) for i in range(len(result.count))] if result.sweep else [result]
    labels = [label(result.sweep, i) for i in range(len(parts))]
    groups, tables = _grouped(result.names), [_moment_table]
    pooled = ["a row with [:] averages the figures of that array's elements"] * (len(groups) < len(result.names))
    notes = []
    for text, part in zip(labels, parts, strict=True):
        failures = _failure_note(part.paths - int(part.count[-1]), part.paths)
        notes += [f"{note}, with {text}" if text else note for note in failures]
    if result.gradient:
        tables.append(_gradient_table)
        notes += _derivatives_note(result.gradient)
    if result.quantile_error is not None:
        tables.append(_quantile_table)
        error = np.nan_to_num(result.quantile_error[..., -1, :, :]).max()
        notes.append(f"quantiles {f'within {error:.2g} of their levels' if error else 'exact'}, for these paths")
    if result.cov is not None and len(result.names) <= _MOST_COLUMNS:
        tables.append(_covariance_table)
    elif result.cov is not None:
        notes.append(f"covariances of {len(result.names):,} quantities are too many to print; --out saves them")
    if result.bins is not None:
        tables.append(_histogram_table)
    for table in tables:
        found = [table(part, groups) for part in parts]
        header = ["sweep"] * bool(result.sweep) + found[0][0]
        rows = ([text] * bool(text) + row for text, (_, own) in zip(labels, found, strict=True) for row in own)
        if table is not _moment_table:
            print()
        print_table(header, rows, texts=1 + bool(result.sweep))
    return notes + pooled


def _moment_table(result: Statistics, groups: _Groups) -> _Table:
    mean, stderr, deviation = result.mean[-1], result.stderr[-1], np.sqrt(result.var[-1])
    rows = [
        [name, f"{mean[own].mean():.8g}", stderr[own].mean(), deviation[own].mean()] for name, own in groups.items()
    ]
    return ["of", "mean", "standard error", "deviation"], rows


def _gradient_table(result: Statistics, groups: _Groups) -> _Table:
    means, errors = result.gradient.by_name(), result.gradient_stderr.by_name()
    rows = [[name, f"{means[name][-1]:.8g}", errors[name][-1]] for name in islice(means, _MOST_DERIVATIVES)]
    return ["derivative", "mean", "standard error"], rows


def _derivatives_note(gradient: Gradients) -> list[str]:
    left_out = len(gradient.columns) * len(gradient.labels) - _MOST_DERIVATIVES
    return [f"derivatives: {left_out:,} more are too many to print; --out saves them"] * (left_out > 0)


def _quantile_table(result: Statistics, groups: _Groups) -> _Table:
    assert result.levels is not None and result.quantiles is not None
    rows = [[name, *result.quantiles[-1, own].mean(axis=0)] for name, own in groups.items()]
    return ["quantiles of", *(f"{100 * level:.10g}%" for level in result.levels)], rows


def _covariance_table(result: Statistics, groups: _Groups) -> _Table:
    assert result.cov is not None
    rows = [[name, *row] for name, row in zip(result.names, result.cov[-1], strict=True)]
    return ["covariance", *result.names], rows


def _histogram_table(result: Statistics, groups: _Groups) -> _Table:
    assert result.bins is not None and result.histogram is not None
    assert result.below is not None and result.above is not None
    edges = [f"{edge:.8g}" for edge in result.bins]
    bins = [f"below {edges[0]}", *(f"{left} to {right}" for left, right in pairwise(edges)), f"above {edges[-1]}"]
    counts = np.column_stack([result.below[-1], result.histogram[-1], result.above[-1]]).T
    rows: list[list[Any]] = [
        [name, *(f"{row[own].mean():,.{int(len(own) > 1)}f}" for own in groups.values())]
        for name, row in zip(bins, counts, strict=True)
    ]
    return ["paths", *groups], rows


def _failure_note(failed: int, paths: int) -> list[str]:
    return [f"failed {failed:,} of {paths:,} paths, which the figures leave out"] if failed else []
