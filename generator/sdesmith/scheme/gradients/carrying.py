"""Extends every routine of a written-out scheme that gives a new state, so that it gives the derivatives too."""

from collections.abc import Sequence
from dataclasses import replace

from ... import limits
from ...data.directions import Directions
from ...graph import Budget, Node, Role, in_order
from ...graph.jumps import may_be_steep
from ...graph.tangents import Tangent
from ...model import SDE
from ..assemble import Scheme
from ..conservation import Conservation
from ..equation import Equation
from ..events import Events
from ..routine import Routine
from .influence import ITO_DRIFT, Influence, require_smooth
from .resets import Resets
from .seeds import Seeds
from .solves import ImplicitTangent, Linearised


def differentiated(sde: SDE, equation: Equation, scheme: Scheme, directions: Directions) -> Scheme:
    graph, events = scheme.graph, scheme.events
    with graph.apart(Budget(limits.GRADIENT_WORK)):
        correlation = sde.stored.get("correlation")
        seeds = Seeds(equation, directions, correlation if isinstance(correlation, str) else None)
        influence = _influence(seeds, directions, events)
        resets = Resets(seeds, events, influence) if events else None
        require_smooth(graph, influence, parts := _parts(equation, events))
        lags = [graph.zero] * len(directions) * bool(resets and resets.moving)  # a step ends the instant
        stepping = _Stepping(seeds, bool(scheme.facts["implicit"]))

        def extended(routine: Routine) -> Routine:
            if routine.name in ("step", "mend"):
                further = stepping.derivatives(routine) + lags
            elif resets and routine.name in ("reset", "snap"):
                further = resets.after_reset() if routine.name == "reset" else resets.after_snap()
            else:
                return routine
            return replace(routine, outputs={**routine.outputs, "y": [*routine.outputs["y"], *further]})

        step, *others = map(extended, scheme.routines)
        sticky = [i for i, name in enumerate(equation.sde.state) if equation.sde.bound_kinds.get(name) == "stick"]
        facts = influence.facts(equation, [[i] for i in range(seeds.width)], sticky)
        facts["steep"] = any(
            may_be_steep([part]) for own in parts.values() for part in own if influence.of_all.holds(part)
        )
        if events and resets:
            facts |= resets.facts()
            # The engine calls `reset` only for an event that sets something.
            events = events._replace(
                rows=[r._replace(sets=r.sets or e in resets.moving) for e, r in enumerate(events.rows)]
            )
            if events.extremes:
                purpose = "The derivatives of what the extremes follow."
                others.append(
                    Routine("crest_at", purpose, [Role.TIME, Role.STATE], resets.crest(), called_by_engine=False)
                )
    states = len(step.outputs["y"])
    return replace(scheme, step=step, others=others, states=states, events=events, facts=scheme.facts | facts)


def _influence(seeds: Seeds, directions: Directions, events: Events | None) -> Influence:
    equation, sde = seeds.equation, seeds.equation.sde
    reads = {
        x: [a, *row.values()] for x, a, row in zip(equation.x, equation.declared_drift, equation.rows, strict=True)
    }
    group_of = Conservation(equation).group_of if sde.intervals else []
    for name, sides in sde.intervals.items():
        own = sde.state.index(name)
        for i in group_of[own]:  # a bound keeps the conserved sums
            reads[equation.x[i]] += [equation.x[own], *map(equation.read, sides)]
    for gauge in events.extremes if events else ():
        reads[equation.x[gauge.extreme]].append(gauge.value)
    moved = iter(
        [equation.x[directions.starts[number]]] if number in directions.starts else list(seeds.parameters[number])
        for number in seeds.numbers
    )
    causes = {
        name: [x for _ in choice.directions() for x in next(moved)] for name, choice in directions.choices.items()
    }
    return Influence(reads, causes, events)


def _parts(equation: Equation, events: Events | None) -> dict[str, Sequence[Node]]:
    """The expressions that may not jump, by their place."""
    sde, graph = equation.sde, equation.graph
    parts: dict[str, Sequence[Node]] = {}
    for name, drift, row in zip(sde.state[: sde.n - sde.hidden], equation.declared_drift, equation.rows, strict=False):
        parts |= {f"the drift of {name}": [drift], f"the noise of {name}": list(row.values())}
    if sde.calculus != "ito":
        parts |= {
            f"{ITO_DRIFT} {name}": [a] for name, a in zip(sde.state[: sde.n - sde.hidden], equation.a, strict=False)
        }
    parts |= {f"track.{name}": [equation.read(track.of)] for name, track in sde.track.items()}
    for name, effect in zip(sde.events, events.effects if events else (), strict=True):
        parts[f"events.{name}.set"] = list(effect.new.values())
    if sde.stop is not None:
        parts["stop"] = [graph.select(equation.read(sde.stop), graph.one, graph.zero)]
    return parts


class _Stepping:
    """The derivatives of `step` and of `mend`, whose u is a second state."""

    def __init__(self, seeds: Seeds, is_implicit: bool) -> None:
        self._seeds, self._graph = seeds, seeds.graph
        self._linearised = Linearised(seeds.chain) if is_implicit else None

    def derivatives(self, routine: Routine) -> list[Node]:
        seeds, new = self._seeds, routine.outputs["y"][: self._seeds.width]
        roles = [role for role in (Role.STATE, Role.ARGUMENT) if role in routine.inputs]
        moves = [seeds.of_states(direction, roles) for direction in seeds.numbers]
        if self._linearised is None and len(moves) > seeds.width:
            return self._by_the_jacobian(new, moves)
        return [value for own in zip(moves, seeds.parameters, strict=True) for value in map(self._along(*own), new)]

    def _along(self, states: dict[Node, Node], parameters: dict[Node, Node]) -> Tangent:
        if self._linearised is None:
            return Tangent(self._seeds.chain, states | parameters)
        return ImplicitTangent(self._linearised, self._seeds.chain, states | parameters)

    def _by_the_jacobian(self, new: Sequence[Node], moves: Sequence[dict[Node, Node]]) -> list[Node]:
        """With more directions than states, each further one costs only a product with the step's Jacobian."""
        graph, found = self._graph, []
        columns = {x: list(map(self._along({x: graph.one}, {}), new)) for x in moves[0]}
        has_roots = any(node.op.pole or any(e % 1 for _, e in node.factored()[1]) for node in in_order(new, _moves))

        def times(x: Node, slope: Node, move: Node) -> Node:
            if x.data.role is Role.ARGUMENT:  # the scheme's own step may be NaN where it is not used
                return graph.guard(move, slope)
            return graph.guard(slope, move) if has_roots else graph.mul(slope, move)

        for states, parameters in zip(moves, self._seeds.parameters, strict=True):
            for i, direct in enumerate(map(self._along({}, parameters), new)):
                found.append(graph.add([direct, *(times(x, column[i], states[x]) for x, column in columns.items())]))
        return found


def _moves(node: Node) -> bool:
    return bool(node.support)
