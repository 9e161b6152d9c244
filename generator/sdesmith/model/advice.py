"""What a person probably meant by text that cannot be read."""

import re
from collections.abc import Collection
from unicodedata import normalize

from ..errors import ModelError, listed, suggestion
from .faults import UndeclaredNameError
from .functions import FUNCTION_NAMES
from .names import spelled

INFINITY = "infinity can only be a side of a comparison, or an argument of min, max or clip. Use a finite number."
OVER_THE_PATH = (
    "An expression sees one time, and not the whole path. For an extreme over time, give the model "
    "track={'peak': 'max(x)'}, and use that name."
)
COMPLEX = "In a model whose complex states are listed under `complex`, write it as in 1 + 2j."
_ARRAYS = "It is for arrays: give the model a `shape`, or a parameter that is an array."
STRAY = {
    "@": f"Write * to multiply numbers. {_ARRAYS}",
    "=": "Give only the right-hand side; to compare, write ==.",
    ".": "Attributes are not allowed, and a number has one decimal point.",
    "%": "Write mod(a, b) for a remainder, or 0.05 for 5%.",
    ";": "Separate arguments with commas.",
    **dict.fromkeys("[]{}\\'", "Use round brackets, and put a name that is not a word in backticks."),
}
MATRIX_AS_TEXT = "A matrix works as a SymPy object or as a list of rows, such as [['a', 0], [0, 'a']], but not as text."
_NOISE = "Randomness enters through `diffusion`, or through the `draw` of an event."
_NORMAL = "For the standard normal's distribution write normcdf(x), and for its density normpdf(x)."
_BY_FUNCTION = {
    name: advice
    for names, advice in {
        "n normal norm gauss gaussian": f"{_NORMAL} {_NOISE}",
        "phi φ cdf pdf ncdf npdf cnd ndtr pnorm dnorm norm_cdf norm_pdf": _NORMAL,
        "rand randn random rnorm uniform exponential poisson dw": _NOISE,
        "mean average avg std var": "`statistics` takes means and variances over the paths itself, so give it what "
        "stands inside. For an average over time, `track` its integral.",
        "integral integrate cumsum": "To integrate over time, give the model track={'area': 'integral(x)'}.",
        "count first": "Only `of` may use count(event) and first(event), in a model with `events`. Elsewhere, let the "
        "event set a state, as in set = { n = 'n + 1' }.",
        "identity eye diag matrix": MATRIX_AS_TEXT,
        "sum roll concatenate transpose trace cross": _ARRAYS,
        "conj re im real imag": "It is for complex values: list the complex states under `complex`.",
        "cummax cummin amax amin sup argmax argmin": OVER_THE_PATH,
    }.items()
    for name in names.split()
}


def unknown_function(name: str, defined: Collection[str]) -> str:
    known = [*FUNCTION_NAMES, *defined] if len(name) > 2 else defined  # a letter or two resembles too much
    advice = suggestion(name, defined) or _BY_FUNCTION.get(name.lower()) or suggestion(name, known)
    advice = advice or f'Write its formula out, or give it under `define`, with a key such as "{name[:60]}(u)".'
    return f"the function {name[:60]!r} is not known. {advice.strip()}"


def unknown_name(name: str, names: Collection[str], following: str) -> ModelError:
    if name == "I":
        return ModelError(f"'I' is not declared. Declare it, unless it is the complex unit. {COMPLEX}")
    if re.match(r"(\.\w+)*\.[cp]df\(", following):
        return ModelError(f"the name {name[:60]!r} is not known. {_NORMAL}")
    tallies = {known: f"{known.replace(':', '(', 1)})" for known in names if ":" in known}  # as `of` spells them
    if of_event := [tally for known, tally in tallies.items() if known.partition(":")[2] == name]:
        return ModelError(f"{name[:60]!r} is an event. Write {' or '.join(of_event)}.")
    near = suggestion(name, [tallies.get(known) or spelled(known) for known in names])
    for twin in (known for known in names if normalize("NFKC", known) == normalize("NFKC", name)):
        near = f" It is {name!a}, which only looks like the declared {twin!a}."
    allowed = listed([tallies.get(known, known) for known in names])
    return UndeclaredNameError(f"the name {name[:60]!r} is not known.{near}", f" Names allowed here: {allowed}.")


def missing_backticks(text: str, position: int, names: Collection[str]) -> str | None:
    """The cause, if the fault at `position` lies in a declared name that is not a word."""
    if text.count("`", 0, position + 1) % 2:
        return None
    for name in sorted((name for name in names if spelled(name) != name), key=len, reverse=True):
        start = text.find(name, max(0, position - len(name) + 1), position + len(name))
        if start >= 0 and not re.match(r"\w", text[start - 1 : start]):
            return f"the name {name} is not a word, so it needs backticks here. Write {spelled(name)}, or rename it."
    return None
