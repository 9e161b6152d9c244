"""Predicts, without compiling, what each q costs a model and what error it leaves.

A truncated integral's error enters the state times its operator term, and then grows or decays with
the flow. Errors of different steps are uncorrelated, so their mean squares add. Pilot paths give the
size of the terms and of the flow; the errors of the integrals are exact.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..codegen import schedule
from ..ensemble.observables import variable_values
from ..graph.values import array_values
from ..integrals import families, polynomials
from ..integrals.families import Word
from ..runtime.checks import Floats
from ..scheme import Expansion, Options, assemble, expand
from ..stepper import Stepper
from .coupling import Problem

Q = Mapping[int, int]  # by multiplicity: families of one multiplicity meet, so they share a q
_CANDIDATES = {
    2: (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 48, 64, 96, 128, 192, 256, 384),
    3: (0, 1, 2, 3, 4, 6, 8, 12),
    4: (0, 1, 2, 3),
    5: (0, 1),
    6: (0, 1),
}
_PILOT_PATHS, _PILOT_TIMES = 256, 8


def step_cost(counts: Mapping[str, float]) -> float:
    """The cost of a step, in normals. Counting, and not timing, keeps a choice repeatable."""
    slow = counts.get("functions", 0) * 0.6 + counts.get("divisions", 0) * 0.2
    return 0.4 + counts["normals"] + slow + counts["operations"] / 48


class Pilot:
    """States along sample paths, and how a change of each moves the end state."""

    def __init__(self, problem: Problem, stepper: Stepper, steps: int, seed: int) -> None:
        self.sde, self.length = stepper.sde, problem.length
        job = problem.job(stepper, steps, _PILOT_PATHS, seed)
        self.params = [np.asarray(value) for value in job.params.values.values()]
        times = problem.start + problem.length * (np.arange(_PILOT_TIMES) + 0.5) / _PILOT_TIMES
        states, flows = [], []
        for index, time in enumerate(times.tolist()):
            share = (index + 0.5) / _PILOT_TIMES
            x = replace(problem, end=time).final(stepper, job, max(1, round(steps * share))).copy()
            rest, count = replace(problem, start=time), max(1, round(steps * (1 - share)))
            later = replace(job, first_path=_PILOT_PATHS)  # fresh noise for the rest of the way
            end = rest.final(stepper, replace(later, x0=x), count)
            nudges = 1e-6 * (abs(x) + np.nanstd(x, axis=0) + 1e-9) * np.where(x > np.nanmean(x, axis=0), -1, 1)
            nudged = (x + nudges * unit for unit in np.eye(self.sde.n))
            moves = np.stack([rest.final(stepper, replace(later, x0=y), count) - end for y in nudged], axis=2)
            states.append(x)
            flows.append(moves / nudges[:, None, :])
        self.t, self.x, self.flow = np.repeat(times, _PILOT_PATHS), np.vstack(states), np.vstack(flows)

    @property
    def amplification(self) -> float:
        """By how much, typically, a change early on has grown at the end time."""
        return float(np.nanmedian(np.linalg.norm(self.flow[:_PILOT_PATHS], axis=(1, 2))) / np.sqrt(self.sde.n))


class _Group(NamedTuple):
    """Words of one weight on the same noises. Only within a group are errors correlated."""

    words: tuple[Word, ...]  # on the noises 1, 2, ...
    noises: tuple[int, ...]
    sizes: Floats  # the mean products of their operator terms, carried to the end time


class Forecast:
    def __init__(self, pilot: Pilot, order: float) -> None:
        self.order, self.length = order, pilot.length
        expansion = expand(pilot.sde, order, "ito")
        self._groups = list(_groups(expansion, pilot))
        program = schedule(assemble(expansion, Options.checked(order, q=0)))
        self._counts, self._modes_of = program.counts, program.modes_of

        # By multiplicity and q: the error for each weight, the added operations, and the noises that need the modes.
        self._effects: dict[tuple[int, int], tuple[dict[int, float], float, set[int]]] = {}
        self._choices: dict[int, list[int]] = {}
        for multiplicity in sorted({len(family) for family in families.truncated_families(order)}):
            for q in _CANDIDATES[multiplicity]:
                self._choices.setdefault(multiplicity, []).append(q)
                self._effects[multiplicity, q] = self._effect(multiplicity, q)
                if not self._effects[multiplicity, q][0]:  # exact: more modes would change nothing
                    break

    @property
    def least_operations(self) -> int:
        return self._counts["operations"]

    def choices(self) -> Iterator[Q]:
        for values in itertools.product(*self._choices.values()):
            yield dict(zip(self._choices, values, strict=True))

    def by_family(self, q: Q) -> dict[str, int]:
        return {families.name(family): q[len(family)] for family in families.truncated_families(self.order)}

    def variance(self, q: Q, steps: Floats) -> Floats:
        """The mean-square error at the end time that truncation adds."""
        total = np.zeros(np.shape(steps))
        for key in q.items():
            for weight, error in self._effects[key][0].items():
                total += error * steps * (self.length / steps) ** weight
        return total

    def cost(self, q: Q) -> float:
        modes_of, operations = list(self._modes_of), float(self._counts["operations"])
        for key in q.items():
            _, added, noises = self._effects[key]
            operations += added
            for noise in noises:
                modes_of[noise - 1] = max(modes_of[noise - 1], key[1] + 1)
        return step_cost({**self._counts, "normals": sum(modes_of), "operations": operations})

    def _effect(self, multiplicity: int, q: int) -> tuple[dict[int, float], float, set[int]]:
        errors: dict[int, float] = defaultdict(float)
        noises: set[int] = set()
        operations = 0.0
        for group in (group for group in self._groups if len(group.noises) == multiplicity):
            covariance, coefficients = _error_covariance(group.words, q)
            error = float((group.sizes * covariance).sum())
            if error > 1e-9 * abs(group.sizes * covariance).sum() + 1e-14 * np.trace(group.sizes):
                errors[families.word_weight(group.words[0])] += error
                operations += 2.0 * coefficients
                noises.update(group.noises)
        return errors, operations, noises


def _groups(expansion: Expansion, pilot: Pilot) -> Iterator[_Group]:
    columns = {term.word: column for term, column in expansion.terms.items() if np.count_nonzero(term.word) > 1}
    nodes = [node for column in columns.values() for node in column.values()]
    values = dict(zip(nodes, array_values(nodes, variable_values(pilot.t, list(pilot.x.T), pilot.params)), strict=True))
    grouped = defaultdict(list)
    for word in columns:
        grouped[tuple(sorted(word))].append(word)
    for letters, words in grouped.items():
        with np.errstate(all="ignore"):
            carried = np.array([
                sum(pilot.flow[:, :, i] * np.reshape(values[node], (-1, 1)) for i, node in columns[word].items())
                for word in words
            ])  # fmt: skip
            norms = (carried**2).sum(axis=(0, 2))
        usable = np.isfinite(norms)
        if pilot.sde.bounds and usable.any():  # terms blow up near a bound, where the step does not use them
            usable &= norms <= np.quantile(norms[usable], 0.9)
        flat = carried[:, usable].reshape(len(words), -1)
        labels = {letter: label for label, letter in enumerate(sorted({0, *letters}))}
        pattern = tuple(tuple(labels[letter] for letter in word) for word in words)
        yield _Group(pattern, tuple(filter(None, letters)), flat @ flat.T / max(usable.sum(), 1))


@lru_cache(maxsize=4096)
def _error_covariance(words: tuple[Word, ...], q: int) -> tuple[Floats, int]:
    """The covariance of the words' truncation errors at Δ = 1, and about how many coefficients they take."""
    integrals = [families.of_word(word) for word in words]
    whole = np.array([[float(polynomials.ito_inner_product(a, b)) for b in integrals] for a in integrals])
    series = [polynomials.polynomial(tuple((part, value, q) for part, value in integral)) for integral in integrals]
    monomials = sorted({monomial for each in series for monomial in each})
    kept = np.array([[float(each.get(monomial, 0)) for monomial in monomials] for each in series])
    norms = np.array([float(polynomials.wick_norm(monomial)) for monomial in monomials])
    covariance = whole - (kept * norms) @ kept.T
    tails = int(np.linalg.matrix_rank(covariance, tol=1e-13, hermitian=True))
    return covariance, tails * max(map(len, series))
