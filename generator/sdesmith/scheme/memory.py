"""Fades Milstein's terms in an implicit step, where they expand along a state that forgets its noise within the step.

They let that state wander freely for the whole step, and would inflate a variance by its rate times dt.
"""

from collections.abc import Iterable

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from ..integrals.families import Word
from .equation import Equation

_KEPT_UP_TO = mpq(1, 2)  # of the rate times dt. At twice this, nothing is left.


def remembered(equation: Equation, component: int, words: Iterable[Word]) -> Node:
    """The share that is taken of the terms G_j B_k of these words (j, k), in one component."""
    graph, rows = equation.graph, equation.rows
    pairs = {(i, j) for j, k in words for i in graph.states_in(rows[component][k])}
    losses = [_forgetting(equation, i, j) for i, j in sorted(pairs) if j in rows[i]]
    if all(loss is graph.zero for loss in losses):
        return graph.one
    most = graph.joined(ops.MAX, losses)
    faded = graph.call(ops.MAX, graph.sub(graph.number(2), graph.scaled(1 / _KEPT_UP_TO, most)), graph.zero)
    return graph.select(graph.call(ops.LESS, graph.number(_KEPT_UP_TO), most), faded, graph.one)


def _forgetting(equation: Equation, state: int, noise: int) -> Node:
    """dt times the rate at which a state loses a kick. That is low if its stiff neighbours get the same kick."""
    graph, own = equation.graph, equation.stiffness(state)
    if own is graph.zero:
        return own
    pull = graph.mul(equation.G[noise](equation.a[state]), graph.power(equation.rows[state][noise], -1))
    along_the_kick = graph.scaled(-1, graph.mul(equation.dt, pull))
    return graph.select(graph.call(ops.LESS, along_the_kick, own), along_the_kick, own)
