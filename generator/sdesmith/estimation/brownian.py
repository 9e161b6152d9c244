"""The normals of Brownian paths at any depth of the halving tree, whose coarsest come from Sobol' points."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats
from ..runtime.kernel import Kernel

WAYS = 16  # in which each point is scrambled, as in sds_descent.h
MOST_POINTS = 2**30
DIMENSIONS = 256
_DIGITS = 30


class Window(NamedTuple):
    """A range of the steps that `roots` steps make when they are halved `depth` times."""

    roots: int
    depth: int
    first_step: int
    steps: int


class _Descent(NamedTuple):
    """An sds_descent."""

    seed: int
    first_point: int
    points: int
    roots: int
    depth: int
    first_step: int
    steps: int
    noises: int
    modes: int
    dimensions: int
    directions: NDArray[np.uint32]
    out: Floats


def normals(kernel: Kernel, seed: int, points: range, window: Window) -> Floats:
    """(paths, steps, m, modes). Path WAYS·i + j is point i in its scrambling j."""
    m, modes = kernel.m, kernel.modes
    out = np.empty((WAYS * len(points), window.steps, m, modes))
    if out.size:
        used = min(DIMENSIONS, m * modes * window.roots << window.depth)
        kernel.engine.descend(
            _Descent(seed, points.start, len(points), *window, m, modes, used, _directions(used), out)
        )
    return out


@cache
def _directions(dimensions: int) -> NDArray[np.uint32]:
    """SciPy's direction numbers, (digits, dimensions), each with its first digit in its lowest bit."""
    if dimensions < DIMENSIONS:
        return np.ascontiguousarray(_directions(DIMENSIONS)[:, :dimensions])
    from scipy.stats import qmc  # which takes a second

    table = np.asarray(qmc.Sobol(dimensions, scramble=False, bits=_DIGITS)._sv, np.uint32).T
    digits = (
        ((table >> np.uint32(_DIGITS - 1 - place)) & np.uint32(1)) << np.uint32(place) for place in range(_DIGITS)
    )
    return np.ascontiguousarray(sum(digits), np.uint32)
