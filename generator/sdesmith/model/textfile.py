"""Reads a text file in the encodings that editors and spreadsheets write."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ..errors import Error, LimitError, brief

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _encoded(path: str | os.PathLike[str], largest: int, error: type[Error]) -> tuple[bytes, str]:
    """The file's bytes, and their encoding."""
    if not isinstance(path, str | os.PathLike):
        raise error(f"{brief(path)} is not a path. Give the name of a file.")
    try:
        source = Path(path).expanduser()
        with source.open("rb") as file:
            data = file.read() if source.is_file() and source.stat().st_size <= largest else file.read(largest + 1)
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise error(f"{brief(os.fspath(path), 200)} cannot be read: {reason}. Check the path.") from None
    if len(data) > largest:
        raise LimitError(f"{path} is over the limit of {largest / 1e6:g} MB. Check that it is the right file.")
    encoding = _encoding(data)
    if encoding is None:
        raise error(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return data, encoding


def read_lines(path: str | os.PathLike[str], largest: int, error: type[Error]) -> Callable[[], Iterator[str]]:
    """For a large file, which stays encoded: a function that gives its lines, from the first, at each call."""
    data, encoding = _encoded(path, largest, error)
    return lambda: (line.replace("\ufeff", "").rstrip("\x1a") for line in io.TextIOWrapper(io.BytesIO(data), encoding))


def read_text(path: str | os.PathLike[str], largest: int, error: type[Error]) -> str:
    """The file's text, with plain line ends. A fault is raised as `error`."""
    data, encoding = _encoded(path, largest, error)
    text = data.decode(encoding)
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _encoding(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:  # UTF-16 with no mark: ASCII letters have one zero byte
        encodings = ["utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            pieces = iter(partial(io.TextIOWrapper(io.BytesIO(data), encoding).read, 2**16), "")
            return None if any("\0" in piece for piece in pieces) else encoding
        except UnicodeDecodeError:
            continue
    return None
