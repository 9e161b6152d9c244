"""Builds nodes in a normal form, in which equal subexpressions are shared and zeros vanish."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

from gmpy2 import iroot, mpq

from .. import limits
from .. import operations as ops
from ..errors import LimitError
from ..operations import Operation, Type
from .budget import USUAL, Budget, TooLargeError
from .fingerprints import fingerprint
from .nodes import Node, Powers
from .values import constant_value
from .variables import Level, Role, Variable

_by_id = attrgetter("id")
_ONE = mpq(1)
_WIDEST_RATIO = 2.0**60  # of two coefficients in a sum that is scaled by one of them; a wider one could overflow
_MODEST = 2.0**30  # its ninth power, and that of its reciprocal, are far from overflow
_MOST_BITS = 64 * limits.NUMBER_BITS  # of a constant raised to a power
_HIGHEST_EXACT_ROOT = 12


class Graph:
    """Sums collect like terms, and carry their common fixed factor outside. So terms that are
    proportional share one node, and what depends only on parameters stands apart, ready to hoist.
    Products of sums are never expanded, which would swell the graph and cancel digits.
    """

    def __init__(self, budget: Budget = USUAL) -> None:
        self._nodes: dict[tuple[Operation, tuple[Node, ...], Any], Node] = {}
        self._followed: list[Variable] = []  # the variable of each bit of a node's support
        self._support_of = dict.fromkeys(Role, 0)
        self.work = 0
        self.allow(budget)
        self.zero, self.one = self.number(0), self.number(1)
        self.true, self.false = self.atom(ops.TRUTH, True), self.atom(ops.TRUTH, False)
        self.nan = self.atom(ops.NAN)

    def allow(self, budget: Budget) -> None:
        self._budget, self._next_review = budget, min(budget.most, budget.pause_at)

    @contextmanager
    def apart(self, budget: Budget) -> Iterator[None]:
        """Work that has a budget of its own, and does not count against the one so far."""
        before = self.work, self._budget, self._next_review
        self.work = 0
        self.allow(budget)
        try:
            yield
        finally:
            self.work, self._budget, self._next_review = before

    def _review(self) -> None:
        if self.work > self._budget.most:
            raise TooLargeError(limits.TOO_MUCH_WORK)
        self._next_review = self._budget.most
        self._budget.on_pause()

    def _node(self, op: Operation, args: tuple[Node, ...], data: Any = None) -> Node:
        self.work += 1 + len(args)
        if self.work > self._next_review:
            self._review()
        node = self._nodes.get((op, args, data))
        if node is None:
            node = Node(op, args, data, len(self._nodes), fingerprint(op, args, data))
            if not node.fingerprint and op is not ops.NUMBER:
                node = self.zero
            self._nodes[op, args, data] = node
        return node

    def number(self, value: Any) -> Node:
        return self._node(ops.NUMBER, (), mpq(value))

    def atom(self, op: Operation, data: Any = None, level: Level = Level.CONSTANT) -> Node:
        node = self._node(op, (), data)
        node.level = level
        return node

    def label(self, value: Node, name: str) -> Node:
        """The same value, which keeps a name in generated code and is not taken apart."""
        return self._node(ops.LABEL, (value,), name)

    def results(self, solver: Any, args: Sequence[Node], count: int) -> list[Node]:
        """What a solver gives for these arguments. They cannot be rebuilt."""
        call = self._node(ops.SOLVE, tuple(args), solver)
        return [self._node(ops.RESULT, (call,), index) for index in range(count)]

    def rebuilt(self, node: Node, args: Sequence[Node]) -> Node:
        """What `node` does, which may be of another graph, done to these arguments."""
        op = node.op
        if op is ops.PRODUCT:
            return self.product(node.data.coefficient, zip(args, node.data.exponents, strict=True))
        if op is ops.POW and args[1].op is ops.NUMBER:
            return self.power(args[0], args[1].data)
        if op is ops.SUM:
            return self.add(args)
        if op in (ops.SELECT, ops.SEAM):
            return self.select(args[0], args[1], args[2], op)
        if op is ops.RATIO:
            return self.ratio(args[0], args[1])
        if op is ops.GUARD:
            return self.guard(*args)
        return self.call(op, *args) if args else self.atom(op, node.data)

    # Variables

    def variable(self, variable: Variable) -> Node:
        node = self.atom(ops.VARIABLE, variable, variable.role.level)
        # There can be very many normals, and tables read them unseen. So they have no bit, and no derivative.
        if not node.support and variable.role is not Role.NORMAL:
            node.support = 1 << len(self._followed)
            self._followed.append(variable)
            self._support_of[variable.role] |= node.support
        return node

    def variables_in(self, node: Node, role: Role) -> Iterator[Variable]:
        """Those of this role that the node depends on."""
        bits = node.support & self._support_of[role]
        while bits:
            lowest = bits & -bits
            yield self._followed[lowest.bit_length() - 1]
            bits ^= lowest

    def states_in(self, *nodes: Node) -> list[int]:
        """The numbers of the states that any of the nodes depends on, in order."""
        return sorted({x.key for node in nodes for x in self.variables_in(node, Role.STATE)})

    def depends_on(self, node: Node, role: Role) -> bool:
        return bool(node.support & self._support_of[role])

    # Products

    def mul(self, *factors: Node) -> Node:
        return self.product(_ONE, [(factor, 1) for factor in factors])

    def scaled(self, coefficient: Any, value: Node) -> Node:
        return value if coefficient == 1 else self.product(mpq(coefficient), [(value, 1)])

    def power(self, base: Node, exponent: Any) -> Node:
        return self.product(_ONE, [(base, exponent)])

    def product(self, coefficient: mpq, factors: Iterable[tuple[Node, Any]]) -> Node:
        exponents: dict[Node, Any] = {}
        pending = list(factors)
        while pending:
            base, exponent = pending.pop()
            exponent += exponents.pop(base, 0)
            if not exponent:
                continue
            if base is self.zero:
                return self.zero if exponent > 0 else self.nan
            if exponent.denominator != 1:
                root = _exact_root(base.data, exponent.denominator) if base.op is ops.NUMBER else None
                if root is None:
                    exponents[base] = exponent
                else:
                    coefficient *= _raised(root, int(exponent.numerator))
            elif base.op in (ops.NUMBER, ops.PRODUCT):
                inner_coefficient, inner = base.factored()
                coefficient *= inner_coefficient if exponent == 1 else _raised(inner_coefficient, int(exponent))
                pending += inner if exponent == 1 else [(b, e * exponent) for b, e in inner]
            else:
                exponents[base] = int(exponent)
        if not exponents or not coefficient:
            return self.number(coefficient)
        bases = tuple(sorted(exponents, key=_by_id))
        if coefficient == 1 and len(bases) == 1 and exponents[bases[0]] == 1:
            return bases[0]
        return self._node(ops.PRODUCT, bases, Powers(coefficient, tuple([exponents[base] for base in bases])))

    def ratio(self, above: Node, below: Node, within: int = -1) -> Node:
        """above/below, never regrouped. A modest coefficient goes outside, as do parameters not in `within`."""
        if above is self.zero or below is self.zero:
            return self.mul(above, self.power(below, -1))
        coefficient, factors = above.factored()
        kept = _ONE if 1 / _MODEST < abs(coefficient) < _MODEST else abs(coefficient)
        outside = [(b, e) for b, e in factors if Level.CONSTANT < b.level < Level.STATE and not b.support & within]
        bare = self._node(ops.RATIO, (self.product(kept, [f for f in factors if f not in outside]), below))
        return self.product(coefficient / kept, [*outside, (bare, 1)])

    def split(self, value: Node) -> tuple[Node, Node]:
        """The factor that is fixed for a run, and the core that changes with every step."""
        if value.parts is None:
            if value.level < Level.STATE:
                value.parts = value, self.one
            elif value.op is not ops.PRODUCT:
                value.parts = self.one, value
            else:
                coefficient, factors = value.factored()
                value.parts = (
                    self.product(coefficient, [f for f in factors if f[0].level < Level.STATE]),
                    self.product(_ONE, [f for f in factors if f[0].level == Level.STATE]),
                )
        return value.parts

    # Sums

    def sub(self, a: Node, b: Node) -> Node:
        return self.add([a, self.scaled(-1, b)])

    def plus(self, value: Node, change: Node) -> Node:
        """A sum that is never regrouped, so that the change is rounded into the value once."""
        return value if change is self.zero else self.call(ops.PLUS, value, change)

    def add(self, terms: Iterable[Node]) -> Node:
        terms = [term for term in terms if term is not self.zero]
        if len(terms) < 2:
            return terms[0] if terms else self.zero
        coefficients: dict[Node, list[Node]] = {}
        for factor, core in map(self.split, terms):
            coefficients.setdefault(core, []).append(factor)
        return self._primitive([(self._fixed_sum(coefficients[core]), core) for core in self._ordered(coefficients)])

    def _fixed_sum(self, terms: list[Node]) -> Node:
        if len(terms) == 1:
            return terms[0]
        coefficients: dict[Node, mpq] = {}
        for coefficient, factors in (term.factored() for term in terms):
            core = self.product(_ONE, factors)
            coefficients[core] = coefficients.get(core, 0) + coefficient
        return self._primitive([(self.scaled(coefficients[c], c), self.one) for c in self._ordered(coefficients)])

    def _ordered(self, cores: Iterable[Node]) -> list[Node]:
        """The constant term goes last, so that it is never the one that is scaled to 1."""
        return sorted(cores, key=lambda core: (core is self.one, core.id))

    def _primitive(self, terms: list[tuple[Node, Node]]) -> Node:
        """Σ factor·core, written as (common factor) × (a sum whose first coefficient is 1)."""
        terms = [term for term in terms if term[0] is not self.zero]
        if len(terms) < 2:
            return self.mul(*terms[0]) if terms else self.zero
        factored = [factor.factored() for factor, _ in terms]
        lead, common = factored[0][0], dict(factored[0][1])
        for _, factors in factored[1:]:
            if not common:
                break
            common = {b: min(e, common[b], key=abs) for b, e in factors if e * common.get(b, 0) > 0}
        if not all(1 / _WIDEST_RATIO < abs(coefficient / lead) < _WIDEST_RATIO for coefficient, _ in factored):
            lead = mpq(1 if lead > 0 else -1)
        removed = [(base, -exponent) for base, exponent in common.items()]
        args = [
            self.product(coefficient / lead, [*factors, *removed, (core, 1)])
            for (coefficient, factors), (_, core) in zip(factored, terms, strict=True)
        ]
        return self.product(lead, [*common.items(), (self._node(ops.SUM, tuple(args)), 1)])

    # Functions and conditions

    def call(self, op: Operation, *args: Node) -> Node:
        if op.takes != tuple([arg.op.gives for arg in args]):
            raise TypeError(f"{op} does not take ({', '.join(arg.op.gives.value for arg in args)}).")
        if op in (ops.AND, ops.OR):
            neutral, decisive = (self.true, self.false) if op is ops.AND else (self.false, self.true)
            if decisive in args or neutral in args:
                return decisive if decisive in args else args[args[0] is neutral]
        if op.linear and args[-1] is self.zero:
            return self.zero
        node = self._node(op, args)
        if node.level is Level.CONSTANT and op.gives is Type.CONDITION:
            return self.true if constant_value(node) else self.false
        if node.level is Level.CONSTANT and op.kink and constant_value(node) == 0:
            return self.zero
        return node

    def joined(self, op: Operation, args: Iterable[Node]) -> Node:
        """A function of two arguments, applied to many."""
        items = list(args)
        while len(items) > 1:
            items = [self.call(op, *items[i : i + 2]) if items[i + 1 :] else items[i] for i in range(0, len(items), 2)]
        return items[0]

    def any(self, conditions: Iterable[Node]) -> Node:
        return self.joined(ops.OR, [self.false, *conditions])

    def select(self, condition: Node, a: Node, b: Node, op: Operation = ops.SELECT) -> Node:
        if a is b or condition.op is ops.TRUTH:
            return b if condition is self.false else a
        return self._node(op, (condition, a, b))

    def guard(self, a: Node, b: Node) -> Node:
        """a·b, but 0 wherever b is 0, even if a is not finite there."""
        if a.level == Level.CONSTANT or b.level == Level.CONSTANT:
            return self.mul(a, b)
        (first, a_factors), (second, b_factors) = a.factored(), b.factored()
        bare = self._node(ops.GUARD, (self.product(_ONE, a_factors), self.product(_ONE, b_factors)))
        return self.scaled(first * second, bare)


def _raised(value: mpq, exponent: int) -> mpq:
    if max(abs(value.numerator), value.denominator).bit_length() * abs(exponent) > _MOST_BITS:
        raise LimitError("A constant in this scheme has too many digits. Round or rescale the model's numbers.")
    return value**exponent


def _exact_root(value: mpq, degree: int) -> mpq | None:
    if value < 0 or degree > _HIGHEST_EXACT_ROOT:
        return None
    (above, whole_above), (below, whole_below) = iroot(value.numerator, degree), iroot(value.denominator, degree)
    return mpq(above, below) if whole_above and whole_below else None
