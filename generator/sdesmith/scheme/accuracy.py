"""What truncation costs one model: the error of each merged integral, and the order that it leaves."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from .. import operations as ops
from ..graph import Role, in_order
from ..integrals.families import relabelled
from ..integrals.truncation import truncation
from ..model import SDE
from .assemble import spelled
from .bounds import Bounds
from .conservation import conserved_sums
from .expansion import Expansion, expand
from .loops.routes import is_small, route_of
from .options import Options
from .roots import singular_roots
from .switches import switching_values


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
    reflecting: list[str]  # states that are pushed back from a bound at which their noise does not vanish
    sticking: list[str]  # and those that are not
    conserved: list[sp.Expr]
    switches: bool  # in time, at which steps are split
    is_looped: bool = False
    route: str = ""  # why an array model is written out; or what its loops do otherwise than scalars would


def assess_model(sde: SDE, options: Options) -> Accuracy:
    looped, reason = route_of(sde, options)
    if looped is None:
        return replace(assess(expand(sde, options.order, options.kind, sparse=True), options), route=reason)
    unit, equation = assess(looped.unit, options), looped.equation
    own = "non-commuting within a unit" if unit.noise == "non-commuting" else "commuting"
    is_shared = equation.is_coupled(
        *(entry for row in equation.rows for entry in row.values()), *equation.noises.values()
    )
    noise = (
        "dependent on other units' states" if is_shared else unit.noise if unit.noise in ("none", "additive") else own
    )
    found = {"noise": noise, "kinks": _kinks(looped.expansion), "switches": looped.facts["switches"]}
    found |= {"conserved": conserved_sums(sde) if is_small(sde) else unit.conserved}
    return replace(unit, **found, is_looped=True, route=reason)


def assess(expansion: Expansion, options: Options) -> Accuracy:
    errors, expansion = {}, expansion.without_drift() if options.method else expansion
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
    bounds, names = Bounds(expansion.equation), expansion.equation.sde.state
    return Accuracy(
        noise=_noise_kind(expansion),
        integrals=integrals,
        asymptotic_order=order,
        limiting=limiting,
        kinks=_kinks(expansion),
        singular=bool(singular_roots(expansion)),
        reflecting=[names[i] for i, bounded in bounds.of.items() if bounded.reflects],
        sticking=[names[i] for i, bounded in bounds.of.items() if bounded.sticks and not bounded.is_quiet],
        conserved=bounds.conservation.in_sympy(),
        switches=bool(switching_values(expansion.equation)),
    )


def _noise_kind(expansion: Expansion) -> str:
    equation = expansion.noises
    entries = [entry for row in equation.rows for entry in row.values()]
    if not entries:
        return "none"
    if equation.has_additive_noise:
        return "additive"
    if len(equation.G) == 1:
        return "scalar"
    for row in equation.rows:
        for j, entry in row.items():
            for i in equation.noises_on(entry):
                if equation.G[i](entry).fingerprint != equation.G[j](row.get(i, equation.graph.zero)).fingerprint:
                    return "non-commuting"
    is_diagonal = len(entries) == len(equation.G) and max(map(len, equation.rows)) == 1 and not expansion.is_sparse
    return "diagonal and commuting" if is_diagonal else "commuting"


def _kinks(expansion: Expansion) -> list[str]:
    equation = expansion.equation
    # A select on parameters and time takes one smooth branch for a whole step, or for each of its parts.
    deciding = {node: node.args[0] if node.op is ops.SELECT else node for node in in_order(equation.coefficients)}
    crossed = (node for node in deciding if equation.graph.depends_on(deciding[node], Role.STATE))
    return sorted({node.op.kink for node in crossed if node.op.kink})
