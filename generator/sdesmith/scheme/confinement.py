"""The last word of the bounds: it brings back a state that a step has left outside, and keeps the conserved sums."""

from collections.abc import Sequence

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Node
from .bounds import Bounded, Bounds, Side

_ROUNDING = mpq(1, 2**50)  # of the size of a sum


def confined(bounds: Bounds, values: Sequence[Node], mirror: bool = True) -> list[Node]:
    """Without `mirror`, a state that would be reflected lands on its bound."""
    graph, result = bounds.equation.graph, list(values)
    for group in dict.fromkeys(bounds.conservation.group_of[i] for i in bounds.of):
        members = [bounds.of[i] for i in group if i in bounds.of]
        moved = {i: values[i] for i in group}
        if len(group) > 1:
            # A push can put an earlier state outside, so the way back is walked too.
            for turn, bounded in enumerate([*members, *reversed(members[:-1])]):
                for side in bounded.sides:
                    moved |= _pushed_back(bounds, moved, bounded, side, mirror and turn < len(members))
            moved = _shortened(bounds, moved, members)
        for bounded in members:
            value = moved[bounded.index]
            inside = bounded.mirrored(value) if mirror and len(group) == 1 else bounded.clipped(value)
            # Infinity must not be clipped into a plausible number.
            moved[bounded.index] = graph.select(graph.call(ops.FINITE, values[bounded.index]), inside, graph.nan)
        for i, value in moved.items():
            result[i] = value
    return result


def _pushed_back(
    bounds: Bounds, values: dict[int, Node], bounded: Bounded, side: Side, mirror: bool
) -> dict[int, Node]:
    """Undoes the noises of the state, along B Bᵀ, and the fluxes that drain it. None of those changes a sum."""
    equation, i = bounds.equation, bounded.index
    graph = equation.graph
    overshoot = graph.scaled(-1, bounded.inside(values[i], side))
    parts: dict[int, list[Node]] = {i: []}
    for j, own in equation.rows[i].items():
        for k, entry in equation.columns[j].items():
            parts.setdefault(k, []).append(graph.mul(own, entry))
    for rate, amounts in bounds.conservation.fluxes:
        if i in amounts:
            drains = graph.call(ops.LESS, graph.scaled(side.sign, graph.mul(amounts[i], rate)), graph.zero)
            undone = graph.select(drains, graph.scaled(-side.sign, graph.mul(overshoot, rate)), graph.zero)
            for k, amount in amounts.items():
                parts.setdefault(k, []).append(graph.mul(amount, undone))
    direction = {k: graph.add(terms) for k, terms in parts.items() if k in values}

    rebound = graph.scaled(side.sign, bounded.rebound(overshoot, side)) if mirror else graph.zero
    target = graph.add([side.wall, rebound])
    distance = graph.mul(graph.sub(target, values[i]), graph.power(direction[i], -1))
    pushes = graph.call(ops.AND, bounded.beyond(values[i], side), graph.call(ops.FINITE, distance))
    moved = {k: graph.add([values[k], graph.mul(distance, along)]) for k, along in direction.items()} | {i: target}
    return {k: graph.select(pushes, value, values[k]) for k, value in moved.items()}


def _shortened(bounds: Bounds, values: dict[int, Node], members: Sequence[Bounded]) -> dict[int, Node]:
    """The share of the group's step that leaves no state outside by more than rounding."""
    graph, x = bounds.equation.graph, bounds.equation.x
    shares = []
    for bounded in members:
        i = bounded.index
        amounts = next(amounts for amounts in bounds.conservation.sums if i in amounts)
        size = graph.add(graph.call(ops.ABS, graph.mul(amount, x[k])) for k, amount in amounts.items())
        rounding = graph.scaled(_ROUNDING, graph.mul(size, graph.power(graph.call(ops.ABS, amounts[i]), -1)))
        for side in bounded.sides:
            room = graph.add([bounded.inside(x[i], side), rounding])
            travel = graph.scaled(side.sign, graph.sub(x[i], values[i]))
            too_far = graph.call(ops.LESS, room, travel)
            shares.append(graph.select(too_far, graph.mul(room, graph.power(travel, -1)), graph.one))
    share = graph.joined(ops.MIN, shares)
    is_short = graph.call(ops.LESS, share, graph.one)
    return {
        k: graph.select(is_short, graph.add([x[k], graph.mul(share, graph.sub(value, x[k]))]), value)
        for k, value in values.items()
    }
