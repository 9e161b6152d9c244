"""The routines and the tables with which the engine runs a model's events and tracks."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from .. import operations as ops
from ..graph import Node, Role, Variable
from ..graph.values import constant_value
from ..model import SDE
from ..model.events import Draw, Event
from .carried import clock_name, with_carried_states
from .conditions import Conditions, Edge, parts_of
from .equation import Equation
from .gauges import Gauge, Gauges, Snap
from .routine import Routine


class EventRow(NamedTuple):
    """An sds_event of sds.h."""

    trigger: str
    stops: bool
    sets: bool
    draws: int
    clock: int  # its state, or −1
    times: list[float]  # those that are numbers, increasing
    timetable: range  # where the others are, among the outputs of that routine


class Effect(NamedTuple):
    """What an event reads and changes."""

    trigger: list[Node]  # its gaps and `still`; its rate; or those of its times that are no numbers
    still: list[Node]  # the parts of its condition that change only at events and switches
    new: dict[int, Node]  # by state
    drawn: list[int]  # those of them that take a draw
    frozen: list[int]  # the states and the tracks that it stops from moving


class Events(NamedTuple):
    rows: list[EventRow]
    effects: list[Effect]
    gauges: list[Gauge]
    snaps: list[Snap]
    channels: int
    routines: list[Routine]
    watched: list[Node]  # what is read beside the coefficients, and so must not switch or turn unseen
    accumulating: list[str]  # the events that change the state further each time that they happen

    def has(self, trigger: str) -> bool:
        return any(row.trigger == trigger for row in self.rows)

    @property
    def hastens(self) -> bool:
        return any(any(gauge.hastens) for gauge in self.gauges)

    @property
    def extremes(self) -> list[Gauge]:
        """They come first among the gauges."""
        return [gauge for gauge in self.gauges if gauge.extreme >= 0]


def require_followable(sde: SDE) -> None:
    """Raises the ModelError of a condition or an extreme that cannot be followed, before any other work is done."""
    has_extremes = any(track.is_extreme for track in sde.track.values())
    if has_extremes or any(event.when is not None for event in sde.events.values()):
        conditions = Conditions(Equation(with_carried_states(sde)))
        _ = conditions.extremes, conditions.of


def events_of(equation: Equation, is_implicit: bool) -> Events | None:
    """None for a model with no events and no tracks, which then pays nothing."""
    sde = equation.sde
    if not sde.events and not sde.track:
        return None
    conditions = Conditions(equation)
    gauges, rows, timetable = Gauges(conditions, is_implicit), [], list[Node]()
    triggers: list[list[Node]] = []
    for name, event in sde.events.items():
        times = [float(time) if isinstance(time, sp.Float) else equation.read(time) for time in event.at or ()]
        moved = [time for time in times if isinstance(time, Node) and time.support]
        fixed = [
            time if isinstance(time, float) else float(constant_value(time)) for time in times if time not in moved
        ]
        clock = -1 if event.rate is None else sde.state.index(clock_name(name))
        places = range(len(timetable), len(timetable) + len(moved))
        rows.append(EventRow(event.trigger, event.stop, bool(event.set), len(event.draw), clock, sorted(fixed), places))
        timetable += moved
        triggers.append(moved if clock < 0 else [equation.a[clock]])
    changes = [_Change(equation, event) for event in sde.events.values()]
    routines = [*gauges.routines(), *([_reset(equation, changes)] if changes else [])]
    if timetable:
        purpose = "The times of events that depend on parameters."
        routines.append(Routine("timetable", purpose, [Role.PARAMETER], {"times": timetable}))
    effects = [_effect(conditions, *own) for own in zip(sde.events, triggers, changes, strict=True)]
    accumulating = [name for name, change in zip(sde.events, changes, strict=True) if change.accumulates]
    watched = [*(gauge.value for gauge in gauges.all), *(part for effect in effects for part in effect.still)]
    return Events(rows, effects, gauges.all, gauges.snaps, gauges.channels, routines, watched, accumulating)


def _effect(conditions: Conditions, name: str, trigger: list[Node], change: "_Change") -> Effect:
    graph, sde = conditions.graph, conditions.equation.sde
    parts = list(parts_of(conditions.of[name])) if name in conditions.of else []
    still = [part for part in parts if isinstance(part, Node)]
    gaps = [part.gap for part in parts if isinstance(part, Edge)]
    drawn = [i for i, value in change.new.items() if graph.depends_on(value, Role.ARGUMENT)]
    frozen = [i for i in conditions.moving if i < sde.n - sde.hidden + len(sde.track)] * sde.events[name].stop
    return Effect([*trigger, *gaps, *still], still, change.new, drawn, frozen)


class _Change:
    """What one event does to the state. Its draw j is made of the normal u[1 + 2j] or the uniform u[2 + 2j]."""

    def __init__(self, equation: Equation, event: Event) -> None:
        self._equation, self._drawn = equation, dict[sp.Symbol, sp.Symbol]()
        graph, state = equation.graph, equation.sde.state
        self.spreads: list[Node] = []
        for index, (name, draw) in enumerate(event.draw.items()):
            own = sp.Dummy()  # since two events may give one name to different draws
            equation.read.known[own] = self._value(draw, index)
            self._drawn[sp.Symbol(name)] = own
        self.new = {state.index(name): self._read(value) for name, value in event.set.items()}
        read = set(graph.states_in(*self.new.values()))
        self.accumulates = bool(event.draw) or not read.isdisjoint(self.new)

    def _read(self, value: sp.Expr) -> Node:
        with sp.evaluate(False):
            renamed = value.xreplace(self._drawn)
        return self._equation.read(renamed)

    def _value(self, draw: Draw, index: int) -> Node:
        graph, arguments = self._equation.graph, [self._read(argument) for argument in draw.arguments]
        normal, uniform = (graph.variable(Variable(Role.ARGUMENT, place + 2 * index)) for place in (1, 2))
        if draw.law == "normal":
            (origin, spread), standard = arguments, normal
        elif draw.law == "uniform":
            origin, spread, standard = arguments[0], graph.sub(arguments[1], arguments[0]), uniform
        else:
            origin, spread, standard = graph.zero, arguments[0], graph.scaled(-1, graph.call(ops.LOG, uniform))
        self.spreads.append(spread)
        return graph.plus(origin, graph.mul(spread, standard))


def _reset(equation: Equation, changes: Sequence[_Change]) -> Routine:
    graph, sde = equation.graph, equation.sde
    state, is_drawn, is_outside = list(equation.x), graph.true, graph.false
    for index, change in enumerate(changes):
        happens = graph.call(ops.EQUAL, graph.variable(Variable(Role.ARGUMENT, 0)), graph.number(index))
        for spread in change.spreads:
            is_sound = graph.call(ops.OR, graph.call(ops.NOT, happens), graph.call(ops.LESS_EQUAL, graph.zero, spread))
            is_drawn = graph.call(ops.AND, is_drawn, is_sound)
        for i, value in change.new.items():
            state[i] = graph.select(happens, value, state[i])
    for name, sides in sde.intervals.items():
        value, (low, high) = state[sde.state.index(name)], map(equation.read, sides)
        is_outside = graph.joined(
            ops.OR, [is_outside, graph.call(ops.LESS, value, low), graph.call(ops.LESS, high, value)]
        )
    return Routine(
        name="reset",
        purpose="The state after event u[0]; whether its draws are sound; and whether it is outside the bounds.",
        inputs=[Role.TIME, Role.STATE, Role.ARGUMENT],
        outputs={"y": state, "is_drawn": [is_drawn], "is_outside": [is_outside]},
    )
