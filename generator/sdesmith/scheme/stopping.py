"""The routines of the stopping condition."""

from .. import operations as ops
from ..graph import Role, in_order
from .equation import Equation
from .routine import Routine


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
