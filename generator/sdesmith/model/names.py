"""What may be the name of a state, a parameter or a definition."""

import re
import unicodedata

import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..errors import ModelError, brief

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_MARKS = "\u0300-\u036f"  # accents with no composed form, as in x̂
WORD = rf"[^\W\d{SUPERSCRIPTS}](?:[^\W{SUPERSCRIPTS}]|[{_MARKS}])*"
# Nothing here can end a comment in generated source, or start a formula in a spreadsheet.
_NAME = re.compile(rf"(?:[^\W\d]|\\)[\w{_MARKS}{{}}()\[\]\\^',.+\- ]*")


def normalised(text: str) -> str:
    """One spelling for letters that Unicode can compose in two ways."""
    return unicodedata.normalize("NFC", str(text))


def name_of(value: object, place: str) -> str:
    """The checked name of a string, a SymPy symbol or a function of time such as x(t)."""
    if isinstance(value, AppliedUndef | sp.Symbol):
        value = value.name
    if not isinstance(value, str):
        raise ModelError(f"{place}: {brief(value)} is not a name. Give a string or a SymPy symbol.")
    name = normalised(value.strip(" "))
    if len(name) > limits.NAME_CHARACTERS or not _NAME.fullmatch(name):
        raise ModelError(
            f"{place}: {brief(value)} cannot be a name. Start with a letter, and use at most "
            f"{limits.NAME_CHARACTERS} letters, digits, spaces and the signs _ {{}} () [] \\ ^ ' , . + -"
        )
    return name


def spelled(name: str) -> str:
    """The name as it is written in an expression: in backticks, unless it is a word."""
    return name if re.fullmatch(WORD, name) else f"`{name}`"
