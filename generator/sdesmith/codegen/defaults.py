"""The default parameters of a stepper, as an export holds them."""

from functools import cached_property
from typing import Any, NamedTuple

from ..data.arrays import shape_of
from ..data.inputs import CORRELATION, TABLE, Address, Input
from .derivation import Derivation

_MOST_EMBEDDED = 1_000_000  # numbers of one matrix or table, in a source file


class Block(NamedTuple):
    """A matrix or a table."""

    place: int  # of its address, among the parameters
    name: str
    kind: str
    numbers: list[float]  # none, if they are too many


class Defaults:
    """It packs the data only when asked, since a cached module holds none."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation

    @cached_property
    def _supplied(self) -> list[tuple[Input, Any]]:
        stored = self._derivation.sde.stored
        values = {**stored["params"], **stored.get("tables", {}), CORRELATION: stored.get("correlation")}
        inputs = ((entry, values[entry.name]) for entry in self._derivation.inputs)
        return [(entry, number) for entry, value in inputs for number in entry.numbers(value, len(shape_of(value)))]

    @property
    def numbers(self) -> list[float]:
        """An address is 0, which an export reads as that of its own copy."""
        return [0.0 if isinstance(number, Address) else number for _, number in self._supplied]

    @property
    def blocks(self) -> list[Block]:
        found = []
        for place, (entry, address) in enumerate(self._supplied):
            if entry.is_address:
                numbers = address.block[0]
                kind = "a table" if entry.form == TABLE else f"a matrix of {numbers[1]:.0f} by {numbers[2]:.0f}"
                found.append(
                    Block(place, entry.names[0], kind, numbers.tolist() if len(numbers) <= _MOST_EMBEDDED else [])
                )
        return found
