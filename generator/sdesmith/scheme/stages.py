"""The stages of an implicit step, as nodes of the graph that call a solver."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node, Role, Variable
from ..graph.rewriting import substituted
from . import sparsity
from .equation import Equation
from .methods import Method
from .projection import conserving, sums_to_keep
from .roughness import confining_states, drift_at_time, held
from .solver import Solver, solver_for


class Solve(NamedTuple):
    """What a SOLVE node holds. Its arguments are the solver's u, and then the first guess.

    With `point_at`, u goes on from there with a y. The call then solves the linear system at that y, and its last
    arguments are the right side.
    """

    solver: Solver
    is_once: bool  # it takes a single iteration
    point_at: int | None = None

    @property
    def name(self) -> str:
        if self.point_at is not None:
            return f"{self.solver.name}_linear"
        return self.solver.name + "_once" * (self.is_once and self.solver.rounding is not None)

    def __repr__(self) -> str:
        return self.name


class Stage:
    """The equation Y = r + h·a(Y), where h is a share of the step.

    The drift reads a state within its bounds if it may be undefined outside. `clipped_for` takes a state and those that
    its drift reads, and gives any further ones.
    """

    def __init__(
        self, equation: Equation, name: str, share: mpq, clipped_for: Callable[[int, set[int]], set[int]] | None = None
    ) -> None:
        self.equation, self.share, self._name, self._clipped_for = equation, share, name, clipped_for
        self.graph = graph = equation.graph
        self._h = graph.scaled(share, equation.dt)
        self.reads = {i: set(graph.states_in(a)) for i, a in enumerate(equation.a)}
        self.clipped = {i for i in confining_states(graph, equation.a) if equation.sde.state[i] in equation.sde.bounds}
        self._unknown = set().union(*self.reads.values())
        sparsity.require_room(sum(len(self.reads[i]) for i in self._unknown))
        self.sums = [amounts for amounts in sums_to_keep(equation) if not self._unknown.isdisjoint(amounts)]
        self._unknown.update(*self.sums)  # what a stiff flux takes from one state, the same solve gives to the next
        self._delay = graph.variable(Variable(Role.ARGUMENT, len(self._unknown)))  # of the stage, after t
        self._drift = drift_at_time(equation, graph.add([equation.t, self._delay]))

    def slopes(self, when: mpq, point: Sequence[Node], states: Sequence[int]) -> list[Node]:
        """The drift of these states, at this share of the step."""
        graph, equation = self.graph, self.equation
        drift = self._within_bounds({i: self._drift[i] for i in states})
        there = dict(zip(equation.x, point, strict=True)) | {self._delay: graph.scaled(when, equation.dt)}
        return substituted(graph, [drift[i] for i in states], there)

    def _within_bounds(self, drift: Mapping[int, Node]) -> dict[int, Node]:
        rows: dict[frozenset[int], list[int]] = {}
        for i in drift:
            further = self._clipped_for(i, self.reads[i]) if self._clipped_for else ()
            rows.setdefault(frozenset(self.clipped.union(further)), []).append(i)
        found: dict[int, Node] = {}
        for states, alike in rows.items():
            inside = {self.equation.x[j]: self._inside(j, self.equation.x[j]) for j in sorted(states)}
            found |= dict(zip(alike, substituted(self.graph, [drift[i] for i in alike], inside), strict=True))
        return dict(sorted(found.items()))

    def _inside(self, state: int, value: Node) -> Node:
        sde = self.equation.sde
        for op, bound in zip((ops.MAX, ops.MIN), sde.intervals[sde.state[state]], strict=True):
            value = value if bound.is_infinite else self.graph.call(op, value, self.equation.read(bound))
        return value

    def solved(self, when: mpq, right: Sequence[Node], guess: Sequence[Node], once: bool = False) -> list[Node]:
        """Y, or NaN if Newton's method fails. With `once`, just its first iterate."""
        graph, values = self.graph, list(guess)
        if self._unknown:
            found = self._called(Solve(self._solver, once), when, right, guess)
            if self._second_solver and not once:
                is_solved = graph.call(ops.FINITE, next(iter(found.values())))
                wanted = [graph.select(is_solved, graph.nan, r) for r in right]  # a solver spends nothing on NaN
                second = self._called(Solve(self._second_solver, False), when, wanted, guess, held_at=guess)
                found = {i: graph.select(is_solved, value, second[i]) for i, value in found.items()}
            values = [found.get(i, value) for i, value in enumerate(values)]
        passive = [i for i in range(len(values)) if i not in self._unknown]
        for i, slope in zip(passive, self.slopes(when, values, passive), strict=True):
            values[i] = graph.plus(right[i], graph.mul(self._h, slope))
        return values

    def _called(
        self, solve: Solve, when: mpq, right: Sequence[Node], guess: Sequence[Node], held_at: Sequence[Node] = ()
    ) -> dict[int, Node]:
        graph, states = self.graph, solve.solver.states
        given = [*(right[i] for i in states), graph.scaled(when, self.equation.dt), *held_at]
        results = graph.results(solve, [*given, *(guess[i] for i in states)], len(states))
        return dict(zip(states, results, strict=True))

    @cached_property
    def _solver(self) -> Solver:
        return self._solver_for(self._name, [self._drift[i] for i in sorted(self._unknown)])

    @cached_property
    def _second_solver(self) -> Solver | None:
        """At a jump the equation may have no root, however short the step; nor need Newton's method find one where a
        slope is infinite. This one reads such parts of the drift at the first guess.
        """
        graph, x, first = self.graph, self.equation.x, len(self._unknown) + 1
        given = (graph.variable(Variable(Role.ARGUMENT, first + i)) for i in range(len(x)))
        point = {x[i]: self._inside(i, value) if i in self.clipped else value for i, value in enumerate(given)}
        drift = [self._drift[i] for i in sorted(self._unknown)]
        tamed = held(graph, drift, point)
        return None if tamed == drift else self._solver_for(f"{self._name}_held", tamed)

    def _solver_for(self, name: str, drift: Sequence[Node]) -> Solver:
        by_state = dict(zip(sorted(self._unknown), drift, strict=True))
        return solver_for(self.graph, name, self._within_bounds(by_state), self._h)


def runge_kutta(stage: Stage, method: Method, noise: Sequence[Node]) -> list[Node]:
    """The step, with the noise as a constant forcing. Each stage starts from the last, which suits a stiff state."""
    equation, graph = stage.equation, stage.graph
    values, states = equation.x, range(equation.sde.n)
    moves: list[list[Node]] = []  # dt times the drift, at each stage so far
    for row in method.rows:
        *weights, diagonal = row
        when = sum(row)
        if not diagonal:
            moves.append([graph.mul(equation.dt, slope) for slope in stage.slopes(when, values, states)])
            continue
        terms = [
            [graph.scaled(share, part) for part in parts]
            for share, parts in zip([when, *weights], [noise, *moves], strict=True)
        ]
        right = [graph.plus(x, graph.add(changes)) for x, *changes in zip(equation.x, *terms, strict=True)]
        values = stage.solved(when, right, values)
        # From the stage's own equation: a stiff drift would magnify what is left of Newton's error.
        moves.append([graph.scaled(1 / diagonal, graph.sub(*pair)) for pair in zip(values, right, strict=True)])
    return conserving(equation, stage.sums, values)
