"""What a gauge does that the ends of a step do not show. sds_haste.h cuts the step by these."""

import math
from typing import NamedTuple

from .. import operations as ops
from ..graph import Node, in_order
from ..graph.values import constant_value
from .equation import Equation
from .relays import relayed_noise


class Haste(NamedTuple):
    """Each is the graph's 0 if it does not apply."""

    turning: Node  # the speed of its fastest angle
    settling: Node  # the fastest rate of decay among the states that drive it
    pull: Node  # how its drift changes with it; or, if noise reaches it only through drifts, how fast those relax
    roughness: Node  # then the variance that it shows over times longer than 1 / pull


def haste_of(equation: Equation, value: Node, is_implicit: bool) -> Haste:
    """An explicit step is shorter than any decay, or else unstable."""
    graph, drift = equation.graph, equation.L(value)
    angles = dict.fromkeys(node.args[0] for node in in_order([value]) if node.op in (ops.SIN, ops.COS))
    turning = _largest(equation, [equation.L(angle) for angle in angles])
    if not is_implicit or drift is graph.zero:
        return Haste(turning, graph.zero, slope_by(equation, value, drift), graph.zero)
    settling = _largest(equation, [equation.slope(equation.a[i], i) for i in _upstream(equation, value)])
    if equation.variance_rate(value) is not graph.zero:
        return Haste(turning, settling, slope_by(equation, value, drift), graph.zero)
    if equation.variance_rate(drift) is graph.zero:
        return Haste(turning, settling, *relayed_noise(equation, value))
    pull = slope_by(equation, drift, equation.L(drift))
    roughness = pull if pull is graph.zero else graph.mul(equation.variance_rate(drift), graph.power(pull, -2))
    return Haste(turning, settling, pull, roughness)


def centres_of(equation: Equation, value: Node) -> list[Node]:
    """What is 0 at the middle of a narrow window in it, such as u in exp(−u²) or in 1/(1 + u²)."""
    found, inner = list[Node](), list[Node]()
    for node in in_order([value]):
        if node.op.steep:
            inner.append(node.args[-1])
            found += node.args[-1:] if node.op.course is ops.Course.ONE_TURN_AT_ZERO else ()
        elif node.op in (ops.RATIO, ops.QUOTIENT):
            inner.append(node.args[1])
        elif node.op is ops.PRODUCT:
            inner += [base for base, power in node.factored()[1] if power < 0]
    factors = (factor for node in in_order(inner) if node.op is ops.PRODUCT for factor in node.factored()[1])
    found += [base for base, power in factors if power > 0 and power % 2 == 0]
    still = {equation.graph.zero}
    return [centre for centre in dict.fromkeys(found) if {equation.L(centre), equation.variance_rate(centre)} != still]


def slope_by(equation: Equation, value: Node, other: Node) -> Node:
    """How something else changes with the value, as the noise moves that."""
    graph = equation.graph
    together = graph.add(graph.mul(b, equation.G[j](other)) for j, b in equation.loadings(value).items())
    return together if together is graph.zero else graph.mul(together, graph.power(equation.variance_rate(value), -1))


def range_of(node: Node) -> tuple[float, float]:
    """What its formula allows for any state, as far as that is plain to see."""
    if not node.support:
        return (float(constant_value(node)),) * 2
    if node.op in (ops.SIN, ops.COS):
        return -1, 1
    if node.op is ops.SUM:
        lows, highs = zip(*map(range_of, node.args), strict=True)
        return sum(lows), sum(highs)
    if node.op is not ops.PRODUCT:
        return 0 if node.op is ops.ABS else -math.inf, math.inf
    coefficient, factors = node.factored()
    if len(factors) == 1 and factors[0][1] == 1:
        ends = range_of(factors[0][0])
    elif all(power > 0 and (power % 2 != 1 or base.op is ops.ABS) for base, power in factors):
        ends = 0, math.inf
    else:
        ends = -math.inf, math.inf
    low, high = sorted(float(coefficient) * end for end in ends)
    return low, high


def _largest(equation: Equation, values: list[Node]) -> Node:
    graph = equation.graph
    sizes = dict.fromkeys(graph.call(ops.ABS, value) for value in values if value is not graph.zero)
    return graph.joined(ops.MAX, list(sizes) or [graph.zero])


def _upstream(equation: Equation, value: Node) -> list[int]:
    """The states that it reads, those that their drifts read, and so on."""
    found, new = set[int](), set(equation.graph.states_in(value))
    while new:
        found |= new
        new = set(equation.graph.states_in(*(equation.a[i] for i in new))) - found
    return sorted(found)
