"""An array model as an equation for one unit. Each of its states and noises is a whole array."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import sympy as sp
from gmpy2 import mpq

from ... import operations as ops
from ...data.inputs import CORRELATION, FACTOR, MATRIX, Input
from ...graph import STEP, TIME, Chain, Derivative, Node, Role, Variable
from ...graph.arrays import HOLE, ArrayOperation, Places, Task
from ...graph.rewriting import substituted
from ...model.structured import StructuredSDE
from ..equation import Equation
from .covariation import Covariation, array_operations
from .reading import Reading


class ArrayEquation(Equation):
    """A noise here is a named one, or what array operations make of those, as L @ dW. So they may be correlated.

    G_j holds only for expressions that go element by element. L holds for all.
    """

    def __init__(self, sde: StructuredSDE) -> None:
        self.sde, self.system = sde, sde.system
        self.reading = read = Reading(self.system, self.system.book)
        self.graph, self.arrays, self.read, self.x = read.graph, read.arrays, read, read.x  # type: ignore[assignment]
        self.t, self.dt, self._chain = self.graph.variable(TIME), self.graph.variable(STEP), Chain(self.graph)
        self.safeguards, self.factor, self.basis = set(), None, self
        components = self.system.components
        self.declared_drift = [read(component.drift) for component in components]
        self.noise_symbols = list(dict.fromkeys(noise for component in components for noise in component.diffusion))
        self.noises = {j: read(symbol) for j, symbol in enumerate(self.noise_symbols, 1)}
        numbers = {symbol: j for j, symbol in enumerate(self.noise_symbols, 1)}
        self._set_rows([{numbers[noise]: read(b) for noise, b in each.diffusion.items()} for each in components])
        self.state_support = sum(x.support for x in self.x)

        processes = {node: np.arange(sde.m)[self.system.noises.span(name)] for name, node in read.noises.items()}
        kicks = {x: [(b, self.noises[j]) for j, b in row.items()] for x, row in zip(self.x, self.rows, strict=True)}
        self.is_correlated = self.system.correlation is not None
        entries = self._correlation_entries if self.is_correlated else None
        self.covariation = Covariation(self.arrays, self._chain, processes, kicks, entries)
        self.covariance = lambda j, k: self.covariation(self.noises[j], self.noises[k])

    @property
    def _correlation(self) -> Input:
        given = self.system.correlation
        return Input(given if isinstance(given, str) else CORRELATION, MATRIX)

    def _correlation_entries(self, rows: Places, columns: Places) -> Node:
        places = np.where((rows == HOLE) | (columns == HOLE), HOLE, rows * self.sde.m + columns)
        return self.arrays.entries(self.reading.parameter(self._correlation), places)

    def normal(self, noise: int, mode: int = 0) -> Node:
        """A normal's key has the name of a noise; or None, for all m."""
        arrays, m, raw = self.arrays, self.sde.m, {}
        for name, node in self.reading.noises.items():
            if self.is_correlated:
                factor = self.reading.parameter(self._correlation._replace(view=FACTOR))
                mixed = arrays.multiplied([factor], arrays.variable(Variable(Role.NORMAL, (None, mode)), m), m, m, 1)
                raw[node] = arrays.taken(mixed, np.arange(m)[self.system.noises.span(name)], m)
            else:
                raw[node] = arrays.variable(Variable(Role.NORMAL, (name, mode)), arrays.size(node))
        return substituted(self.graph, [self.noises[noise]], raw)[0]

    def is_coupled(self, *values: Node) -> bool:
        """Whether an element of one of them depends on other elements of the states."""
        return bool(array_operations(values, self.state_support))

    def generator(self, leaves: dict[Node, Node], share: Node) -> Derivative:
        """The derivative along these changes of the variables, plus a share of Itô's second-order term."""

        def covariance(a: Node, b: Node) -> Node:
            return self.graph.mul(share, self.covariation.of_leaves(a, b))

        return Derivative(self._chain, leaves, self.covariation.directions, covariance)

    @cached_property
    def L(self) -> Derivative:
        return self.generator({self.t: self.graph.one, **dict(zip(self.x, self.a, strict=True))}, self.graph.one)

    def variance_rate(self, node: Node) -> Node:
        return self.covariation(node, node)

    def by(self, name: str) -> Derivative:
        return Derivative(self._chain, {self.reading(sp.Symbol(name)): self.graph.one})

    def argument(self, state: int) -> Node:
        return self.arrays.variable(Variable(Role.ARGUMENT, ("state", state)), self.arrays.size(self.x[state]))

    def largest(self, values: Iterable[Node]) -> Node:
        sizes = {value: self.arrays.size(value) for value in values}
        return super().largest(self.arrays.greatest(value, 1, n) if n > 1 else value for value, n in sizes.items())

    def anywhere(self, conditions: Iterable[Node]) -> Node:
        graph, by_size = self.graph, dict[int, list[Node]]()
        for condition in conditions:
            by_size.setdefault(self.arrays.size(condition), []).append(condition)
        found = by_size.pop(1, [])
        for size, group in by_size.items():
            count = graph.select(graph.joined(ops.OR, group), graph.one, graph.zero)
            found.append(graph.call(ops.LESS, graph.zero, self.arrays.greatest(count, 1, size, is_flat=True)))
        return super().anywhere(found)

    def everywhere(self, conditions: Iterable[Node]) -> Node:
        graph = self.graph
        return graph.call(ops.NOT, self.anywhere(graph.call(ops.NOT, condition) for condition in conditions))

    def passed_through(self, node: Node, doubt: Node) -> Node:
        """Doubts have no sign, and the entries of a matrix do. So in a product they add as independent errors."""
        graph = self.graph
        assert isinstance(node.op, ArrayOperation)
        if node.op.task is not Task.PRODUCT:
            return graph.call(node.op, *node.args[:-1], doubt)
        return graph.power(self.arrays.weighted(node, node, graph.power(doubt, 2)), mpq(1, 2))
