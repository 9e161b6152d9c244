"""Reads an input signal from a CSV file of times and values, as spreadsheets and loggers write it."""

import csv
import math
import re
from array import array

from .. import limits
from ..errors import InputError, brief
from ..model.textfile import read_lines
from ..runtime import Hold
from .columns import DECIMAL_COMMAS, Layout, layout_of
from .headings import NUMBER
from .rows import Row
from .tables import Table, find_table

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_signal(path: str, name: str) -> Hold:
    return Hold(*_times_and_values(path, name))  # the file's bytes are freed before Hold takes its copies


def _times_and_values(path: str, name: str) -> tuple["array[float]", "array[float]"]:
    lines = read_lines(path, limits.SIGNAL_FILE_BYTES, InputError)
    try:
        table = find_table(lines, name)
        layout, numbers, disorder = layout_of(table, name), _Numbers(), None
        times, values = array("d"), array("d")
        for row in table.rows():
            time, value = _cells(row, layout)
            times.append(numbers.read(time, row.line, "time"))
            values.append(numbers.read(value, row.line, "value"))
            if len(times) > 1 and times[-1] <= times[-2] and not disorder:
                disorder = row.line, len(times) - 1
        numbers.refuse_thousands(table.delimiter)  # first, since they would explain a disorder
        if disorder:
            line, i = disorder
            advice = _advice_on_order(table, numbers)
            raise InputError(f"line {line}: the time {times[i]:.15g} is not after {times[i - 1]:.15g}. {advice}")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return times, values


def _cells(row: Row, layout: Layout) -> tuple[str, str]:
    cells, count = row.cells, len(row.cells)
    if count < layout.least_cells:
        raise InputError(f"line {row.line}: a cell is missing, and spaces do not show which. Fill it, or use commas.")
    if count < layout.width:
        cells = cells + [""] * (layout.width - count)
    if (count > layout.width and any(cells[layout.width :])) or (layout.gaps and any(cells[i] for i in layout.gaps)):
        raise InputError(f"line {row.line}: it has more columns than the first rows. Remove them. {DECIMAL_COMMAS}")
    return cells[layout.time], cells[layout.value]


def _advice_on_order(table: Table, numbers: "_Numbers") -> str:
    advice = "Sort the rows by time, and drop repeats."
    if table.headings and not table.caption:
        return advice
    if table.sample[0].cells == ["0", "1"]:
        advice += f" If line {table.sample[0].line} is a header, write time and value there."
    if table.delimiter == "," and not numbers.first_with:
        advice += " If the commas are decimal, the file has one column: add the times, and part them by semicolons."
    return advice


class _Numbers:
    """Reads the numbers of one file, which have to share a decimal mark."""

    def __init__(self) -> None:
        self.first_with: dict[str, tuple[int, str]] = {}  # mark → line and cell
        self._is_decimal = False  # some number's mark cannot group thousands

    def read(self, cell: str, line: int, what: str) -> float:
        value = float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            cause = f"the {what} {brief(cell)} is not a finite number" if cell else f"the {what} is missing"
            raise InputError(
                f"line {line}: {cause}. Write a plain one, with no unit or thousands separator, or remove the row."
            )
        if mark := "." if "." in cell else "," if "," in cell else "":
            self._is_decimal = self._is_decimal or not _MAYBE_THOUSANDS.fullmatch(cell)
            if mark not in self.first_with:
                self.first_with[mark] = line, cell
                self._refuse_two_marks()
        return value

    def _refuse_two_marks(self) -> None:
        if len(self.first_with) == 2:
            (line, cell), (other_line, other) = self.first_with[","], self.first_with["."]
            raise InputError(
                f"line {line} has {cell}, and line {other_line} has {other}. Use one decimal mark, "
                "and no thousands separators."
            )

    def refuse_thousands(self, delimiter: str) -> None:
        """1,234 alone could be either. A point is decimal, unless semicolons show a language in which it groups."""
        doubtful = self.first_with.get(",") or (self.first_with.get(".") if delimiter == ";" else None)
        if doubtful and not self._is_decimal:
            line, cell = doubtful
            raise InputError(
                f"line {line}: {cell} is ambiguous, as its mark may be decimal or may group thousands. "
                f"Write {re.sub('[.,]', '', cell)} or {cell}0."
            )
