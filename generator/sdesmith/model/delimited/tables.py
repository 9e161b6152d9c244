"""Finds the table in a text file: its header, and the row at which its numbers start."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from ...errors import InputError
from .headings import LIKE_A_NUMBER, NUMBER, Time, is_time_unit, names_time, names_value, with_unit
from .rows import Row, find_delimiter, rows_of

Lines = Callable[[], Iterator[str]]  # each call reads from the start

_LINES_OVER_DATA, _SAMPLE_ROWS, _HEADER_ROWS = 200, 1000, 4
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|\S+(?: *[(\[][^()\[\]]*[)\]])?')
_MISTYPED = re.compile(r"[\WOlI]*|(.*\W)?\d.*|na|n/a|null|none", re.IGNORECASE)  # a number, and not a label
_PROSE = {"of", "in", "over", "and", "for", "vs", "vs.", "versus", "against", "series"}
_AS_PANDAS_WRITES_A_FLOAT = re.compile(r"-?\d+([.,]\d+|([.,]\d+)?e[-+]\d+)")


class Table(NamedTuple):
    lines: Lines
    delimiter: str
    sample: list[Row]  # the first rows of data
    headings: list[str]  # empty if there is no header
    caption: str  # the line over the data, unless it is a regular header. Headings from it are only hints.

    def rows(self) -> Iterator[Row]:
        return rows_of(self.lines(), self.delimiter, self.sample[0].line)

    @property
    def width(self) -> int:
        return max(row.width for row in self.sample)


def find_table(lines: Lines, name: str) -> Table:
    """`name` is the parameter's, which may head a column."""
    delimiter = find_delimiter(lines())
    above, first = _start_of_data(rows_of(lines(), delimiter))
    sample = list(islice(rows_of(lines(), delimiter, first.line), _SAMPLE_ROWS))
    width = max(row.width for row in sample)
    texts = dict(deque(enumerate(islice(lines(), first.line), 1), _LINES_OVER_DATA))
    block = _rows_of_words(above)
    if delimiter == " ":
        indented = {line for line, text in texts.items() if text.startswith(" ") and texts[first.line][0] != " "}
        block = [row for row in (_spaced(row, width, row.line in indented, name) for row in block) if row]
    headings = _headings(block, above[-1].line, name) if block else []
    if len(sample) > 1 and _are_column_numbers(*sample, is_headed=any(map(names_time, headings))):
        return Table(lines, delimiter, sample[1:], sample[0].cells, "")

    over = [text.strip() for line, text in texts.items() if line < first.line and text.strip(" \t\n#-=,;|")]
    caption = over[-1] if over else ""
    hints = _as_headings(caption, width, name)
    if headings and not (hints and caption.startswith("#") and max(map(names_time, headings)) < Time.LIKELY):
        return Table(lines, delimiter, sample, headings, "")
    return Table(lines, delimiter, sample, hints, caption)


def _as_headings(caption: str, width: int, name: str) -> list[str]:
    """Of a header that is a comment, as numpy.savetxt writes it, or that has another delimiter."""
    text = caption.lstrip("#%/ ")
    words = [word.strip() for word in re.split("[\t;,|]", text)]
    words = [word.strip('"') for word in (words if len(words) > 1 else _WORD_WITH_UNIT.findall(text))]
    row = Row(0, words)
    return words if len(words) == width and not row.numbers and _names_a_column(row, name) else []


def _start_of_data(rows: Iterator[Row]) -> tuple[list[Row], Row]:
    """The rows over the data, and its first. A faulty first row is data, so that it is reported and not skipped."""
    above: list[Row] = []
    header = None
    for row in rows:
        if row.numbers >= 2 and (row.starts_like_a_number or (header and _stands_under(header, row))):
            first = row
            break
        header = row if not row.numbers and row.time >= Time.LIKELY and not _holds_units(row) else header
        above.append(row)
        if len(above) > 2 * _SAMPLE_ROWS:
            del above[_SAMPLE_ROWS]
    else:
        likely = chain((row for row in above if row.numbers >= 2), filter(_may_be_data, above))
        if (found := next(likely, None)) is None:
            raise InputError("no row holds a time and a value. Give two columns of numbers.")
        above, first = above[: above.index(found)], found

    # Lines such as "Sample rate,1000" may stand over the header, or over data that has none; not between the two.
    start = len(above)
    while start and _may_be_data(above[start - 1]) and not _may_be_header(above[start - 1]):
        start -= 1
    if header := _header_of_times(above[:start], first.width):
        start = min([start, *(i for i, row in enumerate(above) if row.line > header.line and row.numbers)])
    return above[:start], [*above, first][start]


def _header_of_times(above: list[Row], width: int) -> Row | None:
    """The last row of the nearest header, if it is wide enough and names time."""
    for row in filter(_may_be_header, reversed(above)):
        return row if row.width >= width and (row.time >= Time.LIKELY or _holds_units(row)) else None
    return None


def _stands_under(header: Row, row: Row) -> bool:
    times = (cell for heading, cell in zip(header.cells, row.cells, strict=False) if names_time(heading) >= Time.LIKELY)
    return header.width >= row.width and any(map(NUMBER.fullmatch, times))


def _may_be_data(row: Row) -> bool:
    is_labelled = not _MISTYPED.fullmatch(row.filled[0])
    is_numeric = row.starts_like_a_number or _holds_quantities(row) or (row.numbers > 0 and not is_labelled)
    return len(row.cells) > 1 and is_numeric


def _holds_quantities(row: Row) -> bool:
    """Numbers with their units, such as 0 s and 1 V, of which one is a time."""
    parts = [cell.split() for cell in row.filled]
    are_quantities = all(len(words) <= 2 and NUMBER.fullmatch(words[0]) for words in parts)
    return are_quantities and any(is_time_unit(words[-1]) for words in parts)


def _may_be_header(row: Row) -> bool:
    if len(row.cells) < 2 or _holds_quantities(row):
        return False
    if row.numbers:
        is_series = names_time(row.cells[0]) >= Time.LIKELY and _count_from_zero(row.cells[1:])
        words = [cell for cell in row.filled if not cell.isdigit()]  # other columns may be numbered
        is_numbered = row.time == Time.SURELY and len(words) >= 2 and not any(map(NUMBER.fullmatch, words))
        return is_series or is_numbered or _holds_units(row)
    return row.time >= Time.LIKELY or not any(map(LIKE_A_NUMBER.fullmatch, row.filled))


def _holds_units(row: Row) -> bool:
    return any(map(is_time_unit, row.cells)) and all(cell == "1" for cell in row.cells if NUMBER.fullmatch(cell))


def _count_from_zero(cells: Sequence[str]) -> bool:
    return list(cells) == [str(number) for number in range(len(cells))]


def _rows_of_words(above: list[Row]) -> list[Row]:
    """The few rows that may be the header or its units, from the data upwards."""
    block = []
    for row in reversed(above[-_HEADER_ROWS:]):
        if _may_be_header(row):
            block.append(row)
        elif any(map(LIKE_A_NUMBER.fullmatch, row.filled)):
            break
    return block


def _spaced(row: Row, width: int, is_indented: bool, name: str) -> Row | None:
    """With a cell for each column, if it can be. Spaces also part a heading from its unit, and a title's words."""
    joined: list[str] = []
    for cell in row.cells:
        joined += [f"{joined.pop()} {cell}" if joined and cell.startswith(("(", "[")) else cell]
    for cells in (joined, row.cells):  # a row of units has only brackets
        if len(cells) == width or (is_indented and len(cells) == width - 1):  # an index has no heading
            return Row(row.line, [""] * (width - len(cells)) + cells)
    is_header = names_time(joined[0]) == Time.SURELY and name in joined and not _PROSE & set(joined)
    if is_header and len(joined) > width:
        raise InputError(
            f"line {row.line}: it has {len(joined)} headings for {width} columns, and spaces do not show which "
            "belong together. Separate the columns with commas."
        )
    return None


def _headings(block: list[Row], last_line: int, name: str) -> list[str]:
    """The nearest row that names a column, with the units under it; else the row over the data."""
    units: list[str] = []
    for row, upper in zip_longest(block, block[1:]):
        is_next_to_data = bool(units) or row.line == last_line
        if not units and upper and _holds_units(row) and _heads(upper, row, name):
            units = row.cells
        elif row.time == Time.SURELY or (is_next_to_data and _names_a_column(row, name)):
            return [with_unit(heading, unit) for heading, unit in zip_longest(row.cells, units, fillvalue="")]
    return block[0].cells if block[0].line == last_line else []


def _names_a_column(row: Row, name: str) -> bool:
    return row.time >= Time.LIKELY or any(names_value(cell, name) for cell in row.cells)


def _heads(upper: Row, units: Row, name: str) -> bool:
    """Whether the lower row is the units of the upper, and not a header, such as "hours,u", under a note."""
    pairs = list(zip(upper.cells, units.cells, strict=False))
    if any(names_time(heading) and is_time_unit(unit) for heading, unit in pairs):
        return upper.width >= units.width
    if any(names_time(unit) == Time.SURELY and unit != "t" for _, unit in pairs):  # t is also a tonne
        return False
    if any(names_value(unit, name) and not is_time_unit(unit) and not names_value(top, name) for top, unit in pairs):
        return False
    return len(upper.filled) >= len(units.filled) and _names_a_column(upper, name)


def _are_column_numbers(first: Row, *rest: Row, is_headed: bool) -> bool:
    """Whether the first row is the header that pandas gives to columns without names."""
    if not first.cells[0]:
        return _count_from_zero(first.cells[1:]) and bool(rest[0].cells[0]) and not is_headed
    if is_headed or first.cells != ["0", "1"] or any(len(row.cells) != 2 for row in rest):
        return False
    times, values = zip(*(row.cells for row in rest), strict=True)
    if not all(map(_AS_PANDAS_WRITES_A_FLOAT.fullmatch, times)):
        return False
    if float(times[0].replace(",", ".")) <= 0:
        return True
    has_whole_floats = any(cell[-2:] in (".0", ",0") for cell in times + values)
    if first.line == 1 or (has_whole_floats and all(map(_AS_PANDAS_WRITES_A_FLOAT.fullmatch, values))):
        raise InputError(
            f"line {first.line}: 0 and 1 may be the header that pandas gives to columns without names. If so, write "
            "time and value there; if it is data, write 0.0 and 1.0."
        )
    return False
