"""Covariances of blocks of paths, and their stable merger."""

from typing import NamedTuple

import numpy as np

from ..runtime.checks import Floats
from .moments import Moments


class Covariances(NamedTuple):
    moments: Moments
    products: Floats  # (T, k, k): the sums of products of distances from the means

    @classmethod
    def of(cls, moments: Moments, offsets: Floats) -> "Covariances":
        """`offsets` are those that `centred` gives."""
        with np.errstate(all="ignore"):
            # Not a matrix product: the bits of that depend on the threads of the BLAS.
            products = np.einsum("tip,tjp->tij", offsets, offsets)
            shift = offsets.sum(axis=2) / np.maximum(moments.paths, 1)
            return cls(moments, products - _outer(shift) * moments.paths[..., None])

    def merged(self, later: "Covariances") -> "Covariances":
        moments = self.moments.merged(later.moments)
        with np.errstate(all="ignore"):
            weight = self.moments.paths * (later.moments.paths / np.maximum(moments.paths, 1))
            between = _outer(later.moments.mean - self.moments.mean) * weight[..., None]
            return Covariances(moments, self.products + later.products + between)

    @property
    def matrices(self) -> Floats:
        """With ddof = 1. The diagonal has the very bits of the variances."""
        paths, diagonal = self.moments.paths[..., None], np.arange(self.products.shape[1])
        found = np.where(paths > 1, self.products / np.maximum(paths - 1, 1), np.nan)
        found[:, diagonal, diagonal] = self.moments.variance
        return found


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]
