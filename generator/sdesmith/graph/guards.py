"""Drops the branch with which a model steps around 0/0, as in where(abs(u) < 1e-6, 1, u/expm1(u)).

The smooth function needs none, and the branch would make its derivatives 0. One that means something else stays.
"""

from typing import NamedTuple

import gmpy2
from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .smooth import smooth_of
from .values import constant_value
from .variables import Level
from .zeros import Near, Pivot, built

_WIDEST = mpq(1, 1000)  # window, in the function's own argument
_AGREEMENT = 1e-6  # of the branch with the limit, which people write out in decimals


class Window(NamedTuple):
    """A condition that holds just where |value| < width, or just where it is not."""

    value: Node
    width: Node
    inside: bool = True


def without_guard(graph: Graph, condition: Node, a: Node, b: Node) -> Node | None:
    """What to put for `a if condition else b`, if that only guards a removable singularity."""
    window = _window(graph, condition)
    if window is None or window.width.level is Level.STATE:
        return None
    patch, formula = (a, b) if window.inside else (b, a)
    if not any(map(smooth_of, in_order([formula], lambda node: bool(node.support & window.value.support)))):
        return None
    formula = _outside(graph, formula, window)
    zeros = [base for base, exponent in window.value.factored()[1] if exponent > 0 and base.level]
    top = max((base.level for base in zeros), default=None)
    scales = [_scale(graph, base, window.value, patch, formula) for base in zeros if base.level is top]
    if not scales or scales[0] is None or None in scales:
        return None
    if any(_agree(graph, Pivot(graph, base), patch, formula) is False for base in zeros if base.level is not top):
        return None
    wide = graph.call(ops.LESS, graph.number(_WIDEST), graph.call(ops.ABS, graph.mul(window.width, scales[0])))
    inside = condition if window.inside else graph.call(ops.NOT, condition)
    return graph.select(graph.call(ops.AND, inside, wide), patch, formula)


def _window(graph: Graph, condition: Node) -> Window | None:
    op, args = condition.op, condition.args
    if op is ops.NOT:
        window = _window(graph, args[0])
        return window and window._replace(inside=not window.inside)
    if op is ops.EQUAL:
        return Window(graph.sub(*args), graph.zero)
    if op in (ops.LESS, ops.LESS_EQUAL):
        for (size, width), inside in ((args, True), (args[::-1], False)):
            coefficient, factors = size.factored()
            if size.op is ops.ABS:
                return Window(size.args[0], width, inside)
            if coefficient > 0 and factors and all(e == 2 for _, e in factors) and width.op is ops.NUMBER:
                root = graph.power(graph.number(abs(width.data) / coefficient), mpq(1, 2))
                return Window(graph.mul(*(base for base, _ in factors)), root, inside)
    if op in (ops.AND, ops.OR) and all(arg.op in (ops.LESS, ops.LESS_EQUAL) for arg in args):
        for (low, value), (same, high) in ((args[0].args, args[1].args), (args[1].args, args[0].args)):
            if value is same and value.level > max(low.level, high.level):
                middle, width = graph.scaled("1/2", graph.add([low, high])), graph.scaled("1/2", graph.sub(high, low))
                return Window(graph.sub(value, middle), width, op is ops.AND)
    return None


def _outside(graph: Graph, formula: Node, window: Window) -> Node:
    """Without the inner guards on the same window, which keep NumPy from dividing by zero."""
    done: dict[Node, Node] = {}
    for node in in_order([formula], lambda node: node.branched):
        args = [done.get(arg, arg) for arg in node.args]
        inner = _window(graph, node.args[0]) if node.op is ops.SELECT else None
        same = inner is not None and inner[:2] == window[:2]
        done[node] = args[2 if inner and inner.inside else 1] if same else graph.rebuilt(node, args)
    return done.get(formula, formula)


def _scale(graph: Graph, zero: Node, value: Node, patch: Node, formula: Node) -> Node | None:
    """The size of a smooth function's argument in units of `value`, if the patch is the limit where `zero` is 0."""
    smooth = [node for node in in_order([formula], lambda node: bool(node.support & zero.support)) if smooth_of(node)]
    for function in smooth:
        near = Near(Pivot(graph, zero))
        near.expanded(function)
        if near.scale is not None and _agree(graph, near.pivot, patch, formula):
            return graph.mul(built(graph, [(near.scale.monomial, near.scale.coefficient)]), graph.power(value, -1))
        if _is_exponential_of(graph, zero, function) and _agree(graph, _pivot_in(graph, function), patch, formula):
            return graph.mul(zero, graph.power(value, -1))
    return None


def _is_exponential_of(graph: Graph, zero: Node, function: Node) -> bool:
    """Whether it is ±(eᵘ − 1): a guard on the denominator itself, which has no other zero."""
    exponential = graph.sub(graph.call(ops.EXP, *function.args), graph.one)
    return zero in (graph.call(ops.EXPM1, *function.args), *(base for base, _ in exponential.factored()[1]))


def _pivot_in(graph: Graph, function: Node) -> Pivot:
    bases = [base for base, exponent in function.args[0].factored()[1] if exponent > 0]
    return Pivot(graph, max(bases, key=lambda base: base.level, default=function.args[0]))


def _agree(graph: Graph, pivot: Pivot, patch: Node, formula: Node) -> bool | None:
    """Whether the two are equal where the pivot is 0. None if one has no value there."""
    done = {
        atom: built(graph, [(monomial, c) for monomial, c in terms.items() if pivot.node not in dict(monomial)])
        for atom, terms in pivot.replaced.items()
    }
    for node in in_order([patch, formula], lambda node: node not in done):
        value = graph.rebuilt(node, [done[arg] for arg in node.args]) if node.args else node
        done[node] = value if value.level or value.op.gives is ops.Type.CONDITION else as_number(graph, value)
    limit, given = done[formula], done[patch]
    if any(node is graph.nan for node in in_order([limit, given])):
        return None
    ratio = graph.mul(given, graph.power(limit, -1))
    return limit.fingerprint == given.fingerprint or (ratio.op is ops.NUMBER and abs(ratio.data - 1) < _AGREEMENT)


def as_number(graph: Graph, constant: Node) -> Node:
    """So that exp(0) is 1, and a limit of 1/3 is just that."""
    if constant.op is ops.NUMBER:
        return constant
    value = constant_value(constant)
    return graph.number(gmpy2.f2q(value, -60) if value else 0) if gmpy2.is_finite(value) else graph.nan
