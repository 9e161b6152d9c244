"""What truncation costs one model: the error of each merged integral, and the q that the rule asks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from .. import operations as ops
from ..graph import Level, Role, in_order
from ..integrals import families, polynomials
from ..integrals.families import Combination, Family, relabelled
from ..integrals.truncation import Requirement, excess, truncation
from .assemble import spelled
from .bounds import reflecting_states
from .expansion import Expansion
from .options import Options
from .singularities import singular_roots


class IntegralError(NamedTuple):
    """A merged integral, standing for all that differ from it only in the numbering of the noises."""

    integral: str
    term: str  # an operator term that it multiplies
    weight: int  # the integral is of size Δ^(weight/2)
    mean_square: Fraction  # of its error, in units of Δ^weight
    bias: Fraction  # in units of Δ^(weight/2)

    @property
    def order_limit(self) -> float:
        """The strong order that this error allows as Δ → 0."""
        return self.weight / 2 - (1 if self.bias else 0.5) if self.mean_square else float("inf")


@dataclass(frozen=True)
class Accuracy:
    noise: str
    integrals: list[IntegralError]
    asymptotic_order: float
    limiting: IntegralError | None
    kinks: list[str]
    singular: bool  # a root has derivatives that blow up where it is zero
    reflecting: list[str]  # states with a bound at which their noise does not vanish


def assess(expansion: Expansion, options: Options) -> Accuracy:
    errors = {}
    for group in expansion.merged:
        key = group.weight, relabelled(group.integral)
        if key not in errors and any(part.family for part, _ in group.integral):
            found = (
                Fraction(int(v.numerator), int(v.denominator)) for v in truncation(key[1], options.kind, options.q)
            )
            errors[key] = IntegralError(spelled(group.integral), group.terms[0].name, group.weight, *found)
    integrals = sorted(errors.values(), key=lambda error: error.weight)
    worst = min(integrals, key=lambda error: (error.order_limit, -error.mean_square), default=None)
    limiting = worst if worst is not None and worst.order_limit < options.order else None
    order = options.order if limiting is None else limiting.order_limit
    singular, reflecting = bool(singular_roots(expansion)), reflecting_states(expansion.equation)
    return Accuracy(_noise_kind(expansion), integrals, order, limiting, _kinks(expansion), singular, reflecting)


def _noise_kind(expansion: Expansion) -> str:
    equation = expansion.equation
    entries = [entry for row in equation.rows for entry in row.values()]
    if not entries:
        return "none"
    if not any(equation.graph.depends_on(entry, Role.STATE) for entry in entries):
        return "additive"
    if len(equation.G) == 1:
        return "scalar"
    for row in equation.rows:
        for j, entry in row.items():
            for i in equation.noises_on(entry):
                if equation.G[i](entry).fingerprint != equation.G[j](row.get(i, equation.graph.zero)).fingerprint:
                    return "non-commuting"
    return (
        "diagonal and commuting"
        if len(entries) == len(equation.G) and max(map(len, equation.rows)) == 1
        else "commuting"
    )


def _kinks(expansion: Expansion) -> list[str]:
    equation = expansion.equation
    roots = [*equation.declared_drift, *(entry for row in equation.rows for entry in row.values())]
    # A select on parameters alone takes one smooth branch for the whole run.
    deciding = {node: node.args[0] if node.op is ops.SELECT else node for node in in_order(roots)}
    return sorted({node.op.kink for node in deciding if node.op.kink and deciding[node].level is Level.STATE})


def least_truncations(expansion: Expansion, kind: str, dt: float, C: float) -> dict[Family, int]:
    """The least q for each family, so that every merged integral meets the paper's rule."""
    integrals = list(dict.fromkeys((group.weight, relabelled(group.integral)) for group in expansion.merged))
    q = dict.fromkeys(families.truncated_families(expansion.order), 0)
    groups = _meeting_families((integral for _, integral in integrals), kind)
    involved = {integral: _families_in(polynomials.expanded_form(integral, kind)) for _, integral in integrals}

    def excess_at(group: frozenset[Family], members: list[tuple[int, Combination]], trial: int) -> float:
        # The combined approach ties an integral to those of lower multiplicity, which then keep up.
        raised = {f: trial if f in group else max(q[f], trial) for f in q}
        found = ((weight, truncation(integral, kind, raised)) for weight, integral in members)
        return max(excess(each, weight, expansion.order, dt, C) for weight, each in found)

    searches: list[tuple[frozenset[Family], list[tuple[int, Combination]], Callable[[int], float]]] = []
    for group in groups:
        multiplicity = len(next(iter(group)))
        members = [
            (weight, integral)
            for weight, integral in integrals
            if involved[integral] & group and max(map(len, involved[integral])) == multiplicity
        ]
        if members:
            searches.append((group, members, partial(excess_at, group, members)))
            Requirement(group, searches[-1][2])  # refuses at once what is out of reach
    while any(excess(truncation(i, kind, q), w, expansion.order, dt, C) > 1 for w, i in integrals):
        before = dict(q)
        for group, members, search in searches:
            least = max(Requirement(group, search).least(), *(q[family] for family in group))
            touched = set().union(*(involved[integral] for _, integral in members))
            for other in (other for other in groups if other & touched):
                q.update(dict.fromkeys(other, max(least, *(q[family] for family in other))))
        if q == before:  # errors of plain products need not fall at every single q
            q.update({family: q[family] + 1 for group in groups for family in group})
    return q


def _families_in(integral: Combination) -> set[Family]:
    return {part.family for part, _ in integral if len(part.family) > 1}


def _meeting_families(integrals: Iterable[Combination], kind: str) -> list[frozenset[Family]]:
    """Families that meet in a merged integral share a q: their errors cancel only then."""
    groups: set[frozenset[Family]] = set()
    for integral in integrals:
        for block in polynomials.by_noises(polynomials.expanded_form(integral, kind)).values():
            if met := frozenset(_families_in(block)):
                touching = {group for group in groups if group & met}
                groups = groups - touching | {met.union(*touching)}
    return sorted(groups, key=lambda group: (len(min(group)), min(group)))
