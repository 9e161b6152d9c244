"""The operator terms of a Taylor scheme, and the integrals that they multiply.

One mechanism serves every order. A word over the letters 0 (time) and 1..m (noises) has an operator
term and an iterated integral; the scheme of order γ sums the words of weight at most 2γ.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from .. import limits
from ..graph import USUAL, Budget, Node, TooLargeError
from ..graph.to_sympy import to_sympy
from ..integrals.families import Combination, Word, combination, of_word, word_weight
from ..model import SDE
from .equation import Equation, model_symbols
from .options import Options
from .reach import DOUBT, in_reach
from .sampling import SAMPLED


class Term(NamedTuple):
    word: Word
    barred: bool  # it uses L̄ and ā

    @property
    def name(self) -> str:
        """As in the paper: "G1B2", "LLa", "LbarG1abar"."""
        bar = "bar" if self.barred else ""
        *operators, last = self.word
        return "".join(f"G{j}" if j else f"L{bar}" for j in operators) + (f"B{last}" if last else f"a{bar}")

    @property
    def latex(self) -> str:
        L, a = (r"\bar{L}", r"\bar{a}") if self.barred else ("L", "a")
        *operators, last = self.word
        return " ".join([*(f"G_{{{j}}}" if j else L for j in operators), f"B_{{{last}}}" if last else a])


class Merged(NamedTuple):
    """Terms of one weight that are equal in one component, so that their integrals add."""

    component: int
    value: Node
    terms: tuple[Term, ...]
    integral: Combination

    @property
    def weight(self) -> int:
        return word_weight(self.terms[0].word)


@dataclass(frozen=True)
class Expansion:
    equation: Equation
    order: float
    terms: dict[Term, dict[int, Node]]  # only what is not zero, by component
    is_sparse: bool = False  # they are in the noises of `equation.basis`

    @property
    def noises(self) -> Equation:
        """The equation whose noises the terms are in."""
        return self.equation.basis if self.is_sparse else self.equation

    @cached_property
    def merged(self) -> list[Merged]:
        groups: dict[tuple[int, int, int], list[Term]] = {}
        for term, column in self.terms.items():
            for component, value in column.items():
                groups.setdefault((component, word_weight(term.word), value.fingerprint), []).append(term)
        return [
            Merged(
                component,
                min((self.terms[term][component] for term in terms), key=lambda node: node.id),
                tuple(terms),
                combination(part for term in terms for part in of_word(term.word)),
            )
            for (component, *_), terms in groups.items()
        ]

    def without_drift(self) -> "Expansion":
        return replace(self, terms={term: column for term, column in self.terms.items() if any(term.word)})

    def columns(self) -> dict[Term, sp.ImmutableMatrix]:
        """Each term as a SymPy column."""
        sde = self.equation.sde
        symbols = model_symbols(sde)
        nodes = [value for column in self.terms.values() for value in column.values()]
        values = dict(zip(nodes, to_sympy(nodes, symbols, self.equation.safeguards), strict=True))
        return {
            term: sp.ImmutableMatrix([values[column[i]] if i in column else sp.S.Zero for i in range(sde.n)])
            for term, column in self.terms.items()
        }


def expand(sde: SDE, order: float, kind: str, budget: Budget = USUAL, sparse: bool = False) -> Expansion:
    """With `sparse`, many correlated noises stay as they were declared."""
    equation = Equation(sde, budget)
    terms = nonzero_terms(equation.basis if sparse else equation, round(2 * order), kind == "stratonovich")
    return replace(collected(equation, order, terms), is_sparse=sparse and equation.basis is not equation)


def collected(equation: Equation, order: float, terms: Iterable[tuple[Term, int, Node]]) -> Expansion:
    found: dict[Term, dict[int, Node]] = {}
    for count, (term, component, value) in enumerate(terms):
        found.setdefault(term, {})[component] = value
        if count > limits.OPERATOR_TERMS:
            raise TooLargeError(f"The scheme has over {limits.OPERATOR_TERMS:,} nonzero operator terms.")
    in_order = sorted(found, key=lambda term: (word_weight(term.word), -len(term.word), term.word))
    return Expansion(equation, order, {term: found[term] for term in in_order})


def expand_in_reach(sde: SDE, options: Options, sparse: bool = False) -> Expansion:
    """`expand`, whose refusal names the highest order that it can expand."""

    def work_at(model: SDE, order: float, budget: Budget) -> int:
        return expand(model, order, options.kind, budget, sparse).equation.graph.work

    return in_reach(sde, options.order, partial(expand, sde, options.order, options.kind, sparse=sparse), work_at)


def require_rows_in_reach(sde: SDE, options: Options) -> None:
    """Forecasts the work on dense arrays from their lightest row among a few. The first does what all share."""
    equation, works = Equation(sde), []
    for row in (int(share * sde.n) for share in (0, *SAMPLED)):
        list(nonzero_terms(equation, round(2 * options.order), options.kind == "stratonovich", only=row))
        works.append(equation.graph.work)
    if sde.n * min(later - earlier for earlier, later in pairwise(works)) > DOUBT * limits.DERIVATION_WORK:
        raise TooLargeError(limits.TOO_MUCH_WORK)


def nonzero_terms(
    equation: Equation, top: int, barred: bool, without_drift: Collection[int] = (), only: int | None = None
) -> Iterator[tuple[Term, int, Node]]:
    """Up to the weight `top`. Some components may be given only the terms of their noise."""
    zero = equation.graph.zero
    for component, row in enumerate(equation.rows) if only is None else [(only, equation.rows[only])]:
        pending: list[tuple[Word, Node]] = [((j,), entry) for j, entry in row.items()]
        if top >= 2 and component not in without_drift:
            pending.append(((0,), (equation.abar if barred else equation.a)[component]))
        for word, value in pending:  # it grows while it is read; a zero term has no descendants
            if value is zero:
                continue
            yield Term(word, barred), component, value
            room = top - word_weight(word)
            if room >= 1:
                pending += [((j, *word), equation.G[j](value)) for j in equation.noises_on(value)]
            if room >= 2:
                pending.append(((0, *word), (equation.Lbar if barred else equation.L)(value)))

        if top % 2 and component not in without_drift:  # the mean of the next weight, which is always Itô's
            value = equation.a[component]
            for _ in range(top // 2):
                value = equation.L(value)
            if value is not zero:
                yield Term((0,) * (top // 2 + 1), False), component, value
