"""Truncated integrals as exact polynomials in the normals.

The variables are η = √(2j+1) ζ_j, in which every coefficient is rational. A monomial is read either
as a plain product or as a Wick product, which has a Hermite polynomial for each repeated variable.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from itertools import groupby

from gmpy2 import mpq

from .families import Combination, Family, Integral, as_stratonovich, collect, relabelled
from .legendre import nonzero_coefficients

Normal = tuple[int, int]  # (noise index, mode)
Monomial = tuple[Normal, ...]  # sorted, with repeats
Polynomial = dict[Monomial, mpq]
Noises = tuple[int, ...]  # sorted, with repeats
Truncations = Mapping[Family, int]
# Integrals on the same noises, each with its coefficient and its q.
Block = tuple[tuple[Integral, mpq, int], ...]


def expanded_form(terms: Combination, kind: str) -> Combination:
    """The integrals that are really truncated, when `terms` are approximated in the given way."""
    return as_stratonovich(terms) if kind == "combined" else terms


def by_noises(terms: Combination) -> dict[Noises, Combination]:
    groups = defaultdict(list)
    for integral, value in terms:
        groups[tuple(sorted(integral.indices))].append((integral, value))
    return {noises: tuple(group) for noises, group in groups.items()}


def blocks(terms: Combination, q: Truncations) -> dict[Noises, Block]:
    """`terms` grouped by their noises, with each q lowered to the last mode that does not cancel.

    A family of multiplicity one is left whole, unless `q` names it.
    """
    found = {}
    for noises, group in by_noises(terms).items():
        by_q: dict[int | None, list[tuple[Integral, mpq]]] = defaultdict(list)
        for integral, value in group:
            if len(noises) > 1 and q[integral.family] == 0:  # there is nothing to lower, and finding that out is slow
                by_q[0].append((integral, value))
                continue
            last = last_mode(((integral, mpq(1)),))
            given = q[integral.family] if len(noises) > 1 else q.get(integral.family, last or 0)
            by_q[None if last is not None and given >= last else given].append((integral, value))
        found[noises] = _lowered(by_q)
    return found


def _lowered(by_q: Mapping[int | None, list[tuple[Integral, mpq]]]) -> Block:
    # The key None holds integrals that are exact on their own, for which any larger q is the same.
    block = [(t, value, last_mode(((t, mpq(1)),)) or 0) for t, value in by_q.get(None, ())]
    for given, group in by_q.items():
        if given is not None:
            last = last_mode(tuple(group)) if given else 0
            block += [(t, value, given if last is None else min(given, last)) for t, value in group]
    return tuple(sorted(block))


def last_mode(terms: Combination) -> int | None:
    """The highest mode in the whole series of integrals on the same noises; None if it never ends."""
    return _last_mode(relabelled(terms))


@cache
def _last_mode(terms: Combination) -> int | None:
    # A series that ends has a polynomial kernel, whose degree is at most that of the weights.
    degree = max(sum(integral.family) for integral, _ in terms)
    head = polynomial(tuple((integral, value, degree) for integral, value in terms))
    if mean_square(head) != ito_mean_square(terms):
        return None
    return max((mode for monomial in head for _, mode in monomial), default=0)


@lru_cache(maxsize=256)
def polynomial(block: Block) -> Polynomial:
    """The sum of the block's truncated series. Callers share the result, and must not change it."""

    def terms() -> Iterator[tuple[Monomial, mpq]]:
        for (family, indices), value, q in block:
            if not family:
                yield (), value
                continue
            scale = value / 2 ** (len(family) + sum(family))
            for modes, coefficient in nonzero_coefficients(family, q).items():
                yield tuple(sorted(zip(indices, modes, strict=True))), scale * coefficient

    return collect(terms())


def powers(monomial: Monomial) -> list[tuple[Normal, int]]:
    return [(variable, len(list(repeats))) for variable, repeats in groupby(monomial)]


def radicand(monomial: Monomial) -> int:
    """A coefficient for η, times the square root of this, is the coefficient for ζ."""
    return math.prod([2 * mode + 1 for _, mode in monomial])


def wick_to_plain(wick: Polynomial) -> Polynomial:
    return _changed_basis(wick, -1)


def plain_to_wick(plain: Polynomial) -> Polynomial:
    return _changed_basis(plain, 1)


def _changed_basis(source: Polynomial, sign: int) -> Polynomial:
    def terms() -> Iterator[tuple[Monomial, mpq]]:
        for monomial, value in source.items():
            if len(set(monomial)) == len(monomial):
                yield monomial, value
                continue
            partial: list[tuple[Monomial, mpq]] = [((), value)]
            for variable, n in powers(monomial):
                variance = sign * (2 * variable[1] + 1)
                partial = [
                    (head + (variable,) * (n - 2 * pairs), share * _pairings(n, pairs) * variance**pairs)
                    for head, share in partial
                    for pairs in range(n // 2 + 1)
                ]
            yield from partial

    return collect(terms())


def _pairings(n: int, pairs: int) -> int:
    return math.perm(n, 2 * pairs) // (math.factorial(pairs) << pairs)


def wick_norm(monomial: Monomial) -> int:
    """The mean square of a Wick monomial in η."""
    norm = radicand(monomial)
    if len(set(monomial)) < len(monomial):
        norm *= math.prod(math.factorial(n) for _, n in powers(monomial))
    return norm


def mean_square(wick: Polynomial) -> mpq:
    values = [value * value * wick_norm(monomial) for monomial, value in wick.items()]
    while len(values) > 1:  # in pairs, since denominators grow with the number of terms
        values = [sum(values[i : i + 2]) for i in range(0, len(values), 2)]
    return values[0] if values else mpq(0)


def ito_inner_product(first: Combination, second: Combination) -> mpq:
    """The mean of the product of exact Itô integrals, by Itô's isometry."""
    by_indices = defaultdict(list)
    for integral, value in second:
        by_indices[integral.indices].append((integral.family, value))
    total = mpq(0)
    for (family, indices), value in first:
        for other, other_value in by_indices[indices]:
            share, degree = value * other_value, 0
            for a, b in zip(family, other, strict=True):
                degree += a + b + 1
                share *= mpq((-1) ** (a + b), degree)
            total += share
    return total


def ito_mean_square(terms: Combination) -> mpq:
    return ito_inner_product(terms, terms)
