"""The routines that tell where a step and its halves agree by coincidence, although the model is smooth."""

from collections.abc import Iterator

from .. import operations as ops
from ..graph import Graph, Node, Role, Variable, in_order
from ..graph.rewriting import substituted
from .equation import Equation
from .routine import Routine

_MOST_RADIANS = 2  # sin² repeats after π


def tangent(equation: Equation) -> Routine | None:
    """From it the engine sees modes that are much faster than a step. None if no drift reads a state."""
    graph = equation.graph
    along = equation.along(dict(enumerate(_arguments(equation))))
    changes = [graph.mul(equation.dt, along(drift)) for drift in equation.a]
    if all(change is graph.zero for change in changes):
        return None
    inputs = [Role.TIME, Role.STEP, Role.PARAMETER, Role.STATE, Role.ARGUMENT]
    return Routine("tangent", "The Jacobian of the drift, times dt and u.", inputs, {"change": changes})


def leaps(equation: Equation) -> Routine | None:
    """None if the model has no periodic function of a state, and no pole."""
    graph = equation.graph
    nodes = in_order(equation.coefficients, lambda node: graph.depends_on(node, Role.STATE))
    angles = list(dict.fromkeys(node.args[0] for node in nodes if node.op in (ops.SIN, ops.COS)))
    poles = list(dict.fromkeys(_poles(graph, equation.declared_drift)))
    if not angles and not poles:
        return None
    end = dict(zip(equation.x, _arguments(equation), strict=True)) | {equation.t: graph.add([equation.t, equation.dt])}
    later = dict(zip([*angles, *poles], substituted(graph, [*angles, *poles], end), strict=True))
    turns = (graph.call(ops.ABS, graph.sub(later[angle], angle)) for angle in angles)
    found = [graph.call(ops.LESS, graph.number(_MOST_RADIANS), equation.largest(turns))] if angles else []
    for base in poles:
        found.append(graph.call(ops.LESS, graph.mul(graph.call(ops.SIGN, base), later[base]), graph.zero))
    return Routine(
        name="leaps",
        purpose="Whether a step from x to u passes over much of a period, or through a pole of the drift.",
        inputs=[Role.TIME, Role.STEP, Role.PARAMETER, Role.STATE, Role.ARGUMENT],
        outputs={"holds": [equation.anywhere(found)]},
    )


def _poles(graph: Graph, drift: list[Node]) -> Iterator[Node]:
    """Denominators whose zeros are sure to be poles: no function hides them, and no numerator can cancel them."""

    def states_in(node: Node) -> set[Variable]:
        return set(graph.variables_in(node, Role.STATE))

    pending, seen = list(drift), set[Node]()
    for node in pending:  # it grows while it is read
        if node in seen or not graph.depends_on(node, Role.STATE):
            continue
        seen.add(node)
        if node.op is ops.SUM:
            pending += node.args
        elif node.op is ops.PRODUCT:
            factors = [(base, power) for base, power in node.factored()[1] if graph.depends_on(base, Role.STATE)]
            above = {x for base, power in factors if power > 0 for x in states_in(base)}
            yield from (base for base, power in factors if power < 0 and not power % 1 and not states_in(base) & above)
            pending += [base for base, power in factors if len(factors) == 1 and power == 1]


def _arguments(equation: Equation) -> list[Node]:
    return [equation.argument(i) for i in range(len(equation.x))]
