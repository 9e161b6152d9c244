"""Tables on standard output, and signs of life on standard error."""

import contextlib
import json
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..model import SDE
from ..scheme import Options
from ..stepper import Stepper, compile

# How long work may take before a log hears of it. A study is expected to take a while.
QUIET_SECONDS, QUIET_SECONDS_OF_A_STUDY = 8.0, 30.0
_LONGEST_SILENCE = 60.0


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], texts: int = 1) -> None:
    """The first `texts` columns are text, and the others are figures. No cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(header):
        table.add_column(Text(heading), justify="right" if index >= texts else "left")
    for row in rows:
        table.add_row(*(Text(f"{cell:.5g}" if isinstance(cell, float) else str(cell)) for cell in row))
    Console(width=100_000).print(table)


def print_json(data: Any) -> None:
    strict = json.loads(json.dumps(data, default=lambda array: array.tolist()), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=1))


@contextlib.contextmanager
def working(text: str, is_study: bool = False) -> Iterator[Callable[[str], object]]:
    """A spinner on a terminal; in a log, a line now and then if it is long. Gives a function to change the text."""
    if sys.stderr.isatty():
        with Console(stderr=True).status(Text(text)) as status:
            yield lambda line: status.update(Text(line))
    else:
        with _logging(text, QUIET_SECONDS_OF_A_STUDY if is_study else QUIET_SECONDS) as say:
            yield say


@contextlib.contextmanager
def _logging(text: str, quiet: float) -> Iterator[Callable[[str], object]]:
    done, started = threading.Event(), time.monotonic()

    def say(line: str) -> None:
        nonlocal text
        text = line

    def report() -> None:
        silence = quiet
        while not done.wait(silence):
            with contextlib.suppress(OSError):  # nobody reads the log any more
                print(f"{text} ({time.monotonic() - started:.0f} s so far)", file=sys.stderr, flush=True)
            silence = min(2 * silence, _LONGEST_SILENCE)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield say
    finally:
        done.set()
        reporter.join()


def compiled(sde: SDE, options: Options) -> Stepper:
    with working(f"Compiling the stepper of order {options.order}"):
        return compile(sde, **options.to_dict())


def duration(seconds: float) -> str:
    unit, size = next((u for u in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if seconds >= u[1]), ("ns", 1e-9))
    return f"{seconds / size:.3g} {unit}" if seconds / size < 999 else f"{seconds / size:.0f} {unit}"
