"""The routines of the stopping condition."""

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, in_order
from .equation import Equation
from .routine import Routine

# Of a step. Between two points that are this far from a threshold, a path crosses it with a probability of 4e-6.
_DEVIATIONS = mpq(5, 2)


def stopped(equation: Equation) -> Routine:
    stop = equation.sde.stop
    return Routine(
        name="stopped",
        purpose="Whether the stopping condition holds.",
        inputs=[Role.TIME, Role.PARAMETER, Role.STATE],
        outputs={"holds": [equation.graph.false if stop is None else equation.read(stop)]},
        is_inline=True,
    )


def margins(equation: Equation) -> Routine | None:
    """From these a run estimates how many crossings it missed. None if the noise takes no path across."""
    graph, stop = equation.graph, equation.sde.stop
    nodes = [] if stop is None else in_order([equation.read(stop)])
    gaps = [graph.sub(*node.args) for node in nodes if node.op in (ops.LESS, ops.LESS_EQUAL)]
    noisy = [gap for gap in gaps if equation.variance_rate(gap) is not graph.zero]
    if not noisy:
        return None
    return Routine(
        name="margins",
        purpose="For each comparison in the stopping condition: the difference of its sides, and how that moves.",
        inputs=[Role.TIME, Role.PARAMETER, Role.STATE],
        outputs={
            "gap": noisy,
            "drift": [equation.L(gap) for gap in noisy],
            "variance": [equation.variance_rate(gap) for gap in noisy],
        },
    )


def nears_stop(equation: Equation) -> Routine | None:
    """With it, adaptive steps shorten where they could pass over the condition."""
    if equation.sde.stop is None:
        return None
    graph, stop = equation.graph, equation.read(equation.sde.stop)
    may_hold: dict[Node, Node] = {}
    may_fail: dict[Node, Node] = {}
    for node in in_order([stop], lambda node: node.op.gives is ops.Type.CONDITION):
        if node.op is ops.NOT:
            may_hold[node], may_fail[node] = may_fail[node.args[0]], may_hold[node.args[0]]
        elif node.op in (ops.AND, ops.OR):
            dual = ops.OR if node.op is ops.AND else ops.AND
            may_hold[node] = graph.call(node.op, *(may_hold[arg] for arg in node.args))
            may_fail[node] = graph.call(dual, *(may_fail[arg] for arg in node.args))
        else:
            may_turn = _is_in_reach(equation, graph.sub(*node.args)) if len(node.args) == 2 else graph.false
            may_hold[node] = graph.call(ops.OR, node, may_turn)
            may_fail[node] = graph.call(ops.OR, graph.call(ops.NOT, node), may_turn)
    return Routine(
        name="nears_stop",
        purpose="Whether the stopping condition holds, or could do so within a step.",
        inputs=[Role.TIME, Role.STEP, Role.PARAMETER, Role.STATE],
        outputs={"holds": [may_hold[stop]]},
    )


def _is_in_reach(equation: Equation, gap: Node) -> Node:
    return equation.graph.call(ops.LESS, equation.graph.call(ops.ABS, gap), equation.reach(gap, 1, _DEVIATIONS))
