"""Where a drift jumps, or has an infinite slope, and how an implicit stage reads it there."""

from collections.abc import Callable, Sequence

from .. import operations as ops
from ..graph import Graph, Level, Node, Role, in_order
from ..graph.rewriting import substituted
from .equation import Equation
from .roots import least_signs, root_bases, zeros_of

_STEPWISE = (ops.LESS, ops.LESS_EQUAL, ops.EQUAL, ops.SIGN, ops.FLOOR)


def drift_at_time(equation: Equation, time: Node) -> list[Node]:
    """The drift at a time within the step from t, or at one of its ends.

    Steps are split at switches, so an end may lie on one, or a hair beyond it. What jumps with time is therefore
    continued from the middle of the step.
    """
    graph, t = equation.graph, equation.t
    middle, slope = graph.add([t, graph.scaled("1/2", equation.dt)]), equation.by(equation.sde.time)

    def midway(node: Node) -> Node:
        return substituted(graph, [node], {t: middle})[0]

    def read(node: Node, args: list[Node]) -> Node:
        if node is t:
            return time
        if not graph.depends_on(node, Role.STATE):
            if node.op in _STEPWISE:
                return midway(node)
            if _wraps(node):
                return graph.add([midway(node), graph.mul(midway(slope(node)), graph.sub(time, middle))])
            if node.op in (ops.SELECT, ops.GUARD):  # a branch may be undefined beyond its switch
                value = graph.rebuilt(node, args)
                return graph.select(graph.call(ops.FINITE, value), value, midway(node))
        return graph.rebuilt(node, args)

    return _rewritten(graph, equation.a, Role.TIME, read)


def _wraps(node: Node) -> bool:
    is_sawtooth = node.op is ops.named("atan") and any(part.op is ops.named("tan") for part in in_order(node.args))
    return is_sawtooth or node.op in (ops.MOD, ops.named("atan2"))


def held(graph: Graph, drift: Sequence[Node], at: dict[Node, Node]) -> list[Node]:
    """The drift, with its jumps and its roots read at another point. What is left has a finite slope."""
    nodes = in_order(drift)
    least, seams = least_signs(nodes), {node.args[0] for node in nodes if node.op is ops.SEAM}

    def there(node: Node) -> Node:
        return substituted(graph, [node], at)[0]

    def read(node: Node, args: list[Node]) -> Node:
        if not args:
            return node
        if node.op in _STEPWISE and node not in seams:
            return there(node)
        if node.op is ops.MOD:
            return graph.add([there(node), graph.sub(args[0], there(node.args[0]))])
        if node.op is ops.POW and least[node.args[0]] < 1:
            is_root = graph.call(ops.LESS, graph.call(ops.ABS, there(node.args[1])), graph.one)
            return graph.select(is_root, there(node), graph.rebuilt(node, args))
        if node.op is ops.PRODUCT:
            factors = zip(node.factored()[1], args, strict=True)
            args = [there(base) if 0 < power < 1 and least[base] < 1 else arg for (base, power), arg in factors]
        return graph.rebuilt(node, args)

    return _rewritten(graph, drift, Role.STATE, read)


def barriers(graph: Graph, drift: Sequence[Node]) -> list[Node]:
    """What is zero at a pole of the drift, or at the edge of its domain."""
    bases: list[Node] = []
    for node in in_order(drift, lambda node: node.level is Level.STATE and node.op is not ops.SEAM):
        if node.op is ops.RATIO:
            bases.append(node.args[1])
        elif node.op in (ops.POW, ops.LOG, ops.LOG2, ops.LOG10, ops.LOG_BASE):
            bases.append(node.args[0])
        elif node.op is ops.LOG1P:
            bases.append(graph.add([node.args[0], graph.one]))
        else:
            bases += [base for base, power in node.factored()[1] if power < 0 or power % 1]
    zeros = list(dict.fromkeys(zero for base in dict.fromkeys(bases) for zero in zeros_of(graph, base)))
    least = least_signs(in_order(zeros))
    return [zero for zero in zeros if least[zero] < 0 and graph.depends_on(zero, Role.STATE)]


def confining_states(graph: Graph, drift: Sequence[Node]) -> set[int]:
    """Those that can take the drift out of its domain."""
    bases = list(root_bases(drift))
    least = least_signs(in_order(bases))
    return set(graph.states_in(*(base for base in bases if least[base] < 0)))


def _rewritten(graph: Graph, roots: Sequence[Node], role: Role, read: Callable[[Node, list[Node]], Node]) -> list[Node]:
    """`read` takes each node that depends on the role, and what has become of its arguments."""
    done: dict[Node, Node] = {}
    for node in in_order(roots, lambda node: graph.depends_on(node, role)):
        done[node] = read(node, [done.get(arg, arg) for arg in node.args])
    return [done.get(root, root) for root in roots]
