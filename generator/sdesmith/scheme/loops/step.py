"""The Taylor step of an array model.

The noise's own terms are those of one unit. The drift's, Σ G_j a I_(j0) and La Δ²/2, are together one derivative along
a direction, with Itô's second-order term. It passes through sums and matrix products, so no term is ever N × N.
"""

import dataclasses
from typing import NamedTuple

from gmpy2 import mpq

from ... import limits
from ... import operations as ops
from ...graph import Node, in_order
from ...integrals.families import Combination, Word, combination, of_word
from ..expansion import Expansion, collected, nonzero_terms
from ..options import Options
from ..roots import least_signs, zeros_of
from ..series import IntegralNodes, NeedsIndependentNoisesError
from ..troubles import is_near_root
from .covariation import NotLoopableError, array_operations
from .equation import ArrayEquation


class Step(NamedTuple):
    update: list[Node]
    expansion: Expansion  # without the terms of coupled drifts
    counts: dict[str, int]
    shortened: Node  # whether coupled drifts take Euler's step, since a root in a coupling is near its zero


def _integral(word: Word) -> Combination:
    return combination(of_word(word))


def taylor_step(equation: ArrayEquation, options: Options) -> Step:
    graph, top, barred = equation.graph, round(2 * options.order), options.kind == "stratonovich"
    coupled = {i for i, drift in enumerate(equation.declared_drift) if top == 3 and equation.is_coupled(drift)}
    expansion = collected(equation, options.order, nonzero_terms(equation, top, barred, without_drift=coupled))
    wanted = [group.integral for group in expansion.merged] + [_integral((j, 0)) for j in equation.noises if coupled]
    unrolled = dataclasses.replace(options, unroll=max(options.unroll, limits.UNROLLED_COEFFICIENTS))
    try:
        series = IntegralNodes(equation, wanted, unrolled)
    except NeedsIndependentNoisesError as error:
        raise NotLoopableError(str(error)) from None

    def sized(weight: int, *factors: Node) -> Node:
        return graph.mul(graph.power(equation.dt, mpq(weight, 2)), *factors)

    changes: list[list[Node]] = [[] for _ in equation.x]
    for group in expansion.merged:
        changes[group.component].append(sized(group.weight, group.value, series.node(group.integral)))
    shortened = equation.anywhere(is_near_root(equation, zero) for zero in _coupled_zeros(equation) if coupled)
    if coupled:
        half_square = sized(4, graph.number(mpq(1, 2)))
        kicks = [
            graph.add(sized(3, b, series.node(_integral((j, 0)))) for j, b in row.items()) for row in equation.rows
        ]
        moves = [graph.add([kick, graph.mul(half_square, a)]) for kick, a in zip(kicks, equation.a, strict=True)]
        following = equation.generator(
            {equation.t: half_square, **dict(zip(equation.x, moves, strict=True))}, half_square
        )
        along_kicks = equation.along(dict(enumerate(kicks)))
        for i in sorted(coupled):
            drift = (equation.abar if barred else equation.a)[i]
            correction = along_kicks(graph.sub(drift, equation.a[i]))
            higher = graph.add([following(equation.a[i]), correction])
            changes[i] += [sized(2, drift), graph.select(shortened, graph.zero, higher)]
    integrals = sum(any(part.family for part, _ in integral) for integral in set(wanted))
    counts = {"terms": len(expansion.terms) + 3 * len(coupled), "integrals": integrals}
    update = [graph.plus(x, graph.add(terms)) for x, terms in zip(equation.x, changes, strict=True)]
    return Step(update, expansion, counts | {"unrolled": series.unrolled, "looped": 0}, shortened)


def _coupled_zeros(equation: ArrayEquation) -> list[Node]:
    """Of the roots that stand inside a coupling or over one. The terms divide by them, and no unit sees them."""
    couplings = array_operations(equation.declared_drift, equation.state_support)
    under, nodes = set(in_order(couplings)), in_order(equation.declared_drift)
    least, zeros = least_signs(nodes), []
    for node in nodes:
        bases = [base for base, exponent in node.factored()[1] if exponent % 1] + list(node.args[: node.op is ops.POW])
        for base in (base for base in bases if base.support & equation.state_support and least[base] < 1):
            zeros += zeros_of(equation.graph, base) if node in under or equation.is_coupled(base) else []
    return list(dict.fromkeys(zeros))
