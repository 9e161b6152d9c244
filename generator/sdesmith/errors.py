"""The errors and warnings that a user can meet. Each names the place, the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable


class Error(Exception):
    """The base of every error that a user can cause."""


class ModelError(Error, ValueError):
    """The model is not a valid equation."""


class InputError(Error, ValueError):
    """An argument or an input file is wrong."""


class LimitError(Error):
    """The request is valid, but larger than a documented limit."""


class BuildError(Error):
    """The stepper could not be compiled or loaded."""


class MissingExtraError(Error, ImportError):
    """An optional dependency is not installed."""


class UnknownNameError(InputError, KeyError):
    """A name looked up with square brackets does not exist."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class NotRecordedError(InputError, AttributeError):
    """A result lacks what its run was not asked to keep."""


class PathWarning(RuntimeWarning):
    """Some paths failed."""


class AccuracyWarning(RuntimeWarning):
    """A result, or a measured error, is less reliable than it looks."""


class CacheWarning(RuntimeWarning):
    """The cache of compiled steppers cannot be used."""


def give(alerts: Iterable[Warning], stacklevel: int, prefix: str = "") -> None:
    """Raises warnings that were worded elsewhere. `stacklevel` is as in `warnings.warn`."""
    for alert in alerts:
        warnings.warn(prefix + str(alert), type(alert), stacklevel=stacklevel + 1)


def brief(value: object, width: int = 60) -> str:
    """A repr that is short enough for a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer too long, or a list too deep, to print
        text = f"<a huge {type(value).__name__}>"
    return text if len(text) <= width else text[: width - 3] + "..."


def listed(names: Iterable[object], most: int = 24) -> str:
    """Names joined by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (", ..." if len(texts) > most else "") if texts else "none"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest choice, or '' if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:100].lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
