"""Reads an input signal from a CSV file of times and values, as spreadsheets and loggers write it."""

import csv
import io
import math
import re
from itertools import pairwise
from typing import NamedTuple

from .. import limits
from ..errors import InputError, brief
from ..model.textfile import read_text
from ..runtime import Hold

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TIME_HEADING = re.compile(r"(t|time|times|timestamp)(?![^\W_]).*", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+]?[.,]?\d\S*|nan|[-+]?inf|#\S+", re.IGNORECASE)
_COMMENT = re.compile(r"sep=|#(?!(N/A|NV|[A-Z/0]+[!?])$)")  # but not a spreadsheet's error, such as #DIV/0!


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_signal(path: str, name: str) -> Hold:
    text = read_text(path, limits.SIGNAL_FILE_BYTES, InputError)
    try:
        delimiter = _delimiter(text)
        rows = _rows(text, delimiter)
        first = next((i for i in range(_header_position(rows), len(rows)) if _is_data(rows[i])), None)
        if first is None:
            raise InputError("no row holds a time and a value. Give two columns of numbers.")
        data = _two_columns(rows[first:], rows[first - 1] if first else None, name)
        comma = _uses_decimal_commas(data, delimiter)
        times, values = ([_number(row, column, comma) for row in data] for column in (0, 1))
        for (earlier, later), row in zip(pairwise(times), data[1:], strict=True):
            if later <= earlier:
                raise InputError(
                    f"line {row.line}: the time {later:g} is not after {earlier:g}. Sort the rows by time, "
                    "and drop repeats."
                )
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return Hold(times, values)


def _rows(text: str, delimiter: str) -> list[_Row]:
    """The rows that are neither empty nor comments."""
    # A comment or a title may hold a lone quote, which would swallow the rows after it.
    lines = (line.replace('"', "") if line.count('"') % 2 else line for line in io.StringIO(text))
    reader = csv.reader(
        (line.strip() if delimiter == " " else line for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows = (_Row(reader.line_num, [cell.strip().replace("−", "-") for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0])]


def _delimiter(text: str) -> str:
    """The first that cuts the most lines into numbers. Commas come late, as they may be decimal."""
    sample = text[:20_000] + "\n" + text[20_000:][-20_000:].partition("\n")[2]

    def numeric_rows(delimiter: str) -> int:
        return sum(sum(bool(_PLAIN.fullmatch(cell)) for cell in row.cells) >= 2 for row in _rows(sample, delimiter))

    best = max(_DELIMITERS, key=numeric_rows)
    return best if numeric_rows(best) else next((d for d in _DELIMITERS if d in sample), ",")


def _header_position(rows: list[_Row]) -> int:
    """Where a header with a time column stands, if it comes before any full row of numbers; else 0."""
    for position, row in enumerate(rows):
        numbers = sum(bool(_PLAIN.fullmatch(cell)) for cell in row.cells)
        if numbers > 1:
            break
        if not numbers and len(row.cells) > 1 and any(map(_TIME_HEADING.fullmatch, row.cells)):
            return position
    return 0


def _is_data(row: _Row) -> bool:
    """A row that starts like a number is data, so that a faulty first row is reported and not skipped."""
    filled = [cell for cell in row.cells if cell]
    numeric = [bool(_STARTS_LIKE_A_NUMBER.fullmatch(cell)) for cell in filled]
    return len(row.cells) > 1 and (numeric[0] or (len(filled) > 1 and bool(_PLAIN.fullmatch(filled[-1]))))


def _two_columns(data: list[_Row], header: _Row | None, name: str) -> list[_Row]:
    """(time, value) from each row. A header may tell them apart, or pick them from more columns."""
    width = max(len(row.cells) for row in data)
    data = [_Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in data]
    used = [column for column in range(width) if any(row.cells[column] for row in data)]
    headings = dict(enumerate(header.cells)) if header else {}
    time = [c for c in used if _TIME_HEADING.fullmatch(headings.get(c, "")) and headings[c] != name]
    named = [c for c in used if headings.get(c) == name] or [
        c for c in used if headings.get(c, "").lower() in (name.lower(), "value")
    ]
    beyond_header = header is not None and used[-1] >= len(header.cells)
    if len(used) == 2:
        columns = used[::-1] if time == used[1:] or named == used[:1] else used
    elif len(time) == len(named) == 1 and not beyond_header:
        columns = time + named
    else:
        line = next((row.line for row in data if sum(map(bool, row.cells)) != 2), data[0].line)
        raise InputError(
            f"line {line}: the rows have {len(used)} column(s). Give two, time and value, or head them 'time' and "
            f"{name!r}. With decimal commas, separate the columns with semicolons."
        )
    return [_Row(row.line, [row.cells[column] for column in columns]) for row in data]


def _uses_decimal_commas(data: list[_Row], delimiter: str) -> bool:
    """Whether the decimal mark is a comma. 1,234 alone could be either, and is refused."""
    marked = {
        mark: [(row.line, c) for row in data for c in row.cells if mark in c and _PLAIN.fullmatch(c)] for mark in ".,"
    }
    if marked["."] and marked[","]:
        (line, cell), (other_line, other) = marked[","][0], marked["."][0]
        raise InputError(
            f"line {line} has {cell}, and line {other_line} has {other}. Use one decimal mark, "
            "and no thousands separators."
        )
    # A point is decimal, unless semicolons show a language in which it may group thousands.
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: {cell} is ambiguous, as its mark may be decimal or may group thousands. "
            f"Write {re.sub('[.,]', '', cell)} or {cell}0."
        )
    return bool(marked[","])


def _number(row: _Row, column: int, comma: bool) -> float:
    cell, what = row.cells[column], ("time", "value")[column]
    value = float(cell.replace(",", ".") if comma else cell) if _PLAIN.fullmatch(cell) else math.nan
    if not math.isfinite(value):
        cause = f"the {what} {brief(cell)} is not a finite number" if cell else f"the {what} is missing"
        raise InputError(
            f"line {row.line}: {cause}. Write a plain one, with no unit or thousands separator, or remove the row."
        )
    return value
