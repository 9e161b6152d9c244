"""The table of operations. Each row holds all that any stage knows about one of them.

A new row of `_function` is a function that models may call: the parser reads it, SymPy differentiates
its form, NumPy and MPFR evaluate it, and it prints to Cython and to C.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import gmpy2
import numpy as np
import sympy as sp
from sympy.codegen import cfunctions
from sympy.functions.elementary.piecewise import ExprCondPair


class Type(Enum):
    NUMBER = "number"
    CONDITION = "condition"


class Cost(Enum):
    """The headings under which a step's operations are counted."""

    ADDITION = "additions"
    MULTIPLICATION = "multiplications"
    DIVISION = "divisions"
    FUNCTION = "functions"
    SELECTION = "selections"


class Course(Enum):
    """How a function runs in each argument, from which its range over an interval follows."""

    MONOTONE = "monotone"
    ONE_TURN_AT_ZERO = "one turn at zero"


class Operator(NamedTuple):
    """In C. One of higher precedence binds more tightly."""

    text: str
    precedence: int


class Spelling(NamedTuple):
    """An operation in C."""

    vector: Operator | str  # an operator, or a function of the engine's headers
    scalar: Operator | str  # an operator, or a format with {} for each argument
    library: str | None = None  # the function of libm that `vector` wraps, if the headers do not have it
    header: str | None = None  # that has it, if not every model includes that


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    name: str
    takes: tuple[Type, ...] | None = ()  # None: any count of numbers
    gives: Type = Type.NUMBER

    form: Callable[..., Any] | None = None  # in SymPy, which shows it to people and differentiates it
    precise: Callable[..., Any] | None = None  # on MPFR numbers
    on_arrays: Callable[..., Any] | None = None
    c: Spelling | None = None
    expansion: Callable[..., Any] | None = None  # in place of `c`: (apply, *arguments) → it, in other operations
    cost: Cost = Cost.FUNCTION

    written: bool = False  # a model may call it by its name
    pole: bool = False  # it or its derivative is infinite somewhere
    kink: str | None = None  # if it is not smooth, what a user knows it as
    branches: Callable[..., Any] | None = None  # if its value is one of its arguments, the Piecewise that picks it
    tidy: Callable[..., Any] | None = None  # (derivative, *arguments) → an equal one that is safe in floating point
    slope: "Operation | None" = None  # if it has no form: takes its arguments and a position, and gives that partial
    sensitive: bool = False  # a rounding error in an argument can change a branch, or leave the domain
    steep: bool = False  # a few units of its last argument change it by its own size, but hardly show further off
    positive: bool = False
    linear: bool = False  # in its last argument. The others are parameters.
    course: Course | None = None

    def __repr__(self) -> str:
        return self.name


OPERATIONS: dict[str, Operation] = {}
_N, _C = Type.NUMBER, Type.CONDITION
_MONOTONE, _TURNING = Course.MONOTONE, Course.ONE_TURN_AT_ZERO


def named(name: str) -> Operation:
    return OPERATIONS[name]


def _row(name: str, *columns: Any, **traits: Any) -> Operation:
    OPERATIONS[name] = Operation(name, *columns, **traits)
    return OPERATIONS[name]


def _function(
    name: str, form: Any, on_arrays: Any, *, arity: int = 1, inline: bool = False, **traits: Any
) -> Operation:
    """A function that has this name in a model, in MPFR and in libm. With `inline`, sds_math.h has its own."""
    c = Spelling(f"sds_{name}", f"{name}({', '.join(['{}'] * arity)})", None if inline else name)
    defaults = {"precise": getattr(gmpy2, name, None), "c": c, "written": True}
    return _row(name, (_N,) * arity, form=form, on_arrays=on_arrays, **defaults | traits)


def _selection(
    name: str, takes: tuple[Type, ...], gives: Type, scalar: str, *meanings: Any, **traits: Any
) -> Operation:
    """What costs a machine instruction or two. `meanings` are its form and its two evaluators."""
    return _row(name, takes, gives, *meanings, c=Spelling(f"sds_{name}", scalar), cost=Cost.SELECTION, **traits)


def _comparison(name: str, sign: str, form: Any, evaluate: Any) -> Operation:
    return _selection(name, (_N, _N), _C, f"({{}} {sign} {{}})", form, evaluate, evaluate, sensitive=True)


def _arithmetic(name: str, arity: int, sign: Operator, cost: Cost, does: Any, vector: str | None = None) -> Operation:
    return _row(name, (_N,) * arity, precise=does, on_arrays=does, c=Spelling(vector or sign, sign), cost=cost)


def _everywhere(function: Callable[..., Any]) -> dict[str, Any]:
    return {"form": function, "precise": function, "on_arrays": function}


def _unevaluated(function: Any) -> Callable[..., Any]:
    return lambda *args: function(*args, evaluate=False)


def _powers(*bases_then_exponents: Any) -> Any:
    count = len(bases_then_exponents) // 2
    return sp.Mul(*map(sp.Pow, bases_then_exponents[:count], bases_then_exponents[count:]))


def piecewise(*pairs: tuple[sp.Expr, sp.Basic]) -> sp.Expr:
    """The branches as they stand. SymPy would solve a condition that holds a Piecewise, slowly or not at all."""
    if any(condition.has(sp.Piecewise) for _, condition in pairs):
        return sp.Basic.__new__(sp.Piecewise, *(sp.Basic.__new__(ExprCondPair, *pair) for pair in pairs))
    return sp.Piecewise(*pairs, evaluate=False)


def _piecewise(when: Any, a: Any, b: Any) -> Any:
    return sp.Piecewise((a, when), (b, True), evaluate=False)


# A derivative that is tidied may use these names for the rows below. SymPy treats them as unknown functions.
_guard, _logistic = sp.Function("guard"), sp.Function("logistic")


def _without_jumps(derivative: Any, *_: Any) -> Any:
    """Between its jumps. SymPy gives a delta function there, or leaves the derivative undone."""
    return sp.S.Zero if derivative.has(sp.DiracDelta, sp.Derivative) else derivative


def _by_logistic(derivative: Any, u: Any) -> Any:
    """exp(u) overflows long before a sigmoid's slope is 0."""
    value, rising, falling = _logistic(u), sp.exp(u), sp.exp(-u)
    rest = 1 - value
    return derivative.xreplace(
        {1 + falling: 1 / value, falling: rest / value, 1 + rising: 1 / rest, rising: value / rest}
    )


def _finite_at_zero(derivative: Any, base: Any, exponent: Any) -> Any:
    """p·u^p/u and u^p·log u are NaN at u = 0. There p, or u^p, decides."""
    factors = sp.Mul.make_args(sp.powsimp(derivative))
    deciding = [factor for factor in factors if factor in (exponent, base**exponent)]
    return _guard(sp.Mul(*(factor for factor in factors if factor not in deciding)), sp.Mul(*deciding))


class mod(sp.Function):  # type: ignore[misc]
    """SymPy's own Mod has no derivative, and no value at most irrational numbers."""

    _imp_ = staticmethod(np.mod)

    @classmethod
    def eval(cls, a: Any, b: Any) -> Any:
        return a - b * sp.floor(a / b) if a.is_number and b.is_number else None

    def fdiff(self, argindex: int = 1) -> Any:
        return sp.S.One if argindex == 1 else -sp.floor(self.args[0] / self.args[1])


def _log_of_arrays(x: Any, base: Any) -> Any:
    value = np.log(x) / np.log(base)
    return np.where(base ** np.rint(value) == x, np.rint(value), value)


def _precise_log(x: Any, base: Any) -> Any:
    """Without its last bits, so that a whole number is one."""
    return gmpy2.mpfr(gmpy2.log(x) / gmpy2.log(base), gmpy2.get_context().precision - 16)


# fmt: off

# Leaves. What a node of each holds is told in graph/nodes.py.
NUMBER, VARIABLE, TABLE = _row("number"), _row("variable"), _row("table")
TRUTH = _row("truth", gives=_C, c=Spelling("sds_truth", "{}"))
PI = _row("pi", form=lambda: sp.pi, precise=gmpy2.const_pi, on_arrays=lambda: np.pi, positive=True)
NAN = _row("nan", form=lambda: sp.nan, precise=gmpy2.nan, on_arrays=lambda: np.nan)
INFINITY = _row("infinity", form=lambda: sp.oo, precise=gmpy2.inf, on_arrays=lambda: np.inf)

# The graph's algebra
SUM = _row("sum", None, form=sp.Add, precise=lambda *terms: reduce(operator.add, terms),
           on_arrays=lambda *terms: reduce(operator.add, terms))
PRODUCT = _row("product", None, form=_powers)
PLUS = _row("plus", (_N, _N), **_everywhere(operator.add))  # a sum that is never regrouped
LABEL = _row("label", (_N,), **_everywhere(lambda value: value))

# The machine's arithmetic, which sums and products are broken into
ADD = _arithmetic("add", 2, Operator(" + ", 1), Cost.ADDITION, operator.add)
SUBTRACT = _arithmetic("subtract", 2, Operator(" - ", 1), Cost.ADDITION, operator.sub)
MULTIPLY = _arithmetic("multiply", 2, Operator("*", 2), Cost.MULTIPLICATION, operator.mul)
DIVIDE = _arithmetic("divide", 2, Operator("/", 2), Cost.DIVISION, operator.truediv,
                     "sds_divide")  # vectors refuse Cython's casts
NEGATE = _arithmetic("negate", 1, Operator("-", 3), Cost.SELECTION, operator.neg)
SQRT = _row("sqrt", (_N,), c=Spelling("sds_sqrt", "sqrt({})"))

# Quotients that the graph does not take apart
QUOTIENT = _row("quotient", (_N, _N), **_everywhere(operator.truediv),  # a true division, and never a product
                expansion=lambda do, a, b: do(DIVIDE, a, b), sensitive=True)
RATIO = _row("ratio", (_N, _N), **_everywhere(operator.truediv),  # a quotient whose derivatives are made of ratios
             expansion=lambda do, a, b: do(MULTIPLY, a, do(DIVIDE, 1.0, b)))

# Conditions
LESS = _comparison("less", "<", sp.Lt, operator.lt)
LESS_EQUAL = _comparison("less_equal", "<=", sp.Le, operator.le)
EQUAL = _comparison("equal", "==", _unevaluated(sp.Eq), operator.eq)
FINITE = _selection("finite", (_N,), _C, "isfinite({})", lambda x: abs(x) < sp.oo, gmpy2.is_finite, np.isfinite)
AND = _selection("and", (_C, _C), _C, "({} && {})", sp.And, operator.and_, operator.and_)
OR = _selection("or", (_C, _C), _C, "({} || {})", sp.Or, operator.or_, operator.or_)
NOT = _selection("not", (_C,), _C, "(!{})", sp.Not, operator.not_, np.logical_not)

# Branches
SELECT = _selection("select", (_C, _N, _N), _N, "({} ? {} : {})", _piecewise, lambda when, a, b: a if when else b,
                    np.where, kink="Piecewise or Heaviside", branches=_piecewise)
MIN = _selection("min", (_N, _N), _N, "sds_scalar_min({}, {})", _unevaluated(sp.Min), min, np.minimum,
                 kink="Min", branches=lambda a, b: _piecewise(a < b, a, b))
MAX = _selection("max", (_N, _N), _N, "sds_scalar_max({}, {})", _unevaluated(sp.Max), max, np.maximum,
                 kink="Max", branches=lambda a, b: _piecewise(b < a, a, b))
ABS = _selection("abs", (_N,), _N, "fabs({})", sp.Abs, abs, abs, written=True, kink="Abs", course=_TURNING)
SIGN = _selection("sign", (_N,), _N, "sds_scalar_sign({})", sp.sign, lambda x: gmpy2.mpfr((x > 0) - (x < 0)), np.sign,
                  written=True, kink="sign", tidy=_without_jumps, sensitive=True)
FLOOR = _function("floor", sp.floor, np.floor, inline=True, kink="floor", tidy=_without_jumps, sensitive=True)
MOD = _function("mod", mod, np.mod, arity=2, precise=operator.mod, c=Spelling("sds_mod", "sds_mod_of_doubles({}, {})"),
                kink="mod", sensitive=True)
# Two formulas for one smooth function, and the condition that picks one. Nothing jumps there.
SEAM = _row("seam", (_C, _N, _N), form=_piecewise, precise=SELECT.precise, on_arrays=np.where, branches=_piecewise,
            expansion=lambda do, *args: do(SELECT, *args))
SMALL = _row("small", (_N,), _C, **_everywhere(lambda u: abs(u) < 2), expansion=lambda do, u: do(LESS, do(ABS, u), 2.0))
# a·b, but 0 wherever b is 0, even if a is not finite
GUARD = _selection("guard", (_N, _N), _N, "sds_scalar_guard({}, {})", sp.Mul, lambda a, b: a * b if b else b,
                   lambda a, b: np.where(b == 0, 0.0, a * b))
# (z, below, above): a standard normal, altered to lie between −below and above
KICK = _row(
    "kick", (_N,) * 3, c=Spelling("sds_kick", "sds_scalar_kick({}, {}, {})", header="sds_kick.h"),
    slope=_row("kick_slope", (_N,) * 4,
               c=Spelling("sds_kick_slope", "sds_scalar_kick_slope({}, {}, {}, {})", header="sds_kick_slope.h")),
)
# (part, whole): about their ratio, and at most 1
ROUGH_SHARE = _row("rough_share", (_N, _N), cost=Cost.SELECTION,
                   c=Spelling("sds_rough_share", "sds_scalar_rough_share({}, {})", header="sds_newton.h"))

# A call of a solver, and one of the numbers that it gives
SOLVE, RESULT = _row("solve", None), _row("result", (_N,))

# Smooth functions
POW = _function("pow", sp.Pow, operator.pow, arity=2, precise=operator.pow, written=False,
                pole=True, tidy=_finite_at_zero, sensitive=True)
EXPONENTIAL = _row("exponential", (_N, _N), **_everywhere(operator.pow), positive=True,  # of a positive constant
                   expansion=lambda do, base, x: do(POW, base, x), course=_MONOTONE, steep=True)
EXP = _function("exp", sp.exp, np.exp, inline=True, steep=True, positive=True, course=_MONOTONE)
LOG = _function("log", sp.log, np.log, inline=True, pole=True, sensitive=True, course=_MONOTONE)
LOG2 = _function("log2", cfunctions.log2, np.log2, inline=True, pole=True, sensitive=True, course=_MONOTONE)
LOG10 = _function("log10", cfunctions.log10, np.log10, inline=True, pole=True, sensitive=True, course=_MONOTONE)
LOG_BASE = _row("log_base", (_N, _N), form=lambda x, b: sp.log(x) / sp.log(b), precise=_precise_log,
                on_arrays=_log_of_arrays, c=Spelling("sds_log_base", "sds_log_base_of_doubles({}, {})"),
                pole=True, sensitive=True, course=_MONOTONE)
LOG1P = _function("log1p", cfunctions.log1p, np.log1p, pole=True, sensitive=True, course=_MONOTONE)
SIN = _function("sin", sp.sin, np.sin, inline=True)
COS = _function("cos", sp.cos, np.cos, inline=True)
EXPM1 = _function("expm1", cfunctions.expm1, np.expm1, steep=True, course=_MONOTONE)
_function("tan", sp.tan, np.tan)
_function("asin", sp.asin, np.arcsin, pole=True, sensitive=True, course=_MONOTONE)
_function("acos", sp.acos, np.arccos, pole=True, sensitive=True, course=_MONOTONE)
_function("atan", sp.atan, np.arctan, steep=True, course=_MONOTONE)
_function("atan2", sp.atan2, np.arctan2, arity=2, pole=True)
_function("sinh", sp.sinh, np.sinh, steep=True, course=_MONOTONE)
_function("cosh", sp.cosh, np.cosh, steep=True, positive=True, course=_TURNING)
_function("tanh", sp.tanh, np.tanh, steep=True, course=_MONOTONE)
_function("asinh", sp.asinh, np.arcsinh, course=_MONOTONE)
_function("acosh", sp.acosh, np.arccosh, pole=True, sensitive=True, course=_MONOTONE)
_function("atanh", sp.atanh, np.arctanh, pole=True, sensitive=True, course=_MONOTONE)
_function("erf", sp.erf, np.vectorize(math.erf, otypes=[float]), steep=True, course=_MONOTONE)
_function("erfc", sp.erfc, np.vectorize(math.erfc, otypes=[float]), steep=True, positive=True, course=_MONOTONE)

# What the graph recognises in a model, since the plain derivatives of these overflow
LOGISTIC = _row(
    "logistic", (_N,), form=lambda x: 1 / (1 + sp.exp(-x)), tidy=_by_logistic, positive=True, course=_MONOTONE,
    precise=lambda x: 1 / (1 + gmpy2.exp(-x)), on_arrays=lambda x: 1 / (1 + np.exp(-x)), steep=True,
    expansion=lambda do, x: do(DIVIDE, 1.0, do(ADD, 1.0, do(EXP, do(NEGATE, x)))),
)
SOFTPLUS = _row(
    "softplus", (_N,), form=lambda x: sp.log(1 + sp.exp(x)), tidy=_by_logistic, positive=True, course=_MONOTONE,
    precise=lambda x: gmpy2.log1p(gmpy2.exp(x)), on_arrays=lambda x: np.logaddexp(0, x), steep=True,
    expansion=lambda do, x: do(ADD, do(MAX, x, 0.0), do(LOG1P, do(EXP, do(NEGATE, do(ABS, x))))),
)

# fmt: on
