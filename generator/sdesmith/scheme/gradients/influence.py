"""What the directions can reach in a model, and the refusal of a model in which they reach a jump."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

from ...errors import InputError, listed
from ...graph import Graph, Level, Node
from ...graph.jumps import first_jump, in_words
from ..equation import Equation
from ..events import Events
from ..roots import roots_in_noise

# The ways round a jump.
_OF_STATES = "Smooth it, as with tanh(u/width); or write a mere kink with max, min or abs."
_OF_OTHERS = "Smooth it; or for a switch in time, let an event with `at` set a flag: that time may move."
_OF_STOP = "Without noise, use an event with `stop`, whose time may move. For a barrier, track the max or the min."
_OF_KINKS = "A kink in a Stratonovich noise does that. Smooth the kink, as with sqrt(u^2 + width^2)."
ITO_DRIFT = "the drift that Itô's form gives"


class Reach(NamedTuple):
    support: int  # of the variables
    events: frozenset[int]  # whose times, or whether they happen, depend on those

    def holds(self, *nodes: Node) -> bool:
        return any(node.support & self.support for node in nodes)


class Influence:
    """Which states read which, in the model itself. A scheme would link more, as a solver does."""

    def __init__(
        self, reads: Mapping[Node, Sequence[Node]], causes: Mapping[str, Collection[Node]], events: Events | None = None
    ) -> None:
        """`reads` has what decides each state between events; and `causes` the variables behind each name in `wrt`."""
        self._reads, self._x, self._events = {x: support_of(nodes) for x, nodes in reads.items()}, list(reads), events
        self._causes = {name: support_of(variables) for name, variables in causes.items()}

    @cached_property
    def of_all(self) -> Reach:
        return self.reach(support_of([], *self._causes.values()))

    @cached_property
    def by_name(self) -> dict[str, Reach]:
        return {name: self.reach(support) for name, support in self._causes.items()}

    def reach(self, support: int, events: Iterable[int] = ()) -> Reach:
        reached, before = set(events), None
        while (support, len(reached)) != before:
            before = support, len(reached)
            for x, read in self._reads.items():
                support |= x.support if read & support else 0
            for e, effect in enumerate(self._events.effects if self._events else ()):
                reached |= {e} if support_of(effect.trigger) & support else set()
                changed = [i for i, value in effect.new.items() if e in reached or value.support & support]
                support = support_of((self._x[i] for i in [*changed, *effect.frozen * (e in reached)]), support)
        return Reach(support, frozenset(reached))

    def names_behind(self, *nodes: Node) -> str:
        return listed((name for name, reach in self.by_name.items() if reach.holds(*nodes)), 4)

    def refuse(self, place: str, nodes: Sequence[Node], cause: str, remedy: str) -> NoReturn:
        raise InputError(
            f"wrt: the derivative by {self.names_behind(*nodes)} would be wrong, because of {place}: {cause} {remedy}"
        )

    def facts(self, equation: Equation, places: Sequence[Sequence[int]], sticky: Iterable[int]) -> dict[str, Any]:
        """For the manifest: by name, the states and the tracks that it reaches; and those of them that a bound or a
        root may absorb. `places` has the elements of each x, and `sticky` the x whose bounds were told to stick.
        """
        rooted = {i for root in roots_in_noise(equation) for i in root.states}
        absorbable = sorted(i for i in {*rooted, *sticky} if equation.rows[i] and self.of_all.holds(equation.x[i]))
        return {
            "reached": {name: self.elements_in(reach, places) for name, reach in self.by_name.items()},
            "absorbable": [element for i in absorbable for element in places[i]],
        }

    def elements_in(self, reach: Reach, places: Sequence[Sequence[int]]) -> list[int]:
        """An array goes by its first element."""
        return [own[0] for x, own in zip(self._x, places, strict=False) if reach.holds(x)]


def support_of(nodes: Iterable[Node], *supports: int) -> int:
    found = 0
    for support in (*(node.support for node in nodes), *supports):
        found |= support
    return found


def require_smooth(graph: Graph, influence: Influence, parts: Mapping[str, Sequence[Node]]) -> None:
    """`parts` has expressions, by their place in the model."""
    reach = influence.of_all
    for place, roots in parts.items():
        if jump := first_jump(graph, roots, lambda node: node.level is Level.STATE and reach.holds(node)):
            remedy = _OF_STATES if graph.states_in(jump) else _OF_OTHERS
            remedy = _OF_STOP if place == "stop" else _OF_KINKS if place.startswith(ITO_DRIFT) else remedy
            cause = f"it jumps, by {in_words(jump)}, and a derivative along a path does not see a jump move."
            influence.refuse(place, [jump], cause, remedy)
