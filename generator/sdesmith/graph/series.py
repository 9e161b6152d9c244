"""Taylor coefficients of a function of one variable, each from those before it.

The same recurrences give exact rationals at a fixed point, and the arithmetic for a point known only at run time.
They never form a power of a denominator, so they overflow no sooner than the function's own parts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any

import gmpy2
from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node
from .rules import Shape, partial_rule
from .values import PRECISE_BITS, constant_value

_DEEPEST_ZERO = 12
_ZERO, _ONE = mpq(0), mpq(1)


class NoSeriesError(ArithmeticError):
    """The function has a branch point or an essential singularity there."""


class Series:
    """Σ c[k] hᵏ from k = `low`, whose coefficient may be 0. Each is computed when it is first read."""

    def __init__(self, low: int, coefficient: Callable[[int], Any]) -> None:
        self.low, self._coefficient = low, coefficient
        self._known: dict[int, Any] = {}  # not a list, to which two threads could add the same one

    def __getitem__(self, k: int) -> Any:
        for j in range(self.low + len(self._known), k + 1):
            self._known[j] = self._coefficient(j)
        return self._known.get(k, _ZERO)

    @property
    def order(self) -> int:
        """Of its zero, or minus that of its pole."""
        for k in range(self.low, _DEEPEST_ZERO):
            if self[k] != 0:
                return k
        raise NoSeriesError

    def __mul__(self, other: "Series") -> "Series":
        def coefficient(k: int) -> Any:
            return sum((self[j] * other[k - j] for j in range(self.low, k - other.low + 1) if self[j] != 0), _ZERO)

        return Series(self.low + other.low, coefficient)


class Expansion(ABC):
    """The series of the nodes of `graph` about one value of its only variable."""

    def __init__(self, graph: Graph, point: Any) -> None:
        self._graph, self._point = graph, point
        self._known: dict[Node, Series] = {}

    @abstractmethod
    def called(self, op: ops.Operation, value: Any) -> Any: ...

    @abstractmethod
    def raised(self, value: Any, exponent: Any) -> Any: ...

    def over(self, value: Any, divisor: Any) -> Any:
        return value * self.raised(divisor, -1)

    def __call__(self, node: Node) -> Series:
        if node not in self._known:
            self._known[node] = self._series(node)
        return self._known[node]

    def _series(self, node: Node) -> Series:
        if not node.support:
            return _polynomial(node.data if node.op is ops.NUMBER else _rational(constant_value(node)))
        if node.op is ops.VARIABLE:
            return _polynomial(self._point, _ONE)
        if node.op is ops.SUM:
            terms = [self(arg) for arg in node.args]
            return Series(min(term.low for term in terms), lambda k: sum((term[k] for term in terms), _ZERO))
        if node.op is ops.PRODUCT:
            coefficient, factors = node.factored()
            return reduce(Series.__mul__, (self._power(self(b), e) for b, e in factors), _polynomial(coefficient))
        return self._function(node)

    def _function(self, node: Node) -> Series:
        """f(g)′ = f′(g) g′, with SymPy's f′."""
        if len(node.args) > 1 or node.op.kink:
            raise NoSeriesError
        inner = self(node.args[0])
        if inner.low < 0 and inner.order < 0:
            raise NoSeriesError
        slope = partial_rule(Shape(node.op, 1), 0).applied(self._graph, node.args)

        def coefficient(k: int) -> Any:
            if k == 0:
                return self.called(node.op, inner[0])
            if self(slope).low < 0:
                raise NoSeriesError
            return sum((mpq(j, k) * inner[j] * self(slope)[k - j] for j in range(1, k + 1) if inner[j] != 0), _ZERO)

        return Series(0, coefficient)

    def _power(self, base: Series, exponent: Any) -> Series:
        """b (bᵉ)′ = e b′ bᵉ."""
        if exponent > 0 and exponent % 1 == 0:
            return reduce(Series.__mul__, [base] * int(exponent))
        shift = base.order
        if shift and exponent % 1:
            raise NoSeriesError
        low = int(shift * exponent)

        def coefficient(k: int) -> Any:
            n = k - low
            if n == 0:
                return self.raised(base[shift], exponent)
            steps = (j for j in range(1, n + 1) if base[shift + j] != 0)
            terms = (mpq(exponent * j + j - n) / n * base[shift + j] * power[k - j] for j in steps)
            return self.over(sum(terms, _ZERO), base[shift])

        power = Series(low, coefficient)
        return power


class Exact(Expansion):
    """About a rational point. An irrational value, such as erf′(0), is replaced by a very near rational."""

    def called(self, op: ops.Operation, value: Any) -> Any:
        return _rational(constant_value(self._graph.call(op, self._graph.number(value))))

    def raised(self, value: Any, exponent: Any) -> Any:
        if exponent % 1 == 0:
            return value ** int(exponent)
        with gmpy2.context(precision=PRECISE_BITS):
            return _rational(gmpy2.mpfr(value) ** exponent)


class Computed(Expansion):
    """About a value that `do(operation, *arguments)` computes with. `number` makes a rational fit for `do`."""

    def __init__(self, graph: Graph, point: Any, do: Callable[..., Any], number: Callable[[Any], Any]) -> None:
        self.do, self.number = do, number
        super().__init__(graph, _Multiple(self, _ONE, point))

    def plain(self, value: Any) -> Any:
        """A coefficient as `do` knows it."""
        if not isinstance(value, _Multiple):
            return self.number(value)
        return value.of if value.scale == 1 else self.do(ops.MULTIPLY, self.number(value.scale), value.of)

    def called(self, op: ops.Operation, value: Any) -> Any:
        argument = self.plain(value)
        return _Multiple(self, _ONE, op.expansion(self.do, argument) if op.expansion else self.do(op, argument))

    def raised(self, value: Any, exponent: Any) -> Any:
        if exponent % 1:
            return _Multiple(self, _ONE, self.do(ops.POW, self.plain(value), self.number(exponent)))
        if not isinstance(value, _Multiple):
            return value ** int(exponent)
        reciprocal = _Multiple(self, 1 / value.scale, self.do(ops.DIVIDE, self.number(1), value.of))
        return reduce(_Multiple.__mul__, [reciprocal] * int(-exponent))

    def over(self, value: Any, divisor: Any) -> Any:
        """Once a divisor such as eᵘ − 1 has overflowed, so have its derivatives, and the quotient is 0."""
        reciprocal = self.raised(divisor, -1)
        if not (isinstance(value, _Multiple) and isinstance(divisor, _Multiple)) or divisor is self._point:
            return value * reciprocal
        return _Multiple(self, value.scale * reciprocal.scale, self.do(ops.GUARD, value.of, reciprocal.of))


class _Multiple:
    """A computed value with its rational factor apart, so that the factors of a recurrence cost nothing."""

    def __init__(self, owner: Computed, scale: mpq, of: Any) -> None:
        self.owner, self.scale, self.of = owner, scale, of

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, _Multiple):
            return _Multiple(self.owner, self.scale * other.scale, self.owner.do(ops.MULTIPLY, self.of, other.of))
        return _Multiple(self.owner, self.scale * other, self.of) if other else _ZERO

    def __add__(self, other: Any) -> Any:
        if other == 0:
            return self
        other = other * (1 / self.scale)
        op, other = (ops.SUBTRACT, other * -1) if getattr(other, "scale", other) < 0 else (ops.ADD, other)
        return _Multiple(self.owner, self.scale, self.owner.do(op, self.of, self.owner.plain(other)))

    __rmul__, __radd__ = __mul__, __add__


def _polynomial(*coefficients: Any) -> Series:
    return Series(0, lambda k: coefficients[k] if k < len(coefficients) else _ZERO)


def _rational(value: Any) -> mpq:
    if not gmpy2.is_finite(value):
        raise NoSeriesError
    return mpq(value)
