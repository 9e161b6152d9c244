"""Writes files so that a failure, or Ctrl-C, leaves the old one whole."""

import contextlib
import csv
import io
import os
import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, brief, listed

PathLike = str | os.PathLike[str]


def writable(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Checks that the file could be written, without touching it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{brief(path)} is not a path. Give the name of a file.")
    target = Path(path).expanduser()
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the ending tells the format. End the name with one of {listed(suffixes)}.")
    with _explained(target):
        real = target.resolve()
        if real.exists() and not (real.is_file() and os.access(real, os.W_OK)):
            raise OSError("it is not an ordinary file that may be replaced")
        probe = _temporary_beside(real)
        try:
            probe.touch(exist_ok=False)
        finally:
            probe.unlink(missing_ok=True)
    return target


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the name only once it is complete."""
    target = path.resolve()  # through a link, and not over it
    temporary = _temporary_beside(target)
    try:
        with _explained(path):
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_csv(file: BinaryIO, header: Sequence[str], rows: Iterable[Iterable[float]]) -> None:
    """Numbers are written in full. A heading that a spreadsheet would run as a formula is made text."""
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    try:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([f"'{name}" if name.lstrip()[:1] in tuple("=+-@") else name for name in header])
        writer.writerows(rows)
    finally:
        text.detach()


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".sdesmith-{secrets.token_hex(6)}.tmp")


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose a file in a folder that exists, "
            "that you may write to, and that has room."
        ) from None
