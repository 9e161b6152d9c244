"""The routine with which the engine finds where a condition on time and parameters changes."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import operations as ops
from ..graph import Node, Role, Variable, in_order
from ..graph.enclosures import Enclosures, Interval, cells_in_time, readings_of_time
from ..lookups import BEND, CELL
from .equation import Equation
from .routine import Routine


class Switches(NamedTuple):
    routine: Routine
    are_sure: bool  # none can be overlooked


def switching_values(equation: Equation, others: Sequence[Node] = ()) -> list[tuple[Node, bool]]:
    """What in time and parameters decides a jump or a bend, and whether by its whole part and not by its sign."""
    graph = equation.graph
    watched: dict[tuple[Node, bool], None] = {}
    for node in in_order([*equation.coefficients, *others]):
        if graph.depends_on(node, Role.TIME) and not graph.depends_on(node, Role.STATE):
            if node.op in (ops.LESS, ops.LESS_EQUAL, ops.MIN, ops.MAX):
                watched[graph.split(graph.sub(*node.args))[1], False] = None
            elif node.op in (ops.SIGN, ops.ABS, ops.named("atan2")):
                watched[graph.split(node.args[0])[1], False] = None
            elif node.op is ops.FLOOR:
                watched[node.args[0], True] = None
            elif node.op is ops.named("atan"):  # it jumps where a tangent in it is infinite, as in a sawtooth
                for angle in (part.args[0] for part in in_order(node.args) if part.op is ops.named("tan")):
                    turns = graph.mul(angle, graph.power(graph.atom(ops.PI), -1))
                    watched[graph.add([turns, graph.number("1/2")]), True] = None
            elif node.op is ops.MOD:
                watched[graph.call(ops.QUOTIENT, *node.args), True] = None
    # A table bends at its knots, if it is linear. Under a condition it is enclosed one cell at a time in any case.
    watched |= {(cell, True): None for cell in cells_in_time(graph, CELL, [value for value, _ in watched])}
    watched |= {(bend, True): None for bend in cells_in_time(graph, BEND, [*equation.coefficients, *others])}
    return list(watched)


def switches(equation: Equation, others: Sequence[Node]) -> Switches | None:
    """None if nothing in the drift, the diffusion or the `others` jumps or bends at a time that the parameters fix."""
    watched = switching_values(equation, others)
    if not watched:
        return None
    watch = _Watch(equation)
    quiet = equation.everywhere([watch.is_quiet(value, is_rounded) for value, is_rounded in watched])
    purpose = "Whether it is certain that no condition on time changes from u[0] to u[1]."
    routine = Routine("quiet", purpose, [Role.PARAMETER, Role.ARGUMENT], {"holds": [quiet]})
    return Switches(routine, watch.enclosed.is_sure)


class _Watch:
    def __init__(self, equation: Equation) -> None:
        self.graph = graph = equation.graph
        self.ends = [graph.variable(Variable(Role.ARGUMENT, index)) for index in range(2)]
        self.enclosed, self.slope = Enclosures(graph, *self.ends), equation.by(equation.sde.time)

    def is_quiet(self, value: Node, is_rounded: bool) -> Node:
        """Whether the value keeps its sign, or its whole part. One that is undefined throughout does too."""
        graph, enclosed = self.graph, self.enclosed
        first, last = (enclosed.at(value, end) for end in self.ends)
        ranges = [enclosed(value)]
        if readings_of_time(graph, value) > 1:
            # The enclosure is loose where the readings cancel. The mean value theorem is not.
            length = graph.sub(*reversed(self.ends))
            least, most = (graph.mul(length, slope) for slope in enclosed(self.slope(value)))
            moves = graph.call(ops.MIN, least, graph.zero), graph.call(ops.MAX, most, graph.zero)
            ranges.append(Interval(*(graph.add([first, move]) for move in moves)))
        defined = graph.call(
            ops.OR, *(graph.call(ops.LESS_EQUAL, end, graph.atom(ops.INFINITY)) for end in (first, last))
        )
        return graph.joined(ops.OR, [graph.call(ops.NOT, defined), *(self._keeps(r, is_rounded) for r in ranges)])

    def _keeps(self, interval: Interval, is_rounded: bool) -> Node:
        op = ops.FLOOR if is_rounded else ops.SIGN
        return self.graph.call(ops.EQUAL, *(self.graph.call(op, end) for end in interval))
