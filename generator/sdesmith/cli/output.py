"""Tables on standard output, and signs of life on a terminal."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..model import SDE
from ..scheme import Options
from ..stepper import Stepper, compile


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is text, and the others are figures. No cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(header):
        table.add_column(Text(heading), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(f"{cell:.5g}" if isinstance(cell, float) else str(cell)) for cell in row))
    Console(width=100_000).print(table)


def print_json(data: Any) -> None:
    strict = json.loads(json.dumps(data, default=lambda array: array.tolist()), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=1))


@contextlib.contextmanager
def working(text: str) -> Iterator[Callable[[str], object]]:
    """A spinner on a terminal, and nothing in a pipe. Gives a function that changes its text."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with Console(stderr=True).status(Text(text)) as status:
        yield lambda line: status.update(Text(line))


def compiled(sde: SDE, options: Options) -> Stepper:
    with working(f"Compiling the stepper of order {options.order}"):
        return compile(sde, **options.to_dict())


def duration(seconds: float) -> str:
    unit, size = next((u for u in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if seconds >= u[1]), ("ns", 1e-9))
    return f"{seconds / size:.3g} {unit}" if seconds / size < 999 else f"{seconds / size:.0f} {unit}"
