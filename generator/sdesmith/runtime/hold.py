"""An input signal that is constant between given times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import checked_numbers
from ..data.pickling import Portable
from ..errors import InputError
from .checks import Floats, floats
from .labels import along_time
from .times import precision
from .versions import require_known_format


def _holds_complex(values: Any) -> bool:
    try:
        return np.ndim(values) > 0 and np.iscomplexobj(values)
    except (TypeError, ValueError):  # `floats` says what is wrong
        return False


class Hold(Portable):
    """A parameter's value as an input: `values[i]` holds from `times[i]` to the next time, and the last for ever.

    `values` has the shape (K,), or (K, paths) for a signal of its own on each path. Steps land on the times.
    They may be complex, for a complex parameter.
    """

    times: Floats
    values: Floats

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times = floats(times, "Hold times", copy=True)
        values = along_time(values, times, "Hold values")
        is_complex = _holds_complex(values)
        self.values = (
            checked_numbers(values, "Hold values", InputError)
            if is_complex
            else floats(values, "Hold values", copy=True)
        )
        self.precision = precision(times)
        if self.times.ndim != 1 or not self.times.size:
            raise InputError(f"Hold times: the shape is {self.times.shape}. Give a list of one or more times.")
        if self.values.ndim not in (1, 2) or len(self.values) != len(self.times):
            count = len(self.times)
            raise InputError(f"Hold values: the shape is {self.values.shape}. Give ({count},) or ({count}, paths).")
        if (backwards := np.flatnonzero(self.times[1:] <= self.times[:-1])).size:
            i = backwards[0] + 1
            raise InputError(
                f"Hold times[{i}] = {self.times[i]} is not after {self.times[i - 1]}. Sort the times and the values "
                "together, and drop repeats."
            )
        self.times.flags.writeable = self.values.flags.writeable = False

    @property
    def stored_times(self) -> Any:
        """The times in the precision in which they were given, so that a stored Hold gives the same steps."""
        narrow = self.times.astype(self.precision, copy=False)
        return narrow if np.array_equal(narrow, self.times) else self.times

    def with_times(self, times: Floats) -> "Hold":
        """The same values, unchecked and not copied."""
        moved = object.__new__(Hold)
        vars(moved).update(vars(self), times=times)
        return moved

    def __repr__(self) -> str:
        return f"Hold({len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}, values {self.values.shape})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Hold)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.values, other.values)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"format": 1, "times": self.stored_times, "values": self.values}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_known_format(stored["format"], 1, "This Hold")
        Hold.__init__(self, stored["times"], stored["values"])
