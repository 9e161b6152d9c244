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
    # A comment or a title may hold a lone quote, which would swallow the rows after it.
    texts = (line.replace('"', "") if line.count('"') % 2 else line for line in islice(lines, first_line - 1, None))
    texts = (text.replace("−", "-") for text in (map(str.strip, texts) if delimiter == " " else texts))
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = list(map(str.strip, raw))
        if any(cells) and not _COMMENT.match(cells[0]):
            yield Row(reader.line_num + first_line - 1, cells)


def find_delimiter(lines: Iterator[str]) -> str:
    """The first that best cuts the head and the tail of the file into numbers."""
    sample = [*islice(lines, _SAMPLE_LINES), *deque((line for line in lines if line[1:]), _SAMPLE_LINES)]

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [row for row in rows_of(sample, delimiter) if row.numbers >= 2]
        torn = sum(bool(_TORN.fullmatch(cell[:100])) for row in rows for cell in row.cells)
        return sum(row.starts_like_a_number for row in rows), len(rows), -torn

    best = max(_DELIMITERS, key=merit)
    return best if any(merit(best)) else next((d for d in _DELIMITERS if any(d in line for line in sample)), ",")
