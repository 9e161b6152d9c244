"""Breaks the graph's sums and products into machine operations, and as few as it can find."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from gmpy2 import mpq

from ..graph import Graph, Level, Node, in_order
from ..graph.nodes import CONDITIONS
from ..graph.values import constant_value

# A rounding error in an argument of these can change a branch, or leave a domain.
_SENSITIVE = frozenset({*CONDITIONS, "floor", "sign", "log", "log1p", "asin", "acos", "acosh", "atanh", "pow"})
_CHAIN = 6  # terms added one after another; longer sums run as several chains at once

Factors = Sequence[tuple[Node, Any]]


class Op:
    """One operation: + - * /, "negate", a function, a condition, or a leaf."""

    __slots__ = ("args", "data", "depth", "id", "kind", "level")

    def __init__(self, kind: str, args: tuple["Op", ...], data: Any, level: Level, id: int) -> None:
        self.kind, self.args, self.data, self.id = kind, args, data, id
        self.level: Level = max([level, *(arg.level for arg in args)])
        self.depth: int = 1 + max((arg.depth for arg in args), default=0) if self.level == Level.DYNAMIC else 0


class _Term(NamedTuple):
    """A product with its sign apart, since a sign is free once it meets a sum."""

    negative: bool
    factors: list[Op]


class Lowering:
    def __init__(self, graph: Graph, roots: Sequence[Node]) -> None:
        self.graph = graph
        self._ops: dict[tuple[str, tuple[Op, ...], Any], Op] = {}
        self._lowered: dict[Node, _Term] = {}
        nodes = in_order(roots, lambda node: node.level > Level.CONSTANT)
        uses = [*roots, *(arg for node in nodes for arg in node.args)]
        self._uses = Counter(self._parts(node, node.level)[1] for node in uses if node.op == "product")
        self._exact = _under_sensitive_operations(nodes)
        for node in nodes:  # in this order, so that no call goes deep
            if node.op != "product":
                self._term(node)

    def op(self, node: Node) -> Op:
        term = self._term(node)
        value = self._multiplied(term.factors)
        if term.negative and value.kind == "constant":
            return self._constant(-value.data)
        return self._op("negate", value) if term.negative else value

    def _op(self, kind: str, *args: Op, data: Any = None, level: Level = Level.CONSTANT) -> Op:
        if kind == "*" and args[0].kind == args[1].kind == "constant":
            return self._constant(args[0].data * args[1].data)
        key = kind, args, data
        if key not in self._ops:
            self._ops[key] = Op(kind, args, data, level, len(self._ops))
        return self._ops[key]

    def _constant(self, value: float) -> Op:
        return self._op("constant", data=math.nan if math.isnan(value) else value + 0.0)

    def _term(self, node: Node) -> _Term:
        if node not in self._lowered:
            self._lowered[node] = self._lower(node)
        return self._lowered[node]

    def _lower(self, node: Node) -> _Term:
        if node.op in ("variable", "table", "truth"):
            return _Term(False, [self._op(node.op, data=node.data, level=node.level)])
        if node.level == Level.CONSTANT:
            value = float(constant_value(node))
            return _Term(value < 0, [] if abs(value) == 1 else [self._constant(abs(value))])
        if node.op == "label":
            return _Term(False, [self.op(node.args[0])])
        if node.op == "product":
            return self._product(node, node.level, open_up=False)
        if node.op == "sum":
            return self._horner([self._product(arg, node.level, open_up=True) for arg in node.args])
        if node.op == "plus":
            change = self._term(node.args[1])
            kind = "-" if change.negative else "+"
            return _Term(False, [self._op(kind, self.op(node.args[0]), self._multiplied(change.factors))])
        if node.op == "softplus":
            x = self.op(node.args[0])
            tail = self._op("log1p", self._op("exp", self._op("negate", self._op("abs", x))))
            return _Term(False, [self._op("+", self._op("max", x, self._constant(0.0)), tail)])
        if node.op == "logistic":
            one, decay = self._constant(1.0), self._op("exp", self.op(self.graph.scaled(-1, node.args[0])))
            return _Term(False, [self._op("/", one, self._op("+", one, decay))])
        return _Term(False, [self._op(node.op, *map(self.op, node.args))])

    def _parts(self, node: Node, level: Level) -> tuple[Factors, Factors]:
        """The factors that change less often than `level`, and the others."""
        factors = node.factored()[1]
        return [f for f in factors if f[0].level < level], tuple(f for f in factors if f[0].level >= level)

    def _product(self, node: Node, level: Level, open_up: bool) -> _Term:
        """With `open_up`, a product that nothing else uses stays as separate factors, for Horner's rule."""
        if node.op != "product" or node.level < level:
            return self._term(node)
        coefficient, factors = node.factored()
        divides = (node in self._exact or level == Level.STATIC) and any(e < 0 for b, e in factors if b.level)
        slow, fast = self._parts(node, Level.STATIC if divides else level)
        scale = self._term(self.graph.product(coefficient, slow))
        outer = [self._multiplied(scale.factors)] if scale.factors else []
        if divides:
            above, below = (self._powers([(b, abs(e)) for b, e in fast if (e > 0) == up]) for up in (True, False))
            quotient = self._op("/", self._multiplied(outer + above.factors), self._multiplied(below.factors))
            return _Term(scale.negative ^ above.negative ^ below.negative, [quotient])
        separate = open_up and self._uses[fast] == 1
        inner = self._powers(fast, repeat=separate)
        kept = inner.factors if separate else [self._multiplied(inner.factors)]
        return _Term(scale.negative ^ inner.negative, outer + kept)

    def _powers(self, factors: Factors, repeat: bool = False) -> _Term:
        negative, ops = False, []
        for base, exponent in factors:
            if exponent.denominator == 1:
                term = self._term(base)
                negative ^= term.negative and exponent % 2 == 1
                value, count = self._multiplied(term.factors), int(exponent)
            elif exponent.denominator == 2 and exponent < 0:
                value, count = self._op("sqrt", self.op(base)), int(2 * exponent)
            else:
                whole, rest = divmod(exponent, 1)
                value, count = self.op(base), int(whole)
                half = rest == mpq(1, 2)
                ops.append(self._op("sqrt", value) if half else self._op("pow", value, self._constant(float(rest))))
            if count < 0:
                value, count = self._op("/", self._constant(1.0), value), -count
            ops += [value] * count if (repeat and count <= 6) or not count else [self._raised(value, count)]
        return _Term(negative, ops)

    def _raised(self, base: Op, count: int) -> Op:
        if count == 1:
            return base
        if count % 2:
            return self._op("*", self._raised(base, count - 1), base)
        half = self._raised(base, count // 2)
        return self._op("*", half, half)

    def _multiplied(self, factors: Iterable[Op]) -> Op:
        """Slow factors are multiplied apart, so that they can be hoisted as one."""
        ordered = sorted(factors, key=lambda op: (op.level, op.id))
        groups = [[op for op in ordered if (op.level == Level.DYNAMIC) == fast] for fast in (False, True)]
        products = [reduce(lambda a, b: self._op("*", a, b), group) for group in groups if group]
        return self._op("*", *products) if len(products) == 2 else products[0] if products else self._constant(1.0)

    def _horner(self, terms: list[_Term]) -> _Term:
        """Horner's rule in many variables: takes out the factor that most terms share, again and again."""
        holders: dict[Op, dict[int, None]] = {}
        for index, term in enumerate(terms):
            for factor in term.factors if len(term.factors) > 1 or (term.factors[:1] and term.factors[0].depth) else ():
                holders.setdefault(factor, {})[index] = None
        left, parts = dict(enumerate(terms)), []
        while holders := {factor: held for factor, held in holders.items() if len(held) > 1}:
            shared = max(holders, key=lambda factor: (len(holders[factor]), factor.level, -factor.id))
            inside = []
            for index in list(holders[shared]):
                negative, factors = left.pop(index)
                for factor in factors:
                    holders.get(factor, {}).pop(index, None)
                position = factors.index(shared)
                inside.append(_Term(negative, factors[:position] + factors[position + 1 :]))
            inner = self._horner(inside)
            parts.append(_Term(inner.negative, [shared, *inner.factors]))
        return self._added([*left.values(), *parts])

    def _added(self, terms: list[_Term]) -> _Term:
        if len(terms) == 1:
            return terms[0]
        parts = [(term.negative, self._multiplied(term.factors)) for term in terms]
        # Start from what is ready first and is no product, so that every product fuses with an addition.
        parts.sort(key=lambda part: (part[1].level, part[1].kind == "*", part[1].depth))
        while len(parts) > 1:
            chains = -(-len(parts) // _CHAIN)
            size = -(-len(parts) // chains)
            parts = [reduce(self._signed_sum, parts[i : i + size]) for i in range(0, len(parts), size)]
        return _Term(parts[0][0], [parts[0][1]])

    def _signed_sum(self, a: tuple[bool, Op], b: tuple[bool, Op]) -> tuple[bool, Op]:
        if a[1].kind == b[1].kind == "constant":
            total = sum(-op.data if negative else op.data for negative, op in (a, b))
            return total < 0, self._constant(abs(total))
        if a[0] == b[0]:
            return a[0], self._op("+", a[1], b[1])
        return False, self._op("-", *((b[1], a[1]) if a[0] else (a[1], b[1])))


def _under_sensitive_operations(nodes: list[Node]) -> set[Node]:
    """Nodes that must divide, and not multiply by a reciprocal: 1 − x/K has to be exactly 0 at x = K."""
    arguments = [arg for node in nodes if node.op in _SENSITIVE - {"finite"} for arg in node.args]
    arguments += [base for node in nodes if node.op == "product" for base, e in node.factored()[1] if e % 1]
    return set(in_order(arguments, lambda node: node.op in ("sum", "product")))
