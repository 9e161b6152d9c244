"""Bounds and roots in an array model. Each unit takes the step that a scalar model would take near them, with what it
reads from other units held at its value at the step's start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ... import operations as ops
from ...graph import STEP, TIME, Node, Role, Variable
from ...graph.rewriting import transplanted
from ...model import SDE
from ...model.arrays.book import Named
from ..doubts import doubts
from ..expansion import expand
from ..fallback import fallback
from ..options import Options
from .covariation import NotLoopableError
from .equation import ArrayEquation


class Guard(NamedTuple):
    """The conditions have the size of the largest state, or are scalars. The lists go by state."""

    at_risk: Node
    mended: Sequence[Node]
    replaced: Node
    overflowed: Node
    near: Sequence[Node]
    strain: Sequence[Node]
    doubts: dict[str, list[Node]]  # the outputs of that routine, for what a unit sees by itself


class Unit:
    def __init__(self, equation: ArrayEquation, options: Options) -> None:
        system, self._equation = equation.system, equation
        book, components = system.book, system.components
        rows = [
            tuple(each.diffusion.get(j, sp.S.Zero) for j in equation.noise_symbols) or (sp.S.Zero,)
            for each in components
        ]
        bounds = {name: (*pair, *system.stored["bounds"][name][2:]) for name, pair in system.intervals.items()}
        roots = [*(each.drift for each in components), *(b for row in rows for b in row)]
        roots += [side for pair in system.intervals.values() for side in pair]
        met = {symbol for root in roots for symbol in root.free_symbols}
        define = {}
        for symbol, operation in reversed(book.operations.items()):
            if symbol in met and isinstance(operation, Named):
                define[symbol.name], met = operation.operand, met - {symbol} | operation.operand.free_symbols
        self._held = sorted(met - {each.symbol for each in components} - {sp.Symbol(equation.sde.time)}, key=str)
        sde = SDE.of_parts(
            state=[each.symbol.name for each in components],
            params=[symbol.name for symbol in self._held],
            time=equation.sde.time,
            calculus=equation.sde.calculus,
            define=dict(reversed(define.items())),
            drift=[each.drift for each in components],
            diffusion=rows,
            bounds=bounds,
        )
        self.expansion = expand(sde, options.order, options.kind)
        graph = self.expansion.equation.graph
        terms: list[list[Node]] = [[x] for x in self.expansion.equation.x]
        for group in self.expansion.merged:
            terms[group.component].append(group.value)
        reads = [graph.add(graph.call(ops.ABS, term) for term in each) for each in terms]
        self.fallback = fallback(self.expansion, reads, states=equation.sde.n)

    def guard(self, own: Sequence[Node], shortened: Node) -> Guard | None:
        """`shortened` is the step's. It counts as a replacement."""
        graph, found = self._equation.graph, self._own_guard(own)
        if shortened is graph.false:
            return found
        no, count = graph.false, len(own)
        found = found or Guard(no, own, no, no, [no] * count, [graph.zero] * count, {})
        at_risk, replaced, *near = (
            graph.call(ops.OR, c, shortened) for c in (found.at_risk, found.replaced, *found.near)
        )
        return found._replace(at_risk=at_risk, replaced=replaced, near=near)

    def _own_guard(self, own: Sequence[Node]) -> Guard | None:
        equation, unit, found = self._equation, self.expansion.equation, self.fallback
        if found is None:
            return None
        size = equation.arrays.size
        if len({size(x) for x in equation.x} - {1}) > 1:
            raise NotLoopableError("it has bounds or roots, and arrays of states of different sizes")
        pairs = [(j, k) for j in equation.noises for k in equation.noises]
        if any(equation.covariation(equation.noises[j], equation.noises[k]).data != int(j == k) for j, k in pairs):
            raise NotLoopableError("it has bounds or roots, and a unit's noises are correlated or are sums of others")
        mend, strain, rough = found.mend.outputs, found.strain.outputs, doubts(unit, found.bounds.of.values(), False)
        at_risk = found.at_risk([unit.argument(i) for i in range(len(own))])
        ends = [equation.argument(i) for i in range(len(own))]
        at_risk, replaced, overflowed = self._lifted([at_risk, *mend["replaced"], *mend["overflowed"]], own)
        mended, near, strained = (self._lifted(each, own) for each in (mend["y"], strain["near"], strain["strain"]))
        doubted = {name: self._lifted(nodes, ends) for name, nodes in rough.outputs.items()} if rough else {}
        if any(size(v) > size(x) for each in (mended, near, strained) for v, x in zip(each, equation.x, strict=True)):
            raise NotLoopableError("near a bound or a root, the step of a scalar would depend on every unit's")
        if doubted:
            by_state = zip(doubted["doubt"], equation.x, strict=True)
            doubted["doubt"] = [equation.largest([v]) if size(v) > size(x) else v for v, x in by_state]
        return Guard(at_risk, mended, replaced, overflowed, near, strained, doubted)

    def _lifted(self, roots: Sequence[Node], arguments: Sequence[Node]) -> list[Node]:
        equation = self._equation

        def meaning(variable: Variable) -> Node:
            role, key = variable
            if variable in (TIME, STEP):
                return equation.graph.variable(variable)
            if role is Role.PARAMETER:
                return equation.reading(self._held[key])
            return (
                equation.normal(*key) if role is Role.NORMAL else (equation.x if role is Role.STATE else arguments)[key]
            )

        return transplanted(equation.graph, roots, meaning)
