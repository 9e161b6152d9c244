"""Carries out the orders of a multilevel sum, on this thread or on workers."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ..ensemble.workers import Workers
from .brownian import WAYS
from .multilevel import Key, Multilevel, Orders
from .rungs import Rung
from .sampling import Draw, Sums, sums_of_each
from .tails import KEPT

_DRAW_SECONDS = 0.02  # Draws are summed in their order, so this decides the last bits, and the workers do not.
_INLINE_SECONDS = 0.003


def carry_out(plan: Multilevel, orders: Orders, seed: int, workers: Workers, after_each: Callable[[], bool]) -> None:
    """Until `after_each` gives False. Each rung is replaced whole, so Ctrl-C leaves them sound."""
    ladder, known = plan.ladder, {key: plan.rungs[key].points if key in plan.rungs else 0 for key in orders}
    costs = {key: Rung.seconds_for(ladder, *key) for key in orders}
    seconds, counts_turns = sum(costs[key] * (orders[key] - known[key]) for key in orders), plan.counts_turns

    def draws() -> Iterator[Draw]:
        for key, points in orders.items():
            size, own_seed = 1 << max(int(_DRAW_SECONDS / costs[key]), 1).bit_length() - 1, _seed_of(seed, key)
            size, begin, counts = max(size, ladder.block_points(key[0])), known[key], counts_turns(key)
            while begin < points:
                end = min(begin + min(size, begin & -begin or size), points)  # so it stops at every power of two
                yield Draw(*key, own_seed, range(begin, end), counts)
                begin = end

    sent: list[list[Draw]] = []

    def tasks(length: float) -> Iterator[list[Draw]]:
        task, filled = list[Draw](), 0.0
        for draw in draws():
            task.append(draw)
            filled += costs[draw.depth, draw.coarse] * len(draw.points)
            if filled >= length:
                sent.append(task)
                yield task
                task, filled = [], 0.0
        if task:
            sent.append(task)
            yield task

    is_alone = workers.pool.planned_workers == 1 and not workers.are_remote and max(costs.values()) < _DRAW_SECONDS
    if is_alone or seconds < (workers.task_seconds / 4 if workers.are_remote else _INLINE_SECONDS):
        results = (sums_of_each(ladder, task, None) for task in tasks(0))
    else:
        length = min(workers.task_seconds, seconds / (4 * workers.pool.planned_workers))
        results = workers.results(sums_of_each, ladder, tasks(length), len(ladder.of.names) * 2 * (KEPT + WAYS))
    with contextlib.closing(results):
        for found in results:
            for draw, sums in zip(sent.pop(0), found, strict=True):
                _take_in(plan, draw, sums, costs[draw.depth, draw.coarse])
            if not after_each():
                return


def _take_in(plan: Multilevel, draw: Draw, sums: Sums, seconds: float) -> None:
    key = draw.depth, draw.coarse
    plan.rungs[key] = plan.rungs[key].grown(sums) if key in plan.rungs else Rung(*key, seconds, sums)


def _seed_of(seed: int, key: Key) -> int:
    depth, coarse = key
    return int(
        np.random.SeedSequence(seed, spawn_key=(depth, 0 if coarse is None else coarse + 1)).generate_state(
            1, np.uint64
        )[0]
    )
