"""The routine that keeps adaptive steps from passing over a smooth pulse, or over whole periods of a forcing.

A step and its halves read the model at a few times, and agree if nothing happens at those. So the range of each
function of time over the step, by interval arithmetic, is compared with what its start, middle and end show.
"""

from collections.abc import Iterator, Sequence

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Graph, Node, Role, Variable, in_order
from ..graph.enclosures import Enclosures, cells_in_time, readings_of_time
from ..lookups import CELL
from .equation import Equation
from .routine import Routine

_WIDER = 2  # than the three points' range. At a smooth top it is 1.125 at the most.
# Of the size of its terms, the range may be wider still: by rounding; and if it reads the time more than once, which
# makes its enclosure loose, by much more.
_ROUNDING, _LOOSENESS = mpq(1, 2**40), mpq(1, 4)
_MOST_KNOTS = 1  # of a table of time, within a step


def resolves(equation: Equation, others: Sequence[Node]) -> Routine | None:
    """None if every function of time in the drift, the diffusion and the `others` is monotone."""
    graph, watched = equation.graph, list(dict.fromkeys(_turning_functions(equation, others)))
    cells = list(dict.fromkeys(cells_in_time(graph, CELL, [*equation.coefficients, *others])))
    if not watched and not cells:
        return None
    start, end = (graph.variable(Variable(Role.ARGUMENT, index)) for index in range(2))
    enclosed, times = Enclosures(graph, start, end), [start, graph.scaled(mpq(1, 2), graph.add([start, end])), end]

    def hides_something(value: Node) -> Node:
        shown = [enclosed.at(value, time) for time in times]
        seen = graph.sub(graph.joined(ops.MAX, shown), graph.joined(ops.MIN, shown))
        terms = value.args if value.op is ops.SUM else [value]
        size = graph.add(graph.call(ops.MAX, *(graph.call(ops.ABS, side) for side in enclosed(term))) for term in terms)
        slack = graph.scaled(_ROUNDING if readings_of_time(graph, value) == 1 else _LOOSENESS, size)
        low, high = enclosed(value)
        return graph.call(ops.LESS, graph.add([graph.scaled(_WIDER, seen), slack]), graph.sub(high, low))

    def passes_over_knots(cell: Node) -> Node:
        low, high = enclosed(cell)
        return graph.call(ops.LESS, graph.number(_MOST_KNOTS), graph.sub(high, low))

    holds = graph.call(ops.NOT, equation.anywhere([*map(hides_something, watched), *map(passes_over_knots, cells)]))
    purpose = "Whether u[0], u[1] and the time midway show the course of each function of time between them."
    return Routine("resolves", purpose, [Role.PARAMETER, Role.ARGUMENT], {"holds": [holds]})


def _turning_functions(equation: Equation, others: Sequence[Node]) -> Iterator[Node]:
    """The largest that read the time once, if they can turn; and the sums and products of such."""
    graph = equation.graph

    def is_of_time(node: Node) -> bool:
        is_number = node.op.gives is ops.Type.NUMBER
        return is_number and not graph.depends_on(node, Role.STATE) and readings_of_time(graph, node) > 0

    coefficients = [*equation.coefficients, *others]
    nodes = in_order(coefficients, lambda node: graph.depends_on(node, Role.TIME))
    single = {node for node in nodes if is_of_time(node) and readings_of_time(graph, node) == 1}
    largest = [*coefficients, *(arg for node in nodes if node not in single for arg in node.args)]
    yield from (graph.split(node)[1] for node in largest if node in single and _can_turn(graph, node))
    for node in nodes:
        if node.op is ops.SUM and len(terms := list(filter(is_of_time, node.args))) > 1:
            yield graph.split(graph.add(terms))[1]
        elif node.op is ops.PRODUCT:
            factors = [(base, exponent) for base, exponent in node.factored()[1] if is_of_time(base)]
            if len(factors) > 1 or (node not in single and any(exponent % 2 == 0 for _, exponent in factors)):
                yield graph.product(mpq(1), factors)


def _can_turn(graph: Graph, value: Node) -> bool:
    return any(
        node.op in (ops.SIN, ops.COS, ops.POW)
        or node.op.course is ops.Course.ONE_TURN_AT_ZERO
        or any(exponent % 2 == 0 and graph.depends_on(base, Role.TIME) for base, exponent in node.factored()[1])
        for node in in_order([value], lambda node: graph.depends_on(node, Role.TIME))
    )
