"""The Runge-Kutta rules by which the implicit schemes take the drift. docs/stiff.md has them."""

from typing import NamedTuple

from gmpy2 import isqrt, mpq

HIGHEST_ORDER = 1.0


class Method(NamedTuple):
    """A Butcher tableau, by rows up to the diagonal. The last stage is the result.

    The first stage may be the start itself. All others have the same entry on the diagonal, and so one solver.
    """

    rows: tuple[tuple[mpq, ...], ...]
    summary: str
    damps: bool  # what is faster than the step

    @property
    def diagonal(self) -> mpq:
        return self.rows[-1][-1]


_HALF = mpq(1, 2)
_GAMMA = 1 - mpq(isqrt(1 << 255), 1 << 128)  # 1 − 1/√2

METHODS = {
    "implicit": Method(((_GAMMA,), (1 - _GAMMA, _GAMMA)), "an L-stable rule of two implicit stages", damps=True),
    "trapezoid": Method(((mpq(0),), (_HALF, _HALF)), "the trapezoid rule", damps=False),
}
