"""Functions for models that SymPy lacks. `expand_func` gives their formulas, and `lambdify` knows them."""

import math
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1


class _Special(sp.Function):  # type: ignore[misc]
    nargs = 1

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if not self.args[0].is_number:
            return None
        digits = bits // 3 + 10
        value = sp.expand_func(self.func(sp.Rational(self.args[0].evalf(digits)), evaluate=False), deep=False)
        return sp.Float(value.evalf(digits), precision=bits)


class exprel(_Special):
    """(eˣ − 1)/x"""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S.One if x.is_Number and x.is_zero else None

    def _eval_expand_func(self, **hints: Any) -> sp.Expr:
        (x,) = self.args
        return sp.S.One if x == 0 else 2 * sp.exp(x / 2) * sp.sinh(x / 2) / x if x.is_Number else expm1(x) / x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        (x,) = self.args
        return (sp.exp(x) - self) / x

    @staticmethod
    def _imp_(x: Any) -> Any:
        return np.divide(np.expm1(x), x, out=np.ones(np.shape(x)), where=np.not_equal(x, 0))[()]


class normcdf(_Special):
    """The distribution function of the standard normal."""

    def _eval_expand_func(self, **hints: Any) -> sp.Expr:
        return sp.erfc(-self.args[0] / sp.sqrt(2), evaluate=False) / 2  # SymPy's 2 − erfc would lose the tail

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return normpdf(*self.args)

    _imp_ = staticmethod(np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2, otypes=[float]))


class normpdf(_Special):
    """The density of the standard normal."""

    def _eval_expand_func(self, **hints: Any) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2, evaluate=False) / sp.sqrt(2 * sp.pi)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self.args[0] * self

    @staticmethod
    def _imp_(x: Any) -> Any:
        return np.exp(-np.square(x) / 2) / math.sqrt(2 * math.pi)
