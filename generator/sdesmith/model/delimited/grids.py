"""Reads a vector, a matrix, or the values of a table with its two axes."""

import csv
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, dropwhile, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import limits
from ...errors import InputError
from ..textfile import read_lines
from .columns import DECIMAL_COMMAS
from .headings import LIKE_A_NUMBER, NUMBER
from .numbers import Numbers
from .rows import Row, find_delimiter, rows_of

Floats = NDArray[np.float64]
_SAMPLE_ROWS = 200


class _Sheet(NamedTuple):
    rows: Callable[[], Iterator[Row]]  # from the first that holds a number
    above: list[Row]
    delimiter: str


@contextmanager
def _opened(path: str) -> Iterator[_Sheet]:
    lines = read_lines(path, limits.DATA_FILE_BYTES, InputError)
    try:
        delimiter = find_delimiter(lines())

        def rows() -> Iterator[Row]:
            return dropwhile(lambda row: not any(map(LIKE_A_NUMBER.fullmatch, row.cells)), rows_of(lines(), delimiter))

        if (first := next(rows(), None)) is None:
            raise InputError("no row holds a number. Give a row of numbers on each line.")
        above = [row for row in islice(rows_of(lines(), delimiter), _SAMPLE_ROWS) if row.line < first.line]
        yield _Sheet(rows, above, delimiter)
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


def read_matrix(path: str) -> Floats:
    """One row or column is a vector. A header and a column of labels are left out, also if pandas numbered them."""
    with _opened(path) as sheet:
        first, *rest = sample = list(islice(sheet.rows(), _SAMPLE_ROWS))
        is_headed = bool(rest) and _is_numbered_header(first, rest, sum(1 for _ in sheet.rows()))
        header, data = (first, rest) if is_headed else (sheet.above[-1] if sheet.above else None, sample)
        width, starts = data[0].width, [row.cells[0] for row in data]
        has_corner = header is not None and (not header.cells[0] or header.width == width - 1)
        is_labelled = all(cell and not LIKE_A_NUMBER.fullmatch(cell) for cell in starts)
        skipped = int(width > 1 and (is_labelled or (has_corner and (is_headed or _counts(starts)))))
        if skipped and header:
            _require_same_order(
                [row.cells[0] for row in islice(sheet.rows(), is_headed, None)], header.filled[1 - width :]
            )
        found = _numbers(islice(sheet.rows(), is_headed, None), skipped, width, Numbers(), sheet.delimiter)
    return found.ravel() if 1 in found.shape else found


def _is_numbered_header(first: Row, rest: list[Row], count: int) -> bool:
    repeats_the_rows = first.filled[: len(rest)] == [row.cells[0] for row in rest]
    if not first.cells[0] or first.width == rest[0].width - 1:
        return repeats_the_rows or (not first.cells[0] and _counts(first.filled))
    if first.cells != [str(i) for i in range(first.width)] or count == first.width:
        return False
    are_floats = all(not cell.lstrip("-").isdigit() for row in rest for cell in row.cells)
    return (first.width > 1 and are_floats) or (first.width > 2 and count == first.width + 1)


def _require_same_order(down: list[str], across: list[str]) -> None:
    if down != across and sorted(down) == sorted(across):
        raise InputError("its rows and its columns have the same labels in different orders. Put them in one.")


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
