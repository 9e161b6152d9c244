"""Families of integrals, and the exact linear relations between them. Everything is at Δ = 1."""

from collections.abc import Hashable, Iterable, Iterator
from functools import cache
from itertools import product
from numbers import Integral as WholeNumber
from numbers import Real
from typing import NamedTuple, TypeVar

from gmpy2 import mpq

from .. import limits
from ..errors import InputError, LimitError, brief, listed

Family = tuple[int, ...]  # the powers of the weights, innermost first
Word = tuple[int, ...]  # 0 is time, 1..m are noises; innermost first
ORDERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5)
KINDS = ("ito", "stratonovich", "combined")
Key = TypeVar("Key", bound=Hashable)


class Integral(NamedTuple):
    family: Family  # () is the constant 1
    indices: tuple[int, ...]


# A linear combination in sorted order, so that it can be a key.
Combination = tuple[tuple[Integral, mpq], ...]


def collect(terms: Iterable[tuple[Key, mpq]]) -> dict[Key, mpq]:
    """Adds up the coefficients of equal keys, and drops those that cancel."""
    total: dict[Key, mpq] = {}
    for key, value in terms:
        total[key] = total[key] + value if key in total else value
    return {key: value for key, value in total.items() if value}


def combination(terms: Iterable[tuple[Integral, mpq]]) -> Combination:
    return tuple(sorted(collect(terms).items()))


def name(family: Family) -> str:
    return "".join(map(str, family))


def weight(family: Family) -> int:
    """The integral scales as Δ^(weight/2)."""
    return len(family) + 2 * sum(family)


def word_weight(word: Word) -> int:
    return len(word) + word.count(0)


@cache
def truncated_families(order: float) -> tuple[Family, ...]:
    """The families of a scheme that have a q: those of multiplicity two and more."""
    top = round(2 * order)
    found = (f for k in range(2, top + 1) for f in product(range((top - k) // 2 + 1), repeat=k) if weight(f) <= top)
    return tuple(sorted(found, key=lambda family: (weight(family), len(family), family[::-1])))


def of_word(word: Word) -> Combination:
    """The iterated integral of a word, with its time letters integrated out."""
    indices = tuple(letter for letter in word if letter)
    letters = tuple((letter == 0, 0) for letter in word)
    return tuple((Integral(family, indices), value) for family, value in _without_time(letters))


@cache
def _without_time(letters: tuple[tuple[bool, int], ...]) -> tuple[tuple[Family, mpq], ...]:
    """Families equal to an integral whose letters are (is time, power of the weight −s)."""
    position = next((p for p, (is_time, _) in enumerate(letters) if is_time), None)
    if position is None:
        return ((tuple(power for _, power in letters), mpq(1)),)
    before, power, after = letters[:position], letters[position][1] + 1, letters[position + 1 :]
    # ∫ (−s)^(power−1) ds = ((−lower)^power − (−upper)^power) / power
    upper = ((*before, (after[0][0], after[0][1] + power), *after[1:]), mpq(-1, power)) if after else None
    ends = [upper or (before, mpq(-((-1) ** power), power))]
    if before:
        ends.append(((*before[:-1], (False, before[-1][1] + power), *after), mpq(1, power)))
    terms = ((family, factor * value) for rest, factor in ends for family, value in _without_time(rest))
    return tuple(sorted(collect(terms).items()))


def as_stratonovich(ito: Combination) -> Combination:
    """Itô integrals, written exactly as Stratonovich ones."""
    return _converted(ito, mpq(-1, 2))


def as_ito(stratonovich: Combination) -> Combination:
    """Stratonovich integrals, written exactly as Itô ones."""
    return _converted(stratonovich, mpq(1, 2))


def _converted(terms: Combination, factor: mpq) -> Combination:
    found = []
    for integral, value in terms:
        for letters in _contractions(tuple(zip(integral.indices, integral.family, strict=True))):
            indices = tuple(index for index, _ in letters if index)
            scale = value * factor ** (len(letters) - len(indices))
            families = _without_time(tuple((index == 0, power) for index, power in letters))
            found += [(Integral(family, indices), scale * share) for family, share in families]
    return combination(found)


def _contractions(letters: tuple[tuple[int, int], ...]) -> Iterator[tuple[tuple[int, int], ...]]:
    """Every way to replace disjoint adjacent pairs of equal noise letters by a time letter."""
    if len(letters) < 2:
        yield letters
        return
    yield from ((letters[0], *rest) for rest in _contractions(letters[1:]))
    if letters[0][0] == letters[1][0]:
        yield from (((0, letters[0][1] + letters[1][1]), *rest) for rest in _contractions(letters[2:]))


def relabelled(terms: Combination) -> Combination:
    """The same combination on the noises 1, 2, ..., so that equal patterns share their work."""
    labels = {i: label for label, i in enumerate(sorted({i for t, _ in terms for i in t.indices}), 1)}
    return tuple((Integral(t.family, tuple(labels[i] for i in t.indices)), value) for t, value in terms)


def checked_order(order: object) -> float:
    if isinstance(order, bool) or not isinstance(order, Real) or order not in ORDERS:
        raise InputError(f"order: there is no scheme of order {brief(order)}. Use one of {listed(ORDERS)}.")
    return float(order)


def checked_q(q: object, place: str = "q") -> int:
    if isinstance(q, bool) or not isinstance(q, WholeNumber) or int(q) < 0:
        raise InputError(f"{place}: {brief(q)} is not allowed. Use a whole number: 0, 1, 2, ...")
    return int(q)


def require_within_limit(family: Family, q: int) -> None:
    largest = limits.LARGEST_Q.get(len(family))
    if largest is not None and q > largest:
        raise LimitError(
            f"q = {brief(q)} for the family ({name(family)}) is over the limit of {largest:,} for multiplicity "
            f"{len(family)}. Lower it; a dict such as {{'00': 200, '000': 6}} gives each family its own q."
        )
