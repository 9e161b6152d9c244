"""Reads an expression from text. Nothing is ever evaluated as Python."""

from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NoReturn, TypeVar

import sympy as sp

from .. import limits
from ..errors import Error, LimitError, ModelError
from ..operations import piecewise
from . import advice, arithmetic
from .faults import framed
from .functions import CONSTANTS, FREE_NAMES, FUNCTION_NAMES, FUNCTIONS, TRUTHS
from .names import normalised
from .signatures import Signature
from .tex_names import swallowed_backslash
from .tokens import Token, pointer, tokenize

Result = TypeVar("Result")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_SIGNS_OF_CONDITIONS = {*_COMPARISONS, *"&|~", "and", "or", "not"}
_INFINITY = ("oo", "inf", "infinity", "∞")
_symbol = lru_cache(4 * limits.STATES)(sp.Symbol)  # SymPy's own cache is flushed by the sums between two uses
_EXTREMES = ("min", "max", "minimum", "maximum")


def parse(
    text: str,
    names: Collection[str],
    place: str,
    *,
    time: str = "",
    functions: Mapping[str, Signature] = MappingProxyType({}),
    condition: bool = False,
    calls: dict[str, sp.Expr] | None = None,
) -> sp.Basic:
    """The SymPy form of `text`, in which each of `names` is a plain symbol, and each of `functions` is undefined.

    Texts in the same names may share `calls`, which keeps the simplest calls: a network repeats each in every row.
    """
    return Parser(text, names, place, time, functions, {} if calls is None else calls).whole(condition)


class Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(
        self,
        text: str,
        names: Collection[str],
        place: str,
        time: str,
        functions: Mapping[str, Signature],
        calls: dict[str, sp.Expr],
    ) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise LimitError(
                f"{place}: the expression has {len(text):,} characters, and the limit is "
                f"{limits.EXPRESSION_CHARACTERS:,}. Name its repeated parts under `define`."
            )
        text = normalised(text)
        self.text, self.names, self.place, self.time, self.functions = text, names, place, time, functions
        self.tokens = tokenize(text)
        self.index, self.token = 0, self.tokens[0]
        self.has_conditions = any(token.text in _SIGNS_OF_CONDITIONS for token in self.tokens)
        self.depth, self.calls = 0, calls
        self.sizes: dict[sp.Basic, int] = {}

    def whole(self, condition: bool) -> sp.Basic:
        first = self.token
        value = self.disjunction()
        if self.token.kind != "end":
            self.unexpected()
        if condition:
            return self.condition(value, first)
        if self.is_condition(value):
            self.fail(first, "this is a condition, not a number. Write where(condition, 1, 0).")
        return value

    # Tokens

    def at(self, *signs: str) -> bool:
        return self.token.text in signs and self.token.kind == "operator"

    def take(self) -> Token:
        self.index += 1
        taken, self.token = self.token, self.tokens[self.index]
        return taken

    def skip(self, sign: str, word: str = "") -> bool:
        kind, text = self.token[:2]
        if found := (text == sign and kind == "operator") or (text == word and kind == "word"):
            self.take()
        return found

    def close(self, opening: Token) -> None:
        if self.token.kind == "end":
            self.fail(opening, "this bracket is never closed. Add a ')'.")
        if not self.skip(")"):
            self.unexpected()

    def nested(self, read: Callable[[], Result]) -> Result:
        self.depth += 1
        if self.depth > limits.NESTING_DEPTH:
            cause = f"the nesting is over {limits.NESTING_DEPTH} deep. Name inner parts under `define`."
            self.fail(self.token, cause, LimitError)
        value = read()
        self.depth -= 1
        return value

    # Errors

    def fail(self, token: Token, cause: str, error: type[Error] = ModelError) -> NoReturn:
        self.raise_at(token, error(cause))

    def raise_at(self, token: Token, error: Error) -> NoReturn:
        place = f"{self.place}, position {token.start + 1}: "
        raise framed(error, place, f"\n{pointer(self.text, token.start)}") from None

    def misread(self, token: Token, cause: str) -> NoReturn:
        self.refuse_misspelled_name(token)
        self.fail(token, cause)

    def refuse_misspelled_name(self, token: Token) -> None:
        """If the token is part of a name that was not written as one."""
        around = self.text[max(0, token.start - 1) : token.end]
        if cause := swallowed_backslash(around) or advice.missing_backticks(self.text, token.start, self.names):
            self.fail(token, cause)

    def unexpected(self) -> NoReturn:
        token, before = self.token, self.tokens[self.index - 1]
        if self.is_infinity(token) and token.kind == "stray":
            self.fail(token, advice.INFINITY)
        if token.kind == "stray":
            cause = f"{token.text!r} is not allowed. {advice.STRAY.get(token.text, 'Remove it.')}"
            self.misread(token, swallowed_backslash(self.text[token.start : token.start + 20]) or cause)
        if self.at(")"):
            self.fail(token, "this bracket closes nothing. Remove it, or add a '('.")
        if self.at(","):
            self.refuse_decimal_comma(self.index, self.index + 1)
            self.fail(token, "a comma only separates a function's arguments. Give one expression.")
        if token.text == "if":
            self.fail(token, "Python's `if` does not work here. Write where(condition, a, b).")
        imaginary = token.text in ("j", "J", "i") and token.text not in self.names
        if imaginary and before.kind == "number" and before.end == token.start:
            self.fail(before, f"{before.text[:30]}{token.text} is a complex constant. {advice.COMPLEX}")
        self.misread(token, f"an operator is missing. To multiply, write {before.text[:30]}*{token.text[:30]}")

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

    def is_condition(self, value: sp.Basic) -> bool:
        return not isinstance(value, sp.Expr)

    def number(self, value: sp.Basic) -> sp.Expr:
        """A condition inside arithmetic counts as 1 or 0."""
        return value if isinstance(value, sp.Expr) else piecewise((sp.S.One, value), (sp.S.Zero, sp.true))

    def condition(self, value: sp.Basic, token: Token) -> sp.Basic:
        if not self.is_condition(value):
            self.fail(token, "a condition is needed here. Write a comparison, such as x >= 1.")
        return value

    def attempt(self, token: Token, build: Callable[..., Result], *args: Any, **keywords: Any) -> Result:
        try:
            return build(*args, **keywords)
        except Error as error:
            self.raise_at(token, error)

    def checked(self, token: Token, build: Callable[..., sp.Expr], *args: Any) -> sp.Expr:
        value = self.attempt(token, build, *args)
        if self.size(value) > 100 + 10 * len(self.text):  # mod and cbrt repeat their arguments
            self.fail(token, "nested like this, it grows too large. Name inner parts under `define`.", LimitError)
        return value

    def built(self, token: Token, build: Callable[..., sp.Expr], *args: sp.Basic) -> sp.Expr:
        return self.checked(token, arithmetic.applied, build, *map(self.number, args))

    def raised(self, token: Token, base: sp.Basic, exponent: sp.Basic) -> sp.Expr:
        return self.checked(token, arithmetic.raised, self.number(base), self.number(exponent))

    def summed(self, token: Token, terms: list[sp.Basic]) -> sp.Expr:
        return self.checked(token, arithmetic.summed, *map(self.number, terms))

    def negated(self, value: sp.Expr) -> sp.Expr:
        return arithmetic.negated(value)

    def decided(self, token: Token, build: Callable[..., sp.Basic], *args: sp.Basic) -> sp.Basic:
        """A comparison, or a condition on conditions."""
        return build(*args)

    def size(self, value: sp.Basic) -> int:
        if (size := self.sizes.get(value)) is None:
            size = self.sizes[value] = 1 + sum(map(self.size, value.args))
        return size

    # Grammar

    def disjunction(self) -> sp.Basic:
        if not self.has_conditions:
            return self.sum()
        return self.joined(sp.Or, "|", "or", self.conjunction)

    def conjunction(self) -> sp.Basic:
        return self.joined(sp.And, "&", "and", self.negation)

    def joined(self, join: type[sp.Basic], sign: str, word: str, operand: Callable[[], sp.Basic]) -> sp.Basic:
        parts = [(self.token, operand())]
        while self.skip(sign, word):
            parts.append((self.token, operand()))
        if len(parts) == 1:
            return parts[0][1]
        return self.decided(parts[0][0], join, *(self.condition(value, token) for token, value in parts))

    def negation(self) -> sp.Basic:
        if not self.skip("~", "" if "not" in self.names else "not"):
            return self.comparison()
        token = self.token
        return self.decided(token, partial(sp.Not, evaluate=False), self.condition(self.nested(self.negation), token))

    def comparison(self) -> sp.Basic:
        sides, signs = [self.infinity(*_COMPARISONS) or self.sum()], []
        while self.at(*_COMPARISONS):
            signs.append(self.take())
            sides.append(self.infinity() or self.sum())
        if not signs:
            return sides[0]
        pairs = zip(signs, pairwise(map(self.number, sides)), strict=True)
        links = [self.decided(sign, partial(_COMPARISONS[sign.text], evaluate=False), *pair) for sign, pair in pairs]
        return self.decided(signs[0], sp.And, *links)

    def sum(self) -> sp.Basic:
        token, terms = self.token, [self.product()]
        while self.at("+", "-"):
            sign, term = self.take().text, self.number(self.product())
            terms.append(term if sign == "+" else self.negated(term))
        return terms[0] if len(terms) == 1 else self.summed(token, terms)

    def product(self) -> sp.Basic:
        first, factors, digits = self.token, [self.signed()], 0
        while self.at("*", "/"):
            token, factor = self.take(), self.number(self.signed())
            factors.append(factor if token.text == "*" else self.raised(token, factor, sp.S.NegativeOne))
            digits += arithmetic.bits(factor.as_coeff_Mul(rational=True)[0])
            if digits > 8 * limits.NUMBER_BITS:
                self.fail(token, "this product has too many digits. Round its numbers.", LimitError)
        if len(factors) == 1:
            return factors[0]
        return self.checked(first, arithmetic.multiplied, *map(self.number, factors))

    def signed(self) -> sp.Basic:
        if not self.at("+", "-", "√"):
            return self.power()
        token = self.take()
        value = self.number(self.nested(self.signed))
        if token.text == "√":
            return self.raised(token, value, sp.S.Half)
        return value if token.text == "+" else self.negated(value)

    def power(self) -> sp.Basic:
        value = self.atom()
        if self.token.kind == "superscript":
            token = self.take()
            value = self.raised(token, value, self.literal(token))
        if not self.at("^"):
            return value
        token = self.take()
        return self.raised(token, value, self.nested(self.signed))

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
        value = self.nested(self.disjunction)
        self.close(token)
        return value

    def literal(self, token: Token) -> sp.Rational:
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > 1000 or abs(int(exponent or 0)) > 1000:
            self.fail(token, arithmetic.TOO_LONG, LimitError)
        exact = Decimal(token.text)
        if exact and not 0 < abs(float(exact)) < float("inf"):
            self.fail(token, arithmetic.TOO_LARGE if float(exact) else arithmetic.TOO_SMALL, LimitError)
        return sp.Rational(*exact.as_integer_ratio())

    def is_infinity(self, token: Token) -> bool:
        declared = token.kind == "quoted" or (token.kind == "word" and token.text in self.names)
        return token.text.lower() in _INFINITY and not declared and token.text not in self.functions

    def infinity(self, *followers: str) -> sp.Expr | None:
        """±∞, if that comes next and ends there, and is followed by one of `followers` if there are any."""
        end = self.index + 1 + self.at("+", "-")
        if not self.is_infinity(self.tokens[end - 1] if end < len(self.tokens) else self.token):
            return None
        following = self.tokens[end].text
        if following not in followers if followers else following in ("+", "-", "*", "/", "^", "("):
            return None
        value = -sp.oo if self.at("-") else sp.oo
        while self.index < end:
            self.take()
        return value

    def named(self, token: Token) -> sp.Basic:
        name = token.text
        if token.kind != "builtin" and name in self.names:
            return self.declared(token)
        if token.kind != "builtin" and name in self.functions:
            return self.defined_call(token)
        if token.kind != "quoted":
            if name.lower() in FUNCTION_NAMES:
                return self.remembered_call(token)
            if name in CONSTANTS or name in TRUTHS:
                return (CONSTANTS | TRUTHS)[name]
        return self.unknown(token)

    def unknown(self, token: Token) -> NoReturn:
        name = token.text
        if self.at("("):
            self.misread(token, advice.unknown_function(name, self.functions))
        if self.is_infinity(token):
            self.fail(token, advice.INFINITY)
        self.refuse_misspelled_name(token)
        self.raise_at(token, advice.unknown_name(name, self.names, self.text[token.end : token.end + 40]))

    def declared(self, token: Token) -> sp.Symbol:
        if not self.at("("):
            return _symbol(token.text)
        name, inside = token.text, [each.text for each in self.tokens[self.index + 1 : self.index + 3]]
        is_function = name.lower() in FUNCTION_NAMES
        if (not is_function or name.lower() in FREE_NAMES) and inside == [self.time, ")"]:  # x(t) is x
            for _ in "(t)":
                self.take()
        if self.at("("):
            other = f", or math.{name}(...) for the function" if is_function else f", or {name} alone for its value"
            other += "; delays such as x(t - 1) are not supported" * (inside[0] == self.time)
            other += "; a name takes no index, so call states y0, y1 and so on" * inside[0].isdigit()
            self.misread(token, f"{name!r} is a declared name. Write {name}*(...) to multiply{other}.")
        return sp.Symbol(name)

    def arguments(self, read: Callable[[], Result]) -> list[Result]:
        """From an opening bracket to its end."""
        opening = self.take()
        args = [self.nested(read)]
        while self.skip(","):
            args.append(self.nested(read))
        self.close(opening)
        return args

    def defined_call(self, token: Token) -> sp.Expr:
        return sp.Function(token.text)(*map(self.number, self.defined_arguments(token)))

    def defined_arguments(self, token: Token) -> list[sp.Basic]:
        signature, start = self.functions[token.text], self.index
        if not self.at("("):
            self.fail(token, f"{token.text} is defined with arguments. Call it, as in {signature}.")
        args = [] if self.tokens[start + 1].text == ")" else self.arguments(self.disjunction)
        if len(args) > len(signature.arguments):
            self.refuse_decimal_comma(start, self.index)
        if len(args) != len(signature.arguments):
            self.fail(
                token, f"{signature} takes {len(signature.arguments)} argument(s), not {len(args)}. Check the commas."
            )
        return args

    def limit(self) -> sp.Basic:
        return self.infinity(",", ")") or self.disjunction()

    def remembered_call(self, token: Token) -> sp.Expr:
        """Only a call on one name or number is looked up, as it takes no search for its end."""
        end = self.index + 2
        if end >= len(self.tokens) or self.tokens[end][:2] != ("operator", ")"):
            return self.call(token)
        written = self.text[token.start : self.tokens[end].end]
        if written in self.calls:
            self.index, self.token = end + 1, self.tokens[end + 1]
        else:
            self.calls[written] = self.call(token)
        return self.calls[written]

    def call(self, token: Token) -> sp.Expr:
        name, opening, start = token.text.lower(), self.token, self.index
        if not self.at("("):
            inside = opening.text if opening.kind in ("word", "number") else "x"
            self.misread(token, f"a function needs brackets. Write {token.text}({inside}).")
        read = self.branch if name == "piecewise" else self.limit if name in (*_EXTREMES, "clip") else self.disjunction
        args = self.arguments(read)

        if name == "piecewise":
            return self.piecewise(token, args)
        least, most = FUNCTIONS[name][1:] if name in FUNCTIONS else (3, 3) if name == "where" else (2, 2)
        if len(args) > least:
            self.refuse_decimal_comma(start, self.index)
        if name in _EXTREMES and len(args) == 1:
            self.fail(
                token, f"{token.text} compares two or more values, as in {token.text}(x, 0). {advice.OVER_THE_PATH}"
            )
        if not least <= len(args) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            self.fail(token, f"{token.text} takes {wanted} argument(s), not {len(args)}. Check the commas.")
        if name == "where":
            return self.piecewise(token, [(args[1], self.condition(args[0], opening)), (args[2], sp.true)])
        if name in ("pow", "power"):
            return self.raised(token, *args)
        if sp.oo in args or -sp.oo in args:
            return self.open_sided(token, name, args)
        return self.built(token, FUNCTIONS[name].build, *args)

    def open_sided(self, token: Token, name: str, args: list[sp.Basic]) -> sp.Expr:
        """A min, max or clip, without the infinite arguments that cannot matter."""
        if name == "clip":
            return self.open_sided(token, "min", [self.open_sided(token, "max", args[:2]), args[2]])
        finite = [arg for arg in args if arg != (sp.oo if name.startswith("min") else -sp.oo)]
        if not finite or sp.oo in finite or -sp.oo in finite:
            self.fail(token, "this is infinite everywhere. Check the sign of the infinity.")
        return self.built(token, FUNCTIONS[name].build, *finite) if finite[1:] else self.number(finite[0])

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
        return self.built(token, lambda: piecewise(*pairs))
