"""The same Brownian paths on longer steps."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, LimitError
from .checks import Floats, floats, whole

MOST_MODES = 2048


def coarsen(noise: ArrayLike, factor: int) -> Floats:
    """The ζ of the same Brownian paths, on equal steps `factor` times as long.

    `noise` is (..., steps, m, modes). The map is exact: a Legendre polynomial on a long step is one of
    the same degree on each of its short steps.
    """
    zeta, factor = floats(noise, "noise"), whole(factor, "factor")
    if zeta.ndim < 3 or not zeta.size:
        raise InputError(f"noise: the shape is {zeta.shape}. Give (paths, steps, m, modes).")
    *lead, steps, m, modes = zeta.shape
    if steps % factor:
        raise InputError(f"factor: {factor} does not divide the {steps} steps of the noise. Choose one that does.")
    if modes > MOST_MODES:
        raise LimitError(f"noise: it has {modes:,} modes, and coarsen takes up to {MOST_MODES:,}. Use a lower q.")
    if factor == 1:
        return zeta.copy()

    zeta = zeta.reshape(-1, m * modes)
    while factor > 1:  # in stages, which keeps the matrices small
        divisors = [part for part in range(2, min(factor, 64) + 1) if factor % part == 0]
        fitting = [part for part in divisors if part * modes**2 <= 2**16]
        parts = max(fitting, default=min(divisors, default=factor))
        if m * modes <= 32:  # one wide product is quicker than gathering each noise's modes
            matrix = np.vstack([np.kron(np.eye(m), _share(modes, parts, part)) for part in range(parts)])
            zeta = zeta.reshape(-1, parts * m * modes) @ matrix
        else:
            pieces = zeta.reshape(-1, parts, m, modes)
            zeta = np.asarray(sum(pieces[:, k].reshape(-1, modes) @ _share(modes, parts, k) for k in range(parts)))
        factor //= parts
    return zeta.reshape(*lead, -1, m, modes)


def _share(modes: int, parts: int, part: int) -> Floats:
    return (_small_share if modes <= 128 else _large_share)(modes, parts, part)


def _projection(modes: int, parts: int, part: int) -> Floats:
    """Entry (i, j): how much mode i of this part of a step adds to mode j of the whole step."""
    # Orthonormal Legendre polynomials obey x φ_j = b_(j+1) φ_(j+1) + b_j φ_(j−1). On the part, the whole
    # step's coordinate is x = (y + offset) / parts, and y acts on the short step's basis by the same rule.
    degrees = np.arange(1, modes)
    b = degrees / np.sqrt(4.0 * degrees**2 - 1)
    offset = 2 * part + 1 - parts
    rows = np.zeros((modes, modes))
    rows[0, 0] = parts**-0.5
    for j in range(modes - 1):
        times_x = offset * rows[j]
        times_x[1:] += b * rows[j, :-1]
        times_x[:-1] += b * rows[j, 1:]
        rows[j + 1] = (times_x / parts - (b[j - 1] * rows[j - 1] if j else 0)) / b[j]
    rows[abs(rows) < 1e-200] = 0  # subnormal numbers would slow the product down
    return rows.T


_small_share, _large_share = lru_cache(maxsize=256)(_projection), lru_cache(maxsize=4)(_projection)
