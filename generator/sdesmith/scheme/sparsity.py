"""Plans Gaussian elimination on a sparse matrix: the order of the pivots, the entries that fill in, and the blocks."""

import heapq
from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet

from .. import limits
from ..errors import LimitError

Reads = Mapping[int, AbstractSet[int]]  # a row → the columns of its entries


def require_room(entries: int) -> None:
    if entries > limits.FACTOR_ENTRIES:
        raise LimitError(
            f"An implicit step solves a linear system, whose factors would have over {limits.FACTOR_ENTRIES:,} "
            "entries. Use fewer states or couplings, or a Taylor scheme."
        )


def eliminated(reads: Reads) -> dict[int, set[int]]:
    """The rows in the order of their pivots, each with its columns in L and U together.

    Pivots lie on the diagonal. The next is always the one that updates the fewest entries (Markowitz's rule).
    """
    rows = {i: set(columns) - {i} for i, columns in reads.items()}
    columns = transposed(rows)
    filled = {i: {i, *row} for i, row in rows.items()}
    entries = sum(map(len, filled.values()))

    def cost(i: int) -> tuple[int, int]:
        return len(rows[i]) * len(columns[i]), i

    order, waiting = [], sorted(map(cost, rows))
    while waiting:
        _, pivot = offer = heapq.heappop(waiting)
        if pivot not in rows or offer != cost(pivot):
            continue
        order.append(pivot)
        right, below = rows.pop(pivot), columns.pop(pivot)
        for i in below:
            entries += len(right - filled[i])
            filled[i] |= right
            rows[i] = (rows[i] | right) - {i, pivot}
        for j in right:
            columns[j] = (columns[j] | below) - {j, pivot}
        require_room(entries)
        for i in right | below:
            heapq.heappush(waiting, cost(i))
    return {i: filled[i] for i in order}


def upstream(reads: Reads) -> dict[int, frozenset[int]]:
    """For each row, itself and all that it reads, directly or through others."""
    found: dict[int, frozenset[int]] = {}
    for start in reads:
        reached, pending = {start}, [start]
        while pending:
            for j in reads[pending.pop()] - reached:
                if j in found:
                    reached |= found[j]
                elif j not in reached:
                    reached.add(j)
                    pending.append(j)
        found[start] = frozenset(reached)
    return found


def blocks(reads: Reads) -> list[list[int]]:
    """The irreducible ones: rows that all read each other, directly or through others."""
    found: dict[frozenset[int], list[int]] = {}
    for i, reached in upstream(reads).items():
        found.setdefault(reached, []).append(i)
    return list(found.values())


def linked(reads: Reads) -> Sequence[list[int]]:
    """The sets of rows that have nothing to do with one another."""
    readers = transposed(reads)
    return blocks({i: {*reads[i], *readers[i]} for i in reads})


def transposed(reads: Reads) -> dict[int, set[int]]:
    readers: dict[int, set[int]] = {i: set() for i in reads}
    for i, row in reads.items():
        for j in row:
            readers[j].add(i)
    return readers
