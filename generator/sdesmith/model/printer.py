"""Writes numbers and SymPy expressions as the text that the parser reads.

Text is a model's stored form, so every input passes the same checks, and no file needs pickle.
"""

import math
import numbers
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from .. import limits
from ..errors import LimitError, ModelError, brief
from .advice import COMPLEX
from .arithmetic import KEPT_DIGITS, bits
from .functions import FUNCTION_NAMES
from .names import Namesakes, normalised, spelled

SUM, PRODUCT, POWER, ATOM = range(4)
_UNDONE = (sp.Derivative, sp.UnevaluatedExpr, sp.Trace, sp.Determinant, MatrixElement)
_MOST_BITS = 3300  # of a whole number that the parser reads


def to_text(
    value: Any, names: Collection[str], place: str, functions: Collection[str] = (), met: Namesakes | None = None
) -> str:
    """Text for one entry of a model, which may call `functions`. A string is returned as it is."""
    if value is np.ma.masked:
        raise ModelError(f"{place}: the entry is masked. Give a value.")
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item") and not isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return str(value)  # a plain one, and not NumPy's kind
    if isinstance(value, sp.Basic) and not isinstance(value, sp.MatrixBase | sp.MatrixExpr):
        return Printer(names, place, functions, met or Namesakes()).text(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return to_text(sp.Rational(int(value.numerator), int(value.denominator)), names, place)
    if isinstance(value, float | np.floating | Decimal):
        if not math.isfinite(value):
            raise ModelError(f"{place}: {value} is not a finite number. Give a finite one.")
        return str(value) if isinstance(value, Decimal) else repr(float(value))
    if isinstance(value, complex | np.complexfloating):
        raise ModelError(f"{place}: {value} is a complex constant. {COMPLEX}")
    raise ModelError(f"{place}: {brief(value)} is not an expression. Give text, a number or SymPy.")


class Printer:
    def __init__(self, names: Collection[str], place: str, functions: Collection[str], met: Namesakes) -> None:
        self.names, self.place, self.functions, self.met = names, place, functions, met
        self.depth = 0

    def text(self, value: sp.Basic, least: int = SUM) -> str:
        """`value`, in brackets if it binds less tightly than `least`."""
        self.depth += 1
        shallow = self.depth <= 4 * limits.NESTING_DEPTH
        text, precedence = self.form(value) if shallow else ("", ATOM)
        if not shallow or len(text) > 2 * limits.EXPRESSION_CHARACTERS:
            raise LimitError(f"{self.place}: the expression is too large. Name its parts under `define`.")
        self.depth -= 1
        return text if precedence >= least else f"({text})"

    def builtin(self, name: str) -> str:
        return f"math.{name}" if name in self.names or name in self.functions else name

    def call(self, name: str, args: Collection[sp.Basic]) -> tuple[str, int]:
        return f"{self.builtin(name)}({', '.join(map(self.text, args))})", ATOM

    def form(self, value: sp.Basic) -> tuple[str, int]:
        if isinstance(value, sp.Symbol | AppliedUndef):
            return self.variable(value), ATOM
        if value.is_Atom:
            return self.constant(value)
        if value.is_Add:
            first, *rest = map(self.text, value.args)
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), SUM
        if value.is_Mul or (value.is_Pow and value.exp.is_Rational and value.exp < 0):
            return self.product(sp.Mul.make_args(value)), PRODUCT
        if value.is_Pow:
            return self.power(value.base, value.exp)
        if isinstance(value, sp.Piecewise):
            pairs = (f"({self.text(pair.expr)}, {self.text(pair.cond)})" for pair in value.args)
            return f"{self.builtin('Piecewise')}({', '.join(pairs)})", ATOM
        if isinstance(value, sp.logic.boolalg.Boolean):
            return self.condition(value), -1 if self.depth > 1 else SUM
        if isinstance(value, _UNDONE) and (done := value.doit()) != value:
            return self.form(done)
        if isinstance(value, sp.Lambda):
            raise ModelError(
                f'{self.place}: a Lambda is not read. Put its arguments in a key of `define`, as in "f(u)".'
            )
        name = type(value).__name__
        if name.lower() not in FUNCTION_NAMES:
            raise ModelError(f"{self.place}: the function {name!r} is not supported. Write its formula out.")
        return self.call(name, value.args)

    def variable(self, value: sp.Expr) -> str:
        name = normalised(value.name)
        if isinstance(value, AppliedUndef):
            if name not in self.names and name not in self.functions:
                raise ModelError(
                    f"{self.place}: the function {name!r} is undefined. Write its formula out, or give it under "
                    "`define`."
                )
            return f"{spelled(name)}({', '.join(map(self.text, value.args))})"
        self.met.meet(value, self.place)
        # Backticks keep an undeclared symbol called E or pi from being read as the constant.
        return spelled(name) if name in self.names else f"`{name.replace('`', '?')}`"

    def constant(self, value: sp.Basic) -> tuple[str, int]:
        if value.is_Integer and bits(value) <= _MOST_BITS:
            return str(value.p), ATOM if value.p >= 0 else PRODUCT
        if value.is_Float and value._prec <= 53 and math.isfinite(value) and float(value):
            return repr(float(value)), ATOM if value > 0 else PRODUCT
        if value.is_Float and not -1100 < value._mpf_[2] + value._mpf_[3] < 1100:
            raise LimitError(f"{self.place}: a number is outside the range of a double. Rescale the model.")
        if value.is_Number and value.is_finite:
            number = sp.Rational(value)
            if bits(number) > _MOST_BITS:
                return str(number.evalf(KEPT_DIGITS)), ATOM if number.p > 0 else PRODUCT
            return str(number), ATOM if number.is_Integer and number >= 0 else PRODUCT
        if value is sp.S.NegativeInfinity:
            return f"-{self.builtin('oo')}", PRODUCT
        if value in (sp.pi, sp.E, sp.oo, sp.true, sp.false):
            return self.builtin(str(value)), ATOM
        if value.is_NumberSymbol:
            return str(value.evalf(40)), ATOM
        kind = "the complex constant I" if value is sp.I else f"{value}, which is not a finite number"
        raise ModelError(f"{self.place}: the expression holds {kind}. Only finite real values work.")

    def product(self, factors: Collection[sp.Expr]) -> str:
        sign, above, below = "", [], []
        for factor in factors:
            is_negative = factor.p < 0 if factor.is_Rational else factor.is_Number and factor.is_negative
            if is_negative:
                sign = "" if sign else "-"
            if factor.is_Rational and bits(factor) <= _MOST_BITS:
                above += [str(abs(factor.p))] * (abs(factor.p) != 1)
                below += [str(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(self.power(factor.base, -factor.exp)[0])
            else:
                above.append(self.text(-factor if is_negative else factor, POWER))
        return sign + "/".join(["*".join(above) or "1", *below])

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == 1:
            return self.text(base, ATOM), ATOM
        if exponent == sp.S.Half:
            return self.call("sqrt", [base])
        return f"{self.text(base, ATOM)}^{self.text(exponent, ATOM)}", POWER

    def condition(self, value: sp.Basic) -> str:
        if value.is_Relational:
            return f"{self.text(value.lhs)} {value.rel_op} {self.text(value.rhs)}"
        if isinstance(value, sp.Not):
            return f"~{self.text(value.args[0], ATOM)}"
        if isinstance(value, sp.And | sp.Or):
            return (" & " if isinstance(value, sp.And) else " | ").join(map(self.text, value.args))
        if isinstance(value, sp.logic.boolalg.BooleanFunction):
            return self.text(value.to_nnf(simplify=False))
        raise ModelError(f"{self.place}: {brief(value)} is not supported. Write it with comparisons.")
