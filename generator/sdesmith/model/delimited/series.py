"""Reads two columns: increasing times or knots, and a value for each."""

import csv
from array import array

from ... import limits
from ...errors import InputError
from ..textfile import read_lines
from .columns import DECIMAL_COMMAS, Layout, layout_of
from .numbers import Numbers
from .rows import Row
from .tables import Table, find_table


def read_series(path: str, name: str, what: str = "time") -> tuple["array[float]", "array[float]"]:
    """`name` may head the column of values, and `what` is the word for those in the other."""
    lines = read_lines(path, limits.SIGNAL_FILE_BYTES, InputError)
    try:
        table = find_table(lines, name)
        layout, numbers, disorder = layout_of(table, name), Numbers(), None
        times, values = array("d"), array("d")
        for row in table.rows():
            time, value = _cells(row, layout)
            times.append(numbers.read(time, row.line, what))
            values.append(numbers.read(value, row.line, "value"))
            if len(times) > 1 and times[-1] <= times[-2] and not disorder:
                disorder = row.line, len(times) - 1
        numbers.refuse_thousands(table.delimiter)  # first, since they would explain a disorder
        if disorder:
            line, i = disorder
            advice = _advice_on_order(table, numbers, what)
            raise InputError(f"line {line}: the {what} {times[i]:.15g} is not after {times[i - 1]:.15g}. {advice}")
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


def _advice_on_order(table: Table, numbers: Numbers, what: str) -> str:
    advice = f"Sort the rows by {what}, and drop repeats."
    if table.headings and not table.caption:
        return advice
    if table.sample[0].cells == ["0", "1"]:
        advice += f" If line {table.sample[0].line} is a header, write time and value there."
    if table.delimiter == "," and not numbers.first_with:
        advice += " If the commas are decimal, the file has one column: add the times, and part them by semicolons."
    return advice
