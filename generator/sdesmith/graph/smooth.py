"""A formula that is 0/0 at one point, such as u/(eᵘ − 1), as operations: one for each of its derivatives.

Near the point each is a polynomial, and elsewhere it comes from the formula by the recurrences of series.py.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import count
from typing import Any, NamedTuple

import gmpy2
import numpy as np
import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from ..operations import Operation, Type
from .budget import ENDLESS
from .from_sympy import Reader
from .graph import Graph
from .nodes import Node, in_order
from .series import Computed, Exact, NoSeriesError, Series
from .variables import Role, Variable

U = sp.Symbol("u")
_MOST_TERMS = 128
_NEGLIGIBLE, _RUN = 2.0**-54, 6  # a series has converged once this many terms in a row are this small
_ROUNDINGS = 8  # the error allowed to the formula at the edge of the polynomial; it doubles with each derivative


class Smooth(NamedTuple):
    """A derivative of a formula in U, continued to U = centre."""

    formula: sp.Expr
    centre: int
    derivative: int = 0

    @property
    def operation(self) -> Operation:
        return _operation(self)


EXPREL = Smooth((sp.exp(U) - 1) / U, 0)
BERNOULLI = Smooth(U / (sp.exp(U) - 1), 0)


def smooth_of(node: Node) -> Smooth | None:
    return getattr(node.op.form, "smooth", None)


@cache
def order_at(formula: sp.Expr, centre: int) -> int | None:
    """The order of the formula's zero, or minus that of its pole. None if it has no series."""
    try:
        series = _series(formula, centre)
        _ = series[series.order + _RUN], _depth(formula, centre)  # a part that has no series may show only here
        return series.order
    except NoSeriesError:
        return None


@cache
def _template(formula: sp.Expr) -> tuple[Graph, Node]:
    graph = Graph(ENDLESS)  # it is kept, and works for every evaluation
    return graph, Reader(graph, {U: graph.variable(Variable(Role.ARGUMENT, 0))})(formula)


@cache
def _series(formula: sp.Expr, centre: int) -> Series:
    graph, root = _template(formula)
    return Exact(graph, mpq(centre))(root)


@cache
def _operation(smooth: Smooth) -> Operation:
    parts = in_order([_template(smooth.formula)[1]])
    restricted = any(node.op.pole or any(e % 1 for _, e in node.factored()[1]) for node in parts)
    return Operation(
        f"derivative {smooth.derivative} of {smooth.formula} through {smooth.centre}",
        (Type.NUMBER,),
        form=_form(smooth),
        precise=partial(_precise, smooth),
        on_arrays=partial(_on_arrays, smooth),
        expansion=partial(_in_doubles, smooth),
        pole=restricted,
        sensitive=restricted,
        course=ops.Course.MONOTONE if smooth == BERNOULLI or smooth.formula == EXPREL.formula else None,
    )


# Values


def _by_formula(smooth: Smooth, do: Callable[..., Any], u: Any, number: Callable[[Any], Any]) -> Any:
    graph, root = _template(smooth.formula)
    expansion = Computed(graph, u, do, number)
    return expansion.plain(expansion(root)[smooth.derivative] * mpq(math.factorial(smooth.derivative)))


def _coefficient(smooth: Smooth, n: int) -> mpq:
    """In the derivative's own series."""
    k = smooth.derivative
    return _series(smooth.formula, smooth.centre)[n + k] * math.perm(n + k, k)


def _in_doubles(smooth: Smooth, do: Callable[..., Any], u: Any) -> Any:
    radius, coefficients = _polynomial(smooth)
    h = do(ops.SUBTRACT, u, float(smooth.centre)) if smooth.centre else u
    square = do(ops.MULTIPLY, h, h)

    def plus(a: Any, b: Any) -> Any:
        return b if _is_nothing(a) else a if _is_nothing(b) else do(ops.ADD, a, b)

    def times(a: Any, b: Any) -> Any:
        return a if _is_nothing(a) else do(ops.MULTIPLY, a, b)

    def horner(values: list[float]) -> Any:
        return reduce(lambda total, value: plus(times(total, square), value), reversed(values), 0.0)

    near = plus(horner(coefficients[::2]), times(horner(coefficients[1::2]), h))  # mostly one of the two is short
    return do(ops.SELECT, do(ops.LESS, square, radius**2), near, _by_formula(smooth, do, u, float))


def _is_nothing(value: Any) -> bool:
    return type(value) is float and not value


def _on_arrays(smooth: Smooth, u: Any) -> Any:
    def do(op: Operation, *args: Any) -> Any:
        assert op.on_arrays is not None
        return op.on_arrays(*args)

    with np.errstate(all="ignore"):
        return _in_doubles(smooth, do, np.asarray(u, float))[()]


def _precise(smooth: Smooth, u: Any) -> Any:
    """The formula itself, with as many more bits as it cancels."""

    def do(op: Operation, *args: Any) -> Any:
        assert op.precise is not None
        return op.precise(*args)

    if u == smooth.centre:
        return gmpy2.mpfr(_coefficient(smooth, 0))
    nearness = max(2, -gmpy2.get_exp(u - smooth.centre)) if gmpy2.is_finite(u) else 0
    lost = (nearness + 4) * (smooth.derivative + 2 * _depth(smooth.formula, smooth.centre))
    with gmpy2.context(precision=gmpy2.get_context().precision + lost):
        value = _by_formula(smooth, do, u, gmpy2.mpfr)
    return +value


@cache
def _depth(formula: sp.Expr, centre: int) -> int:
    """How many leading terms cancel in the formula, which is the order of the pole that a rounding error uncovers."""
    graph, root = _template(formula)
    sums = map(Exact(graph, mpq(centre)), in_order([root], lambda node: node.op in (ops.SUM, ops.PRODUCT)))
    return max([1, *(series.order - series.low for series in sums)])


@cache
def _polynomial(smooth: Smooth) -> tuple[float, list[float]]:
    """The least radius beyond which the formula is good enough, or better than the series; and the series up to it."""
    k, depth = smooth.derivative, _depth(smooth.formula, smooth.centre)
    coefficient = cache(lambda n: float(_coefficient(smooth, n)))
    found = 0.0, [coefficient(0)]
    for step in range(-80, 20):
        radius, sizes = 2 ** (step / 4), []
        for n in count():
            if n == _MOST_TERMS:
                return found
            sizes.append(abs(coefficient(n)) * radius**n)
            if max(sizes[-_RUN:]) < _NEGLIGIBLE * max(sizes):
                break
        found = radius, [coefficient(n) for n in range(len(sizes) - _RUN)]
        error = max(1, float(_series(smooth.formula, smooth.centre)[0]) ** 2) * math.perm(k + depth - 1, k)
        if error / radius ** (k + depth) <= max(sum(sizes), _ROUNDINGS * 2**k * max(sizes[:2])):
            break
    return found


# In SymPy


def _form(smooth: Smooth) -> Any:
    name = f"smooth_{_template(smooth.formula)[1].fingerprint % 16**8:08x}_{smooth.derivative}"
    return type(name, (_Form,), {"smooth": smooth, "_imp_": staticmethod(partial(_on_arrays, smooth))})


def _restored(smooth: Smooth, u: sp.Expr) -> sp.Expr:
    assert smooth.operation.form is not None
    return smooth.operation.form(u)


class _Form(sp.Function):  # type: ignore[misc]
    """Prints as D2[u/(exp(u) - 1)](x). `evalf` and `lambdify` are accurate, and `expand_func` gives the formula."""

    smooth: Smooth

    @classmethod
    def eval(cls, u: sp.Expr) -> sp.Expr | None:
        if not (u.is_Number and u == cls.smooth.centre):
            return None
        value = _coefficient(cls.smooth, 0)
        exact = value.numerator.bit_length() < 128  # else it stands for an irrational number
        return sp.Rational(int(value.numerator), int(value.denominator)) if exact else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return _restored(self.smooth._replace(derivative=self.smooth.derivative + 1), self.args[0])

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        u = self.args[0].evalf(bits // 3 + 10)
        if not u.is_Number or not u.is_finite:
            return None
        with gmpy2.context(precision=bits + 32):
            value = _precise(self.smooth, gmpy2.mpfr(mpq(*map(int, sp.Rational(u).as_numer_denom()))))
        if not gmpy2.is_finite(value):
            return sp.nan
        return sp.Float(sp.Rational(*map(int, value.as_integer_ratio())), precision=bits)

    def _eval_expand_func(self, **hints: Any) -> sp.Expr:
        return self.smooth.formula.diff(U, self.smooth.derivative).xreplace({U: self.args[0]})

    def _sympystr(self, printer: Any) -> str:
        formula, _, k = self.smooth
        return f"{f'D{k}' * (k > 0)}[{formula}]({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        formula, _, k = self.smooth
        text = (
            rf"\left[{sp.latex(formula)}\right]" + f"^{{({k})}}" * (k > 0) + f"_{{u = {printer._print(self.args[0])}}}"
        )
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _restored, (self.smooth, self.args[0])
