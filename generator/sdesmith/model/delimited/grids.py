"""Reads a vector, a matrix, or the values of a table with its two axes."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, dropwhile, islice
from typing import NamedTuple

import numpy as np

from ... import limits
from ...data.arrays import Floats
from ...errors import InputError
from ..textfile import read_lines
from .columns import DECIMAL_COMMAS
from .headings import LIKE_A_NUMBER, NUMBER, names_index
from .numbers import Numbers
from .rows import Row, find_delimiter, rows_of

_SAMPLE_ROWS = 200


class _Sheet(NamedTuple):
    lines: Callable[[], Iterator[str]]
    rows: Callable[[], Iterator[Row]]  # from the first that holds a number
    above: list[Row]
    delimiter: str


def _is_data(cell: str) -> bool:
    """A number, or what stands for a missing one."""
    return bool(LIKE_A_NUMBER.fullmatch(cell)) or cell.lower() in ("na", "n/a", "null", "none")


def _holds_data(row: Row) -> bool:
    return any(map(_is_data, row.cells)) and (row.numbers > 0 or all(map(_is_data, row.filled)))


@contextmanager
def _opened(path: str) -> Iterator[_Sheet]:
    lines = read_lines(path, limits.DATA_FILE_BYTES, InputError)
    try:
        delimiter = find_delimiter(lines())

        def rows() -> Iterator[Row]:
            return dropwhile(lambda row: not _holds_data(row), rows_of(lines(), delimiter))

        if (first := next(rows(), None)) is None:
            raise InputError("no row holds a number. Give a row of numbers on each line.")
        above = [row for row in islice(rows_of(lines(), delimiter), _SAMPLE_ROWS) if row.line < first.line]
        yield _Sheet(lines, rows, above, delimiter)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _numbers(rows: Iterator[Row], skipped: int, width: int, numbers: Numbers, delimiter: str) -> Floats:
    values = array("d")
    for row in rows:
        if row.width > width or len(row.cells) < width:
            raise InputError(
                f"line {row.line}: it has {row.width} cell(s), and the first row has {width}. Fill each row, with 0 "
                f"where there is no entry. {DECIMAL_COMMAS}"
            )
        values.extend(numbers.read(row.cells[j], row.line, f"cell in column {j + 1}") for j in range(skipped, width))
    numbers.refuse_thousands(delimiter)
    return np.array(values).reshape(-1, width - skipped)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


class Matrix(NamedTuple):
    numbers: Floats  # of two dimensions
    down: list[str]  # the labels of its rows, if it has any
    across: list[str]


def read_matrix(path: str) -> Matrix:
    """A header and a column of labels are set apart, also if pandas or R numbered them."""
    with _opened(path) as sheet:
        first, *rest = sample = list(islice(sheet.rows(), _SAMPLE_ROWS))
        count = sum(1 for _ in sheet.rows())
        is_headed = bool(rest) and _is_numbered_header(first, rest, count)
        header, data = (first, rest) if is_headed else (sheet.above[-1] if sheet.above else None, sample)
        width, line = data[0].width, next(islice(sheet.lines(), data[0].line - 1, None)).strip()
        is_quoted = line.startswith('"') and line.count('"') == 2 and _counts([row.cells[0] for row in data])
        skipped = int(width > 1 and (is_quoted or _has_labels(header, data, count - is_headed)))
        if sheet.delimiter == "," and width == 2 and not skipped and not (header and header.width == 2):
            _refuse_decimal_commas(data, header)
        down = [row.cells[0] for row in islice(sheet.rows(), is_headed, None)] if skipped else []
        across = header.filled[skipped - width :] if header and header.width >= width - skipped else []
        if down != across and sorted(down) == sorted(across):
            raise InputError("its rows and its columns have the same labels in different orders. Put them in one.")
        _refuse_empty_rows(sheet, data[0].line, width)
        numbers = _numbers(islice(sheet.rows(), is_headed, None), skipped, width, Numbers(), sheet.delimiter)
    return Matrix(numbers, down, across)


def _has_labels(header: Row | None, data: list[Row], count: int) -> bool:
    starts, width = [row.cells[0] for row in data], data[0].width
    if all(re.search(r"[^\W\d]", cell) and not _is_data(cell) for cell in starts):
        return True
    if header is None or header.width not in (width, width - 1):
        return False
    if header.width == width and (not header.cells[0] or names_index(header.cells[0])):
        return True
    return _counts(starts) and ((header.width < width and width > 2) or count == width - 1 > 1)


def _is_numbered_header(first: Row, rest: list[Row], count: int) -> bool:
    repeats_the_rows = first.filled[: len(rest)] == [row.cells[0] for row in rest]
    if not first.cells[0] or first.width == rest[0].width - 1:
        return repeats_the_rows or (not first.cells[0] and _counts(first.filled))
    if first.cells != [str(i) for i in range(first.width)]:
        return False
    are_floats = all(not cell.lstrip("-").isdigit() for row in rest for cell in row.cells)
    if first.width > 2 and (are_floats or count == first.width + 1):
        return True
    if are_floats or (first.width > 1 and count != first.width):
        raise InputError(
            f"line {first.line}: {', '.join(first.cells[:4])} may be the header that pandas gives to columns without "
            "names. If so, remove it; if it is data, write 0.0 for its first number."
        )
    return False


def _refuse_decimal_commas(data: list[Row], header: Row | None) -> None:
    are_torn = all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(row.cells)) for row in data)
    if are_torn and (header or len(data) != 2 or any(re.match(r"0\d", row.cells[1]) for row in data)):
        raise InputError(
            f"line {data[0].line}: {','.join(data[0].cells)} may be one number with a decimal comma, or two. Write "
            "decimals with a point; or for two columns, put a header with two names above them."
        )


def _refuse_empty_rows(sheet: _Sheet, first: int, width: int) -> None:
    """Between rows of numbers. A line with nothing on it is a missing number only in a file of one column."""
    empty = None
    for number, line in enumerate(islice(sheet.lines(), first, None), first + 1):
        if not re.fullmatch(r'[\s",;|]*', line):
            if empty:
                raise InputError(f"line {empty}: its cells are empty. Write 0 where there is no entry, or remove it.")
        elif width == 1 or line.strip():
            empty = empty or number


def read_grid(path: str) -> tuple[list[Floats], Floats] | None:
    """The first column is the first axis, and the first row the second. None for a file that is no such grid."""
    with _opened(path) as sheet:
        rows = sheet.rows()
        head, first = next(rows), next(rows, None)
        if (
            first is None
            or first.width < 3
            or (sheet.above and NUMBER.fullmatch(head.cells[0]) and sheet.above[-1].width > 2)
        ):
            return None
        numbers, has_corner = Numbers(), head.width != first.width - 1
        across = _numbers(iter([head]), has_corner, first.width - 1 + has_corner, numbers, "")
        body = _numbers(chain([first], rows), 0, first.width, numbers, sheet.delimiter)
    return [body[:, 0], across[0]], body[:, 1:]
