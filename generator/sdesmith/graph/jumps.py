"""Finds where expressions jump as some variables move. A derivative along a path cannot see that.

A comparison or a sign is harmless if the values on both sides of it meet, as those of where(x > 0, x, 0) do. That is
proved by putting the surface's own equation into their difference. What cannot be proved counts as a jump.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

from gmpy2 import mpq

from .. import operations as ops
from ..lookups import orders_of
from .arrays import ArrayOperation
from .graph import Graph
from .guards import as_number
from .nodes import Node, in_order
from .variables import Level

_WRAPS = (ops.FLOOR, ops.MOD, ops.named("atan2"))
_KINKS, (_ATAN, _LOG, _EXP) = (ops.ABS, ops.MAX, ops.MIN), map(ops.named, ("atan", "log", "exp"))
_GENTLE = (ops.VARIABLE, ops.SUM, ops.PRODUCT, ops.POW, _LOG, _EXP, *map(ops.named, ("sin", "cos")))
_IN_WORDS = {ops.PRODUCT: "a quotient", _ATAN: "atan of a quotient"}
_HOLDS = {ops.LESS: (-1,), ops.LESS_EQUAL: (-1, 0), ops.EQUAL: (0,)}  # on these sides of a − b = 0


def first_jump(graph: Graph, roots: Sequence[Node], matters: Callable[[Node], bool]) -> Node | None:
    """The node at fault. `matters` is asked of each, and of all that holds one."""
    nodes = in_order(roots, matters)
    seams = {node.args[0] for node in nodes if node.op is ops.SEAM}
    kinks = [node for node in nodes if node.op in _KINKS]
    for node in nodes:
        if node.op in _WRAPS or any(orders_of(node.op) or ()) or _divides_into_a_jump(graph, node, kinks, matters):
            return node
    surfaces: dict[Node, dict[Node, int]] = {}  # the nodes that turn on each, and which way
    for node in nodes:
        if (node.op in _HOLDS or node.op is ops.SIGN) and node not in seams:
            coefficient, factors = (node.args[0] if node.op is ops.SIGN else _gap(graph, *node.args)).factored()
            surfaces.setdefault(graph.product(mpq(1), factors), {})[node] = 1 if coefficient > 0 else -1
    # Only one element of an array is on the surface, so the values have to meet before elements are mixed.
    ends = [*roots, *(node.args[-1] for node in nodes if isinstance(node.op, ArrayOperation))]
    for surface, turning in surfaces.items():
        below, *others = (_replaced(graph, ends, _on_side(graph, turning, side)) for side in (-1, 0, 1))
        gaps = {graph.sub(a, b) for other in others for a, b in zip(below, other, strict=True) if a is not b}
        if not all(_vanishes(graph, gap, surface) for gap in gaps):
            return next(iter(turning))
    return None


def may_be_steep(roots: Sequence[Node]) -> bool:
    """Whether some values of the parameters could make a step of it. One kink among powers, exp and log cannot."""
    nodes = in_order(roots, lambda node: node.level is Level.STATE)
    others = [node for node in nodes if node.op not in _GENTLE]
    has_quotient = any(
        e < 0 and base.op is ops.SUM and base.level is Level.STATE for node in nodes for base, e in node.factored()[1]
    )
    return has_quotient or len(others) > 1 or any(node.op not in _KINKS for node in others)


def in_words(jump: Node) -> str:
    if orders_of(jump.op):
        return "the slope of a table"
    return "a comparison" if jump.op in _HOLDS else _IN_WORDS.get(jump.op, jump.op.name)


def _gap(graph: Graph, a: Node, b: Node) -> Node:
    """It has the sign of a − b."""
    if a.op is b.op and a.op in (_LOG, _EXP):
        return _gap(graph, a.args[0], b.args[0])
    for sign, one, other in ((1, a, b), (-1, b, a)):
        if one.op is _LOG and other is graph.zero:
            return graph.scaled(sign, graph.sub(one.args[0], graph.one))
    return graph.sub(a, b)


def _divides_into_a_jump(graph: Graph, node: Node, kinks: Sequence[Node], matters: Callable[[Node], bool]) -> bool:
    """As atan(1/u) does, or a quotient whose pole lies on its own kink, such as abs(u)/u."""
    if node.op is _ATAN:
        return any(e < 0 and e % 2 == 1 and matters(base) for base, e in node.args[0].factored()[1])
    for base in (base for base, exponent in node.factored()[1] if exponent < 0 and kinks and matters(base)):
        for kink in (kink for kink in kinks if kink.support & base.support):
            surface = kink.args[0] if kink.op is ops.ABS else graph.sub(*kink.args)
            if _vanishes(graph, base, surface) and kink in in_order([node]):
                return True
    return False


def _on_side(graph: Graph, turning: Mapping[Node, int], side: int) -> dict[Node, Node]:
    def value(node: Node, sign: int) -> Node:
        if node.op is ops.SIGN:
            return graph.number(sign)
        return graph.true if sign in _HOLDS[node.op] else graph.false

    return {node: value(node, side * way) for node, way in turning.items()}


def _vanishes(graph: Graph, value: Node, surface: Node) -> bool:
    """Wherever `surface` is 0."""
    factors = surface.factored()[1]
    return value is graph.zero or (
        bool(factors)
        and all(exponent > 0 for _, exponent in factors)
        and all(any(_ways_to_vanish(graph, value, base)) for base, _ in factors)
    )


def _ways_to_vanish(graph: Graph, value: Node, zero: Node) -> Iterator[bool]:
    """By solving zero = 0 for each of its terms in turn."""
    solved = {zero: graph.zero}
    for term in zero.args if zero.op is ops.SUM else ():
        factor, core = graph.split(term)
        if core.level is Level.STATE:
            rest = graph.add(other for other in zero.args if other is not term)
            solved[core] = graph.scaled(-1, graph.mul(rest, graph.power(factor, -1)))
            for base in (base for base, exponent in core.factored()[1] if exponent == 1 and base is not core):
                solved[base] = graph.mul(graph.mul(solved[core], base), graph.power(core, -1))
    for unknown, solution in solved.items():
        (there,) = _replaced(graph, [value], {unknown: solution})
        if there is not graph.zero and unknown.op is ops.ABS:
            branches = (graph.sub(unknown.args[0], graph.scaled(sign, solution)) for sign in (1, -1))
            yield all(_vanishes(graph, there, branch) for branch in branches)
        else:
            yield there is graph.zero


def _replaced(graph: Graph, roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """With constants worked out. It does not look into operations on arrays."""
    support, done = 0, dict(values)
    for node in values:
        support |= node.support
    for node in in_order(roots, lambda node: bool(node.support & support) and not isinstance(node.op, ArrayOperation)):
        args = [done.get(arg, arg) for arg in node.args]
        if node not in done and tuple(args) != node.args:
            done[node] = _worked_out(graph, node, args)
    return [done.get(root, root) for root in roots]


def _worked_out(graph: Graph, node: Node, args: Sequence[Node]) -> Node:
    if node.op is ops.PRODUCT and any(
        a is graph.zero and e < 0 for a, e in zip(args, node.data.exponents, strict=True)
    ):
        return graph.nan
    if node.op is ops.POW and args[0] is graph.zero:
        return graph.zero
    value = graph.rebuilt(node, args)
    return value if value.level or value.op.gives is ops.Type.CONDITION else as_number(graph, value)
