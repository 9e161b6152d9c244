"""The functions of `sdesmith.integrals`: checked arguments in, Fractions and arrays out."""

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from numbers import Integral as WholeNumber
from numbers import Real
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike, NDArray

from .. import limits
from ..errors import InputError, LimitError, brief, listed
from . import legendre, polynomials
from .families import KINDS, Combination, Family, Integral, checked_order, checked_q, name, weight
from .truncation import Requirement, Truncation, excess, truncation

_LONGEST_FOR_ANY_INDICES = 6
_MOST_INNER_MODES = 500


def coefficient(family: str, j: Sequence[int]) -> Fraction:
    """The exact C̄ on [−1, 1]. j is innermost first: (j1, j2, j3) gives the paper's C̄_{j3 j2 j1}."""
    powers = _family(family)
    modes = _whole_numbers(j, powers, "j", least=0)
    if sum(modes[1:-1]) > _MOST_INNER_MODES:
        raise LimitError(f"j: the inner modes of {brief(j)} add up to over {_MOST_INNER_MODES}. Use lower ones.")
    return _fraction(legendre.one_coefficient(powers, modes))


def coefficients(family: str, q: int) -> dict[tuple[int, ...], Fraction]:
    """Every nonzero C̄ with all of j in 0..q, keyed by j."""
    table = legendre.nonzero_coefficients(_family(family), checked_q(q))
    return {modes: _fraction(table[modes]) for modes in sorted(table)}


def error(family: str, q: int, *, indices: Sequence[int] | None = None, kind: str = "ito") -> Fraction:
    """The exact mean-square error at Δ = 1, bias included. By default all indices differ."""
    return _fraction(_truncation(family, q, indices, kind).mean_square)


def bias(family: str, q: int, *, indices: Sequence[int] | None = None, kind: str = "ito") -> Fraction:
    """The mean of the truncated integral less that of the exact one, at Δ = 1."""
    return _fraction(_truncation(family, q, indices, kind).bias)


def error_bound(family: str, q: int) -> Fraction:
    """The paper's bound on `error` for Itô integrals, whatever the indices: k! times the default."""
    return math.factorial(len(_family(family))) * error(family, q)


def least_q(
    family: str, *, dt: float, order: float, C: float = 1.0, indices: Sequence[int] | None = None, kind: str = "ito"
) -> int:
    """The least q with a mean-square error ≤ C dt^(2·order+1), and a bias ≤ C dt^(order+1).

    By default it holds for every pattern of equal and different indices.
    """
    powers, order, dt, C = _family(family), checked_order(order), positive(dt, "dt"), positive(C, "C")
    if indices is None and len(powers) > _LONGEST_FOR_ANY_INDICES:
        raise LimitError(f"The family ({family}) has too many patterns of indices to try them all. Give `indices`.")
    patterns = list(_patterns(len(powers))) if indices is None else [indices]
    integrals = [_integral(powers, pattern, kind) for pattern in patterns]

    def worst(q: int) -> float:
        found = (truncation(integral, kind, _Everywhere(powers, q)) for integral in integrals)
        return max(excess(each, weight(powers), order, dt, C) for each in found)

    if len(powers) == 1:
        return next(q for q in range(powers[0] + 1) if worst(q) <= 1)
    return Requirement([powers], worst).least()


def evaluate(
    family: str, indices: Sequence[int], noise: ArrayLike, *, dt: float = 1.0, q: int | None = None, kind: str = "ito"
) -> NDArray[np.float64]:
    """The truncated integrals for ζ of shape (..., m, modes). By default q is modes − 1."""
    powers, dt = _family(family), positive(dt, "dt")
    terms = _integral(powers, indices, kind)
    zeta = _normals(noise, max(terms[0][0].indices))
    q = zeta.shape[-1] - 1 if q is None else checked_q(q)

    total = np.zeros(zeta.shape[:-2])
    for block in polynomials.blocks(polynomials.expanded_form(terms, kind), _Everywhere(powers, q)).values():
        if (needed := max(last for *_, last in block) + 1) > zeta.shape[-1]:
            raise InputError(
                f"noise: it has {zeta.shape[-1]} mode(s), and ({name(powers)}) at q = {q} reads {needed}. "
                "Give more modes."
            )
        series = polynomials.polynomial(block)
        for monomial, value in (polynomials.wick_to_plain(series) if kind == "ito" else series).items():
            scale = float(value) * math.sqrt(polynomials.radicand(monomial))
            total += math.prod((zeta[..., i - 1, j] for i, j in monomial), start=np.float64(scale))
    return np.asarray(total * dt ** (weight(powers) / 2))[()]


def positive(value: object, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{place}: {brief(value)} is not allowed. Give a finite number above 0.")
    return float(value)


class _Everywhere(dict[Family, int]):
    """One q for a family, and for all those of multiplicity two and more that it leads to."""

    def __init__(self, family: Family, q: int) -> None:
        super().__init__({family: q})
        self.q = q

    def __missing__(self, family: Family) -> int:
        return self.q


def _truncation(family: str, q: int, indices: Sequence[int] | None, kind: str) -> Truncation:
    powers = _family(family)
    return truncation(_integral(powers, indices, kind), kind, _Everywhere(powers, checked_q(q)))


def _fraction(value: mpq) -> Fraction:
    return Fraction(int(value.numerator), int(value.denominator))


def _family(family: object) -> Family:
    most = max(limits.LARGEST_Q)
    if not isinstance(family, str) or not re.fullmatch(f"[0-9]{{1,{most}}}", family):
        raise InputError(
            f"family: {brief(family)} is not known. Give a string of 1 to {most} digits, the power of the "
            "weight at each integration: '0', '1', '2', '00', '10', '01', '000', '100', ..., '000000'."
        )
    return tuple(map(int, family))


def _whole_numbers(values: Any, family: Family, place: str, least: int) -> tuple[int, ...]:
    items = list(values) if np.iterable(values) else [values]
    if len(items) != len(family) or not all(isinstance(v, WholeNumber) and int(v) >= least for v in items):
        example = tuple(range(least, least + len(family)))
        raise InputError(
            f"{place}: {brief(values)} does not fit the family ({name(family)}). "
            f"Give {len(family)} whole number(s) from {least} up, such as {example}."
        )
    return tuple(map(int, items))


def _integral(family: Family, indices: Sequence[int] | None, kind: str) -> Combination:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind: {brief(kind)} is not known. Use one of {listed(map(repr, KINDS))}.")
    given = range(1, len(family) + 1) if indices is None else indices
    return ((Integral(family, _whole_numbers(given, family, "indices", least=1)), mpq(1)),)


def _normals(noise: ArrayLike, noises: int) -> NDArray[np.float64]:
    if np.ma.is_masked(noise):
        raise InputError("noise: it has masked entries. Fill or remove them.")
    try:
        zeta = np.asarray(noise).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("noise: it is not an array of real numbers. Give ζ as (..., m, modes).") from None
    if zeta.ndim < 2 or zeta.shape[-2] < noises or not zeta.shape[-1]:
        raise InputError(f"noise: its shape is {zeta.shape}. Give (..., m, modes) with m of at least {noises}.")
    return zeta


def _patterns(length: int) -> Iterator[tuple[int, ...]]:
    """One tuple of indices for each way in which some of them can be equal."""
    if length == 0:
        yield ()
        return
    for head in _patterns(length - 1):
        yield from ((*head, index) for index in range(1, max(head, default=0) + 2))
