"""Derivatives through the solvers of an implicit step, by the implicit function theorem."""

from ... import operations as ops
from ...graph import Node, Role, Variable
from ...graph.rewriting import substituted
from ...graph.tangents import GuardedChain, Tangent
from ..stages import Solve

Slopes = dict[Node, list[Node]]  # of each residual, by a variable of the solver


class Linearised:
    """The slopes of each call's residuals, which all directions share."""

    def __init__(self, chain: GuardedChain) -> None:
        self._chain, self._graph, self._known = chain, chain.graph, dict[tuple[Node, Node], list[Node]]()

    def slopes(self, call: Node, variable: Node) -> list[Node]:
        """By a parameter; or by a variable of `meanings`."""
        if (call, variable) not in self._known:
            along, meanings = Tangent(self._chain, {variable: self._graph.one}), self.meanings(call)
            self._known[call, variable] = substituted(self._graph, list(map(along, self._residuals(call))), meanings)
        return self._known[call, variable]

    def meanings(self, call: Node) -> dict[Node, Node]:
        """What the solver's variables are, in this call."""
        graph, size = self._graph, len(call.data.solver.states)
        given, guess, results = call.args[:-size], call.args[-size:], graph.results(call.data, call.args, size)
        by_role = {Role.ARGUMENT: given, Role.UNKNOWN: results}
        if self.is_single_iteration(call):
            by_role |= {
                Role.UNKNOWN: guess,
                Role.UPDATE: [graph.sub(*pair) for pair in zip(results, guess, strict=True)],
            }
        return {graph.variable(Variable(role, i)): node for role in by_role for i, node in enumerate(by_role[role])}

    @staticmethod
    def is_single_iteration(call: Node) -> bool:
        return bool(call.data.is_once and call.data.solver.rounding)

    def _residuals(self, call: Node) -> list[Node]:
        """A single iteration solves the equation that is linearised at its guess."""
        graph, residuals = self._graph, list(call.data.solver.equations.outputs["f"])
        if not self.is_single_iteration(call):
            return residuals
        unknowns, updates = (
            [graph.variable(Variable(role, i)) for i in range(len(residuals))] for role in (Role.UNKNOWN, Role.UPDATE)
        )
        along_update = Tangent(self._chain, dict(zip(unknowns, updates, strict=True)))
        return [graph.add([residual, along_update(residual)]) for residual in residuals]


class ImplicitTangent(Tangent):
    """Its leaves have to hold every state, since a call does not show which parameters its solver reads."""

    def __init__(self, linearised: Linearised, chain: GuardedChain, leaves: dict[Node, Node]) -> None:
        super().__init__(chain, leaves)
        self._linearised, self._results = linearised, dict[Node, list[Node]]()
        self._parameters = {key: move for key, move in leaves.items() if key.data.role is Role.PARAMETER}

    def _derived(self, node: Node) -> Node:
        if node.op is ops.SOLVE:
            self._results[node] = self._of_results(node)
            return self.graph.zero
        return self._results[node.args[0]][node.data] if node.op is ops.RESULT else super()._derived(node)

    def _of_results(self, call: Node) -> list[Node]:
        graph, linearised, solver = self.graph, self._linearised, call.data.solver
        size, meanings, is_single = len(solver.states), linearised.meanings(call), linearised.is_single_iteration(call)
        roles = (Role.ARGUMENT, Role.UNKNOWN) if is_single else (Role.ARGUMENT,)
        moves = self._parameters | {key: self(value) for key, value in meanings.items() if key.data.role in roles}
        columns = [
            [graph.guard(slope, move) for slope in linearised.slopes(call, variable)]
            for variable, move in moves.items()
            if move is not graph.zero
        ]
        right = [graph.add(column[i] for column in columns) for i in range(size)]
        given, point = call.args[:-size], [meanings[graph.variable(Variable(Role.UNKNOWN, i))] for i in range(size)]
        found = graph.results(Solve(solver, False, len(given)), [*given, *point, *right], size)
        return [graph.plus(self(start), move) for start, move in zip(point, found, strict=True)] if is_single else found
