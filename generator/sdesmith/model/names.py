"""What may be the name of a state, a parameter or a definition."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..errors import ModelError, brief
from .tex_names import swallowed_backslash

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000"  # as pasted from a web page or a PDF
_MARKS = "\u0300-\u036f"  # accents with no composed form, as in x̂
WORD = rf"[^\W\d{SUPERSCRIPTS}](?:[^\W{SUPERSCRIPTS}]|[{_MARKS}])*"
_WORD = re.compile(WORD)
# Nothing here can end a comment in generated source, or start a formula in a spreadsheet.
_NAME = re.compile(rf"(?:[^\W\d]|\\)[\w{_MARKS}{{}}()\[\]\\^',.+\- ]*")


def normalised(text: str) -> str:
    """One spelling for letters that Unicode can compose in two ways."""
    return unicodedata.normalize("NFC", str(text))


def is_name(text: str) -> bool:
    return len(text) <= limits.NAME_CHARACTERS and bool(_NAME.fullmatch(text))


def name_of(value: object, place: str) -> str:
    """The checked name of a string, a SymPy symbol or a function of time such as x(t)."""
    if isinstance(value, sp.Indexed):
        value = value.base
    if isinstance(value, AppliedUndef | sp.Symbol | sp.MatrixSymbol | sp.IndexedBase):
        value = value.name
    if not isinstance(value, str):
        raise ModelError(f"{place}: {brief(value)} is not a name. Give a string or a SymPy symbol.")
    name = normalised(value.strip(" " + ODD_SPACES))
    if not is_name(name):
        cause = swallowed_backslash(name) or (
            f"{brief(value)} cannot be a name. Start with a letter, and use at most "
            f"{limits.NAME_CHARACTERS} letters, digits, spaces and the signs _ {{}} () [] \\ ^ ' , . + -"
        )
        raise ModelError(f"{place}: {cause}")
    return name


def spelled(name: str) -> str:
    """The name as it is written in an expression: in backticks, unless it is a word."""
    return name if _WORD.fullmatch(name) else f"`{name}`"


class Namesakes:
    """Refuses two SymPy symbols that would merge, since symbols are matched by name and a Dummy equals only itself."""

    def __init__(self, finished: "Namesakes | None" = None) -> None:
        self._finished = finished._met if finished else {}  # of the model that these symbols are added to
        self._met: dict[str, int | None] = {}  # name → the index of a Dummy, or None for a Symbol
        self._arguments: Collection[str] = ()
        self._met_as_argument: dict[str, int | None] = {}

    def meet(self, value: object, place: str) -> None:
        if not isinstance(value, sp.Symbol):
            return
        name, index = normalised(value.name), getattr(value, "dummy_index", None)
        met = self._met_as_argument if name in self._arguments else self._met
        if met.setdefault(name, index) != index or _is_foreign(name, index, self._finished):
            raise _clash(name, place)

    def require_same(self, later: "Namesakes", names: Iterable[str]) -> None:
        for name in names:
            if _is_foreign(name, later._met.get(name), self._met):
                raise _clash(name, "replace")

    def within(self, arguments: Collection[str], symbols: Iterable[sp.Symbol], place: str) -> "Namesakes":
        """For the body of a definition, whose arguments hide the names outside."""
        inner = Namesakes()
        inner._met, inner._arguments = self._met, arguments
        for symbol in symbols:
            inner.meet(symbol, place)
        return inner


def _is_foreign(name: str, index: int | None, finished: dict[str, int | None]) -> bool:
    """A plain symbol never is, since a finished model gives its own expressions in those."""
    return index is not None and finished.get(name, index) != index


def _clash(name: str, place: str) -> ModelError:
    return ModelError(
        f"{place}: two different SymPy symbols are called {name!r}, and at least one is a Dummy. Symbols are "
        "matched by name, so give each a name of its own."
    )
