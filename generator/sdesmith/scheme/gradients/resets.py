"""Derivatives through events. Where the time of one moves, the drifts before and after it give the jump in them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NoReturn

from gmpy2 import mpq

from ... import operations as ops
from ...graph import Node, Role, Variable
from ...graph.jumps import first_jump
from ...graph.rewriting import substituted
from ...graph.tangents import Tangent
from ..events import Effect, Events
from ..gauges import Course, Gauge
from .influence import Influence, Reach, support_of
from .seeds import Seeds

_ON_IT = mpq(1, 10**8)  # of a gauge's size, or of a time: so near, it is what has set the event off
_BY_DIFFERENCES = "Take differences on one seed instead, with `sweep`"


class Resets:
    def __init__(self, seeds: Seeds, events: Events, influence: Influence) -> None:
        self._seeds, self._events, self._influence = seeds, events, influence
        self._equation, self._graph, self._names = seeds.equation, seeds.graph, list(seeds.equation.sde.events)
        # The events whose time moves, and that change the path.
        self.moving = [e for e in sorted(influence.of_all.events) if events.rows[e].sets or events.rows[e].stops]
        for e in self.moving:
            self._require_differentiable(e)

    # What cannot be differentiated

    def _refuse(self, e: int, cause: str, remedy: str) -> NoReturn:
        self._influence.refuse(f"events.{self._names[e]}", self._events.effects[e].trigger, cause, remedy)

    def _edges(self, e: int) -> list[Gauge]:
        return [gauge for gauge in self._events.gauges if gauge.event == e and gauge.edge]

    def _require_differentiable(self, e: int) -> None:
        equation, graph, effect, name = self._equation, self._graph, self._events.effects[e], self._names[e]
        if self._events.rows[e].trigger == "rate":
            self._refuse(
                e,
                "its rate would change, and with it the number of jumps, which a derivative along a path does not see.",
                f"Keep a constant rate at lam0, and weigh `of` by (lam/lam0)^count({name})*exp((lam0 - lam)*t), whose "
                f"derivative by lam is right. {_BY_DIFFERENCES}, for any other rate.",
            )
        if any(gauge.course is Course.NOISY for gauge in self._edges(e)):
            self._refuse(
                e,
                "noise takes paths across its threshold, so whether and when it happens changes by jumps.",
                "For a barrier, track the max or the min, and multiply `of` by a smooth step in that, such as "
                f"1/(1 + exp((peak - barrier)/width)). {_BY_DIFFERENCES}, for a reset.",
            )
        if any(graph.depends_on(part, Role.TIME) and self._influence.of_all.holds(part) for part in effect.still):
            self._refuse(e, "its condition on time is no straight line.", "Compare t itself, or use `at`.")
        for gauge in self._edges(e):
            if any(
                substituted(graph, [gauge.value], side)[0] is graph.zero for side in self._bounds_under(gauge.value)
            ):
                self._refuse(e, "its threshold is a bound, which holds the path back first.", "Leave the bound out.")
        if bounded := [equation.sde.state[i] for i in self._pressed(e)]:
            self._refuse(
                e,
                f"its time would move, and it touches {bounded[0]}, whose speed on a bound is not its drift.",
                f"Leave the bound out, if no path meets it. {_BY_DIFFERENCES}, if one does.",
            )
        if jolted := [equation.sde.state[i] for i in self._jolted(e)]:
            self._refuse(
                e,
                f"its time would move, and the noise of {jolted[0]} is not the same before and after it. A Brownian "
                "path has no derivative by time.",
                f"{_BY_DIFFERENCES}.",
            )

    def _bounds_under(self, value: Node) -> Iterator[dict[Node, Node]]:
        equation, sde = self._equation, self._equation.sde
        for i in self._graph.states_in(value):
            sides = sde.intervals.get(sde.state[i], ())
            yield from ({equation.x[i]: equation.read(side)} for side in sides if not side.is_infinite)

    def _pressed(self, e: int) -> Iterator[int]:
        """The states that the event touches, and that a bound may hold back."""
        equation, graph, effect = self._equation, self._graph, self._events.effects[e]
        for i in sorted({*effect.new, *effect.frozen, *graph.states_in(*effect.new.values())}):
            moves = [equation.a[i], *equation.rows[i].values()]
            for side in self._bounds_under(equation.x[i]):
                if any(move is not graph.zero for move in substituted(graph, moves, side)):
                    yield i

    def _jolted(self, e: int) -> Iterator[int]:
        """The states whose noise the event changes, and the extremes of noisy values that it makes jump."""
        equation, graph, new, stops = self._equation, self._graph, self._after(e), self._events.rows[e].stops
        there = dict(zip(equation.x, new, strict=False))
        for i, value in enumerate(new):
            row, before = {} if stops else equation.rows[i], equation.loadings(value)
            after = dict(zip(row, substituted(graph, list(row.values()), there), strict=True))
            if any(
                graph.sub(before.get(j, graph.zero), after.get(j, graph.zero)) is not graph.zero for j in before | after
            ):
                yield i
        for gauge in self._events.extremes:
            if gauge.course is Course.NOISY and substituted(graph, [gauge.value], there)[0] is not gauge.value:
                yield gauge.extreme

    def facts(self) -> dict[str, Any]:
        """For the manifest: what the gradient of a mean may not read."""
        equation, influence, rows = self._equation, self._influence, self._events.rows
        drawn = [i for effect in self._events.effects for i in effect.drawn]
        noisy = [x for i, x in enumerate(equation.x) if equation.rows[i] or i in drawn]
        of_chance = influence.reach(support_of(noisy), (e for e, row in enumerate(rows) if row.trigger == "rate"))
        erratic = {e: influence.reach(0, [e]) for e in influence.of_all.events & of_chance.events}
        for e in self.moving:
            if (passed := self._passed(e, of_chance)) or (rows[e].stops and of_chance.events - {e}):
                erratic[e] = influence.reach(support_of(equation.x[i] for i in passed), [e])
        places = [[i] for i in range(self._seeds.width)]
        return {
            "moving": [self._names[e] for e in sorted(influence.of_all.events)],
            # Events that move and meet chance, and the states that each makes jump from one path to its neighbour.
            "erratic": {self._names[e]: influence.elements_in(erratic[e], places) for e in sorted(erratic)},
        }

    def _passed(self, e: int, of_chance: Reach) -> set[int]:
        """The states that jump when the event's time passes a random instant: that of another event, of a stop, of a
        new extreme, or of a comparison that turns.
        """
        equation, graph, effects, own = self._equation, self._graph, self._events.effects, self._events.effects[e]
        extremes = support_of(equation.x[g.extreme] for g in self._events.extremes if g.course is Course.NOISY)
        found = {i for i, v in own.new.items() if v.support & extremes or first_jump(graph, [v], of_chance.holds)}
        if equation.sde.stop is not None and of_chance.holds(equation.read(equation.sde.stop)):
            found |= {*own.new, *own.frozen}
        for other in of_chance.events - {e}:
            if self._events.rows[e].stops or self._events.rows[other].stops:
                found |= {*own.new, *own.frozen, *effects[other].new}
            else:
                pairs = zip(self._one_after(own, effects[other]), self._one_after(effects[other], own), strict=True)
                found |= {i for i, (a, b) in enumerate(pairs) if graph.sub(a, b) is not graph.zero}
        return {i for i in found if i < self._seeds.width}

    def _one_after(self, first: Effect, second: Effect) -> list[Node]:
        x = self._equation.x
        before = {x[i]: value for i, value in first.new.items()}
        return substituted(self._graph, [second.new.get(i, own) for i, own in enumerate(x)], before)

    # The derivatives

    @cached_property
    def _at_the_instant(self) -> dict[Node, Node]:
        """An extreme without noise that is just being reached moves on with what it follows."""
        graph, x, found = self._graph, self._equation.x, {}
        for gauge in (gauge for gauge in self._events.extremes if gauge.course is not Course.NOISY):
            is_reached = graph.call(ops.LESS_EQUAL, graph.scaled(gauge.sign, x[gauge.extreme]), gauge.value)
            found[x[gauge.extreme]] = graph.select(is_reached, graph.scaled(gauge.sign, gauge.value), x[gauge.extreme])
        return found

    def _after(self, e: int) -> list[Node]:
        new = [self._events.effects[e].new.get(i, x) for i, x in enumerate(self._equation.x[: self._seeds.width])]
        return substituted(self._graph, new, self._at_the_instant) if e in self.moving else new

    def _is_near(self, value: Node, size: Node) -> Node:
        graph = self._graph
        return graph.call(ops.LESS_EQUAL, graph.call(ops.ABS, value), graph.scaled(_ON_IT, size))

    def _lag(self, e: int, direction: int, along: Tangent) -> Node:
        """An event that another has set off keeps that one's."""
        equation, graph, row = self._equation, self._graph, self._events.rows[e]
        lag = graph.zero if row.trigger == "at" else self._seeds.lag(direction)
        for time in self._events.effects[e].trigger if row.trigger == "at" else ():
            lag = graph.select(self._is_near(graph.sub(time, equation.t), graph.call(ops.ABS, time)), along(time), lag)
        for gauge in self._edges(e):
            speed = equation.L(gauge.value)
            size = graph.add([gauge.size, graph.call(ops.ABS, graph.mul(speed, equation.t))])
            moves = graph.call(ops.NOT, graph.call(ops.EQUAL, speed, graph.zero))
            own = graph.scaled(-1, graph.mul(along(gauge.value), graph.power(speed, -1)))
            lag = graph.select(graph.call(ops.AND, self._is_near(gauge.value, size), moves), own, lag)
        return lag

    def _drift_lost(self, e: int) -> list[Node]:
        """The speed of the new state if the event came later, less its speed once the event is over."""
        equation, graph, new = self._equation, self._graph, self._after(e)
        if self._events.rows[e].stops:
            return list(map(equation.L, new))
        onward = substituted(graph, equation.a[: len(new)], dict(zip(equation.x, new, strict=False)))
        return [graph.sub(equation.L(value), speed) for value, speed in zip(new, onward, strict=True)]

    def _is_chosen(self, number: int) -> Node:
        graph = self._graph
        return graph.call(ops.EQUAL, graph.variable(Variable(Role.ARGUMENT, 0)), graph.number(number))

    def after_reset(self) -> list[Node]:
        """What follows the values, in the result of the routine `reset`."""
        graph, seeds, gradient, lags = self._graph, self._seeds, [], []
        lost = {e: self._drift_lost(e) for e in self.moving}
        for direction in seeds.numbers:
            along, row, lag = seeds.along(direction), seeds.carried(direction), seeds.lag(direction)
            for e in range(len(self._names)):
                happens, new = self._is_chosen(e), list(map(along, self._after(e)))
                if e in lost:
                    own = self._lag(e, direction, along)
                    new = [
                        graph.add([value, graph.guard(speed, own)]) for value, speed in zip(new, lost[e], strict=True)
                    ]
                    lag = graph.select(happens, own, lag)
                changes = zip(new, seeds.carried(direction), row, strict=True)
                row = [
                    so_far if value is old else graph.select(happens, value, so_far) for value, old, so_far in changes
                ]
            gradient += row
            lags += [lag] * bool(self.moving)
        return gradient + lags

    def after_snap(self) -> list[Node]:
        """The same for `snap`. What is left of the distance to the threshold is held fixed, as the event's time is."""
        graph, seeds, gradient = self._graph, self._seeds, []
        for direction in seeds.numbers:
            along, row = seeds.along(direction), seeds.carried(direction)
            for is_chosen, gap, shares in self._events.snaps:
                for i, share in shares.items():
                    if i < seeds.width and (slope := along(share)) is not graph.zero:
                        move = graph.select(graph.call(ops.FINITE, slope), graph.mul(gap, slope), graph.zero)
                        row[i] = graph.sub(row[i], graph.select(is_chosen, move, graph.zero))
            gradient += row
        return gradient + [seeds.lag(direction) for direction in seeds.numbers if self.moving]

    def crest(self) -> dict[str, list[Node]]:
        """The arrays of an sds_crest. An extreme that a reset has just set is reached at that event's time."""
        equation, graph, seeds = self._equation, self._graph, self._seeds
        found: dict[str, list[Node]] = {"value": [], "variance": [], "skew": [], "ceiling": []}
        tangents = [seeds.along(direction) for direction in seeds.numbers]
        for gauge in self._events.extremes:
            speed = equation.L(gauge.value) if self.moving and gauge.course is not Course.NOISY else graph.zero
            for direction, along in enumerate(tangents):
                found["value"].append(graph.add([along(gauge.value), graph.guard(speed, seeds.lag(direction))]))
                others = {"variance": equation.variance_rate(gauge.value), "skew": gauge.skew, "ceiling": gauge.ceiling}
                for name, slope in zip(others, map(along, others.values()), strict=True):
                    found[name].append(graph.select(graph.call(ops.FINITE, slope), slope, graph.zero))
        return found
