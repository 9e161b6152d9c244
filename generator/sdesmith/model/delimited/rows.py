"""Cuts the lines of a text file into cells, at the delimiter that it seems to have."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from .headings import LIKE_A_NUMBER, NUMBER, Time, names_time

_DELIMITERS = ("\t", ";", ",", "|", " ")  # commas come late, as they may be decimal
_SAMPLE_LINES = 200
_COMMENT = re.compile(r"sep=|#(?!(N/A|NV|[A-Z/0]+[!?])$)")  # but not a spreadsheet's error, such as #DIV/0!
_TORN = re.compile(r"[-+]?\d[^:]*[\t;| ][^:]*\d|.*\d,")  # a cell that was cut at the wrong sign

_GROUPED = re.compile(r"[-+]?\d{1,3}((\.\d{3})+,|(,\d{3})+\.)\d+")  # 1.200,5 or 1,200.5


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def width(self) -> int:
        """Up to the last filled cell."""
        return max(position for position, cell in enumerate(self.cells) if cell) + 1

    @property
    def numbers(self) -> int:
        return sum(bool(NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def starts_like_a_number(self) -> bool:
        return bool(LIKE_A_NUMBER.fullmatch(self.filled[0]))

    @property
    def time(self) -> Time:
        return max(map(names_time, self.cells))


def rows_of(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are neither empty nor comments."""
    for number, line in enumerate(islice(lines, first_line - 1, None), first_line):
        cells = list(map(str.strip, _cut(line.replace("−", "-"), delimiter)))
        if any(cells) and not _COMMENT.match(cells[0]):
            yield Row(number, cells)


def _cut(line: str, delimiter: str) -> list[str]:
    """Each line by itself, so that a stray quote cannot swallow the rows after it."""
    quotes, line = line.count('"'), line.strip() if delimiter == " " else line
    if quotes and not quotes % 2:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = line.replace('"', "").split(delimiter)
    return list(filter(None, cells)) if delimiter == " " else cells


def _has_grouped_numbers(row: Row) -> bool:
    """They are refused later, and for the right cause only if they are not cut at their marks."""
    return row.numbers + sum(bool(_GROUPED.fullmatch(cell)) for cell in row.cells) >= 2


def find_delimiter(lines: Iterator[str]) -> str:
    """The first that best cuts the head and the tail of the file into numbers."""
    sample = [*islice(lines, _SAMPLE_LINES), *deque((line for line in lines if line[1:]), _SAMPLE_LINES)]

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [row for row in rows_of(sample, delimiter) if row.numbers >= 2 or _has_grouped_numbers(row)]
        torn = sum(bool(_TORN.fullmatch(cell[:100])) for row in rows for cell in row.cells)
        return sum(row.starts_like_a_number for row in rows), len(rows), -torn

    best = max(_DELIMITERS, key=merit)
    return best if any(merit(best)) else next((d for d in _DELIMITERS if any(d in line for line in sample)), ",")
