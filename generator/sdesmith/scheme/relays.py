"""Noise that reaches a value through a chain of states without noise. If all are fast, it arrives undamped."""

from collections.abc import Mapping
from typing import NamedTuple

from .. import operations as ops
from ..graph import Node
from .equation import Equation


class Relay(NamedTuple):
    rate: Node  # of the slowest link
    variance: Node  # per time, over times longer than 1 / rate


def relayed_noise(equation: Equation, value: Node) -> Relay:
    """Along the fastest of the shortest chains. Both are the graph's 0 if there is none."""
    graph, layers = equation.graph, _layers(equation, value)
    behind: dict[int, Relay] = {}
    decays: dict[int, Node] = {}
    for layer in reversed(layers):
        relays = {i: Relay(graph.atom(ops.INFINITY), equation.variance_rate(equation.x[i])) for i in layer}
        for i in (i for i in layer if not equation.rows[i]):
            feed, decay = _fastest(equation, equation.a[i], behind), _decay(equation, i, behind, decays)
            if feed is None or decay is graph.zero:
                del relays[i]
                continue
            decays[i], rate = decay, graph.call(ops.MIN, feed.rate, graph.call(ops.ABS, decay))
            relays[i] = Relay(rate, graph.mul(feed.variance, graph.power(decay, -2)))
        behind = relays
    return _fastest(equation, value, behind) or Relay(graph.zero, graph.zero)


def _layers(equation: Equation, value: Node) -> list[list[int]]:
    """The states that it reads, the new ones that their drifts read, and so on up to those with noise."""
    layers, seen, readers = list[list[int]](), set[int](), [value]
    while layer := sorted(set(equation.graph.states_in(*readers)) - seen):
        layers.append(layer)
        seen.update(layer)
        readers = [equation.a[i] for i in layer if not equation.rows[i]]
    return layers


def _fastest(equation: Equation, reader: Node, relays: Mapping[int, Relay]) -> Relay | None:
    graph, best = equation.graph, None
    for i in (i for i in graph.states_in(reader) if i in relays):
        if (gain := equation.slope(reader, i)) is graph.zero:
            continue
        rate, variance = relays[i].rate, graph.mul(relays[i].variance, graph.power(gain, 2))
        if best is not None:
            is_faster = graph.call(ops.LESS, best.rate, rate)
            tied = graph.select(graph.call(ops.EQUAL, best.rate, rate), variance, graph.zero)
            variance = graph.select(is_faster, variance, graph.plus(best.variance, tied))
            rate = graph.select(is_faster, rate, best.rate)
        best = Relay(rate, variance)
    return best


def _decay(equation: Equation, state: int, behind: Mapping[int, Relay], decays: Mapping[int, Node]) -> Node:
    """How a state relaxes once those behind it have: a pivot of Gauss's elimination. So a position has one too."""
    graph, drift = equation.graph, equation.a[state]
    loops = (
        graph.mul(equation.slope(drift, j), equation.slope(equation.a[j], state), graph.power(decays[j], -1))
        for j in graph.states_in(drift)
        if j in behind and j in decays
    )
    return graph.scaled(-1, graph.add([equation.slope(drift, state), *loops]))
