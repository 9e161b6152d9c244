"""Which names are LaTeX, and which only hold its signs."""

import re

import sympy as sp

_LETTERS = (
    "alpha|beta|gamma|delta|epsilon|varepsilon|zeta|eta|theta|vartheta|iota|kappa|varkappa|lambda|mu|nu|xi|pi|varpi|"
    "rho|varrho|sigma|varsigma|tau|upsilon|phi|varphi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|"
    "Psi|Omega|ell|hbar|infty|nabla|partial|prime|star|ast|dagger|perp|parallel|pm|circ|uparrow|downarrow|max|min"
)
_STYLES = (
    "hat|widehat|bar|overline|underline|tilde|widetilde|dot|ddot|vec|check|breve|mathrm|mathbf|mathit|mathsf|mathcal|"
    "mathbb|mathfrak|boldsymbol"
)
_GROUP = "\0"  # stands for a pair of braces whose inside is sound
_ATOM = rf"(?:[^\W_][\u0300-\u036f]*|{_GROUP}|\\(?:{_LETTERS})(?![a-zA-Z]))"
_STYLED = rf"(?:\\(?:{_STYLES})(?![a-zA-Z]) ?)?{_ATOM}"
_SCRIPT = rf"(?:[-+]|\\(?:mathrm|mathbf|mathit){_GROUP}|{_ATOM})"
_SCRIPTS = rf"(?:_{_SCRIPT}(?:\^{_SCRIPT}|'+)?|(?:\^{_SCRIPT}|'+)(?:_{_SCRIPT})?)?"
_WHOLE = re.compile(rf"(?:(?:{_STYLED}|[()\[\],.]){_SCRIPTS}|(?<=,) )+")
_IN_BRACES = re.compile(rf"(?:(?:{_STYLED}|[()\[\],.+\-]){_SCRIPTS}| |\\rm )*")
_SIGNS = {"\\": r"\backslash ", "{": r"\lbrace ", "}": r"\rbrace ", "_": r"\_", "^": r"\hat{\ }"}
_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}


def in_latex(name: str) -> str:
    """A name as mathematics if it is a well-formed symbol, and else as text."""
    if re.fullmatch(r"[^\W_]\w*", name) or _is_symbol(name):
        return str(sp.latex(sp.Symbol(name)))
    # The signs stay outside \text, where LaTeX, MathJax and KaTeX agree on how to write them.
    pieces = (_SIGNS.get(piece, rf"\text{{{piece}}}") for piece in re.findall(r"[\\{}_^]|[^\\{}_^]+", name))
    return f"{{{''.join(pieces)}}}"


def _is_symbol(name: str) -> bool:
    name = re.sub(r"\\text(?:rm)?\{(?:[^\W_]|[ ,.+\-])*\}", _GROUP, name)
    while inner := re.search(r"\{([^{}]*)\}", name):
        if not _IN_BRACES.fullmatch(inner[1]):
            return False
        name = name[: inner.start()] + _GROUP + name[inner.end() :]
    return bool(_WHOLE.fullmatch(name))


def swallowed_backslash(text: str) -> str | None:
    r"""The cause, if `text` holds a command such as \theta whose start was read as an escape, such as a tab."""
    for control, rest in re.findall(f"([{''.join(_ESCAPES)}])([a-z]+)", text):
        if re.fullmatch(f"{_LETTERS}|{_STYLES}|text|frac|times", command := _ESCAPES[control] + rest):
            return (
                f"the \\{command[0]} of \\{command} was read as a control character. Write {command} without the "
                f"backslash; or keep it with single quotes in TOML, '\\{command}', or with r\"\\{command}\" in Python."
            )
    return None
