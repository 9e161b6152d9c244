"""Derivatives along a direction, in a graph whose nodes are arrays."""

from collections.abc import Mapping

import numpy as np

from ... import operations as ops
from ...data.directions import Direction
from ...data.inputs import FACTOR, TRANSPOSED, Input
from ...graph import Node, Role, Variable
from ...graph.arrays import HOLE, ArrayOperation, Task
from ...graph.tangents import GuardedChain, Tangent
from .covariation import NotLoopableError
from .reading import Reading


def moved_by(reading: Reading, direction: Direction) -> dict[Node, Input]:
    """The variables that hold the direction's number, or the address of its array."""
    own = (entry for entry in reading.inputs if (entry.name, entry.part) == (direction.name, direction.part))
    return {reading.graph.variable(Variable(Role.PARAMETER, reading.inputs.index(entry))): entry for entry in own}


class ArrayTangent(Tangent):
    """An element of an array parameter moves where the array is read: among its entries, or in a product."""

    def __init__(
        self,
        reading: Reading,
        chain: GuardedChain,
        direction: Direction,
        shape: tuple[int, ...],
        leaves: Mapping[Node, Node],
    ) -> None:
        """`shape` is that of the direction's parameter, and `leaves` has the derivatives of the states."""
        graph, self._arrays, self._inputs = reading.graph, reading.arrays, moved_by(reading, direction)
        if any(entry.view == FACTOR for entry in self._inputs.values()):
            raise NotLoopableError("`wrt` names its correlation")
        own = {variable: graph.zero if entry.is_address else graph.one for variable, entry in self._inputs.items()}
        super().__init__(chain, {**leaves, **own})
        self._index, self._shape = direction.element, shape

    def _derived(self, node: Node) -> Node:
        graph, op = self.graph, node.op
        if not isinstance(op, ArrayOperation):
            return super()._derived(node)
        if op.task is Task.ENTRIES:
            assert op.places is not None
            is_moved = op.places == np.ravel_multi_index(self._index, self._shape)
            return self._arrays.taken(graph.one, np.where(is_moved, 0, HOLE), 1)
        if not op.linear:
            return self._of_greatest(node, op)
        matrices = [position for position, address in enumerate(node.args[:-1]) if address in self._inputs]
        return graph.add([super()._derived(node), *(self._of_product(node, op, position) for position in matrices)])

    def _of_product(self, node: Node, op: ArrayOperation, position: int) -> Node:
        """By the entry of the matrix at this position among the arguments."""
        arrays, rows, columns = self._arrays, op.size // op.batch, op.length // op.batch
        row, column = self._index[::-1] if self._inputs[node.args[position]].view == TRANSPOSED else self._index
        places = np.full((op.batch, rows), HOLE)
        places[:, row] = np.arange(op.batch) * columns + column
        taken = arrays.taken(node.args[-1], places.ravel(), op.length)
        if op.task is Task.PRODUCT:
            return taken
        return self.graph.mul(taken, arrays.entries(node.args[1 - position], np.array([row * columns + column])))

    def _of_greatest(self, node: Node, op: ArrayOperation) -> Node:
        """Elements that tie share it."""
        graph, arrays, value, length = self.graph, self._arrays, node.args[-1], op.length // op.size
        is_top = graph.call(ops.EQUAL, value, arrays.taken(node, np.arange(op.size).repeat(length), op.size))
        moves, count = (
            arrays.summed(graph.select(is_top, a, graph.zero), op.size, length) for a in (self(value), graph.one)
        )
        return graph.mul(moves, graph.power(count, -1))
