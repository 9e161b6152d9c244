"""Breaks the graph's sums and products into machine operations, and as few as it can find."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Graph, Level, Node, in_order
from ..graph.values import constant_value
from ..operations import Operation

_CHAIN = 6  # terms added one after another; longer sums run as several chains at once
_MOST_REPEATS = 6  # of one factor, written out so that Horner's rule can take them one at a time

Factors = Sequence[tuple[Node, Any]]


def _tier(level: Level) -> Level:
    """In grouping factors, the step's size counts as a parameter: both are dealt with before the steps."""
    return Level.PARAMETER if level is Level.STEP else level


class Instruction:
    """One operation that has a spelling in C, or a leaf. A NUMBER holds a float here."""

    __slots__ = ("args", "data", "depth", "id", "level", "op", "tier")

    def __init__(self, op: Operation, args: tuple["Instruction", ...], data: Any, level: Level, id: int) -> None:
        self.op, self.args, self.data, self.id = op, args, data, id
        self.level: Level = max([level, *(arg.level for arg in args)])
        self.tier = _tier(self.level)
        self.depth: int = 1 + max((arg.depth for arg in args), default=0) if self.level is Level.STATE else 0

    @property
    def is_free(self) -> bool:
        """Whether it is only read, and not computed."""
        return not self.args and self.op is not ops.TABLE


class _Signed(NamedTuple):
    """A product with its sign apart, since a sign is free once it meets a sum."""

    negative: bool
    factors: list[Instruction]


class Lowering:
    def __init__(self, graph: Graph, roots: Sequence[Node]) -> None:
        self.graph = graph
        self._instructions: dict[tuple[Operation, tuple[Instruction, ...], Any], Instruction] = {}
        self._lowered: dict[Node, _Signed] = {}
        nodes = in_order(roots, lambda node: node.level > Level.CONSTANT)
        uses = [*roots, *(arg for node in nodes for arg in node.args)]
        self._uses = Counter(self._parts(node, _tier(node.level))[1] for node in uses if node.op is ops.PRODUCT)
        self._exact = _under_sensitive_operations(nodes)
        for node in nodes:  # in this order, so that no call goes deep
            if node.op is not ops.PRODUCT:
                self._term(node)

    def instruction(self, node: Node) -> Instruction:
        term = self._term(node)
        value = self._multiplied(term.factors)
        if term.negative and value.op is ops.NUMBER:
            return self._constant(-value.data)
        return self._made(ops.NEGATE, value) if term.negative else value

    def _made(self, op: Operation, *args: Instruction, data: Any = None, level: Level = Level.CONSTANT) -> Instruction:
        if op is ops.MULTIPLY and args[0].op is args[1].op is ops.NUMBER:
            return self._constant(args[0].data * args[1].data)
        if op is ops.NEGATE and args[0].op is ops.NEGATE:
            return args[0].args[0]
        key = op, args, data
        if key not in self._instructions:
            self._instructions[key] = Instruction(op, args, data, level, len(self._instructions))
        return self._instructions[key]

    def _constant(self, value: float) -> Instruction:
        return self._made(ops.NUMBER, data=math.nan if math.isnan(value) else value + 0.0)

    def _term(self, node: Node) -> _Signed:
        if node not in self._lowered:
            self._lowered[node] = self._lower(node)
        return self._lowered[node]

    def _lower(self, node: Node) -> _Signed:
        if node.op in (ops.VARIABLE, ops.TABLE, ops.TRUTH):
            return _Signed(False, [self._made(node.op, data=node.data, level=node.level)])
        if node.level == Level.CONSTANT:
            value = float(constant_value(node))
            return _Signed(value < 0, [] if abs(value) == 1 else [self._constant(abs(value))])
        if node.op is ops.LABEL:
            return _Signed(False, [self.instruction(node.args[0])])
        if node.op is ops.PRODUCT:
            return self._product(node, _tier(node.level), open_up=False)
        if node.op is ops.SUM:
            return self._horner([self._product(arg, _tier(node.level), open_up=True) for arg in node.args])
        if node.op is ops.PLUS:
            change = self._term(node.args[1])
            sign = ops.SUBTRACT if change.negative else ops.ADD
            return _Signed(False, [self._made(sign, self.instruction(node.args[0]), self._multiplied(change.factors))])
        args = [self.instruction(arg) for arg in node.args]
        if node.op in (ops.SOLVE, ops.RESULT):
            return _Signed(False, [self._made(node.op, *args, data=node.data)])
        if node.op is ops.RATIO and (node in self._exact or node.args[0] is self.graph.one):
            return _Signed(False, [self._made(ops.DIVIDE, *args)])
        if node.op.expansion is not None:
            return _Signed(False, [node.op.expansion(self._applied, *args)])
        return _Signed(False, [self._made(node.op, *args)])

    def _applied(self, op: Operation, *args: Instruction | float) -> Instruction:
        return self._made(op, *(arg if isinstance(arg, Instruction) else self._constant(arg) for arg in args))

    def _parts(self, node: Node, level: Level) -> tuple[Factors, Factors]:
        """The factors that change less often than `level`, and the others."""
        factors = node.factored()[1]
        return [f for f in factors if f[0].level < level], tuple(f for f in factors if f[0].level >= level)

    def _product(self, node: Node, level: Level, open_up: bool) -> _Signed:
        """With `open_up`, a product that nothing else uses stays as separate factors, for Horner's rule."""
        if node.op is not ops.PRODUCT or node.level < level:
            return self._term(node)
        coefficient, factors = node.factored()
        divides = (node in self._exact or level == Level.PARAMETER) and any(e < 0 for b, e in factors if b.level)
        slow, fast = self._parts(node, Level.PARAMETER if divides else level)
        scale = self._term(self.graph.product(coefficient, slow))
        outer = [self._multiplied(scale.factors)] if scale.factors else []
        if divides:
            above, below = (self._powers([(b, abs(e)) for b, e in fast if (e > 0) == up]) for up in (True, False))
            quotient = self._made(ops.DIVIDE, self._multiplied(outer + above.factors), self._multiplied(below.factors))
            return _Signed(scale.negative ^ above.negative ^ below.negative, [quotient])
        separate = open_up and self._uses[fast] == 1
        inner = self._powers(fast, repeat=separate)
        kept = inner.factors if separate else [self._multiplied(inner.factors)]
        return _Signed(scale.negative ^ inner.negative, outer + kept)

    def _powers(self, factors: Factors, repeat: bool = False) -> _Signed:
        negative, found = False, []
        for base, exponent in factors:
            if exponent.denominator == 1:
                term = self._term(base)
                negative ^= term.negative and exponent % 2 == 1
                value, count = self._multiplied(term.factors), int(exponent)
            elif exponent.denominator == 2 and exponent < 0:
                value, count = self._made(ops.SQRT, self.instruction(base)), int(2 * exponent)
            else:
                whole, rest = divmod(exponent, 1)
                value, count = self.instruction(base), int(whole)
                half = rest == mpq(1, 2)
                found.append(
                    self._made(ops.SQRT, value) if half else self._made(ops.POW, value, self._constant(float(rest)))
                )
            if count < 0:
                value, count = self._made(ops.DIVIDE, self._constant(1.0), value), -count
            found += (
                [value] * count if (repeat and count <= _MOST_REPEATS) or not count else [self._raised(value, count)]
            )
        return _Signed(negative, found)

    def _raised(self, base: Instruction, count: int) -> Instruction:
        if count == 1:
            return base
        if count % 2:
            return self._made(ops.MULTIPLY, self._raised(base, count - 1), base)
        half = self._raised(base, count // 2)
        return self._made(ops.MULTIPLY, half, half)

    def _multiplied(self, factors: Sequence[Instruction]) -> Instruction:
        """Slow factors are multiplied apart, so that they can be hoisted as one."""
        if len(factors) < 2:
            return factors[0] if factors else self._constant(1.0)
        ordered = sorted(factors, key=lambda factor: (factor.tier, factor.id))
        groups = [f for f in ordered if not f.depth], [f for f in ordered if f.depth]
        times = partial(self._made, ops.MULTIPLY)
        return reduce(times, [reduce(times, group) for group in groups if group])

    def _horner(self, terms: list[_Signed]) -> _Signed:
        """Horner's rule in many variables: takes out the factor that most terms share, again and again."""
        holders: dict[Instruction, dict[int, None]] = {}
        for index, term in enumerate(terms):
            for factor in term.factors if len(term.factors) > 1 or (term.factors[:1] and term.factors[0].depth) else ():
                holders.setdefault(factor, {})[index] = None
        left, parts = dict(enumerate(terms)), []
        while holders := {factor: held for factor, held in holders.items() if len(held) > 1}:
            shared = max(holders, key=lambda factor: (len(holders[factor]), factor.tier, -factor.id))
            inside = []
            for index in list(holders[shared]):
                negative, factors = left.pop(index)
                for factor in factors:
                    holders.get(factor, {}).pop(index, None)
                position = factors.index(shared)
                inside.append(_Signed(negative, factors[:position] + factors[position + 1 :]))
            inner = self._horner(inside)
            parts.append(_Signed(inner.negative, [shared, *inner.factors]))
        return self._added([*left.values(), *parts])

    def _added(self, terms: list[_Signed]) -> _Signed:
        if len(terms) == 1:
            return terms[0]
        parts = [(term.negative, self._multiplied(term.factors)) for term in terms]
        # Start from what is ready first and is no product, so that every product fuses with an addition.
        parts.sort(key=lambda part: (part[1].tier, part[1].op is ops.MULTIPLY, part[1].depth))
        while len(parts) > 1:
            chains = -(-len(parts) // _CHAIN)
            size = -(-len(parts) // chains)
            parts = [reduce(self._signed_sum, parts[i : i + size]) for i in range(0, len(parts), size)]
        return _Signed(parts[0][0], [parts[0][1]])

    def _signed_sum(self, a: tuple[bool, Instruction], b: tuple[bool, Instruction]) -> tuple[bool, Instruction]:
        if a[1].op is b[1].op is ops.NUMBER:
            total = sum(-value.data if negative else value.data for negative, value in (a, b))
            return total < 0, self._constant(abs(total))
        if a[0] == b[0]:
            return a[0], self._made(ops.ADD, a[1], b[1])
        return False, self._made(ops.SUBTRACT, *((b[1], a[1]) if a[0] else (a[1], b[1])))


def _under_sensitive_operations(nodes: list[Node]) -> set[Node]:
    """Nodes that must divide, and not multiply by a reciprocal: 1 − x/K has to be exactly 0 at x = K."""
    arguments = [arg for node in nodes if node.op.sensitive for arg in node.args]
    arguments += [base for node in nodes if node.op is ops.PRODUCT for base, e in node.factored()[1] if e % 1]
    return set(in_order(arguments, lambda node: node.op in (ops.SUM, ops.PRODUCT, ops.RATIO)))
