"""Carries out the orders of a multilevel sum, on this thread or on workers."""

import contextlib
import hashlib
import math
from collections.abc import Callable, Iterator
from itertools import pairwise, tee

from ..ensemble.workers import Workers
from ..runtime.tails import KEPT
from .brownian import WAYS, power_of_two
from .multilevel import Multilevel
from .rungs import Key, Orders, Rung
from .sampling import Draw, sums_of_each

_DRAW_SECONDS = 0.02  # Draws are summed in their order, so this decides the last bits, and the workers do not.
_INLINE_SECONDS = 0.003


def carry_out(plan: Multilevel, orders: Orders, seed: int, workers: Workers, after_each: Callable[[], bool]) -> None:
    """Until `after_each` gives False. Each rung is replaced whole, so Ctrl-C leaves them sound."""
    ladder, costs = plan.ladder, {key: Rung.seconds_for(plan.ladder, *key) for key in orders}
    whole = [_draw_for(plan, key, points, seed) for key, points in orders.items()]
    seconds = sum(costs[draw.key] * len(draw.points) for draw in whole)
    draws = (part for draw in whole for part in _parts(draw, costs[draw.key]))

    is_alone = workers.pool.planned_workers == 1 and not workers.are_remote and max(costs.values()) < _DRAW_SECONDS
    is_inline = is_alone or seconds < _INLINE_SECONDS
    length = 0 if is_inline else min(workers.task_seconds, seconds / (4 * workers.pool.planned_workers))
    sent, awaited = tee(_tasks(draws, costs, length))
    if is_inline:
        results = (sums_of_each(ladder, task, None) for task in sent)
    else:
        results = workers.results(sums_of_each, ladder, sent, len(ladder.of.names) * 2 * (KEPT + WAYS))
    with contextlib.closing(results):
        for found, task in zip(results, awaited, strict=True):
            for draw, sums in zip(task, found, strict=True):
                known = plan.rungs.get(draw.key)
                plan.rungs[draw.key] = known.grown(sums) if known else Rung(*draw.key, costs[draw.key], sums)
            if not after_each():
                return


def _draw_for(plan: Multilevel, key: Key, points: int, seed: int) -> Draw:
    known = plan.rungs[key].sums if key in plan.rungs else None
    innermost = known.tails.innermost if known and known.tails else -math.inf
    return Draw(
        *key, _seed_of(seed, key), range(known.points if known else 0, points), plan.counts_turns(key), innermost
    )


def _parts(draw: Draw, cost: float) -> Iterator[Draw]:
    """One ends at the last power of two, where a rung notes its scatter."""
    size, points = power_of_two(_DRAW_SECONDS / cost), draw.points
    last_net = power_of_two(points.stop - 1)
    for begin, end in pairwise([points.start, *[last_net] * (last_net > points.start > 0), points.stop]):
        for first in range(begin, end, size):
            yield draw._replace(points=range(first, min(first + size, end)))


def _tasks(draws: Iterator[Draw], costs: dict[Key, float], length: float) -> Iterator[list[Draw]]:
    task, seconds = list[Draw](), 0.0
    for draw in draws:
        task.append(draw)
        seconds += costs[draw.key] * len(draw.points)
        if seconds >= length:
            yield task
            task, seconds = [], 0.0
    if task:
        yield task


def _seed_of(seed: int, key: Key) -> int:
    """Each rung has its own, which makes them independent."""
    return int.from_bytes(hashlib.sha256(repr((seed, *key)).encode()).digest()[:8])
