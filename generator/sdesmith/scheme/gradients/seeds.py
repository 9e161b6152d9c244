"""How each direction moves the variables of a written-out model, and where its derivatives lie in x."""

from collections.abc import Sequence

import sympy as sp

from ... import limits
from ...data.directions import Direction, Directions
from ...errors import InputError, LimitError
from ...graph import Node, Role, Variable
from ...graph.tangents import GuardedChain, Tangent
from ...model import SDE
from ..correlation import cholesky
from ..equation import Equation

Leaves = dict[Node, Node]  # a variable → its derivative


def checked_directions(sde: SDE, wrt: Sequence[str]) -> Directions:
    directions = Directions(sde.stored, wrt)
    most = min(limits.DIRECTIONS, limits.GRADIENT_NUMBERS // sde.n)
    if len(directions) > most:
        raise LimitError(
            f"wrt: these are {len(directions):,} derivatives, and the limit for this model is {most:,}. Each is "
            "carried forward beside the path, at about the cost of one more run, so for this many forward mode is the "
            "wrong tool. Name some elements, as in 'A[0,1]'; or write the array in terms of a few parameters; or use "
            "a library with reverse mode, such as Diffrax."
        )
    return directions


class Seeds:
    """x holds the states, the tracks and the clocks. Then come the derivatives of the first two, direction by
    direction. Last, if the time of an event can move, comes its derivative in each direction: the lag.
    """

    def __init__(self, equation: Equation, directions: Directions, correlation: object) -> None:
        """`correlation` is the model's key, which may name a parameter."""
        self.equation, self.graph, self.chain = equation, equation.graph, GuardedChain(equation.graph)
        sde = equation.sde
        self.values, self.width = sde.n, sde.n - sde.hidden + len(sde.track)
        self.numbers = range(len(directions))
        self.parameters = [self._of_parameters(each, each.name == correlation) for each in directions]
        self.starts = [equation.x[i] for i in directions.starts.values()]

    def carried(self, direction: int, role: Role = Role.STATE) -> list[Node]:
        """The derivatives in x; or in u, if that is a second state."""
        first = self.values + direction * self.width
        return [self.graph.variable(Variable(role, first + i)) for i in range(self.width)]

    def lag(self, direction: int) -> Node:
        return self.graph.variable(Variable(Role.STATE, self.values + len(self.numbers) * self.width + direction))

    def of_states(self, direction: int, roles: Sequence[Role] = (Role.STATE,)) -> Leaves:
        return {
            self.graph.variable(Variable(role, i)): derivative
            for role in roles
            for i, derivative in enumerate(self.carried(direction, role))
        }

    def along(self, direction: int) -> Tangent:
        return Tangent(self.chain, self.of_states(direction) | self.parameters[direction])

    def _of_parameters(self, direction: Direction, is_correlation: bool) -> Leaves:
        sde, name = self.equation.sde, str(direction)
        if name in sde.state:
            return {}
        if name not in sde.params:
            raise InputError(
                f"wrt: {name} is no entry of the model's sparse matrix, and a written-out stepper has only those. Name "
                "entries that it has, or give the matrix as a dense array."
            )
        if not is_correlation:
            return {self._read(name): self.graph.one}
        # A correlation stays symmetric, with ones on its diagonal.
        pair = {direction, direction._replace(element=direction.element[::-1])}
        leaves = {self._read(str(each)): self.graph.one for each in pair if len(pair) > 1}
        return leaves | self._of_factor(leaves)

    def _of_factor(self, leaves: Leaves) -> Leaves:
        """The correlation's factor comes as data. Its formula is needed only for its derivative."""
        sde, read, along = self.equation.sde, self.equation.read, Tangent(self.chain, leaves)
        assert sde.correlation_rows is not None and sde.factor_rows is not None
        formulas = cholesky(self.graph, [list(map(read, row)) for row in sde.correlation_rows], set())
        return {
            read(entry): slope
            for row, own in zip(sde.factor_rows, formulas, strict=True)
            for entry, formula in zip(row, own, strict=True)
            if (slope := along(formula)) is not self.graph.zero
        }

    def _read(self, name: str) -> Node:
        return self.equation.read(sp.Symbol(name))
