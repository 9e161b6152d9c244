"""The exact error of truncating integrals, and the least q that meets a bound on it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from gmpy2 import mpq

from .. import limits
from ..errors import LimitError
from . import polynomials
from .families import Combination, Family, as_ito, collect, name, relabelled
from .polynomials import Block, Noises, Polynomial, Truncations

_HOPELESS = 1e150  # an excess


class Truncation(NamedTuple):
    """How far an approximation is from the integral, at Δ = 1."""

    mean_square: mpq  # bias included
    bias: mpq  # the mean of the approximation, less that of the integral


def truncation(terms: Combination, kind: str, q: Truncations) -> Truncation:
    """Theorem 3 of the paper, for any combination of integrals and any kind of product."""
    terms = relabelled(terms)
    blocks = polynomials.blocks(polynomials.expanded_form(terms, kind), q)
    exact = as_ito(terms) if kind == "stratonovich" else terms
    return _truncation(exact, tuple(blocks.values()), kind == "ito")


@lru_cache(maxsize=4096)
def _truncation(exact: Combination, blocks: tuple[Block, ...], wick: bool) -> Truncation:
    # Wick monomials on different noises are orthogonal, so each set of noises adds its own error.
    approximation: dict[Noises, list[tuple[polynomials.Monomial, mpq]]] = defaultdict(list)
    for block in blocks:
        series = polynomials.polynomial(block)
        for monomial, value in (series if wick else polynomials.plain_to_wick(series)).items():
            approximation[tuple([index for index, _ in monomial])].append((monomial, value))
    truths = polynomials.by_noises(exact)
    mean_square = sum(
        _squared_distance(truths.get(noises, ()), collect(approximation[noises]))
        for noises in {*truths, *approximation}
    )
    mean = sum(value for _, value in approximation[()]) - sum(value for _, value in truths.get((), ()))
    return Truncation(mpq(mean_square), mpq(mean))


def _squared_distance(truth: Combination, approximation: Polynomial) -> mpq:
    """The part of the truth beyond the modes in use, plus the distance within them."""
    top = max((mode for monomial in approximation for _, mode in monomial), default=0)
    head = polynomials.polynomial(tuple((integral, value, top) for integral, value in truth))
    tail = polynomials.ito_mean_square(truth) - polynomials.mean_square(head)
    if head == approximation:
        return tail
    gap = collect([*head.items(), *((monomial, -value) for monomial, value in approximation.items())])
    return tail + polynomials.mean_square(gap)


def excess(found: Truncation, weight: int, order: float, dt: float, C: float) -> float:
    """How many times too large an error is for the paper's rule; at most 1 if the rule holds.

    The rule: mean square ≤ C dt^(2·order+1), and bias ≤ C dt^(order+1).
    """
    step, bound, twice = mpq(repr(dt)), mpq(repr(C)), round(2 * order)
    square = found.mean_square * step ** (weight - twice - 1) / bound
    squared_bias = found.bias**2 * step ** (weight - twice - 2) / bound**2
    ratio = max(float(min(square, _HOPELESS)), math.sqrt(min(squared_bias, 1e300)))
    return min(ratio, 1.0) if square <= 1 and squared_bias <= 1 else max(ratio, math.nextafter(1.0, 2.0))


class Requirement:
    """The search for the least q at which `excess_at(q)` is at most 1.

    Errors fall like powers of q, and cost up to q^6 to compute. So cheap values predict the answer,
    which refuses a hopeless request before anything large is expanded.
    """

    def __init__(self, families: Iterable[Family], excess_at: Callable[[int], float]) -> None:
        self.families = sorted(families, key=lambda family: (-len(family), family))
        self.largest = limits.LARGEST_Q[len(self.families[0])]
        self.excess_at = excess_at
        self.failing: list[tuple[int, float]] = []
        self.passing: int | None = None
        for q in {2: (0, 1, 2, 4, 16, 64, 256), 3: (0, 1, 2, 4, 8, 16)}.get(
            len(self.families[0]), range(min(self.largest, 4) + 1)
        ):
            if self._passes(q):
                return
        if (needed := self._predicted()) > 1.2 * self.largest:
            raise self._refusal(needed)

    def least(self) -> int:
        while True:
            low = self.failing[-1][0] + 1 if self.failing else 0
            if self.passing is not None and self.passing <= low:
                return self.passing
            if low > self.largest:
                raise self._refusal(max(self._predicted(), low))
            high = self.largest if self.passing is None else self.passing - 1
            self._passes(min(max(self._predicted(), low), high))

    def _passes(self, q: int) -> bool:
        value = self.excess_at(q)
        if value <= 1:
            self.passing = q
        else:
            self.failing.append((q, value))
        return value <= 1

    def _predicted(self) -> int:
        """Where a power of q + 1/2 through the last two failures meets the bound."""
        (near, near_value), (far, far_value) = self.failing[-1], self.failing[max(-2, -len(self.failing))]
        if near_value >= _HOPELESS and near > 2:  # it is cut off there, and shows no slope
            return int(_HOPELESS**0.5)
        if far_value <= near_value:
            return 2 * near + 1
        slope = math.log(far_value / near_value) / math.log((near + 0.5) / (far + 0.5))
        return math.ceil((near + 0.5) * math.exp(min(math.log(near_value) / slope, 200)) - 0.5 - 1e-6)

    def _refusal(self, needed: int) -> LimitError:
        size = f"{needed:,}" if needed < 1e12 else f"{needed:.1e}"
        return LimitError(
            f"The rule needs q of about {size} for the family ({name(self.families[0])}), and the limit is "
            f"{self.largest:,}. Take a larger dt or C, or a lower order; or fix q yourself and measure the "
            "error with `convergence`; or let `tune` choose for a tolerance."
        )
