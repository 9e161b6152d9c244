"""The chain rule over the graph. SymPy differentiates one node at a time, so nothing swells."""

from collections.abc import Callable, Mapping
from functools import cache

import sympy as sp

from .from_sympy import Importer
from .graph import Graph
from .nodes import CONDITIONS, Node, in_order
from .to_sympy import sympy_function

_ARGUMENTS = sp.symbols("u v", cls=sp.Dummy, real=True)
_FLAT = frozenset({"sign", "floor", *CONDITIONS})  # delta functions are dropped
_WITH_POLES = frozenset({"log", "log1p", "asin", "acos", "acosh", "atanh", "atan2", "pow"})


@cache
def _rule(op: str, arity: int, position: int) -> sp.Expr:
    return sp.diff(sympy_function(op)(*_ARGUMENTS[:arity]), _ARGUMENTS[position])


class Partials:
    """The derivative of a product or a smooth function by each of its own arguments."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._known: dict[tuple[Node, int], Node] = {}

    def of(self, node: Node, position: int) -> Node:
        if (node, position) not in self._known:
            self._known[node, position] = self._derived(node, position)
        return self._known[node, position]

    def _derived(self, node: Node, position: int) -> Node:
        graph, args = self.graph, node.args
        if node.op == "product":
            coefficient, exponents = node.data
            lowered = [exponent - (i == position) for i, exponent in enumerate(exponents)]
            return graph.product(coefficient * exponents[position], zip(args, lowered, strict=True))
        if node.op == "softplus":
            return graph.call("logistic", args[0])
        if node.op == "logistic":
            return graph.mul(node, graph.sub(graph.one, node))
        if node.op == "pow" and position == 0:  # SymPy's p·u^p/u would be NaN at u = 0
            lower = graph.add([args[1], graph.number(-1)])
            return graph.guard(graph.call("pow", args[0], lower), args[1])
        if node.op == "pow":
            return graph.guard(graph.call("log", args[0]), node)
        rule = _rule(node.op, len(args), position)
        return Importer(graph, dict(zip(_ARGUMENTS, args, strict=False)))(rule)

    def times(self, node: Node, position: int, partial: Node, inner: Node) -> Node:
        """partial × inner. Where a branch holds the argument still at a pole, the result is 0, not NaN."""
        pole = node.data[1][position] % 1 or node.data[1][position] < 0 if node.op == "product" else False
        if node.args[position].branched and (pole or node.op in _WITH_POLES):
            return self.graph.guard(partial, inner)
        return self.graph.mul(partial, inner)


class Derivative:
    """The operator D = Σ c_i ∂/∂x_i + ½ Σ_j Σ_ik d_ji d_jk ∂²/∂x_i∂x_k, memoised by node.

    `leaves` maps each variable x_i to c_i. `directions` gives the first-order operators
    Σ d_ji ∂/∂x_i that can act on a node; without it, D is of first order.
    """

    def __init__(
        self,
        partials: Partials,
        leaves: Mapping[Node, Node],
        directions: Callable[[Node], list["Derivative"]] = lambda _: [],
    ) -> None:
        self.graph, self.partials, self.directions = partials.graph, partials, directions
        self._known = dict(leaves)
        self.support = 0
        for variable in leaves:
            self.support |= variable.support

    def __call__(self, node: Node) -> Node:
        if not node.support & self.support:
            return self.graph.zero
        if node not in self._known:
            for part in in_order([node], self._is_pending):
                self._known[part] = self._derived(part)
        return self._known[node]

    def _is_pending(self, node: Node) -> bool:
        return bool(node.support & self.support) and node not in self._known

    def _derived(self, node: Node) -> Node:
        graph, args = self.graph, node.args
        if node.op in _FLAT:
            return graph.zero
        if node.op == "select":
            return graph.select(args[0], self(args[1]), self(args[2]))
        if node.op in ("min", "max"):
            first_wins = graph.call("less", *(args if node.op == "min" else args[::-1]))
            return graph.select(first_wins, self(args[0]), self(args[1]))
        if node.op == "sum":
            return graph.add(map(self, args))
        if node.op == "guard":
            a, b = args
            mixed = [graph.guard(d(a), d(b)) for d in self.directions(b)]
            return graph.add([graph.guard(self(a), b), graph.guard(a, self(b)), *mixed])
        factor, core = graph.split(node)
        return self._chain(node) if core is node else graph.mul(factor, self(core))

    def _chain(self, node: Node) -> Node:
        graph, partials = self.graph, self.partials
        terms = []
        for position, arg in enumerate(node.args):
            if not arg.support & self.support:
                continue
            partial = partials.of(node, position)
            terms.append(partials.times(node, position, partial, self(arg)))
            for direction in self.directions(arg):
                curvature = partials.times(node, position, direction(partial), direction(arg))
                terms.append(graph.scaled("1/2", curvature))
        return graph.add(terms)
