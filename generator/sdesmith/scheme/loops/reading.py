"""Brings the expressions of a structured model into a graph, with its arrays whole."""

from collections.abc import Collection

import numpy as np
import sympy as sp

from ... import limits
from ... import operations as ops
from ...data.inputs import MATRIX, NUMBER, PLAIN, TABLE, TRANSPOSED, Input
from ...data.shapes import element_name
from ...errors import LimitError
from ...graph import ENDLESS, TIME, Graph, Importer, Node, Role, Variable
from ...graph.arrays import Arrays
from ...model.arrays.book import Book, Multiplied, Named, Operation, Ramp, Reduced, Taken
from ...model.arrays.system import System


class Reading:
    """A parameter's variable has its number in `inputs`, which grows as arrays are met."""

    def __init__(self, system: System, book: Book, extra: Collection[str] = ()) -> None:
        self.graph = graph = Graph(ENDLESS)
        self.arrays, self.inputs, self._book = Arrays(graph), list[Input](), book
        self.x = [self.arrays.variable(Variable(Role.STATE, i), len(c.places)) for i, c in enumerate(system.components)]
        self.noises = {
            name: self.arrays.variable(Variable(Role.ARGUMENT, ("noise", name)), kind.size)
            for name, kind in system.noise_kinds.items()
        }
        known = {component.symbol: x for component, x in zip(system.components, self.x, strict=True)}
        known |= {sp.Symbol(name): node for name, node in self.noises.items()}
        known |= {sp.Symbol(name): graph.variable(Variable(Role.ARGUMENT, name)) for name in extra}
        known[sp.Symbol(system.scope.time)] = graph.variable(TIME)
        self._data: dict[sp.Symbol, Input] = {}
        for name, kind in system.parameters.items():
            for part in kind.parts:
                symbol = sp.Symbol(element_name(name, (), part))
                if kind.shape:
                    self._data[symbol] = Input(name, MATRIX, part)
                else:
                    known[symbol] = self.parameter(Input(name, NUMBER, part))
        known |= {sp.Symbol(name): self.parameter(Input(name, TABLE)) for name in system.stored.get("tables", ())}
        self._read = Importer(graph, known)

    def parameter(self, entry: Input) -> Node:
        if entry not in self.inputs:
            self.inputs.append(entry)
        return self.graph.variable(Variable(Role.PARAMETER, self.inputs.index(entry)))

    def __call__(self, value: sp.Basic) -> Node:
        for symbol, operation in self._book.needed_by([value]).items():
            if symbol not in self._read.known and not self._is_matrix(operation):
                self._read.known[symbol] = self._done(operation, self._book.sizes[symbol])
        return self._of_known(value)

    def _is_matrix(self, operation: Operation) -> bool:
        """A name for a large one is read only where its elements are wanted."""
        return isinstance(operation, Named) and self._book.size_of(operation.operand) > limits.ARRAY_ELEMENTS

    def _of_known(self, value: sp.Basic) -> Node:
        for symbol in self._book.symbols_in(value):
            if symbol not in self._read.known:
                self._read.known[symbol] = self._whole(symbol)
        return self._read(value)

    def _whole(self, symbol: sp.Symbol) -> Node:
        size, matrix = self._book.sizes[symbol], self._book.matrices.get(symbol)
        if size > limits.ARRAY_ELEMENTS:
            raise LimitError(
                f"{symbol.name.lstrip('#')} has {size:,} elements, and is used otherwise than in a product. The limit "
                f"for that is {limits.ARRAY_ELEMENTS:,}. Prepare the matrix before you give it, and write A @ f(x)."
            )
        if matrix is None or not matrix.is_transposed:
            return self.arrays.entries(self.parameter(self._data[symbol]), np.arange(size))
        places = np.arange(size).reshape(matrix.columns, matrix.rows).T.ravel()
        return self.arrays.entries(self.parameter(self._data[matrix.symbol]), places)

    def _done(self, operation: Operation, size: int) -> Node:
        arrays = self.arrays
        if isinstance(operation, Ramp):
            return arrays.ramp(size)
        if isinstance(operation, Taken) and operation.operand in self._data and operation.length > 1:
            return arrays.entries(self.parameter(self._data[operation.operand]), operation.places)
        operand = self._of_known(operation.operand)
        if isinstance(operation, Taken):
            return arrays.taken(operand, operation.places, operation.length)
        if isinstance(operation, Multiplied):
            symbol, rows, columns, is_transposed = operation.matrix
            address = self.parameter(self._data[symbol]._replace(view=TRANSPOSED if is_transposed else PLAIN))
            return arrays.multiplied([address], operand, rows, columns, operation.batch)
        return self._reduced(operand, size, operation) if isinstance(operation, Reduced) else operand

    def _reduced(self, operand: Node, rows: int, operation: Reduced) -> Node:
        graph, arrays, (_, length, how) = self.graph, self.arrays, operation
        if how == "sum":
            return arrays.summed(operand, rows, length)
        if how in ("max", "min"):
            sign = 1 if how == "max" else -1
            return graph.scaled(sign, arrays.greatest(graph.scaled(sign, operand), rows, length))
        counted = operand if how == "any" else graph.call(ops.NOT, operand)
        found = arrays.greatest(graph.select(counted, graph.one, graph.zero), rows, length, is_flat=True)
        return found if how == "any" else graph.sub(graph.one, found)
