"""The node of the expression graph."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from gmpy2 import mpq

from .. import operations as ops
from .variables import Level

_ONE = mpq(1)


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
    | SOLVE | what a solver is given | which solver |
    | RESULT | a SOLVE | its number |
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
            return self.data.coefficient, list(zip(self.args, self.data.exponents))  # noqa: B905 (a hot path)
        return (self.data, ()) if self.op is ops.NUMBER else (_ONE, ((self, 1),))


class _HasArgs(Protocol):
    @property
    def args(self) -> tuple[Self, ...]: ...


Item = TypeVar("Item", bound=_HasArgs)


def in_order(roots: Iterable[Item], wanted: Callable[[Item], bool] | None = None) -> list[Item]:
    """What the roots need, each after its arguments. It does not look below an item that is not wanted."""
    order: list[Item] = []
    seen: set[Item] = set()
    parents: list[tuple[Item, Iterator[Item]]] = []  # a stack of our own, since graphs are deeper than Python's
    unvisited = iter(roots)
    while True:
        for item in unvisited:
            if item not in seen and (wanted is None or wanted(item)):
                seen.add(item)
                parents.append((item, unvisited))
                unvisited = iter(item.args)
                break
        else:
            if not parents:
                return order
            item, unvisited = parents.pop()
            order.append(item)
