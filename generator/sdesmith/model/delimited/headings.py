"""What the cells of a signal file look like, and what a column's heading says of it."""

import re
from enum import IntEnum

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
LIKE_A_NUMBER = re.compile(r"[-+]?[.,]?\d\S*|nan|[-+]?inf|#\S+", re.IGNORECASE)

_TIME = "time|times|timestamp|zeit|temps|tiempo|tempo|tijd|tid|aika|czas|čas|время|时间|時間"
_PERIOD = (
    "(milli|micro|nano)?seconds?|secs?|[mµμun]?s|minutes?|mins|hours?|hrs?|days?|weeks?|months?|years?|yrs?|"
    "sekunden?|minuten|stunden?|tage?|jahre?|secondes?|heures?|jours?|segundos?|horas?|d[ií]as?"
)
_UNIT = f"{_PERIOD}|min|h|d"  # these three also head a minimum, a height or a distance
_FROM_THE_START = "elapsed|rel|relative|abs|sim|simulation"
_SURELY_TIME = re.compile(
    rf"(({_FROM_THE_START})[ _]?)?({_TIME}|(?-i:t))([\W_]+(in )?({_UNIT}|{_FROM_THE_START}))?", re.IGNORECASE
)
_LIKELY_TIME = re.compile(rf"({_TIME})(?![^\W_]).*|{_PERIOD}|elapsed|t[\W_]+({_UNIT})", re.IGNORECASE)
_PERHAPS_TIME = re.compile(rf"t(?![^\W_]).*|.*[\W_]({_TIME})|{_UNIT}", re.IGNORECASE)
_TIME_UNIT = re.compile(rf"[(\[]?({_UNIT})\.?[)\]]?", re.IGNORECASE)
_INDEX = re.compile(r"|unnamed: 0|index|idx|id|row|sample|step|n[or]?\.?|[ik#]", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


class Time(IntEnum):
    """How clearly a heading names time."""

    NO = 0
    PERHAPS = 1  # T and t_set may be temperatures, and delay (s) a value
    LIKELY = 2  # hours and T (s) may still be values
    SURELY = 3


def names_time(heading: str) -> Time:
    stem, unit = _stem_and_unit(heading)
    if _SURELY_TIME.fullmatch(stem):
        return Time.PERHAPS if stem == "t" and unit and not is_time_unit(unit) else Time.SURELY
    if _LIKELY_TIME.fullmatch(stem):
        return Time.LIKELY
    return Time(bool(_PERHAPS_TIME.fullmatch(stem)) + is_time_unit(unit))


def names_value(heading: str, name: str) -> int:
    """How clearly a heading names this parameter, from 0 up."""
    stem, _ = _stem_and_unit(heading)
    loosely = stem.lower() in (name.lower(), "value", "values") and names_time(heading) < Time.LIKELY
    return 3 if heading == name else 2 if name in (stem, stem.partition("/")[0].strip()) else int(loosely)


def names_index(heading: str) -> bool:
    return bool(_INDEX.fullmatch(heading))


def is_time_unit(cell: str) -> bool:
    return bool(_TIME_UNIT.fullmatch(cell)) and cell not in ("S", "H", "D")  # siemens, henry, debye


def has_unit(heading: str) -> bool:
    return bool(_BRACKETS.search(heading))


def with_unit(heading: str, unit: str) -> str:
    """A heading, and its cell in a row of units."""
    return f"{heading} ({unit.strip('()[]')})" if heading and unit.strip("()[]-") and not has_unit(heading) else heading


def _stem_and_unit(heading: str) -> tuple[str, str]:
    text = heading[:200].lstrip("%/ ").strip("'")
    brackets = _BRACKETS.search(text)
    return (text[: brackets.start()].rstrip(" _"), brackets[1].strip()) if brackets else (text, "")
