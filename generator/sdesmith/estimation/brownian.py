"""The normals of Brownian paths at any depth of the halving tree, whose coarsest come from Sobol' points."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.checks import Floats
from ..runtime.kernel import Kernel

WAYS = 16  # in which each point is scrambled, as in sds_descent.h
MOST_POINTS = 2**30
_USUAL_DIMENSIONS, DIMENSIONS = 64, 256
# Most of the error of Sobol' points comes from the tails, where a value grows without bound. Times its weight it falls.
WIDENING = 1.2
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
    widening: float
    out: Floats
    weights: Floats | None


def power_of_two(most: float) -> int:
    """The largest within `most`, and at least 1. So many Sobol' points are a net, and so many steps a subtree."""
    return 1 << max(int(most), 1).bit_length() - 1


def fill(kernel: Kernel, seed: int, first_point: int, window: Window, out: Floats, weights: Floats | None) -> None:
    """`out` is (points, steps, m, modes, WAYS), as the engine reads grouped noise. Path WAYS·i + j is point i in its
    scrambling j. With `weights`, one for each path, the increments of the first root are drawn from a wider law.
    """
    if kernel.m and kernel.modes:
        m, modes = kernel.m, kernel.modes
        used = min(m * modes * window.roots << window.depth, max(_USUAL_DIMENSIONS, m * modes), DIMENSIONS)
        points = seed, first_point, len(out)
        kernel.engine.descend(_Descent(*points, *window, m, modes, used, _directions(used), WIDENING, out, weights))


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
