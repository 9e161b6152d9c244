"""Builds SymPy expressions, and refuses constants that are complex, infinite or enormous.

An error from here names the cause and the remedy, and the caller adds the place.
"""

import math
from collections.abc import Callable
from functools import cmp_to_key

import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..errors import Error, LimitError, ModelError
from ..extents import spare_questions

KEPT_DIGITS = 75  # of a constant that is too long to stay exact
TOO_LARGE = "this number is beyond 1.8e308. Rescale the model."
TOO_SMALL = "this number is below 5e-324, so it would be 0. Rescale the model."
TOO_LONG = "this number has too many digits. Round it, or rescale the model."
_IN_SYMPY_ORDER = cmp_to_key(sp.Basic.compare)


def bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def applied(build: Callable[..., sp.Expr], *args: sp.Basic) -> sp.Expr:
    """`build(*args)`, with its constants checked."""
    try:
        value = build(*args)
        spare_questions(value)
        if value.is_Function and not value.is_number:
            return value
        parts = [part for term in sp.Add.make_args(value) for part in sp.Mul.make_args(term)]
        constants = {part for part in (value, *parts) if part.is_number}
        if long := {c: _rounded(c) for c in constants if c.is_Rational and bits(c) > limits.NUMBER_BITS}:
            return applied(value.xreplace, long)
        for constant in constants:
            check_constant(constant)
    except Error:
        raise
    except (ArithmeticError, TypeError, ValueError):  # SymPy's ways to refuse a number
        raise ModelError("this has no real value. Check the constants in it.") from None
    return value


def summed(*terms: sp.Expr) -> sp.Expr:
    """SymPy's sum. A dense model has tens of thousands, most with nothing to collect, which then is not tried."""
    cores = {_core(term) for term in terms}
    if None in cores or len(cores) < len(terms):
        return applied(sp.Add, *terms)
    return sp.Add._from_args(sorted(terms, key=_IN_SYMPY_ORDER), True)


def multiplied(*factors: sp.Expr) -> sp.Expr:
    """SymPy's product, likewise."""
    if len(factors) == 2 and _is_coefficient(factors[0]) and _is_plain(factors[1]):
        return sp.Mul._from_args(factors, True)
    return applied(sp.Mul, *factors)


def negated(value: sp.Expr) -> sp.Expr:
    return multiplied(sp.S.NegativeOne, value) if _is_plain(value) else -value


def _core(term: sp.Expr) -> sp.Expr | None:
    """A plain term, without its coefficient."""
    if term.is_Mul and len(term.args) == 2 and _is_coefficient(term.args[0]):
        term = term.args[1]
    return term if _is_plain(term) else None


def _is_coefficient(value: sp.Expr) -> bool:
    return bool(value.is_Rational and value.p not in (0, value.q) and bits(value) < 1000)


def _is_plain(value: sp.Expr) -> bool:
    """Whether sums and products leave it as it is. They would evaluate an exp, which counts as a power."""
    return bool(value.is_Symbol or (value.is_Function and not isinstance(value, sp.exp) and not value.is_number))


def check_constant(constant: sp.Expr) -> None:
    if constant.is_Rational and bits(constant) < 1000:
        return
    if constant.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("this is infinite or undefined. Look for a division by zero, or log(0).")
    value = complex(constant)
    if value.imag:
        raise ModelError(f"this is the complex constant {constant}. Split it into two real states.")
    if not math.isfinite(value.real):
        raise LimitError(TOO_LARGE)


def raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and not _stays_exact(base, abs(float(exponent))):
        if base.is_number:
            return applied(_rounded_power, base, exponent)
        constant, rest = base.as_independent(*base.free_symbols, AppliedUndef, as_Add=False)
        if constant.is_negative:
            constant, rest = -constant, -rest
        if not _stays_exact(rest, abs(float(exponent))):
            raise LimitError(f"this power is too large; exponents go up to {limits.EXPONENT}. Rescale the model.")
        return applied(lambda: _rounded_power(constant, exponent) * rest**exponent)
    if base.is_number and exponent.is_Rational and exponent.q > 12 and base.is_positive:
        # SymPy would look for an exact root, in time that grows with the denominator.
        return applied(lambda: sp.exp(exponent * sp.log(base), evaluate=False))
    return applied(sp.Pow, base, exponent)


def _stays_exact(base: sp.Expr, size: float) -> bool:
    """Whether SymPy can raise `base` to an exponent of this size without enormous numbers."""
    for inner_base, inner_exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(base)):
        total = size * (abs(float(inner_exponent)) if inner_exponent.is_Rational else 1.0)
        digits = total * bits(inner_base) if inner_base.is_Rational else 0.0
        if total > limits.EXPONENT or digits > 2 * limits.NUMBER_BITS:
            return False
    return True


def _rounded_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_zero:
        return base**exponent
    if base.is_negative and not exponent.is_Integer:
        raise ModelError("this power of a negative number is complex. Split it into two real states.")
    digits = KEPT_DIGITS + 320  # the exponent, which is below 1e309, multiplies the error of the logarithm
    size = _rounded(sp.exp(exponent.evalf(digits) * sp.log(abs(base.evalf(digits)))))
    return -size if base.is_negative and exponent.is_odd else size


def _rounded(value: sp.Number) -> sp.Rational:
    """A short fraction, so near to `value` that the two give the same double."""
    near = value.evalf(KEPT_DIGITS)
    if abs(near) > sp.Float("1.8e308"):
        raise LimitError(TOO_LARGE)
    if abs(near) < sp.Float("1e-1000"):
        raise LimitError(TOO_SMALL)
    return sp.Rational(str(near))
