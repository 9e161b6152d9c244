"""The least q for each family, so that every merged integral of a model meets the paper's rule."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from ..errors import LimitError
from ..integrals import families, polynomials
from ..integrals.families import Combination, Family, relabelled
from ..integrals.truncation import Requirement, excess, truncation
from .expansion import Expansion

_TINY_STEP = 1e-6  # from here down, the unit of time is the likely cause of a refusal
Group = frozenset[Family]  # families that meet in a merged integral share a q: their errors cancel only then


class _Needed(NamedTuple):
    """A merged integral, standing for all that differ from it only in the numbering of the noises."""

    weight: int
    integral: Combination
    families: Group  # that are truncated in it


def least_truncations(expansion: Expansion, kind: str, dt: float, C: float) -> dict[Family, int]:
    try:
        return _searched(expansion, kind, dt, C)
    except LimitError:
        if dt > _TINY_STEP:
            raise
        raise LimitError(
            f"dt = {dt:g} is too small for the rule: a mean-square error of C dt^{2 * expansion.order + 1:g} needs a q "
            "beyond the limit. The rule assumes a unit of time in which the model's rates are near 1. "
            "If they are much faster, rescale time, which gives a larger dt, or raise C. If not, so small a step "
            "needs no large q: keep the default, or let `tune` choose dt and q for a tolerance."
        ) from None


def _searched(expansion: Expansion, kind: str, dt: float, C: float) -> dict[Family, int]:
    distinct = dict.fromkeys((merged.weight, relabelled(merged.integral)) for merged in expansion.merged)
    needed = [_Needed(w, each, _families_in(polynomials.expanded_form(each, kind))) for w, each in distinct]
    groups = _meeting_families((each.integral for each in needed), kind)
    q = dict.fromkeys(families.truncated_families(expansion.order), 0)

    def worst_excess(integrals: Iterable[_Needed], at: Mapping[Family, int]) -> float:
        found = (excess(truncation(each.integral, kind, at), each.weight, expansion.order, dt, C) for each in integrals)
        return max(found, default=0.0)

    def excess_with(group: Group, trial: int) -> float:
        # The combined approach ties an integral to those of lower multiplicity, which then keep up.
        return worst_excess(decided_by[group], {f: trial if f in group else max(q[f], trial) for f in q})

    def raise_to(group: Group, least: int) -> None:
        q.update(dict.fromkeys(group, max(least, *(q[family] for family in group))))

    decided_by = {group: integrals for group in groups if (integrals := _decided_by(group, needed))}
    for group in decided_by:
        Requirement(group, partial(excess_with, group))  # refuses at once what is out of reach
    while worst_excess(needed, q) > 1:
        before = dict(q)
        for group, integrals in decided_by.items():
            raise_to(group, Requirement(group, partial(excess_with, group)).least())
            tied = {family for each in integrals for family in each.families}
            for other in (other for other in groups if other & tied):
                raise_to(other, max(q[family] for family in group))
        if q == before:  # errors of plain products need not fall at every single q
            q.update({family: q[family] + 1 for group in groups for family in group})
    return q


def _decided_by(group: Group, needed: Iterable[_Needed]) -> list[_Needed]:
    """The integrals in which this group has the highest multiplicity."""
    multiplicity = len(min(group))
    return [each for each in needed if each.families & group and max(map(len, each.families)) == multiplicity]


def _families_in(integral: Combination) -> Group:
    return frozenset(part.family for part, _ in integral if len(part.family) > 1)


def _meeting_families(integrals: Iterable[Combination], kind: str) -> list[Group]:
    groups: set[Group] = set()
    for integral in integrals:
        for block in polynomials.by_noises(polynomials.expanded_form(integral, kind)).values():
            if met := _families_in(block):
                touching = {group for group in groups if group & met}
                groups = groups - touching | {met.union(*touching)}
    return sorted(groups, key=lambda group: (len(min(group)), min(group)))
