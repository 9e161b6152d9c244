"""Progress of long runs: a bar in a terminal or a notebook, and silence in a pipe."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import InputError, brief

# None: a bar where a person is watching, once the run proves long. Or a function of (done, total).
Progress = bool | Callable[[int, int], object] | None


def checked_progress(progress: Progress) -> Progress:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(
            f"progress: {brief(progress)} is not allowed. Give True, False or a function of (done, total)."
        )
    return progress


def is_wanted(progress: Progress) -> bool:
    """Whether even a short run has to report."""
    return progress is not None and progress is not False


def may_show(progress: Progress) -> bool:
    """Whether a long run has to."""
    if progress is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return progress is not False


@contextlib.contextmanager
def reporter(progress: Progress, total: int, unit: str) -> Iterator[Callable[..., object]]:
    """Gives a function to call with the amount done so far; and with a new total, if that changes."""
    if callable(progress):
        yield lambda done, total=total: progress(done, total)
        return
    tqdm = _bar_class() if may_show(progress) else None
    if tqdm is None:
        yield lambda *_: None
        return
    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=0 if progress else 1.0, leave=bool(progress)) as bar:

        def report(done: int, total: int = total) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report


def _bar_class() -> Any:
    with contextlib.suppress(ImportError), warnings.catch_warnings():  # an exported package may lack it
        warnings.simplefilter("ignore")  # it asks for widgets, and does well without
        return importlib.import_module("tqdm.auto").tqdm
    return None
