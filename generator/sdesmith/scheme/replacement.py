"""The step that is taken near a bound or a root. It divides by nothing that vanishes there.

A rule for the drift goes first. Then each noise in turn moves the states along its own column of B, by a normal that
is altered to fit the room that the bounds leave. Each such kick has mean 0, and a column changes no conserved sum.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from ..graph.rewriting import substituted
from .bounds import Bounded, vanishes_on
from .drift_rules import DriftRule
from .roots import root_bases, rough_states

_HALF = mpq(1, 2)
_LANDED = mpq(1, 10**14)  # what rounding leaves of a state's room, when a kick takes all of it


class _Kick(NamedTuple):
    """One normal, and the states that take it in the same form."""

    normal: Node
    entries: dict[int, Node]  # by state: the change for a normal of 1, at the point x
    limits: list[Bounded]


class Replacement:
    def __init__(self, drift: DriftRule) -> None:
        self._drift, self.bounds = drift, drift.bounds_of_kicks
        self.equation, self.graph = drift.equation, drift.graph

    @cached_property
    def values(self) -> list[Node]:
        """They may still be outside a reflecting bound, or one that the drift points out of."""
        values, foreseen = list(self._drift.base), list(self._drift.foreseen)
        for kicks in self._rounds():
            self._take(kicks, values, foreseen)
        return self._drift.finished(values)

    # Which kicks there are

    def _rounds(self) -> list[list[_Kick]]:
        """The kicks of a round move different states, so their entries can be evaluated at one point."""
        columns = [list(self._kicks_of(*column)) for column in self._turned_columns()]
        rounds: list[list[_Kick]] = []
        for is_limited in (True, False):
            earliest, last_round = len(rounds), dict[int, int]()
            for kicks in columns:
                if any(kick.limits for kick in kicks) == is_limited:
                    moved = [i for kick in kicks for i in kick.entries]
                    number = max(last_round.get(i, earliest - 1) + 1 for i in moved)
                    last_round |= dict.fromkeys(moved, number)
                    rounds += [[]] * (number == len(rounds))
                    rounds[number] = [*rounds[number], *kicks]
        return rounds

    def _turned_columns(self) -> list[tuple[Node, dict[int, Node]]]:
        """Each normal and its column. Noises that move a state in a fixed proportion, as correlated ones do, are turned
        so that one alone moves it. The columns of reactions stay as they are.
        """
        graph, equation, limiting = self.graph, self.equation, self.bounds.limiting
        columns = {j: dict(column) for j, column in sorted(equation.columns.items())}
        normals = {j: equation.normal(j) for j in columns}
        claimed: set[int] = set()
        for i in limiting:
            own = [j for j, column in columns.items() if i in column and j not in claimed]
            is_shared = any(k != i and k in limiting for j in own for k in columns[j])
            is_fixed = len({graph.split(columns[j][i])[1] for j in own}) == 1
            if not is_fixed or (is_shared and equation.sde.correlation_rows is None):
                continue
            kept, *others = own
            claimed.add(kept)
            for j in others:
                (a, core), (b, _) = graph.split(columns[kept][i]), graph.split(columns[j][i])
                length = graph.power(graph.add([graph.power(a, 2), graph.power(b, 2)]), _HALF)
                is_idle = graph.call(ops.EQUAL, length, graph.zero)
                cos = graph.select(is_idle, graph.one, graph.mul(a, graph.power(length, -1)))
                sin = graph.select(is_idle, graph.zero, graph.mul(b, graph.power(length, -1)))
                normals[kept], normals[j] = self._turned(cos, sin, normals[kept], normals[j])
                for k in sorted(columns[kept].keys() | columns[j].keys()):
                    pair = (columns[index].get(k, graph.zero) for index in (kept, j))
                    columns[kept][k], columns[j][k] = self._turned(cos, sin, *pair)
                columns[kept][i] = graph.mul(length, core)
                del columns[j][i]
        nonzero = {j: {i: b for i, b in column.items() if b is not graph.zero} for j, column in columns.items()}
        return [(normals[j], column) for j, column in nonzero.items() if column]

    def _turned(self, cos: Node, sin: Node, a: Node, b: Node) -> tuple[Node, Node]:
        graph = self.graph
        return graph.add([graph.mul(cos, a), graph.mul(sin, b)]), graph.sub(graph.mul(cos, b), graph.mul(sin, a))

    def _kicks_of(self, normal: Node, column: dict[int, Node]) -> Iterator[_Kick]:
        """States share an altered normal if a sum links them, or if the noise of one dies with that of the other.
        The rest take the normal as it is.
        """
        graph, bounds = self.graph, self.bounds
        entries = self._with_response(column)
        plain = entries | column
        bases = {i: set(root_bases([entry])) for i, entry in plain.items()}
        limits = [bounds.limiting[i] for i in entries if i in bounds.limiting]
        fellows = {i: set(bounds.conservation.group_of[i]) & entries.keys() for i in entries}
        for bounded in limits:
            k = bounded.index
            for i in entries:
                if i not in fellows[k] and (bases[i] & bases[k] or vanishes_on(bounded, plain[i])):
                    merged = fellows[i] | fellows[k]
                    fellows |= dict.fromkeys(merged, merged)
        groups = dict.fromkeys(frozenset(fellows[bounded.index]) for bounded in limits)
        root_dt = graph.power(self.equation.dt, _HALF)
        for members in filter(None, [*groups, frozenset(entries).difference(*groups)]):
            scaled = {i: graph.mul(root_dt, entries[i]) for i in sorted(members)}
            yield _Kick(normal, scaled, [bounded for bounded in limits if bounded.index in members])

    def _with_response(self, column: dict[int, Node]) -> dict[int, Node]:
        """B + ½ Δ J B in the tied states. Theirs cannot come after the kick, which would undo a landing."""
        graph, equation = self.graph, self.equation
        if not self._drift.responds:
            return column
        along = equation.along({i: entry for i, entry in column.items() if i not in self._rough_in_drift})
        responses = {i: graph.mul(self._drift.half_step, along(equation.a[i])) for i in sorted(self.bounds.tied)}
        entries = column | {i: graph.add([column.get(i, graph.zero), value]) for i, value in responses.items()}
        return {i: entry for i, entry in entries.items() if entry is not graph.zero}

    @cached_property
    def _rough_in_drift(self) -> set[int]:
        return rough_states(self.graph, [self.equation.a[i] for i in self.bounds.tied])

    @cached_property
    def _smooth_in_noise(self) -> set[int]:
        equation = self.equation
        rough = rough_states(self.graph, [entry for row in equation.rows for entry in row.values()])
        return set(range(equation.sde.n)) - rough - self.bounds.tied

    # Taking them

    def _take(self, kicks: Sequence[_Kick], values: list[Node], foreseen: list[Node]) -> None:
        graph, before, seen = self.graph, list(values), list(foreseen)
        for is_limited in (True, False):
            chosen = [kick for kick in kicks if bool(kick.limits) == is_limited]
            wanted = [(kick.entries, self._curvatures(kick)) for kick in chosen]
            roots = [value for pair in wanted for part in pair for value in part.values()]
            there = dict(zip(roots, self._at_midpoint(roots, seen, is_limited), strict=True))
            for kick, (entries, curvatures) in zip(chosen, wanted, strict=True):
                read = {i: there[entry] for i, entry in entries.items()}
                effects = self._drift.effects(read) if is_limited else read
                size = self._fitted(kick, effects, foreseen)
                bend = graph.scaled(_HALF, graph.sub(graph.power(size, 2), graph.one))
                for i, entry in entries.items():
                    milstein = graph.mul(there[curvatures[i]], bend) if i in curvatures else graph.zero
                    values[i] = graph.add([before[i], graph.mul(there[entry], size), milstein])
                for bounded in kick.limits:
                    values[bounded.index] = self._landed(bounded, before[bounded.index], values[bounded.index])
                for i, effect in effects.items():
                    is_plain = foreseen[i] is before[i] and effect is read.get(i)
                    foreseen[i] = values[i] if is_plain else graph.plus(foreseen[i], graph.mul(effect, size))

    def _at_midpoint(self, roots: Sequence[Node], values: Sequence[Node], is_limited: bool) -> list[Node]:
        """After half of the drift, and the kicks so far. A plain kick sees the limited ones as half done."""
        graph, bounds, point = self.graph, self.bounds, {}
        for i in graph.states_in(*roots):
            origin, value = self._drift.origin[i], values[i]
            if i in bounds.tied and not is_limited:
                middle = graph.scaled(_HALF, graph.add([origin, value]))
            else:
                middle = graph.sub(value, graph.scaled(_HALF, graph.sub(self._drift.base[i], origin)))
            point[self.equation.x[i]] = bounds.of[i].clipped(middle) if i in bounds.of else middle
        return substituted(graph, roots, point | self._drift.midway)

    def _curvatures(self, kick: _Kick) -> dict[int, Node]:
        """The factors of Milstein's term, through the states that nothing limits. It takes a variance of 1."""
        if sum(len(bounded.limiting_sides) for bounded in kick.limits) > 1:
            return {}
        along = self.equation.along({i: entry for i, entry in kick.entries.items() if i in self._smooth_in_noise})
        return {i: along(entry) for i, entry in kick.entries.items() if i not in self.bounds.tied}

    def _fitted(self, kick: _Kick, entries: Mapping[int, Node], values: Sequence[Node]) -> Node:
        graph, infinity = self.graph, self.graph.atom(ops.INFINITY)
        if not kick.limits:
            return kick.normal
        below, above = [], []
        for bounded in kick.limits:
            entry = entries[bounded.index]
            for side in bounded.limiting_sides:
                room = graph.call(ops.MAX, bounded.inside(values[bounded.index], side), graph.zero)
                room = graph.mul(self._drift.allowance(bounded.index), room)
                room = graph.guard(graph.power(graph.call(ops.ABS, entry), -1), graph.add([room, bounded.slack(side)]))
                inward = graph.scaled(side.sign, entry)
                below.append(graph.select(graph.call(ops.LESS, graph.zero, inward), room, infinity))
                above.append(graph.select(graph.call(ops.LESS, inward, graph.zero), room, infinity))
        return graph.call(ops.KICK, kick.normal, graph.joined(ops.MIN, below), graph.joined(ops.MIN, above))

    def _landed(self, bounded: Bounded, before: Node, after: Node) -> Node:
        graph = self.graph
        for side in bounded.limiting_sides:
            left = graph.call(ops.ABS, bounded.inside(after, side))
            lands = graph.call(ops.LESS, left, graph.scaled(_LANDED, bounded.inside(before, side)))
            after = graph.select(lands, side.wall, after)
        return after
