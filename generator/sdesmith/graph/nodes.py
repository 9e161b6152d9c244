"""The node of the expression graph."""

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, Protocol, Self, TypeVar

from gmpy2 import mpq


class Level(IntEnum):
    """How often a value changes."""

    CONSTANT = 0
    STATIC = 1  # with the parameters and the step size
    DYNAMIC = 2  # with every step


CONDITIONS = frozenset({"less", "less_equal", "equal", "and", "or", "not", "finite", "truth"})
# Functions that are not smooth: they take one branch or another.
BRANCHES = frozenset({"select", "abs", "sign", "floor", "min", "max"})


class Node:
    """An immutable expression. A graph builds each one once, so `is` compares structure.

    | op | args | data |
    |---|---|---|
    | number | | a rational |
    | variable | | (kind, index) |
    | sum | terms | |
    | product | bases | (rational coefficient, rational exponents) |
    | label | a value that keeps a name of its own | the name |
    | plus | a, b: their sum, which is never regrouped | |
    | guard | a, b: a·b, but 0 wherever b is 0, even if a is not finite | |
    | others | the arguments of a function or a condition | |
    """

    __slots__ = ("args", "branched", "data", "fingerprint", "id", "level", "op", "parts", "support")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any, id: int, fingerprint: int) -> None:
        self.op, self.args, self.data, self.id, self.fingerprint = op, args, data, id, fingerprint
        self.level = Level.CONSTANT
        self.support = 0  # a bit for each variable of differentiation that it depends on
        self.branched = op in BRANCHES
        self.parts: tuple[Node, Node] | None = None  # see Graph.split
        for arg in args:
            self.support |= arg.support
            self.branched |= arg.branched
            if arg.level > self.level:
                self.level = arg.level

    def factored(self) -> tuple[mpq, Sequence[tuple["Node", Any]]]:
        """Any node as a rational coefficient and (base, exponent) pairs."""
        if self.op == "product":
            return self.data[0], list(zip(self.args, self.data[1], strict=True))
        return (self.data, ()) if self.op == "number" else (mpq(1), ((self, 1),))


class _HasArgs(Protocol):
    @property
    def args(self) -> tuple[Self, ...]: ...


Item = TypeVar("Item", bound=_HasArgs)


def in_order(roots: Iterable[Item], wanted: Callable[[Item], bool] = lambda _: True) -> list[Item]:
    """What the roots need, each after its arguments. It does not look below an item that is not wanted."""
    order: list[Item] = []
    seen: set[Item] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:  # not recursive, since graphs are deeper than Python's stack
        item, ready = stack.pop()
        if ready:
            order.append(item)
        elif item not in seen and wanted(item):
            seen.add(item)
            stack.append((item, True))
            stack += [(arg, False) for arg in reversed(item.args)]
    return order
