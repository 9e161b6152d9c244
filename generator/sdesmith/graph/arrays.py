"""Nodes that are flat arrays. Every usual operation goes element by element on them, and broadcasts a scalar.

The operations here move and sum elements. Each takes a parameter first, so that none is folded as a constant: the
address of a matrix, or else the ANCHOR, which nothing reads.
"""

import hashlib
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..operations import Operation, Type
from .graph import Graph
from .nodes import Node, in_order
from .variables import Role, Variable

Places = NDArray[np.int64]
HOLE = -1  # among places: the element is 0
ANCHOR = Variable(Role.PARAMETER, "anchor")


class Task(Enum):
    """The value is its name in engine/sds_tasks.h."""

    TAKE = "SDS_TAKE"
    ENTRIES = "SDS_ENTRIES"  # of a matrix, by their places in C order
    RAMP = "SDS_RAMP"
    SUM = "SDS_SUM"
    MAX = "SDS_GREATEST"
    PRODUCT = "SDS_PRODUCT"
    WEIGHTED = "SDS_WEIGHTED"  # the product with a matrix whose entries are those of two, multiplied


@dataclass(frozen=True, eq=False, repr=False)
class ArrayOperation(Operation):
    task: Task = Task.TAKE
    size: int = 1
    length: int = 0  # of its operand, which is the last argument; 0 if it has none
    places: Places | None = None
    batch: int = 1  # of a product: how many vectors lie end to end


class Arrays:
    """Builds such nodes in one graph, and knows the size of every node."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self._anchor = graph, graph.variable(ANCHOR)
        self._sizes: dict[Node, int] = {}
        self._operations: dict[str, ArrayOperation] = {}

    def variable(self, variable: Variable, size: int) -> Node:
        node = self.graph.variable(variable)
        self._sizes[node] = size
        return node

    def size(self, value: Node) -> int:
        for node in in_order([value], lambda node: node not in self._sizes):
            is_own = isinstance(node.op, ArrayOperation)
            self._sizes[node] = node.op.size if is_own else max((self._sizes[a] for a in node.args), default=1)  # type: ignore[attr-defined]
        return self._sizes[value]

    def _made(self, task: Task, size: int, length: int, *args: Node, linear: bool = True, **fields: Any) -> Node:
        details = hashlib.blake2b(b"".join(np.asarray(field).tobytes() for field in fields.values()), digest_size=16)
        name = f"{task.name} {size} of {length} {linear} {details.hexdigest()}"
        if name not in self._operations:
            takes, evaluate = (Type.NUMBER,) * len(args), partial(_on_arrays, self._operations, name)
            self._operations[name] = ArrayOperation(
                name, takes, on_arrays=evaluate, linear=linear, task=task, size=size, length=length, **fields
            )
        return self.graph.call(self._operations[name], *args)

    def taken(self, value: Node, places: Places, length: int) -> Node:
        if (places == HOLE).all():
            return self.graph.zero
        if self.size(value) == 1:
            places, length = np.minimum(places, 0), 1
        if (places != HOLE).all() and (length == 1 or np.array_equal(places, np.arange(length))):
            return value
        return self._made(Task.TAKE, len(places), length, self._anchor, value, places=places)

    def entries(self, address: Node, places: Places) -> Node:
        if (places == HOLE).all():
            return self.graph.zero
        return self._made(Task.ENTRIES, len(places), 0, address, linear=False, places=places)

    def ramp(self, size: int) -> Node:
        return self._made(Task.RAMP, size, 0, self._anchor, linear=False)

    def summed(self, value: Node, rows: int, length: int) -> Node:
        """Each of `rows` runs of this length."""
        return self._made(Task.SUM, rows, rows * length, self._anchor, value)

    def greatest(self, value: Node, rows: int, length: int, is_flat: bool = False) -> Node:
        """`is_flat` says that the value has no slope, as a count has none. Then the result has a derivative."""
        return self._made(Task.MAX, rows, rows * length, self._anchor, value, linear=is_flat)

    def multiplied(self, addresses: list[Node], value: Node, rows: int, columns: int, batch: int) -> Node:
        task = Task.WEIGHTED if addresses[1:] else Task.PRODUCT
        return self._made(task, batch * rows, batch * columns, *addresses, value, batch=batch)

    def weighted(self, product: Node, other: Node, value: Node) -> Node:
        """As the first product does, but with the entries of both products' matrices multiplied."""
        op = product.op
        assert isinstance(op, ArrayOperation)
        addresses = sorted([product.args[0], other.args[0]], key=lambda address: address.id)
        return self.multiplied(addresses, value, op.size // op.batch, op.length // op.batch, op.batch)


def _on_arrays(operations: dict[str, ArrayOperation], name: str, data: Any, *rest: Any) -> Any:
    """An array is (elements, times, paths), and a scalar has no more than the last two axes. So has a matrix here,
    before its own two.
    """
    op = operations[name]
    if op.task is Task.RAMP:
        return np.arange(op.size, dtype=float)[:, None, None]
    if op.task is Task.ENTRIES:
        assert op.places is not None
        rows, columns = divmod(np.maximum(op.places, 0), data.shape[-1])
        found = data[:, rows, columns].T if data.ndim == 3 else np.reshape(data[rows, columns], (-1, 1))
        result = np.where(op.places[:, None] == HOLE, 0.0, found)[:, None]
    else:
        operand = np.reshape(rest[-1], (1,) * (3 - np.ndim(rest[-1])) + np.shape(rest[-1]))
        data = data * rest[0] if op.task is Task.WEIGHTED else data
        result = _moved(op, data, np.broadcast_to(operand, (op.length, *operand.shape[1:])))
    return result if op.size > 1 else result[0]


def _moved(op: ArrayOperation, matrix: Any, operand: Any) -> Any:
    if op.places is not None:
        return np.where(op.places[:, None, None] == HOLE, 0.0, operand[op.places])
    if op.task in (Task.SUM, Task.MAX):
        runs = operand.reshape(op.size, -1, *operand.shape[1:])
        return runs.sum(axis=1) if op.task is Task.SUM else runs.max(axis=1)
    vectors = operand.reshape(op.batch, -1, *operand.shape[1:])
    if matrix.ndim == 3:
        return np.concatenate([np.einsum("prc,ctp->rtp", matrix, vector) for vector in vectors])
    return np.concatenate([matrix @ v.reshape(len(v), -1) for v in vectors]).reshape(op.size, *operand.shape[1:])
