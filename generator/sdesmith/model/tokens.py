"""Cuts the text of an expression into tokens, and points at a place in it."""

import re
from typing import NamedTuple

from .names import SUPERSCRIPTS, WORD

_OPERATORS = {
    **{sign: sign for sign in ["<=", ">=", "==", "!=", *"+-*/^(),<>&|~√"]},
    **dict.fromkeys("−–‐‑﹣－", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕", "/"),
    "**": "^",
    "&&": "&",
    "||": "|",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "∧": "&",
    "∨": "|",
    "¬": "~",
}
_MODULES = r"(?:np|numpy|jnp|math|sp|sym|sympy)\."
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\ufeff]+)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|{_MODULES}(?P<builtin>{WORD})"
    rf"|(?P<word>{WORD})"
    r"|`(?P<quoted>[^`]*)`"
    rf"|(?P<superscript>[⁻⁺]?[{SUPERSCRIPTS}]+)"
    rf"|(?P<operator>{'|'.join(map(re.escape, sorted(_OPERATORS, key=len, reverse=True)))})"
    r"|(?P<stray>.)",
    re.DOTALL,
)
_PLAIN_DIGITS = str.maketrans(SUPERSCRIPTS + "⁻⁺−", "0123456789-+-")


class Token(NamedTuple):
    kind: str  # a group of the pattern above, or "end"
    text: str
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, with the signs that papers use replaced by plain ones."""
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        value = match[kind]
        if kind == "operator":
            value = _OPERATORS[value]
        elif kind in ("number", "superscript"):
            value = value.translate(_PLAIN_DIGITS)
        if kind != "space":
            tokens.append(Token(kind, value, match.start(), match.end()))
    return [*tokens, Token("end", "", len(text), len(text))]


def pointer(text: str, position: int) -> str:
    """Two lines: the text around `position`, and a caret under it."""
    start = max(0, position - 40)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : position + 30])
    return f"    {excerpt}\n    {' ' * (position - start)}^"
