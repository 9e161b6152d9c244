"""Means and variances of blocks of paths, and their stable merger."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats
from ..runtime.grid import Integers


class Moments(NamedTuple):
    paths: Integers  # (T, 1): how many have not failed
    mean: Floats  # (T, k)
    squares: Floats  # (T, k): the sum of squared distances from the mean

    @classmethod
    def of(cls, paths: Integers, origin: Floats, offsets: Floats) -> "Moments":
        """From what `centred` gives. It overwrites `offsets`."""
        with np.errstate(all="ignore"):
            total = offsets.sum(axis=2)
            shift = total / np.maximum(paths, 1)
            squares = np.square(offsets, out=offsets).sum(axis=2) - total * shift
            return cls(paths, origin + shift, np.maximum(squares, 0))

    def merged(self, later: "Moments") -> "Moments":
        """The update of Chan, Golub and LeVeque, which never subtracts large sums."""
        paths = self.paths + later.paths
        with np.errstate(all="ignore"):
            gap, share = later.mean - self.mean, later.paths / np.maximum(paths, 1)
            squares = self.squares + later.squares + gap * (gap * (self.paths * share))
            return Moments(paths, self.mean + gap * share, squares)

    @property
    def variance(self) -> Floats:
        return np.where(self.paths > 1, self.squares / np.maximum(self.paths - 1, 1), np.nan)


def centred(values: Floats, failed: NDArray[np.bool_] | None) -> tuple[Integers, Floats, Floats]:
    """Of (T, k, paths) values, which it overwrites: how many count, one of them, and the offsets from that one.

    Sums of offsets are accurate whatever the mean. That of a failed path is 0.
    """
    paths = np.full((len(values), 1), values.shape[2])
    with np.errstate(all="ignore"):
        if failed is None:
            origin = values[:, :, :1].copy()
        else:
            paths -= failed.sum(axis=2)
            origin = np.where(paths[..., None], np.take_along_axis(values, failed.argmin(axis=2)[..., None], 2), 0.0)
            np.copyto(values, origin, where=failed)
        values -= origin
    return paths, origin[:, :, 0], values
