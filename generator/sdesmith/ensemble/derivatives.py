"""The derivatives of `of`, by the chain rule; and the refusal of those whose mean would be wrong."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from ..data.directions import Directions
from ..errors import InputError, listed
from ..graph import Graph, Node, Role, Variable
from ..graph.jumps import first_jump, in_words
from ..graph.tangents import GuardedChain, Tangent
from ..model.events import TALLIES, tally_name
from ..scheme.gradients.influence import support_of
from ..scheme.loops import Reading
from ..scheme.loops.tangents import ArrayTangent, moved_by

_BY_DIFFERENCES = "take differences on one seed, with `sweep`"


class Carried(NamedTuple):
    """The key of a variable that holds derivatives of the path."""

    direction: int
    columns: range  # among the states and the tracks


class Scope:
    """The variables of the graph that `of` was read into."""

    def __init__(self, graph: Graph, reading: Reading | None, places: Sequence[range], directions: Directions) -> None:
        """`reading` is None for a plain model, and `places` has the elements of each variable of a state."""
        self._graph, self._reading, self._directions, n = graph, reading, directions, directions.elements.n
        self._columns = {graph.variable(Variable(Role.STATE, i)): own for i, own in enumerate(places)}
        self._columns |= {self._extra(name): range(i, i + 1) for i, name in enumerate(directions.tracks, n)}

    def _extra(self, name: str) -> Node:
        return self._graph.variable(Variable(Role.ARGUMENT, name))

    def tangents(self, reached: Mapping[str, Sequence[int]]) -> list[Callable[[Node], Node]]:
        """`reached` has the columns that each name can move. The derivatives of the others are exactly zero."""
        graph, reading, chain, found = self._graph, self._reading, GuardedChain(self._graph), list[Any]()
        for text, choice in self._directions.choices.items():
            for direction in choice.directions():
                moved = self._holding(reached[text])
                keys = {x: Variable(Role.ARGUMENT, Carried(len(found), self._columns[x])) for x in moved}
                if reading is None:
                    leaves = {x: graph.variable(key) for x, key in keys.items()}
                    found.append(Tangent(chain, leaves | dict.fromkeys(self._parameters(text), graph.one)))
                else:
                    leaves = {x: reading.arrays.variable(key, len(self._columns[x])) for x, key in keys.items()}
                    found.append(ArrayTangent(reading, chain, direction, choice.kind.shape, leaves))
        return found

    def _parameters(self, text: str) -> list[Node]:
        choice, names = self._directions.choices[text], self._directions.parameters
        if self._reading is not None:
            return [x for direction in choice.directions() for x in moved_by(self._reading, direction)]
        return [self._graph.variable(Variable(Role.PARAMETER, names.index(text))) for _ in range(text in names)]

    def _holding(self, columns: Sequence[int]) -> list[Node]:
        return [x for x, own in self._columns.items() if any(column in own for column in columns)]

    def require_differentiable(self, text: str, roots: Sequence[Node], manifest: Mapping[str, Any]) -> None:
        graph, read = self._graph, support_of(roots)

        def refuse(cause: str, remedy: str) -> NoReturn:
            raise InputError(f"of: the gradient of the mean of {text} would be wrong, since {cause} {remedy}")

        for event in manifest["moving"]:
            self._require_no_moving_time(event, read, manifest, refuse)
        for name, columns in manifest["reached"].items():
            moved = support_of([*self._holding(columns), *self._parameters(name)])

            def matters(node: Node, moved: int = moved) -> bool:
                is_of_paths = graph.depends_on(node, Role.STATE) or graph.depends_on(node, Role.ARGUMENT)
                return bool(node.support & moved) and is_of_paths

            if jump := first_jump(graph, roots, matters):
                refuse(
                    f"it jumps, by {in_words(jump)}, and {name} moves paths across that jump. A derivative along a "
                    "path does not see those.",
                    "Smooth it: for a digital payoff, a spread such as (max(S - K + w, 0) - max(S - K - w, 0))/(2*w) "
                    f"will do. Or {_BY_DIFFERENCES}.",
                )

    def _require_no_moving_time(
        self, event: str, read: int, manifest: Mapping[str, Any], refuse: Callable[[str, str], NoReturn]
    ) -> None:
        count, first = (self._extra(tally_name(tally, event)) for tally in ("count", "first"))
        times = [first, *[self._extra("stop_time")] * (event in manifest["stopping"])]
        if event in manifest["stopping"]:  # it may come before any other, or after
            tallies = [self._extra(tally_name(tally, each)) for each in manifest["events"] for tally in TALLIES]
        else:
            tallies = [count]
        is_erratic = event in manifest["erratic"]
        if is_erratic and read & support_of([*tallies, *times, *self._holding(manifest["erratic"][event])]):
            refuse(
                f"it reads the event {event}, or what that changes. The event's time moves with "
                f"{listed(self._directions.choices, 4)}, and is random or may pass something that is. So some paths "
                "gain or lose an event, or have two in the other order, which no derivative along a path sees.",
                f"For a barrier, use a smooth step in a tracked max or min. Or {_BY_DIFFERENCES}.",
            )
        if read & support_of(times):
            refuse(
                f"it reads the time of the event {event}, which moves, and whose derivative is not kept.",
                "Let the event set a state to t, and ask for that.",
            )
