"""Predicts, without compiling, the error that each order and q leave in a model.

A step's error is the first terms that its order leaves out, and what truncation drops from the integrals that it
has. Each enters the state times its operator term, and then grows or decays with the flow. Random errors of different
steps are uncorrelated, so their mean squares add; the term in time alone adds up along each path. Pilot paths give
the size of the terms and of the flow, and the moments of the integrals are exact.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import limits
from ..ensemble.observables import variable_values
from ..graph import USUAL, Budget, Node, in_order
from ..graph.values import array_values
from ..integrals import families, polynomials
from ..integrals.families import ORDERS, Word, word_weight
from ..runtime.checks import Floats
from ..scheme import expand
from .pilot import Pilot

# A law gives the mean-square error at the end time, for N steps, as Σ law[p] / N^p.
POWERS = np.arange(round(2 * max(ORDERS)) + 2)
_BUDGET = Budget(limits.HIGH_ORDER_WORK)  # of the expansion that shows what an order leaves out
_MOST_NUMBERS = 20_000_000  # held at once while terms are evaluated. A large graph gets fewer of the pilot's paths.
_FEWEST_PATHS = 8
_AWAY_FROM_BOUNDS = 0.9  # the share of samples that are kept. Terms blow up near a bound, where the step drops them.
_CANCELLED, _ROUNDED = 1e-9, 1e-14  # of the sizes that an error is the difference of: below these it is zero


class Truncated(NamedTuple):
    """The families of one multiplicity, cut at one q."""

    law: Floats
    operations: float  # that their series add to a step
    noises: frozenset[int]  # whose modes up to q they read


class _Group(NamedTuple):
    """Words of one weight on the same noises. Only within a group are errors correlated."""

    words: tuple[Word, ...]  # on the noises 1, 2, ...
    noises: tuple[int, ...]
    sizes: Floats  # the mean products of their operator terms, carried to the end time


class Forecast:
    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._groups: dict[int, list[_Group]] = {}  # by weight
        self._drifting: dict[int, float] = {}  # by k: the mean square of L^(k−1) a, carried and averaged over time

    def remainder(self, order: float) -> Floats:
        """The law of what this order leaves out. It raises LimitError if that takes too long to find."""
        weight, drifting = round(2 * order) + 1, math.floor(order + 1.5)
        if weight not in self._groups:
            self._learn(weight, drifting)
        law, length = np.zeros(len(POWERS)), self._pilot.length
        law[weight - 1] = length**weight * sum((g.sizes * _covariance(g.words)).sum() for g in self._groups[weight])
        law[2 * drifting - 2] += self._drifting[drifting] * (length**drifting / math.factorial(drifting)) ** 2
        return law

    def truncated(self, order: float, multiplicity: int, q: int) -> Truncated:
        """For an order whose `remainder`, or that of a lower one by a half, has been found."""
        law, operations, noises = np.zeros(len(POWERS)), 0.0, set[int]()
        for weight in range(multiplicity, round(2 * order) + 1):
            for group in (group for group in self._groups[weight] if len(group.noises) == multiplicity):
                covariance, coefficients = _error_covariance(group.words, q)
                parts = group.sizes * covariance
                if parts.sum() > _CANCELLED * abs(parts).sum() + _ROUNDED * np.trace(group.sizes):
                    law[weight - 1] += parts.sum() * self._pilot.length**weight
                    operations += 2.0 * coefficients
                    noises.update(group.noises)
        return Truncated(law, operations, frozenset(noises))

    def _learn(self, top: int, drifting: int) -> None:
        """Measures the words up to a weight, and L^(drifting − 1) a."""
        expansion = expand(self._pilot.sde, top / 2, "ito", _BUDGET if self._groups else USUAL)
        equation = expansion.equation
        weights = [weight for weight in range(1, top + 1) if weight not in self._groups]
        columns = {t.word: c for t, c in expansion.terms.items() if any(t.word) and word_weight(t.word) in weights}
        in_time = equation.a
        for _ in range(drifting - 1):
            in_time = [equation.L(value) for value in in_time]

        carry = _Carrier(self._pilot, [*in_time, *(node for column in columns.values() for node in column.values())])
        samples, shares = carry([dict(enumerate(in_time))])
        mean = (samples[0] * shares[..., None]).sum(axis=0) * shares.shape[1]
        self._drifting[drifting] = float((mean**2).sum(axis=1).mean())
        self._groups |= {weight: [] for weight in weights}
        for group in _groups(columns, carry):
            self._groups[word_weight(group.words[0])].append(group)


class _Carrier:
    """Evaluates terms on the pilot's samples, and carries them to the end time."""

    def __init__(self, pilot: Pilot, nodes: list[Node]) -> None:
        paths = max(_MOST_NUMBERS // (len(in_order(nodes)) * len(pilot.t)), _FEWEST_PATHS)
        states = list(np.moveaxis(pilot.x[:, :paths], 2, 0).copy())
        self._flow, self._shares, self._bounded = pilot.flow[:, :paths], pilot.shares, bool(pilot.sde.bounds)
        self._values = dict(
            zip(nodes, array_values(nodes, variable_values(pilot.t, states, pilot.params)), strict=True)
        )

    def __call__(self, columns: list[Mapping[int, Node]]) -> tuple[Floats, Floats]:
        """The terms as (terms, times, paths, directions), and the share of each sample in a mean."""
        carried = np.zeros((len(columns), *self._flow.shape[:3]))
        with np.errstate(all="ignore"):
            for total, column in zip(carried, columns, strict=True):
                for state, node in column.items():
                    total += self._flow[..., state] * np.asarray(self._values[node])[..., None]
            norms = (carried**2).sum(axis=(0, 3))
        usable = np.isfinite(norms)
        if self._bounded and usable.any():
            usable &= norms <= np.quantile(norms[usable], _AWAY_FROM_BOUNDS)
        shares = usable * self._shares
        return np.where(usable[..., None], carried, 0.0), shares / (shares.sum() or 1.0)


def _groups(columns: Mapping[Word, Mapping[int, Node]], carry: _Carrier) -> Iterator[_Group]:
    grouped = defaultdict(list)
    for word in columns:
        grouped[tuple(sorted(word))].append(word)
    for letters, words in grouped.items():
        carried, shares = carry([columns[word] for word in words])
        flat = (carried * np.sqrt(shares)[..., None]).reshape(len(words), -1)
        labels = {letter: label for label, letter in enumerate(sorted({0, *letters}))}
        pattern = tuple(tuple(labels[letter] for letter in word) for word in words)
        yield _Group(pattern, tuple(filter(None, letters)), flat @ flat.T)


@lru_cache(maxsize=1024)
def _covariance(words: tuple[Word, ...]) -> Floats:
    """Of the words' integrals at Δ = 1. Those that have their noises in different orders are uncorrelated."""
    alike = defaultdict(list)
    for index, word in enumerate(words):
        alike[tuple(filter(None, word))].append((index, tuple(min(letter, 1) for letter in word)))
    covariance = np.zeros((len(words), len(words)))
    for members in alike.values():
        for row, first in members:
            covariance[row, [column for column, _ in members]] = [_mean_product(first, other) for _, other in members]
    return covariance


@lru_cache(maxsize=65536)
def _mean_product(first: Word, second: Word) -> float:
    return float(polynomials.ito_inner_product(families.of_word(first), families.of_word(second)))


@lru_cache(maxsize=4096)
def _error_covariance(words: tuple[Word, ...], q: int) -> tuple[Floats, int]:
    """The covariance of the words' truncation errors at Δ = 1, and about how many coefficients they take."""
    integrals = map(families.of_word, words)
    series = [polynomials.polynomial(tuple((part, value, q) for part, value in integral)) for integral in integrals]
    monomials = sorted({monomial for each in series for monomial in each})
    kept = np.array([[float(each.get(monomial, 0)) for monomial in monomials] for each in series])
    norms = np.array([float(polynomials.wick_norm(monomial)) for monomial in monomials])
    covariance = _covariance(words) - (kept * norms) @ kept.T
    tails = int(np.linalg.matrix_rank(covariance, tol=_CANCELLED * _covariance(words).max(), hermitian=True))
    return covariance, tails * max(map(len, series))
