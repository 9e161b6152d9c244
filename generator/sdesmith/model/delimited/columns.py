"""Chooses the columns of time and value in a table, or says why they cannot be told."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, brief
from .headings import NUMBER, Time, has_unit, names_index, names_time, names_value
from .tables import Table

DECIMAL_COMMAS = "With decimal commas, separate the columns with semicolons."
_WHOLE = re.compile(r"[-+]?\d+")


class Column(NamedTuple):
    position: int
    heading: str
    cells: list[str]  # the filled ones among the first rows

    @property
    def numbers(self) -> list[float]:
        return [float(cell.replace(",", ".")) for cell in self.cells if NUMBER.fullmatch(cell)]

    @property
    def rises(self) -> bool:
        return bool(self.numbers) and all(earlier < later for earlier, later in pairwise(self.numbers))

    @property
    def is_whole(self) -> bool:
        return all(map(_WHOLE.fullmatch, self.cells))

    @property
    def counts_rows(self) -> bool:
        return self.is_whole and any(self.numbers == list(range(n, n + len(self.cells))) for n in (0, 1))

    @property
    def time(self) -> Time:
        return names_time(self.heading)

    def __str__(self) -> str:
        return brief(self.heading) if self.heading else f"column {self.position + 1}"


class Layout(NamedTuple):
    time: int
    value: int
    width: int  # no row may fill more cells,
    gaps: list[int]  # nor these;
    least_cells: int  # nor have fewer, if that would shift the columns


def layout_of(table: Table, name: str) -> Layout:
    headings = table.headings
    columns = [
        Column(i, "".join(headings[i : i + 1]), [row.cells[i] for row in table.sample if any(row.cells[i : i + 1])])
        for i in range(max(table.width, len(headings)))
    ]
    filled = [column for column in columns if column.cells]
    named = _best(columns, lambda column: names_value(column.heading, name))
    timed = _best([column for column in columns if column not in named], lambda column: column.time)
    _refuse_empty(table, named, timed, filled)
    _refuse_torn_numbers(table, filled, name)
    if len(filled) == 2:
        time, value = _of_two(filled[0], filled[1], named, is_header=not table.caption, name=name)
    elif len(filled) > 2 and table.width <= len(headings):
        time, value = _of_many(filled, named, timed, name)
    else:
        line = next((row.line for row in table.sample if len(row.filled) != 2), table.sample[0].line)
        raise InputError(f"line {line}: the rows have {len(filled)} column(s). {_remedy(name)} {DECIMAL_COMMAS}")
    gaps = [column.position for column in columns if not column.cells and not column.heading]
    is_spaced = table.delimiter == " " and len(filled) > 2
    least_cells = max(column.position + 1 for column in filled if column.numbers) if is_spaced else 0
    return Layout(time.position, value.position, len(columns), gaps, least_cells)


def _remedy(name: str) -> str:
    return f"Give two, time and value, or head them 'time' and {name!r}."


def _best(columns: Sequence[Column], merit: Callable[[Column], int]) -> list[Column]:
    """Those whose heading fits best, if any does. Of equals, those with numbers."""
    most = max(map(merit, columns), default=0)
    best = [column for column in columns if most and merit(column) == most]
    return [column for column in best if column.numbers] or best


def _refuse_empty(table: Table, named: list[Column], timed: list[Column], filled: list[Column]) -> None:
    """Another column must not stand in for one that is headed as wanted."""
    timed = [column for column in timed if column.time == Time.SURELY or column.position < filled[0].position]
    for what, wanted in (("value", named), ("time", timed)):
        if wanted and not any(column.cells for column in wanted):
            raise InputError(
                f"line {table.sample[0].line}: the {what} is missing, as the column {wanted[0]} is empty. "
                "Fill it, or give its heading to the column that is meant."
            )


def _refuse_torn_numbers(table: Table, filled: list[Column], name: str) -> None:
    """Decimal commas look like more columns of whole numbers, and a space between thousands like one more."""
    line, headings, caption = table.sample[0].line, table.headings, table.caption.lstrip("# ")
    if table.delimiter == " " and "," in caption and " " not in caption and "," in table.sample[0].cells[0]:
        raise InputError(f"line {line}: both commas and spaces part the numbers. Use no thousands separators.")
    if table.delimiter != "," or not all(column.is_whole for column in filled):
        return
    if len(filled) > 2 and any(headings) and not filled[-1].heading:
        raise InputError(f"line {line}: the rows have {len(filled)} column(s), and fewer headings. {DECIMAL_COMMAS}")
    if len(filled) != 2 or headings or not all(map(str.isdigit, filled[1].cells)):
        return
    is_one_heading = bool(caption) and table.caption == caption and (has_unit(caption) or " " not in caption)
    has_decimals = "-0" in filled[0].cells or any(re.match(r"0\d", cell) for cell in filled[1].cells)
    if has_decimals or (is_one_heading and not re.search("[,=:]", caption)) or names_value(caption, name):
        raise InputError(
            f"line {line}: {','.join(table.sample[0].filled)} may be one number with a decimal comma. Give two "
            f"columns, headed 'time' and {name!r}. {DECIMAL_COMMAS}"
        )


def _of_two(first: Column, second: Column, named: list[Column], is_header: bool, name: str) -> tuple[Column, Column]:
    """Time comes first, unless the headings say otherwise. A mere hint must agree with the order of the numbers."""
    is_named, is_timed = named == [first], second not in named and second.time > first.time
    if second.time == Time.SURELY and is_timed and not first.heading and first.counts_rows:
        raise InputError(f"the only column beside the index is {second}. {_remedy(name)}")
    if not (is_named or is_timed):
        return first, second
    is_clear = is_named or (second.time == Time.SURELY and first.time < Time.LIKELY)
    if (is_clear and is_header) or (is_named and second.time >= Time.LIKELY):
        return second, first
    if not second.rises or (second.time == Time.PERHAPS and names_index(first.heading)):
        return first, second
    if not first.rises and first.time < Time.LIKELY and (is_named or second.time >= Time.LIKELY):
        return second, first
    raise _unclear("time", [first, second], name)


def _of_many(filled: list[Column], named: list[Column], timed: list[Column], name: str) -> tuple[Column, Column]:
    first, *rest = filled
    index = first if names_index(first.heading) and first not in named else None
    if index and index.counts_rows and [column.heading for column in rest] == ["0", "1"]:  # as pandas numbers them
        return rest[0], rest[1]
    others = [column for column in filled if column is not index and column not in named]
    time = _time_among(others, timed, index, name)
    values = named or [column for column in others if column is not time and time is not index]
    if len(values) != 1:
        raise _unclear("value", values or others, name)
    return time, values[0]


def _time_among(others: list[Column], timed: list[Column], index: Column | None, name: str) -> Column:
    clearest = max((column.time for column in timed), default=Time.NO)
    if index and not index.heading and not index.counts_rows and clearest < Time.LIKELY:  # a table indexed by time
        rivals = [column for column in others if column.rises and index.is_whole]
        candidates = [index, *rivals]
    elif timed and clearest < Time.SURELY:
        leading, *equals = timed
        before = [column for column in others if column.position < leading.position]
        after = equals if clearest == Time.LIKELY or leading.position <= bool(index) else others[len(before) + 1 :]
        rivals = [column for column in [*before, *after] if column.rises]
        candidates = [*([index] if index and not index.is_whole else []), leading, *rivals]
    else:  # beside "time", t is a temperature
        candidates = timed[:1] if [column.heading.lower() for column in timed] == ["time", "t"] else timed
    if len(candidates) != 1:
        raise _unclear("time", candidates or [*filter(None, [index]), *others], name)
    return candidates[0]


def _unclear(what: str, candidates: Sequence[Column], name: str) -> InputError:
    choices = " or ".join(map(str, candidates[:4])) + (" or another" if len(candidates) > 4 else "")
    return InputError(
        f"the headings do not tell which column is the {what}: {choices}. Head one 'time' and one {name!r}."
    )
