"""The Taylor step of an array model.

The noise's own terms are those of one unit. The drift's, Σ G_j a I_(j0) and La Δ²/2, are together one derivative along
a direction, with Itô's second-order term. It passes through sums and matrix products, so no term is ever N × N.
"""

from typing import NamedTuple

from gmpy2 import mpq

from ... import limits
from ...graph import Node
from ...integrals.families import Combination, Word, combination, of_word
from ..expansion import Expansion, collected, nonzero_terms
from ..options import Options
from ..series import IntegralNodes, NeedsIndependentNoisesError
from .covariation import NotLoopableError
from .equation import ArrayEquation


class Step(NamedTuple):
    update: list[Node]
    expansion: Expansion  # without the terms of coupled drifts
    counts: dict[str, int]


def _integral(word: Word) -> Combination:
    return combination(of_word(word))


def taylor_step(equation: ArrayEquation, options: Options) -> Step:
    graph, top, barred = equation.graph, round(2 * options.order), options.kind == "stratonovich"
    coupled = {i for i, drift in enumerate(equation.declared_drift) if top == 3 and equation.is_coupled(drift)}
    expansion = collected(equation, options.order, nonzero_terms(equation, top, barred, without_drift=coupled))
    wanted = [group.integral for group in expansion.merged] + [_integral((j, 0)) for j in equation.noises if coupled]
    unrolled = Options(options.order, options.scheme, options.q, max(options.unroll, limits.UNROLLED_COEFFICIENTS))
    try:
        series = IntegralNodes(equation, wanted, unrolled)
    except NeedsIndependentNoisesError as error:
        raise NotLoopableError(str(error)) from None

    def sized(weight: int, *factors: Node) -> Node:
        return graph.mul(graph.power(equation.dt, mpq(weight, 2)), *factors)

    changes: list[list[Node]] = [[] for _ in equation.x]
    for group in expansion.merged:
        changes[group.component].append(sized(group.weight, group.value, series.node(group.integral)))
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
            changes[i] += [sized(2, drift), following(equation.a[i]), correction]
    integrals = sum(any(part.family for part, _ in integral) for integral in set(wanted))
    counts = {"terms": len(expansion.terms) + 3 * len(coupled), "integrals": integrals}
    update = [graph.plus(x, graph.add(terms)) for x, terms in zip(equation.x, changes, strict=True)]
    return Step(update, expansion, counts | {"unrolled": series.unrolled, "looped": 0})
