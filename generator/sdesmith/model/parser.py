"""Reads an expression from text. Nothing is ever evaluated as Python."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import pairwise
from typing import NoReturn
from unicodedata import normalize

import sympy as sp

from .. import limits
from ..errors import Error, LimitError, ModelError, listed, suggestion
from .functions import CONSTANTS, FUNCTION_NAMES, FUNCTIONS, TRUTHS
from .names import normalised, spelled
from .tokens import Token, pointer, tokenize

_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_STRAY_HINTS = {
    "=": "Give only the right-hand side; to compare, write ==.",
    ".": "Attributes are not allowed, and a number has one decimal point.",
    "%": "Write mod(a, b) for a remainder, or 0.05 for 5%.",
    ";": "Separate arguments with commas.",
    **dict.fromkeys("[]{}\\'", "Use round brackets, and put a name that is not a word in backticks."),
}


def parse(text: str, names: Collection[str], place: str, *, time: str = "", condition: bool = False) -> sp.Basic:
    """The SymPy form of `text`, in which each of `names` is a plain symbol."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise LimitError(
            f"{place}: the expression has {len(text):,} characters, and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Name its repeated parts under `define`."
        )
    return _Parser(normalised(text), names, place, time).whole(condition)


def _is_condition(value: sp.Basic) -> bool:
    return not isinstance(value, sp.Expr)


def _bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Collection[str], place: str, time: str) -> None:
        self.text, self.names, self.place, self.time = text, names, place, time
        self.tokens = tokenize(text)
        self.index = 0
        self.depth = 0
        self.sizes: dict[sp.Basic, int] = {}

    def whole(self, condition: bool) -> sp.Basic:
        first = self.token
        value = self.disjunction()
        if self.token.kind != "end":
            self.unexpected()
        if condition:
            return self.condition(value, first)
        if _is_condition(value):
            self.fail(first, "this is a condition, not a number. Write where(condition, 1, 0).")
        return value

    # Tokens

    @property
    def token(self) -> Token:
        return self.tokens[self.index]

    def at(self, *signs: str) -> bool:
        return self.token.kind == "operator" and self.token.text in signs

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def skip(self, sign: str, word: str = "") -> bool:
        found = self.at(sign) or (self.token.kind == "word" and self.token.text == word)
        self.index += found
        return found

    def close(self, opening: Token) -> None:
        if self.token.kind == "end":
            self.fail(opening, "this bracket is never closed. Add a ')'.")
        if not self.skip(")"):
            self.unexpected()

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.NESTING_DEPTH:
            cause = f"the nesting is over {limits.NESTING_DEPTH} deep. Name inner parts under `define`."
            self.fail(self.token, cause, LimitError)
        yield
        self.depth -= 1

    # Errors

    def fail(self, token: Token, cause: str, error: type[Error] = ModelError) -> NoReturn:
        raise error(f"{self.place}, position {token.start + 1}: {cause}\n{pointer(self.text, token.start)}")

    def unexpected(self) -> NoReturn:
        token, before = self.token, self.tokens[self.index - 1]
        if token.kind == "stray":
            self.fail(token, f"{token.text!r} is not allowed. {_STRAY_HINTS.get(token.text, 'Remove it.')}")
        if self.at(")"):
            self.fail(token, "this bracket closes nothing. Remove it, or add a '('.")
        if self.at(","):
            self.refuse_decimal_comma(self.index, self.index + 1)
            self.fail(token, "a comma only separates a function's arguments. Give one expression.")
        if token.text == "if":
            self.fail(token, "Python's `if` does not work here. Write where(condition, a, b).")
        self.fail(token, f"an operator is missing. To multiply, write {before.text[:30]}*{token.text[:30]}")

    def refuse_decimal_comma(self, start: int, end: int) -> None:
        for index in range(max(start, 1), min(end, len(self.tokens) - 1)):
            before, comma, after = self.tokens[index - 1 : index + 2]
            tight = before.end + 1 == after.start and before.kind == after.kind == "number"
            if tight and comma.text == "," and before.text.isdigit():
                self.fail(
                    comma,
                    f"this looks like a decimal comma. Write {before.text}.{after.text}, "
                    "or put a space after a comma that separates arguments.",
                )

    # Checked construction

    def number(self, value: sp.Basic) -> sp.Expr:
        """A condition inside arithmetic counts as 1 or 0."""
        return sp.Piecewise((1, value), (0, True), evaluate=False) if _is_condition(value) else value

    def condition(self, value: sp.Basic, token: Token) -> sp.Basic:
        if not _is_condition(value):
            self.fail(token, "a condition is needed here. Write a comparison, such as x >= 1.")
        return value

    def built(self, token: Token, build: Callable[..., sp.Expr], *args: sp.Basic) -> sp.Expr:
        """Applies `build`, and refuses constants that are complex, infinite or enormous."""
        try:
            value = build(*map(self.number, args))
            if self.size(value) > 100 + 10 * len(self.text):  # mod and cbrt repeat their arguments
                self.fail(token, "nested like this, it grows too large. Name inner parts under `define`.", LimitError)
            parts = [part for term in sp.Add.make_args(value) for part in sp.Mul.make_args(term)]
            for constant in (part for part in {value, *parts} if part.is_number):
                self.check_constant(constant, token)
        except Error:
            raise
        except (ArithmeticError, TypeError, ValueError):  # SymPy's ways to refuse a number
            self.fail(token, "this has no real value. Check the constants in it.")
        return value

    def size(self, value: sp.Basic) -> int:
        if value not in self.sizes:
            self.sizes[value] = 1 + sum(map(self.size, value.args))
        return self.sizes[value]

    def check_constant(self, constant: sp.Expr, token: Token) -> None:
        if constant.is_Rational and _bits(constant) > limits.NUMBER_BITS:
            self.fail(token, "this number has too many digits. Round it, or rescale the model.", LimitError)
        if constant.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail(token, "this is infinite or undefined. Look for a division by zero, or log(0).")
        value = complex(constant)
        if value.imag:
            self.fail(token, f"this is the complex constant {constant}. Split it into two real states.")
        if not math.isfinite(value.real):
            self.fail(token, "this number is beyond 1.8e308. Rescale the model.", LimitError)

    def raised(self, token: Token, base: sp.Basic, exponent: sp.Basic) -> sp.Expr:
        base, exponent = self.number(base), self.number(exponent)
        size = abs(float(exponent)) if exponent.is_number else 0.0
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(base))
        for inner_base, inner_exponent in factors:
            total = size * (abs(float(inner_exponent)) if inner_exponent.is_Rational else 1.0)
            digits = total * _bits(inner_base) if inner_base.is_Rational else 0.0
            if total > limits.EXPONENT or digits > 2 * limits.NUMBER_BITS:
                cause = f"this power is too large; exponents go up to {limits.EXPONENT}. Rescale the model."
                self.fail(token, cause, LimitError)
        if base.is_number and exponent.is_Rational and exponent.q > 12 and base.is_positive:
            # SymPy would look for an exact root, in time that grows with the denominator.
            return self.built(token, lambda: sp.exp(exponent * sp.log(base), evaluate=False))
        return self.built(token, sp.Pow, base, exponent)

    # Grammar

    def disjunction(self) -> sp.Basic:
        return self.joined(sp.Or, "|", "or", self.conjunction)

    def conjunction(self) -> sp.Basic:
        return self.joined(sp.And, "&", "and", self.negation)

    def joined(self, join: type[sp.Basic], sign: str, word: str, operand: Callable[[], sp.Basic]) -> sp.Basic:
        parts = [(self.token, operand())]
        while self.skip(sign, word):
            parts.append((self.token, operand()))
        return parts[0][1] if len(parts) == 1 else join(*(self.condition(v, token) for token, v in parts))

    def negation(self) -> sp.Basic:
        if not self.skip("~", "" if "not" in self.names else "not"):
            return self.comparison()
        with self.nested():
            token = self.token
            return sp.Not(self.condition(self.negation(), token), evaluate=False)

    def comparison(self) -> sp.Basic:
        sides, signs = [self.sum()], []
        while self.at(*_COMPARISONS):
            signs.append(self.take().text)
            sides.append(self.sum())
        if not signs:
            return sides[0]
        pairs = zip(signs, pairwise(map(self.number, sides)), strict=True)
        return sp.And(*(_COMPARISONS[sign](*pair, evaluate=False) for sign, pair in pairs))

    def sum(self) -> sp.Basic:
        token, terms = self.token, [self.product()]
        while self.at("+", "-"):
            sign = 1 if self.take().text == "+" else -1
            terms.append(sign * self.number(self.product()))
        return terms[0] if len(terms) == 1 else self.built(token, sp.Add, *terms)

    def product(self) -> sp.Basic:
        first, factors, digits = self.token, [self.signed()], 0
        while self.at("*", "/"):
            token, factor = self.take(), self.number(self.signed())
            factors.append(factor if token.text == "*" else self.raised(token, factor, sp.S.NegativeOne))
            digits += _bits(factor.as_coeff_Mul(rational=True)[0])
            if digits > 8 * limits.NUMBER_BITS:
                self.fail(token, "this product has too many digits. Round its numbers.", LimitError)
        return factors[0] if len(factors) == 1 else self.built(first, sp.Mul, *factors)

    def signed(self) -> sp.Basic:
        if not self.at("+", "-", "√"):
            return self.power()
        token = self.take()
        with self.nested():
            value = self.number(self.signed())
        if token.text == "√":
            return self.raised(token, value, sp.S.Half)
        return value if token.text == "+" else -value

    def power(self) -> sp.Basic:
        value = self.atom()
        if self.token.kind == "superscript":
            token = self.take()
            value = self.raised(token, value, self.literal(token))
        if not self.at("^"):
            return value
        token = self.take()
        with self.nested():
            return self.raised(token, value, self.signed())

    def atom(self) -> sp.Basic:
        token = self.token
        if token.kind == "stray":
            self.unexpected()
        if token.kind == "number":
            return self.literal(self.take())
        if token.kind in ("word", "quoted", "builtin"):
            return self.named(self.take())
        if not self.skip("("):
            self.fail(token, "a value is missing here. Add a number, a name or a bracket.")
        with self.nested():
            value = self.disjunction()
        self.close(token)
        return value

    def literal(self, token: Token) -> sp.Rational:
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > 1000 or abs(int(exponent or 0)) > 1000:
            self.fail(token, "this number has too many digits. Round it, or rescale the model.", LimitError)
        value = sp.Rational(*Decimal(token.text).as_integer_ratio())
        self.check_constant(value, token)
        if value and not float(value):
            self.fail(token, "this number is below 5e-324, so it would be 0. Rescale the model.", LimitError)
        return value

    def named(self, token: Token) -> sp.Basic:
        name = token.text
        if token.kind != "builtin" and name in self.names:
            return self.declared(token)
        if token.kind != "quoted":
            if name.lower() in FUNCTION_NAMES:
                return self.call(token)
            if name in CONSTANTS or name in TRUTHS:
                return (CONSTANTS | TRUTHS)[name]
        return self.unknown(token)

    def unknown(self, token: Token) -> NoReturn:
        name = token.text
        if self.at("("):
            near = suggestion(name, FUNCTION_NAMES) or " Write its formula out, or name it under `define`."
            self.fail(token, f"the function {name[:60]!r} is not known.{near}")
        if name == "I":
            self.fail(token, "'I' is not declared, and complex constants are not supported. Declare it.")
        near = suggestion(name, [spelled(known) for known in self.names])
        for twin in (known for known in self.names if normalize("NFKC", known) == normalize("NFKC", name)):
            near = f" It is {name!a}, which only looks like the declared {twin!a}."
        self.fail(token, f"the name {name[:60]!r} is not known.{near} Names allowed here: {listed(self.names)}.")

    def declared(self, token: Token) -> sp.Symbol:
        is_function = token.text.lower() in FUNCTION_NAMES
        if not is_function and [t.text for t in self.tokens[self.index : self.index + 3]] == ["(", self.time, ")"]:
            self.index += 3  # x(t) is x
        if self.at("("):
            other = f", or math.{token.text}(...) for the function" if is_function else ""
            other += "; delays such as x(t - 1) are not supported" * (self.tokens[self.index + 1].text == self.time)
            self.fail(token, f"{token.text!r} is a declared name. Write {token.text}*(...) to multiply{other}.")
        return sp.Symbol(token.text)

    def call(self, token: Token) -> sp.Expr:
        name, opening, start = token.text.lower(), self.token, self.index
        if not self.skip("("):
            inside = opening.text if opening.kind in ("word", "number") else "x"
            self.fail(token, f"a function needs brackets. Write {token.text}({inside}).")
        with self.nested():
            read = self.branch if name == "piecewise" else self.disjunction
            args = [read()]
            while self.skip(","):
                args.append(read())
        self.close(opening)

        if name == "piecewise":
            return self.piecewise(token, args)
        least, most = FUNCTIONS[name][1:] if name in FUNCTIONS else (3, 3) if name == "where" else (2, 2)
        if len(args) > least:
            self.refuse_decimal_comma(start, self.index)
        if not least <= len(args) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            self.fail(token, f"{token.text} takes {wanted} argument(s), not {len(args)}. Check the commas.")
        if name == "where":
            return self.piecewise(token, [(args[1], self.condition(args[0], opening)), (args[2], sp.true)])
        if name in ("pow", "power"):
            return self.raised(token, *args)
        return self.built(token, FUNCTIONS[name].build, *args)

    def branch(self) -> tuple[sp.Basic, sp.Basic]:
        opening = self.token
        value = self.disjunction() if self.skip("(") else None
        if value is None or not self.skip(","):
            self.fail(self.token, "Piecewise takes pairs. Write Piecewise((a, x < 0), (b, True)).")
        token = self.token
        condition = self.condition(self.disjunction(), token)
        self.close(opening)
        return value, condition

    def piecewise(self, token: Token, branches: list[tuple[sp.Basic, sp.Basic]]) -> sp.Expr:
        pairs = [(self.number(value), condition) for value, condition in branches]
        return self.built(token, lambda: sp.Piecewise(*pairs, evaluate=False))
