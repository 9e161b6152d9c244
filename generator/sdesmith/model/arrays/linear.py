"""Takes an expression apart that is linear in the noises."""

from collections.abc import Collection

import sympy as sp

from ...errors import ModelError
from ...operations import piecewise
from .book import Book, Named, Reduced

Form = dict[sp.Symbol, sp.Expr]  # a noise, or what an operation on arrays makes of noises → its factor


class LinearForms:
    def __init__(self, book: Book, noises: Collection[sp.Symbol]) -> None:
        self._book, self._noises = book, frozenset(noises)
        self.of_operand: dict[sp.Symbol, Form] = {}  # for each of those operations

    def is_noisy(self, value: sp.Basic) -> bool:
        return not self._noises.isdisjoint(self._book.sources_of(value))

    def __call__(self, value: sp.Basic) -> Form:
        if value == 0:
            return {}
        if not self.is_noisy(value):
            raise ModelError("a term has no noise as a factor. Multiply it by one, or move it to the drift")
        if value.is_Symbol:
            return self._of_symbol(value)
        if value.is_Add:
            forms = [self(term) for term in value.args]
            return {noise: sp.Add(*(form.get(noise, 0) for form in forms)) for noise in _keys(forms)}
        if value.is_Mul and len(noisy := list(filter(self.is_noisy, value.args))) == 1:
            rest = sp.Mul(*(factor for factor in value.args if factor is not noisy[0]))
            return {noise: rest * factor for noise, factor in self(noisy[0]).items()}
        if isinstance(value, sp.Piecewise) and not any(self.is_noisy(when) for _, when in value.args):
            pairs = [(self(branch), when) for branch, when in value.args]
            noises = _keys([form for form, _ in pairs])
            return {j: piecewise(*((form.get(j, sp.S.Zero), when) for form, when in pairs)) for j in noises}
        raise ModelError("a noise stands in a product with another, in a power, in a function or in a condition")

    def _of_symbol(self, symbol: sp.Symbol) -> Form:
        operation = self._book.operations.get(symbol)
        if isinstance(operation, Reduced) and operation.how != "sum":
            raise ModelError(f"a noise stands inside {operation.how}")
        if operation is not None and symbol not in self.of_operand:
            self.of_operand[symbol] = self(operation.operand)
        return self.of_operand[symbol] if isinstance(operation, Named) else {symbol: sp.S.One}


def _keys(forms: list[Form]) -> list[sp.Symbol]:
    return list(dict.fromkeys(noise for form in forms for noise in form))
