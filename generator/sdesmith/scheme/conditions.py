"""Takes the condition of an event apart, into gaps that the engine can follow to 0 and parts that stand still."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, NoReturn

import sympy as sp

from .. import operations as ops
from ..errors import ModelError
from ..graph import Node, Role, in_order
from ..graph.rewriting import substituted
from .equation import Equation

_MOST_KINKS = 2  # in one sum, that are taken apart. Each doubles its edges.
_JUMPS = (ops.SELECT, ops.SIGN, ops.FLOOR, ops.MOD, ops.named("atan2"))


class Edge(NamedTuple):
    """A comparison that moves. It holds where its gap is above 0, and at 0 unless it is strict."""

    gap: Node
    is_strict: bool


class Joint(NamedTuple):
    op: ops.Operation  # AND or OR
    parts: tuple["Condition", ...]


Condition = Edge | Joint | Node  # A node changes only at an event, or at a switch in time. Nothing is negated.


def parts_of(condition: Condition) -> Iterator[Edge | Node]:
    if isinstance(condition, Joint):
        for part in condition.parts:
            yield from parts_of(part)
    else:
        yield condition


class Conditions:
    def __init__(self, equation: Equation) -> None:
        self.equation, self.graph = equation, equation.graph
        self.moving = [i for i, row in enumerate(equation.rows) if row or equation.a[i] is not self.graph.zero]
        self._moving_support = sum(equation.x[i].support for i in self.moving)

    @cached_property
    def of(self) -> dict[str, Condition]:
        """By event, for those that have one."""
        events = self.equation.sde.events.items()
        return {name: self._taken_apart(self._read(e.when), False, name) for name, e in events if e.when is not None}

    @cached_property
    def extremes(self) -> dict[str, Node]:
        """By track, for the maxima and minima: what each follows."""
        tracks = self.equation.sde.track.items()
        followed = {name: self.equation.read(track.of) for name, track in tracks if track.is_extreme}
        for name, value in followed.items():
            if jump := self._jump_in(value):
                raise ModelError(
                    f"track.{name}: it jumps as the state moves, by {jump}, and no bridge can follow that. Track a "
                    "continuous expression, and transform the result. To learn whether a level was reached, compare "
                    "max(x) with it, or use an event."
                )
        return followed

    def value(self, condition: Condition, of_edge: Callable[[Edge], Node]) -> Node:
        if isinstance(condition, Joint):
            return self.graph.joined(condition.op, [self.value(part, of_edge) for part in condition.parts])
        return of_edge(condition) if isinstance(condition, Edge) else condition

    def matters(self, edge: Edge, condition: Condition) -> Node:
        """Whether the parts that stand still let this edge decide anything."""
        graph = self.graph
        if not isinstance(condition, Joint) or edge not in parts_of(condition):
            return graph.true if condition == edge else graph.false
        within = graph.joined(ops.OR, [self.matters(edge, part) for part in condition.parts])
        return graph.call(ops.AND, within, self.value(condition, lambda _: graph.true))

    def moves(self, node: Node) -> bool:
        return bool(node.support & self._moving_support)

    def is_steady(self, gap: Node) -> bool:
        """Whether it changes at a fixed speed between events and switches, so that its zero is known beforehand."""
        equation, graph, slope = self.equation, self.graph, self.equation.L(gap)
        if self.moves(slope) or equation.variance_rate(gap) is not graph.zero or equation.L(slope) is not graph.zero:
            return False
        kinks = (node for node in in_order([gap, slope]) if node.op.kink)
        return not any(self._changes(node) and graph.depends_on(node, Role.STATE) for node in kinks)

    def _changes(self, node: Node) -> bool:
        return self.moves(node) or self.graph.depends_on(node, Role.TIME)

    def _read(self, when: sp.Basic) -> Node:
        """Inside a step, an extreme is the greater or the lesser of its value so far and what it follows."""
        equation, live = self.equation, dict[Node, Node]()
        for name, track in equation.sde.track.items():
            if track.is_extreme:
                so_far = equation.read(sp.Symbol(name))
                (now,) = substituted(self.graph, [equation.read(track.of)], live)
                live[so_far] = self.graph.call(ops.named(track.summary), so_far, now)
        return substituted(self.graph, [equation.read(when)], live)[0]

    def _taken_apart(self, node: Node, is_negated: bool, event: str) -> Condition:
        graph = self.graph
        if not self._changes(node):
            return graph.call(ops.NOT, node) if is_negated else node
        if node.op is ops.NOT:
            return self._taken_apart(node.args[0], not is_negated, event)
        if node.op in (ops.AND, ops.OR):
            op = ops.AND if (node.op is ops.AND) != is_negated else ops.OR
            return Joint(op, tuple(self._taken_apart(arg, is_negated, event) for arg in node.args))
        is_of_time = not graph.depends_on(node, Role.STATE)
        if node.op is ops.EQUAL:
            if is_of_time and not any(part.op in _JUMPS for part in in_order(node.args)):
                _refuse(event, "== on time holds for no length of time.", "Give the times under `at`.")
            if not is_of_time:
                _refuse(event, "it compares a value that moves with == or !=.", "Write >= or <=, for its side.")
        else:
            low, high = node.args[::-1] if is_negated else node.args
            gap = graph.sub(high, low)
            if not is_of_time or (self.is_steady(gap) and not gap.branched):
                return self._of_gap(gap, (node.op is ops.LESS) != is_negated, event)
        return graph.call(ops.NOT, node) if is_negated else node

    def _of_gap(self, gap: Node, is_strict: bool, event: str) -> Condition:
        """An abs, a min or a max in a sum stands for two comparisons, each with a bridge of its own."""
        graph = self.graph
        if not self._changes(gap) or any(node.op is ops.INFINITY for node in in_order([gap], _is_algebra)):
            return graph.call(ops.LESS if is_strict else ops.LESS_EQUAL, graph.zero, gap)
        terms = list(self._terms(graph.one, gap))
        kinks = [term for term in terms if term[1].op in (ops.ABS, ops.MIN, ops.MAX) and self.moves(term[1])]
        if not 0 < len(kinks) <= _MOST_KINKS:
            if jump := self._jump_in(gap):
                _refuse(
                    event,
                    f"a side jumps as the state moves, by {jump}, and no bridge can follow that.",
                    "Compare continuous expressions, and join the cases with `and` and `or`. For a phase, write "
                    "when = 'theta >= 2*pi' and set = { theta = 'theta - 2*pi' }.",
                )
            return Edge(gap, is_strict)
        factor, kink = kinks[0]
        rest = [graph.mul(*term) for term in terms if term is not kinks[0]]
        branches = (*kink.args, graph.scaled(-1, kink.args[0]))[:2]
        parts = tuple(self._of_gap(graph.add([*rest, graph.mul(factor, b)]), is_strict, event) for b in branches)
        either = graph.call(ops.LESS_EQUAL, *((factor, graph.zero) if kink.op is ops.MIN else (graph.zero, factor)))
        if either.op is ops.TRUTH:
            return Joint(ops.OR if either is graph.true else ops.AND, parts)
        return Joint(ops.OR, (Joint(ops.AND, (either, Joint(ops.OR, parts))), Joint(ops.AND, parts)))

    def _terms(self, factor: Node, node: Node) -> Iterator[tuple[Node, Node]]:
        """factor·node as a sum of products, each of what stands still and of what changes."""
        graph, (coefficient, factors) = self.graph, node.factored()
        core = graph.product(graph.one.data, [f for f in factors if self._changes(f[0])])
        factor = graph.product(coefficient, [(factor, 1), *(f for f in factors if not self._changes(f[0]))])
        if core.op is ops.SUM:
            for arg in core.args:
                yield from self._terms(factor, arg)
        else:
            yield factor, core

    def _jump_in(self, value: Node) -> str | None:
        """The name of an operation by which it jumps as the state moves."""
        for node in in_order([value]):
            deciding = node.args[:1] if node.op is ops.SELECT else node.args
            reads_state = any(self.graph.depends_on(arg, Role.STATE) for arg in deciding)
            if node.op in _JUMPS and reads_state and any(map(self._changes, deciding)):
                return str(node.op.kink or node.op)
        return None


def _is_algebra(node: Node) -> bool:
    return node.op in (ops.SUM, ops.PRODUCT, ops.INFINITY)


def _refuse(event: str, cause: str, remedy: str) -> NoReturn:
    raise ModelError(f"events.{event}.when: {cause} {remedy}")
