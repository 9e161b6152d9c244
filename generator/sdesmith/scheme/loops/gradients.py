"""`wrt` for a looped step: each direction adds an array for each array of states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...data.directions import Directions
from ...graph import Node, Role, Variable
from ...graph.tangents import GuardedChain
from ..gradients import ITO_DRIFT, Influence, require_smooth
from .equation import ArrayEquation
from .tangents import ArrayTangent, moved_by


class Carried(NamedTuple):
    """The key of a variable that holds derivatives."""

    places: range  # in x


class LoopedGradients:
    def __init__(self, equation: ArrayEquation, directions: Directions) -> None:
        self._equation, self._directions, components = equation, directions, equation.system.components
        n, chain = equation.sde.n, GuardedChain(equation.graph)
        self.places, self._tangents = list[range](), list[ArrayTangent]()
        self._influence = self._checked_influence()
        for choice in directions.choices.values():
            for direction in choice.directions():
                first = n * (1 + len(self._tangents))
                own = [range(first + c.places.start, first + c.places.stop, c.places.step) for c in components]
                carried = (equation.arrays.variable(Variable(Role.STATE, Carried(at)), len(at)) for at in own)
                leaves = dict(zip(equation.x, carried, strict=True))
                self._tangents.append(ArrayTangent(equation.reading, chain, direction, choice.kind.shape, leaves))
                self.places += own

    def of(self, state: Sequence[Node]) -> list[Node]:
        """The derivatives of a new state, in the order of `places`."""
        return [along(value) for along in self._tangents for value in state]

    @property
    def facts(self) -> dict[str, Any]:
        equation, components = self._equation, self._equation.system.components
        sticky = [i for i, each in enumerate(components) if equation.sde.bound_kinds.get(each.state) == "stick"]
        return self._influence.facts(equation, [component.places for component in components], sticky)

    def _checked_influence(self) -> Influence:
        equation, system, reads, parts = self._equation, self._equation.system, {}, {}
        for x, component, drift, row in zip(
            equation.x, system.components, equation.declared_drift, equation.rows, strict=True
        ):
            noise = [*row.values(), *(equation.noises[j] for j in row)]
            reads[x] = [drift, *noise, *map(equation.reading, system.intervals.get(component.state, ()))]
            parts[f"the drift of {component.symbol}"], parts[f"the noise of {component.symbol}"] = [drift], noise
        if equation.sde.calculus != "ito":
            parts |= {f"{ITO_DRIFT} {each.symbol}": [a] for each, a in zip(system.components, equation.a, strict=True)}
        causes = {
            text: [
                x for x, component in zip(equation.x, system.components, strict=True) if component.state == choice.name
            ]
            + [x for direction in choice.directions() for x in moved_by(equation.reading, direction)]
            for text, choice in self._directions.choices.items()
        }
        influence = Influence(reads, causes)
        require_smooth(equation.graph, influence, parts)
        return influence
