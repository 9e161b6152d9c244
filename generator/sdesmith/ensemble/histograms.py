"""Counts in fixed bins."""

from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from ..runtime.grid import Integers


class Histogram(NamedTuple):
    counts: Integers  # (T, k, edges + 1): below the first edge, in each bin, and above the last edge

    @classmethod
    def of(cls, values: Floats, edges: Floats) -> "Histogram":
        """Of (T, k, paths) values. As in NumPy, the last bin is closed, and NaN is counted nowhere."""
        times, k, _ = values.shape
        slots = np.searchsorted(edges, values, side="right")
        slots -= values == edges[-1]
        slots += (len(edges) + 1) * np.arange(times * k).reshape(times, k, 1)
        counts = np.bincount(slots[~np.isnan(values)], minlength=times * k * (len(edges) + 1))
        return cls(counts.reshape(times, k, -1))

    def merged(self, later: "Histogram") -> "Histogram":
        return Histogram(self.counts + later.counts)
