"""Brings SymPy expressions into the graph."""

from collections.abc import Mapping

import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node, in_order
from .switches import switched
from .variables import Level

# rel_op → (operation, whether the sides are swapped)
_COMPARISONS = {
    "<": (ops.LESS, False),
    "<=": (ops.LESS_EQUAL, False),
    ">": (ops.LESS, True),
    ">=": (ops.LESS_EQUAL, True),
    "==": (ops.EQUAL, False),
    "!=": (ops.EQUAL, False),
}


class Reader:
    """Converts expressions whose symbols are the keys of `known`, as they are written."""

    def __init__(self, graph: Graph, known: Mapping[sp.Basic, Node]) -> None:
        self.graph = graph
        self.known = {**known, sp.S.Zero: graph.zero}

    def __call__(self, expression: sp.Basic) -> Node:
        if expression not in self.known:
            for part in in_order([expression], lambda part: part not in self.known):
                if not isinstance(part, sp.Tuple):  # the pairs of a Piecewise
                    self.known[part] = self._converted(part)
        return self.known[expression]

    def _converted(self, value: sp.Basic) -> Node:
        graph = self.graph
        if value.is_Atom:
            return self._constant(value)
        if isinstance(value, sp.Piecewise):
            result = graph.nan
            for branch, condition in reversed(value.args):
                result = self._choice(self(condition), self(branch), result)
            return result
        if value.is_Pow:
            return self._product(self._power(value.base, value.exp))
        args = [self(arg) for arg in value.args]
        name = type(value).__name__.lower()
        if value.is_Add:
            return self._sum(graph.add(args))
        if value.is_Mul:
            return self._switched(args)
        if value.is_Relational:
            op, swapped = _COMPARISONS[value.rel_op]
            condition = graph.call(op, *(args[::-1] if swapped else args))
            return graph.call(ops.NOT, condition) if value.rel_op == "!=" else condition
        if name in ("log", "log1p") and (parts := self._sigmoid(value.args[0] + int(name == "log1p"))) is not None:
            return graph.add([self(sp.log(parts[0])), graph.call(ops.SOFTPLUS, parts[1])])
        if name == "heaviside":
            return self._heaviside(*args)
        if name == "ite":
            otherwise = graph.call(ops.AND, graph.call(ops.NOT, args[0]), args[2])
            return graph.call(ops.OR, graph.call(ops.AND, args[0], args[1]), otherwise)
        if hasattr(value, "smooth"):
            return graph.call(value.smooth.operation, *args)
        if hasattr(value, "operation"):  # a table
            return graph.call(value.operation, *args)
        if name not in ops.OPERATIONS:
            return self(sp.expand_func(value, deep=False))
        op = ops.named(name)
        if op in (ops.MIN, ops.MAX, ops.AND, ops.OR):  # what varies least goes last, and wins a tie
            return graph.joined(op, sorted(args, key=lambda arg: -arg.level))
        return graph.guard(*args) if op is ops.GUARD else graph.call(op, *args)

    # The four steps that an Importer adds to

    def _sum(self, node: Node) -> Node:
        return node

    def _product(self, node: Node) -> Node:
        return node

    def _switched(self, factors: list[Node]) -> Node:
        rest = self._product(self.graph.mul(*(factor for factor in factors if factor.op is not ops.SELECT)))
        return switched(self.graph, rest, [factor for factor in factors if factor.op is ops.SELECT])

    def _choice(self, condition: Node, a: Node, b: Node) -> Node:
        return self.graph.select(condition, a, b)

    # Constants and functions

    def _constant(self, value: sp.Basic) -> Node:
        graph = self.graph
        if value.is_Rational:
            return graph.number(mpq(value.p, value.q))
        if value in (sp.oo, -sp.oo):
            return graph.scaled(1 if value > 0 else -1, graph.atom(ops.INFINITY))
        if value is sp.E:
            return graph.call(ops.EXP, graph.one)
        return {sp.pi: graph.atom(ops.PI), sp.true: graph.true, sp.false: graph.false}.get(value, graph.nan)

    def _heaviside(self, x: Node, at_zero: Node) -> Node:
        graph = self.graph
        below = graph.add([graph.call(ops.SIGN, x), graph.one])  # 0, but it passes on a NaN
        rest = graph.select(graph.call(ops.EQUAL, x, graph.zero), at_zero, below)
        return graph.select(graph.call(ops.LESS, graph.zero, x), graph.one, rest)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        graph, node, power = self.graph, self(base), self(exponent)
        if power.op is not ops.NUMBER:
            if base.is_number and base.is_positive:
                return graph.call(ops.EXPONENTIAL, node, power)
            return graph.call(ops.POW, node, power)
        if power.data < 0 and (parts := self._sigmoid(base)) is not None:
            reciprocal = graph.mul(self(1 / parts[0]), graph.call(ops.LOGISTIC, graph.scaled(-1, parts[1])))
            return graph.power(reciprocal, -power.data)
        coefficient, factors = node.factored()
        if power.data.denominator > 1 and coefficient == 1 and len(factors) == 1 and factors[0][1] % 2 == 0:
            return graph.power(graph.call(ops.ABS, factors[0][0]), factors[0][1] * power.data)  # sqrt(x²)
        return graph.power(node, power.data)

    def _sigmoid(self, value: sp.Expr) -> tuple[sp.Expr, Node] | None:
        """(a, u), if the value is a·(1 + exp(u)). Plain derivatives of its reciprocal and its logarithm overflow."""
        a, rest = value.as_coeff_Add()
        b, rest = rest.as_coeff_Mul()
        if not (isinstance(rest, sp.exp) and a > 0 and b > 0 and self(rest).level == Level.STATE):
            return None
        return a, self(rest.args[0] + sp.log(b / a))
