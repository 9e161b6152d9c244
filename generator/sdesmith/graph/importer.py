"""Brings a model's expressions into the graph, in forms whose derivatives are safe in floating point."""

from collections.abc import Mapping

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from .from_sympy import Reader
from .graph import Graph
from .guards import without_guard
from .last_bits import truly_divided, with_base, with_signed_zeros
from .nodes import Node
from .ratios import Ratios
from .removable import Removal
from .smooth import EXPREL


class Importer(Reader):
    """Converts expressions whose symbols are the keys of `known`."""

    def __init__(self, graph: Graph, known: Mapping[sp.Basic, Node]) -> None:
        super().__init__(graph, known)
        self._removal, self._ratios = Removal(graph), Ratios(graph)

    def _product(self, node: Node) -> Node:
        return with_base(self.graph, self._ratios(self._removal(self._ratios.opened(node))))

    def _switched(self, factors: list[Node]) -> Node:
        if any(factor.op is ops.SELECT for factor in factors):  # it may be the u of u/(eᵘ − 1), and no switch
            whole = self.graph.mul(*factors)
            if (removed := self._removal(whole)) is not whole:
                kept = [base for base, e in removed.factored()[1] if e == 1 and base in factors]
                factors = [self.graph.product(mpq(1), [(removed, 1), *((base, -1) for base in kept)]), *kept]
        return super()._switched(factors)

    def _sum(self, node: Node) -> Node:
        return self._removal.in_terms(node)

    def _choice(self, condition: Node, a: Node, b: Node) -> Node:
        return without_guard(self.graph, condition, a, b) or super()._choice(condition, a, b)

    def _converted(self, value: sp.Basic) -> Node:
        graph, name = self.graph, type(value).__name__
        if name == "exprel":
            return graph.call(EXPREL.operation, self(value.args[0]))
        if name in ("floor", "mod"):
            return graph.call(ops.named(name), truly_divided(graph, self(value.args[0])), *map(self, value.args[1:]))
        if name == "atan2" or (name == "atan" and any(e < 0 for _, e in self(value.args[0]).factored()[1])):
            return graph.call(ops.named(name), *(with_signed_zeros(graph, self, arg) for arg in value.args))
        return super()._converted(value)
