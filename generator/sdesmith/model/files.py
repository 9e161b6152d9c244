"""Reads a model from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import LimitError, ModelError, brief, listed, suggestion
from .datafiles import with_files_read
from .entries import KEYS, STRUCTURED_KEYS
from .faults import framed
from .names import ODD_SPACES
from .sde import SDE
from .textfile import read_text

_OTHER_WORDS = {"parameters": "params", "initial": "x0", "variables": "state"}
_OTHER_WORDS |= {"jumps": "events", "resets": "events", "shapes": "shape", "noises": "noise", "table": "tables"}
_SYNTAX_HINTS = [
    (
        r'"[^"]*(?<!\\)\\[ac-eg-mo-qsu-zA-Z]',
        r"In double quotes a backslash starts an escape. Write sigma without it, or use single quotes: '\sigma'.",
    ),
    (r"[“”„‘’]", 'Use straight quotes, as in "x".'),
    (r"(^|[{,])\s*\w+\s*\([\w\s,]*\)\s*=(?!=)", 'Put a key with arguments in quotes, as in "f(u)" = "u^2".'),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r";", "Separate entries with commas, and write decimals with a point."),
    (r"^[^=\[\]\",]*$", "Start a title or a comment with #."),
    (r"^\s*[^\"'=]*[^\x00-\x7f][^=]*=", 'Put a key that is not plain ASCII in quotes, as in "θ" = 1.'),
    (r"=\s*[-+]?\.\d|\d\.\s*(,|\]|$)", "Put a digit on both sides of a decimal point, as in 0.5."),
    (r"", 'Write key = value, once for each key, with expressions in quotes, as in drift = ["-x"].'),
]


def load(path: str | os.PathLike[str]) -> SDE:
    """Reads a model from a TOML file, whose keys are the arguments of `SDE`."""
    text = read_text(path, limits.MODEL_FILE_BYTES, ModelError)
    try:
        keys = _checked_keys(_parsed(text))
        return SDE(**with_files_read(keys, Path(path).expanduser().parent))
    except (ModelError, LimitError) as error:
        raise framed(error, f"{path}: ") from None


def _parsed(text: str) -> dict[str, Any]:
    text = re.sub(f"[{ODD_SPACES}]", " ", text)
    if re.search(r"^[ \t\[]*(?:[\w\-\"' ]+\.){100}", text, re.MULTILINE):  # quadratic time in tomllib
        raise LimitError("a key is nested over 100 deep. A model has tables one deep.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1][:200] if where else text.rstrip().rpartition("\n")[2][:200]
        hint = next(hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        shown = "".join(c if c.isprintable() else " " for c in line[:100])
        raise ModelError(f"this is not valid TOML: {error}. {hint}\n    {shown}") from None
    except RecursionError:
        raise LimitError("the brackets are nested too deeply. A model has lists two deep.") from None
    except ValueError:
        raise LimitError("a number has too many digits. Round it.") from None


def _checked_keys(document: dict[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for written, value in document.items():
        key = written.strip().lower()
        if key not in KEYS:
            near = suggestion(_OTHER_WORDS.get(key, key), KEYS)
            raise ModelError(f"the key {brief(written)} is not known.{near} The keys are {listed(KEYS)}.")
        if key in keys:
            raise ModelError(f"the key {key!r} is given twice, in different case. Remove one.")
        keys[key] = value
    for table in ("params", "define", "bounds", "track", "shape"):
        for name, value in keys[table].items() if isinstance(keys.get(table), dict) else ():
            if name.lower() not in keys and _belongs_at_top(name.lower(), value, table):
                raise ModelError(
                    f"{name!r} stands below [{table}], so TOML reads it as part of that table. "
                    "Move it above the first [table] line."
                )
    if missing := [key for key in ("state", "drift", "diffusion") if key not in keys]:
        raise ModelError(f"the model has no {listed(missing)}. Give state, drift and diffusion.")
    return keys


def _belongs_at_top(key: str, value: object, table: str) -> bool:
    if key in ("calculus", "stop", "time"):
        return isinstance(value, str) and (table not in ("define", "track") or key != "time")
    if key in STRUCTURED_KEYS:  # a parameter of this name may be a list of numbers
        return isinstance(value, list) and bool(value) and all(isinstance(v, str) and v.isidentifier() for v in value)
    return key in KEYS and isinstance(value, list)
