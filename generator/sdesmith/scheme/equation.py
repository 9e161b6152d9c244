"""The model in the graph, in Itô form with independent noises, and its differential operators."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from ..errors import ModelError
from ..graph import STEP, TIME, USUAL, Budget, Chain, Derivative, Graph, Importer, Level, Node, Role, Variable, in_order
from ..graph.values import array_values
from ..model import SDE
from ..model.reader import Rows
from .correlation import cholesky

_FEWEST_KEPT_APART = 5  # correlated noises. Fewer are mixed into the terms, which makes those dense, but few.


def model_variables(sde: SDE) -> dict[str, Variable]:
    """By their names in the model."""
    states = {name: Variable(Role.STATE, i) for i, name in enumerate(sde.state)}
    return states | {name: Variable(Role.PARAMETER, i) for i, name in enumerate(sde.params)} | {sde.time: TIME}


def model_symbols(sde: SDE) -> dict[Variable, sp.Symbol]:
    """The model's own symbol for each variable."""
    return {variable: sde.symbols[name] for name, variable in model_variables(sde).items()}


def importer_for(sde: SDE, graph: Graph) -> Importer:
    """Reads expressions in the model's names."""
    read = Importer(graph, {sp.Symbol(name): graph.variable(own) for name, own in model_variables(sde).items()})
    for name, value in sde.define.items():
        read.known[sp.Symbol(name)] = read(value)
    return read


class Equation:
    """dx = a dt + Σ B_j dW_j. Noises count from 1; a row of B holds only its nonzero entries.

    `basis` is the same equation in the noises that keep its terms sparse: the correlated ones, if there are many.
    """

    covariance: Callable[[int, int], Node] | None = None  # of two noises, unless they are independent
    factor: list[list[Node]] | None = None  # that makes those from the independent ones, as lower rows
    basis: "Equation"

    def __init__(self, sde: SDE, budget: Budget = USUAL) -> None:
        self.sde = sde = sde.scalars
        self.graph = graph = Graph(budget)
        self.read = read = importer_for(sde, graph)
        self.x = [read(sp.Symbol(name)) for name in sde.state]
        self.t = read(sp.Symbol(sde.time))
        self.dt = graph.variable(STEP)
        self._chain = Chain(graph)

        declared = [read(entry) for entry in sde.drift_entries]
        rows = [{j: read(b) for j, b in enumerate(row, 1) if b is not sp.S.Zero} for row in sde.diffusion_rows]
        self._refuse_undefined_constants(declared, rows)
        self.correlation_check = graph.zero  # NaN where the parameters give no valid correlation
        self.safeguards: set[Node] = set()  # selections that people need not see
        self.declared_drift, self.basis = declared, self
        if sde.correlation_rows is not None:
            rows = self._decorrelated(rows, sde.correlation_rows)
        self._set_rows(rows)

    def _set_rows(self, rows: list[dict[int, Node]]) -> None:
        self.rows = [{j: b for j, b in row.items() if b is not self.graph.zero} for row in rows]
        self.columns: dict[int, dict[int, Node]] = {}  # by noise, then by state
        for i, row in enumerate(self.rows):
            for j, entry in row.items():
                self.columns.setdefault(j, {})[i] = entry
        self.G = {j: self.along(column, j) for j, column in self.columns.items()}

    @property
    def coefficients(self) -> list[Node]:
        """The drift as declared, and the entries of B."""
        return [*self.declared_drift, *(entry for row in self.rows for entry in row.values())]

    @property
    def has_additive_noise(self) -> bool:
        return not any(self.graph.depends_on(entry, Role.STATE) for row in self.rows for entry in row.values())

    @cached_property
    def a(self) -> list[Node]:
        return self.declared_drift if self.sde.calculus == "ito" else self._corrected("1/2")

    @cached_property
    def abar(self) -> list[Node]:
        """The drift of the same equation in Stratonovich form."""
        return self._corrected("-1/2") if self.sde.calculus == "ito" else self.declared_drift

    @cached_property
    def L(self) -> Derivative:
        """Itô's formula, applied node by node. L̄ + ½ Σ G G would add terms only to cancel them."""
        if self.basis is not self:
            return self.basis.L
        leaves = {self.t: self.graph.one, **dict(zip(self.x, self.a, strict=True))}
        return Derivative(self._chain, leaves, lambda node: [self.G[j] for j in self.noises_on(node)], self.covariance)

    @cached_property
    def Lbar(self) -> Derivative:
        return Derivative(self._chain, {self.t: self.graph.one, **dict(zip(self.x, self.abar, strict=True))})

    def by(self, name: str) -> Derivative:
        """The partial derivative by a state, a parameter or time."""
        return Derivative(self._chain, {self.read(sp.Symbol(name)): self.graph.one})

    def along(self, direction: Mapping[int, Node], key: int | None = None) -> Derivative:
        """The derivative along a direction, which is given by state."""
        return Derivative(self._chain, {self.x[i]: entry for i, entry in direction.items()}, key=key)

    def slope(self, node: Node, state: int) -> Node:
        return self.along({state: self.graph.one})(node)

    def loadings(self, node: Node) -> dict[int, Node]:
        """By noise: how it moves the node."""
        found = {j: self.G[j](node) for j in self.noises_on(node)}
        return {j: loading for j, loading in found.items() if loading is not self.graph.zero}

    def variance_rate(self, node: Node) -> Node:
        graph, covariance = self.graph, self.basis.covariance
        if covariance is None:
            return graph.add(graph.power(self.G[j](node), 2) for j in self.noises_on(node))
        loadings = self.basis.loadings(node).items()
        return graph.add(graph.mul(u, v, covariance(j, k)) for j, u in loadings for k, v in loadings)

    def deviation(self, node: Node) -> Node:
        """Over one step."""
        return self.graph.power(self.graph.mul(self.dt, self.variance_rate(node)), mpq(1, 2))

    def reach(self, node: Node, drifts: mpq, deviations: mpq) -> Node:
        """How far a step may move the node: so many times its drift, and so many of its deviations."""
        graph = self.graph
        drift = graph.mul(self.dt, graph.call(ops.ABS, self.L(node)))
        return graph.add([graph.scaled(drifts, drift), graph.scaled(deviations, self.deviation(node))])

    def stiffness(self, state: int) -> Node:
        """The step's length, over the time in which the state's own drift pulls it back; or 0."""
        graph = self.graph
        rate = graph.scaled(-1, self.slope(self.a[state], state))
        return graph.mul(self.dt, graph.select(graph.call(ops.LESS, graph.zero, rate), rate, graph.zero))

    def normal(self, noise: int, mode: int = 0) -> Node:
        """Of an independent noise. Mode 0 is the Wiener increment, over √Δ."""
        return self.graph.variable(Variable(Role.NORMAL, (noise, mode)))

    def argument(self, state: int) -> Node:
        """In a second state that a routine is given."""
        return self.graph.variable(Variable(Role.ARGUMENT, state))

    # An equation for arrays has more to do in these four.

    def largest(self, values: Iterable[Node]) -> Node:
        return self.graph.joined(ops.MAX, values)

    def anywhere(self, conditions: Iterable[Node]) -> Node:
        return self.graph.joined(ops.OR, list(conditions) or [self.graph.false])

    def everywhere(self, conditions: Iterable[Node]) -> Node:
        return self.graph.joined(ops.AND, conditions)

    def passed_through(self, node: Node, doubt: Node) -> Node:
        """The doubt in the result of a linear operation, from that in its operand."""
        raise NotImplementedError

    @cached_property
    def kicks(self) -> list[Node]:
        """The noise of Euler's step, for each state."""
        graph, root_dt = self.graph, self.graph.power(self.dt, mpq(1, 2))
        return [graph.add(graph.mul(b, root_dt, self.normal(j)) for j, b in row.items()) for row in self.rows]

    def noises_on(self, node: Node) -> list[int]:
        """The j for which G_j can act on the node. Sparse models stay cheap by visiting only these."""
        return sorted({j for i in self.graph.states_in(node) for j in self.rows[i]})

    def _corrected(self, share: str) -> list[Node]:
        graph, basis = self.graph, self.basis

        def pushes(j: int, b: Node) -> Node:
            if basis.covariance is None:
                return basis.G[j](b)
            return graph.add(graph.mul(slope, basis.covariance(j, k)) for k, slope in basis.loadings(b).items())

        return [
            graph.add([drift, *(graph.scaled(share, pushes(j, b)) for j, b in row.items())])
            for drift, row in zip(self.declared_drift, basis.rows, strict=True)
        ]

    def _decorrelated(self, rows: list[dict[int, Node]], given: Rows) -> list[dict[int, Node]]:
        graph, correlation = self.graph, [[self.read(entry) for entry in row] for row in given]
        if self.sde.factor_rows is None:
            factor = cholesky(graph, correlation, self.safeguards)
            self.correlation_check = graph.add(graph.call(ops.ABS, row[-1]) for row in factor)
        else:
            factor = [[self.read(entry) for entry in row] for row in self.sde.factor_rows]
        if len(factor) >= _FEWEST_KEPT_APART:
            self.basis = basis = copy.copy(self)
            basis.basis, basis.factor = basis, factor
            basis.covariance = lambda j, k: graph.one if j == k else correlation[max(j, k) - 1][min(j, k) - 1]
            basis._set_rows(rows)
        return [
            {
                j: graph.add(graph.mul(b, factor[i - 1][j - 1]) for i, b in row.items() if i >= j)
                for j in range(1, max(row, default=0) + 1)
            }
            for row in rows
        ]

    def _refuse_undefined_constants(self, drift: list[Node], rows: list[dict[int, Node]]) -> None:
        """The parser checks each entry alone; definitions can still combine into 1/0 or sqrt(−1)."""
        for i, (entry, row) in enumerate(zip(drift, rows, strict=True)):
            for place, root in [(f"drift[{i}]", entry), *((f"diffusion[{i}][{j - 1}]", b) for j, b in row.items())]:
                parts = in_order([root], lambda node: node.op not in (ops.SELECT, ops.GUARD))
                constants = [node for node in parts if node.level == Level.CONSTANT]
                constants += [
                    self.graph.power(base, exponent)
                    for node in parts
                    for base, exponent in node.factored()[1]
                    if base.level == Level.CONSTANT
                ]
                values = array_values(constants, {})
                if not all(abs(value) < float("inf") for value in values):
                    raise ModelError(
                        f"{place}: it holds a constant that is complex, infinite or undefined. "
                        "Look for a division by zero or a negative root, also under `define`."
                    )
