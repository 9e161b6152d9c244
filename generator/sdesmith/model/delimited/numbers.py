"""Reads the numbers in the cells of one file."""

import math
import re

from ...errors import InputError, brief
from .headings import NUMBER

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Numbers:
    """They have to share a decimal mark."""

    def __init__(self) -> None:
        self.first_with: dict[str, tuple[int, str]] = {}  # mark → line and cell
        self._is_decimal = False  # some number's mark cannot group thousands

    def read(self, cell: str, line: int, what: str) -> float:
        value = float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            cause = f"the {what} {brief(cell)} is not a finite number" if cell else f"the {what} is missing"
            raise InputError(
                f"line {line}: {cause}. Write a plain one, with no unit or thousands separator, or remove the row."
            )
        if mark := "." if "." in cell else "," if "," in cell else "":
            self._is_decimal = self._is_decimal or not _MAYBE_THOUSANDS.fullmatch(cell)
            if mark not in self.first_with:
                self.first_with[mark] = line, cell
                self._refuse_two_marks()
        return value

    def _refuse_two_marks(self) -> None:
        if len(self.first_with) == 2:
            (line, cell), (other_line, other) = self.first_with[","], self.first_with["."]
            raise InputError(
                f"line {line} has {cell}, and line {other_line} has {other}. Use one decimal mark, "
                "and no thousands separators."
            )

    def refuse_thousands(self, delimiter: str) -> None:
        """1,234 alone could be either. A point is decimal, unless semicolons show a language in which it groups."""
        doubtful = self.first_with.get(",") or (self.first_with.get(".") if delimiter == ";" else None)
        if doubtful and not self._is_decimal:
            line, cell = doubtful
            raise InputError(
                f"line {line}: {cell} is ambiguous, as its mark may be decimal or may group thousands. "
                f"Write {re.sub('[.,]', '', cell)} or {cell}0."
            )
