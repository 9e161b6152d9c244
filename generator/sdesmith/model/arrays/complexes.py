"""Arithmetic on complex numbers, as pairs of real expressions. Branch cuts are NumPy's."""

from collections.abc import Callable
from functools import reduce

import sympy as sp

from ...errors import ModelError
from .. import arithmetic
from ..functions import FUNCTIONS
from .book import Book

Pair = tuple[sp.Expr, sp.Expr]
_HIGHEST_PRODUCT = 64  # a whole power up to this is multiplied out


def _real(name: str, *args: sp.Expr) -> sp.Expr:
    return arithmetic.applied(FUNCTIONS[name].build, *args)


class Complexes:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.functions: dict[str, Callable[[Pair], Pair]] = {
            "abs": lambda z: (sp.sqrt(z[0] ** 2 + z[1] ** 2), sp.S.Zero),
            "exp": self.exp,
            "log": self.log,
            "ln": self.log,
            "sqrt": lambda z: self.power(z, (sp.S.Half, sp.S.Zero)),
            "sin": self.sin,
            "cos": self.cos,
            "tan": self.tan,
            "sinh": self.sinh,
            "cosh": self.cosh,
            "tanh": self.tanh,
        }

    def _named(self, z: Pair) -> Pair:
        """Each part is about to be used twice."""
        return self._book.named(z[0]), self._book.named(z[1])

    def product(self, z: Pair, w: Pair) -> Pair:
        if 0 not in (*z, *w):
            z, w = self._named(z), self._named(w)
        return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]

    def quotient(self, z: Pair, w: Pair) -> Pair:
        re, im = self._named(w)
        scale = arithmetic.raised(re**2 + im**2, sp.S.NegativeOne)
        above = self.product(z, (re, -im))
        return above[0] * scale, above[1] * scale

    def power(self, z: Pair, exponent: Pair) -> Pair:
        count = exponent[0]
        if exponent[1] != 0 or not count.is_Integer or abs(count) > _HIGHEST_PRODUCT:
            if exponent[1] != 0:
                return self.exp(self.product(exponent, self.log(z)))
            re, im = self._named(z)  # in polar form, so that a power of 0 is 0
            size, angle = arithmetic.raised(re**2 + im**2, count / 2), count * _real("atan2", im, re)
            return size * _real("cos", angle), size * _real("sin", angle)
        one = sp.S.One, sp.S.Zero
        whole = reduce(self.product, [z] * abs(count), one)
        return whole if count >= 0 else self.quotient(one, whole)

    def exp(self, z: Pair) -> Pair:
        re, im = self._named(z)
        return _real("exp", re) * _real("cos", im), _real("exp", re) * _real("sin", im)

    def log(self, z: Pair) -> Pair:
        re, im = self._named(z)
        return _real("log", re**2 + im**2) / 2, _real("atan2", im, re)

    def sin(self, z: Pair) -> Pair:
        re, im = self._named(z)
        return _real("sin", re) * _real("cosh", im), _real("cos", re) * _real("sinh", im)

    def cos(self, z: Pair) -> Pair:
        re, im = self._named(z)
        return _real("cos", re) * _real("cosh", im), -_real("sin", re) * _real("sinh", im)

    def sinh(self, z: Pair) -> Pair:
        re, im = self.sin((-z[1], z[0]))
        return im, -re

    def cosh(self, z: Pair) -> Pair:
        return self.cos((-z[1], z[0]))

    def tanh(self, z: Pair) -> Pair:
        """In a form that cannot overflow."""
        re, im = self._named(z)
        real, cos = _real("tanh", re), _real("cos", im)
        scale = arithmetic.raised(real**2 + cos**2 * (1 - real**2), sp.S.NegativeOne)
        return real * scale, _real("sin", im) * cos * (1 - real**2) * scale

    def tan(self, z: Pair) -> Pair:
        re, im = self.tanh((-z[1], z[0]))
        return im, -re

    def applied(self, name: str, arguments: list[Pair]) -> Pair:
        if name not in self.functions or len(arguments) != 1:
            raise ModelError(f"{name} does not take a complex value. Give it re(...), im(...) or abs(...).")
        return self.functions[name](arguments[0])
