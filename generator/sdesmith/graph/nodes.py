"""The node of the expression graph."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from gmpy2 import mpq

from .. import operations as ops
from .variables import Level


class Powers(NamedTuple):
    """What a product holds beside its bases. All are rational."""

    coefficient: mpq
    exponents: tuple[Any, ...]


class Node:
    """An immutable expression. A graph builds each one once, so `is` compares structure.

    | op | args | data |
    |---|---|---|
    | NUMBER, TRUTH | | a rational; a bool |
    | VARIABLE | | a `Variable` |
    | TABLE | | the number of a table of coefficients, and the noises that it is summed over |
    | PRODUCT | bases | `Powers` |
    | LABEL | a value that keeps a name of its own | the name |
    | others | the arguments | |
    """

    __slots__ = ("args", "branched", "data", "fingerprint", "id", "level", "op", "parts", "support")

    def __init__(self, op: ops.Operation, args: tuple["Node", ...], data: Any, id: int, fingerprint: int) -> None:
        self.op, self.args, self.data, self.id, self.fingerprint = op, args, data, id, fingerprint
        self.level = Level.CONSTANT
        self.support = 0  # a bit for each variable that it depends on; only Graph knows which
        self.branched = op.kink is not None
        self.parts: tuple[Node, Node] | None = None  # see Graph.split
        for arg in args:
            self.support |= arg.support
            self.branched |= arg.branched
            if arg.level > self.level:
                self.level = arg.level

    def factored(self) -> tuple[mpq, Sequence[tuple["Node", Any]]]:
        """Any node as a rational coefficient and (base, exponent) pairs."""
        if self.op is ops.PRODUCT:
            return self.data.coefficient, list(zip(self.args, self.data.exponents, strict=True))
        return (self.data, ()) if self.op is ops.NUMBER else (mpq(1), ((self, 1),))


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
