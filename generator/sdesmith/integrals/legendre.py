"""Exact Fourier-Legendre coefficients, by integrating sparse Legendre series on [−1, 1]."""

from collections.abc import Iterator
from functools import lru_cache

from gmpy2 import mpq

from .families import Family, collect, require_within_limit

LegendreSeries = dict[int, mpq]  # degree → coefficient of P_degree
Modes = tuple[int, ...]


@lru_cache(maxsize=64)
def nonzero_coefficients(family: Family, q: int) -> dict[Modes, mpq]:
    """Every nonzero C̄ with all of j in 0..q, keyed by j, innermost first."""
    require_within_limit(family, q)
    if len(family) == 1:
        return {(j,): value for j, value in _projected({0: mpq(1)}, family[0]).items() if j <= q}
    table = {}

    def descend(prefix: Modes, inner: LegendreSeries) -> None:
        power = family[len(prefix)]
        if len(prefix) == len(family) - 1:
            table.update({(*prefix, j): value for j, value in _projected(inner, power).items() if j <= q})
        else:
            for j, series in enumerate(_times_each_legendre(_weighted(inner, power), q)):
                descend((*prefix, j), _integrated(series))

    for j in range(q + 1):
        descend((j,), _integrated(_weighted({j: mpq(1)}, family[0])))
    return table


def one_coefficient(family: Family, modes: Modes) -> mpq:
    """C̄ for one j, without the rest of its table."""
    series = {0: mpq(1)}
    for level, (power, j) in enumerate(zip(family[:-1], modes, strict=False)):
        if level == 0:
            series = {j: mpq(1)}
        else:
            *_, series = _times_each_legendre(series, j)
        series = _integrated(_weighted(series, power))
    return _projected(series, family[-1]).get(modes[-1], mpq(0))


def _times_x(series: LegendreSeries) -> LegendreSeries:
    # (2n + 1) x P_n = (n + 1) P_(n+1) + n P_(n−1)
    result: LegendreSeries = {}
    for n, value in series.items():
        share = value / (2 * n + 1)
        result[n + 1] = result.get(n + 1, 0) + share * (n + 1)
        if n:
            result[n - 1] = result.get(n - 1, 0) + share * n
    return result


def _weighted(series: LegendreSeries, power: int) -> LegendreSeries:
    """The series times (−(x + 1))^power."""
    for _ in range(power):
        series = collect((n, -value) for part in (series, _times_x(series)) for n, value in part.items())
    return series


def _times_each_legendre(series: LegendreSeries, q: int) -> Iterator[LegendreSeries]:
    """The series times P_0, P_1, ..., P_q, by Bonnet's recurrence."""
    previous: LegendreSeries = {}
    for j in range(q):
        yield series
        up, down = mpq(2 * j + 1, j + 1), mpq(j, j + 1)
        following = {n: up * value for n, value in _times_x(series).items()}
        for n, value in previous.items():
            following[n] = following.get(n, 0) - down * value
        previous, series = series, {n: value for n, value in following.items() if value}
    yield series


def _integrated(series: LegendreSeries) -> LegendreSeries:
    """The integral from −1 to x."""
    # (2n + 1) ∫ P_n = P_(n+1) − P_(n−1), and ∫ P_0 = P_1 + P_0
    result: LegendreSeries = {}
    for n, value in series.items():
        share = value / (2 * n + 1)
        result[n + 1] = result.get(n + 1, 0) + share
        lower = max(n - 1, 0)
        result[lower] = result.get(lower, 0) + (-share if n else share)
    return {n: value for n, value in result.items() if value}


def _projected(series: LegendreSeries, power: int) -> LegendreSeries:
    """j → the integral over [−1, 1] of P_j times the weighted series."""
    return {n: 2 * value / (2 * n + 1) for n, value in _weighted(series, power).items()}
