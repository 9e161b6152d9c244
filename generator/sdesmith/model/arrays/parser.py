"""Reads an expression on arrays and complex numbers. It adds @, indices, lists and 1j to the scalar grammar."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from re import compile as compile_pattern
from typing import Any, NoReturn, Protocol

import sympy as sp

from ... import limits
from ...errors import Error, LimitError, ModelError, listed, suggestion
from ...operations import piecewise
from .. import advice, arithmetic
from ..faults import framed
from ..parser import Parser, Result
from ..signatures import Signature
from ..tokens import Token
from .book import Book
from .complexes import Complexes
from .functions import ARRAY_FUNCTIONS, LEFT_OUT, ON_CONDITIONS, product
from .values import Shape, Value, broadcast, indexed, matrix_product, stacked, transposed

_ATTRIBUTES = ("T", "real", "imag")
_ZERO_J = compile_pattern(r"(?<![\w.])0(\.0*)?[jJ]\b")
_ENDS_WITH_AXIS = compile_pattern(r",\s*-?[012]\s*\)$")
_TUPLE = compile_pattern(r"\([^()]*,")
_CUT = ("sqrt", "log", "ln")  # along the negative numbers
_CONSTANT = "Write a whole number here; it cannot depend on a parameter or a state."


class Scope(Protocol):
    """What a model's names mean."""

    book: Book
    time: str
    signatures: Mapping[str, Signature]

    def called(self, name: str, arguments: list[Value]) -> Value: ...


class ArrayParser(Parser):
    """Each method may give a `Value` where that of the scalar parser gives SymPy."""

    def __init__(self, text: str, values: Mapping[str, Value], place: str, scope: Scope) -> None:
        super().__init__(text, values, place, scope.time, scope.signatures, {})
        self.values, self.scope, self.book, self.complexes = values, scope, scope.book, Complexes(scope.book)

    def read(self, condition: bool = False) -> Value:
        try:
            return replace(Value.of(self.whole(condition)), text=self.text.strip())
        except RecursionError:
            raise LimitError(f"{self.place}: it is nested too deeply. Name inner parts under `define`.") from None

    # Tokens

    def at_sign(self, sign: str) -> bool:
        return self.token.text == sign and self.token.kind in ("stray", "operator")

    def skip_sign(self, sign: str) -> bool:
        if found := self.at_sign(sign):
            self.take()
        return found

    def close_with(self, sign: str, opening: Token) -> None:
        if self.token.kind == "end":
            self.fail(opening, f"this bracket is never closed. Add a '{sign}'.")
        if not self.skip_sign(sign):
            self.unexpected()

    def items(self, read: Callable[[], Result]) -> list[Result]:
        """From an opening bracket of either kind to its end."""
        opening = self.take()
        closing, found = "]" if opening.text == "[" else ")", [self.nested(read)]
        while self.skip(",") and not self.at_sign(closing):
            found.append(self.nested(read))
        self.close_with(closing, opening)
        return found

    def labelled(self, read: Callable[[], Any]) -> Any:
        """What `read` gives, with its text for messages."""
        start, value = self.token.start, read()
        return replace(Value.of(value), text=self.text[start : self.tokens[self.index - 1].end])

    def unexpected(self) -> NoReturn:
        if self.token.kind == "stray" and self.token.text in "[]:@":
            self.misread(
                self.token, f"{self.token.text!r} is out of place. Check the brackets and operators before it."
            )
        super().unexpected()

    # Checked construction

    def aligned(self, token: Token, args: Any) -> list[Value]:
        return self.attempt(token, broadcast, self.book, [Value.of(arg) for arg in args])

    def finished(self, token: Token, shape: Shape, build: Callable[..., Any], *args: Any) -> Value:
        """`build` gives a complex value's two parts."""
        re, im = (
            self.checked(token, arithmetic.applied, sp.sympify, part) for part in self.attempt(token, build, *args)
        )
        return Value(re, im, shape)

    def is_condition(self, value: Any) -> bool:
        return Value.of(value).is_condition

    def number(self, value: Any) -> Value:
        value = Value.of(value)
        return replace(value, re=super().number(value.re))  # type: ignore[no-any-return]

    def summed(self, token: Token, terms: list[Any]) -> Value:
        values = self.aligned(token, map(self.number, terms))
        re, im = (self.checked(token, arithmetic.summed, *(getattr(v, part) for v in values)) for part in ("re", "im"))
        return Value(re, im, values[0].shape)

    def negated(self, value: Any) -> Value:
        return replace(value, re=-value.re, im=-value.im)  # type: ignore[no-any-return]

    def raised(self, token: Token, base: Any, exponent: Any) -> Value:
        z, w = self.aligned(token, map(self.number, (base, exponent)))
        if z.is_complex or w.is_complex or _is_made_complex(base):
            return self.finished(token, z.shape, self.complexes.power, (z.re, z.im), (w.re, w.im))
        return Value(self.checked(token, arithmetic.raised, z.re, w.re), shape=z.shape)

    def built(self, token: Token, build: Callable[..., sp.Expr], *args: Any) -> Value:
        values = self.aligned(token, map(self.number, args))
        if any(value.is_complex for value in values) or (token.text.lower() in _CUT and _is_made_complex(args[0])):
            pairs = [(value.re, value.im) for value in values]
            return self.finished(token, values[0].shape, self.complexes.applied, token.text.lower(), pairs)
        return Value(self.checked(token, arithmetic.applied, build, *(v.re for v in values)), shape=values[0].shape)

    def decided(self, token: Token, build: Callable[..., sp.Basic], *args: Any) -> Value:
        if complexes := [value for value in map(Value.of, args) if value.is_complex]:
            self.fail(
                token,
                f"{complexes[0].text[:40]!r} is complex, and a condition needs real values. Compare its re(...), "
                "im(...) or abs(...).",
            )
        values = self.aligned(token, args)
        return Value(build(*(value.re for value in values)), shape=values[0].shape)

    def piecewise(self, token: Token, branches: list[tuple[Any, Any]]) -> Value:
        values = self.aligned(token, [part for value, when in branches for part in (self.number(value), when)])
        results, conditions = values[::2], [when.re for when in values[1::2]]

        def chosen(parts: list[sp.Expr]) -> sp.Expr:
            return self.checked(token, arithmetic.applied, lambda: piecewise(*zip(parts, conditions, strict=True)))

        im = chosen([value.im for value in results]) if any(value.is_complex for value in results) else sp.S.Zero
        return Value(chosen([value.re for value in results]), im, values[0].shape)

    # Grammar

    def disjunction(self) -> Any:
        return self.labelled(super().disjunction)

    def sum(self) -> Any:
        return self.labelled(super().sum)

    def signed(self) -> Any:
        return self.labelled(super().signed)

    def product(self) -> Any:
        first, factors = self.token, [self.signed()]
        while self.at("*", "/") or self.at_sign("@"):
            left = self.text[first.start : self.token.start].strip()
            token, factor = self.take(), self.number(self.signed())
            if token.text == "@":
                whole = replace(self.multiplied(first, factors), text=left)
                factors = [self.attempt(token, matrix_product, self.book, whole, factor)]
            else:
                inverse = replace(self.raised(token, factor, -1), text=factor.text) if token.text == "/" else None
                factors.append(inverse or factor)
        whole = factors[0] if len(factors) == 1 else self.multiplied(first, factors)
        return replace(whole, text=self.text[first.start : self.tokens[self.index - 1].end])

    def multiplied(self, token: Token, factors: list[Value]) -> Value:
        values = self.aligned(token, map(self.number, factors))
        if sum(arithmetic.bits(v.re.as_coeff_Mul(rational=True)[0]) for v in values) > 8 * limits.NUMBER_BITS:
            self.fail(token, "this product has too many digits. Round its numbers.", LimitError)
        real = self.checked(token, arithmetic.multiplied, *(value.re for value in values if not value.is_complex))
        complexes = [value for value in values if value.is_complex]
        return reduce(partial(product, self.book), complexes, Value(real, shape=values[0].shape))

    def atom(self) -> Any:
        start, value = self.token.start, self.labelled(self.plain_atom)
        while self.at_sign("[") or self.at_sign("."):
            token, value = self.token, self.number(value)
            if token.text == "[":
                value = self.attempt(token, indexed, self.book, value, tuple(self.items(self.subscript)))
            else:
                value = self.attribute(value)
            value = replace(value, text=self.text[start : self.tokens[self.index - 1].end])
        return value

    def plain_atom(self) -> Any:
        token = self.token
        if self.at_sign("["):
            return self.attempt(token, stacked, self.book, self.listed_values())
        value = super().atom()
        if token.kind == "number" and self.token.text in ("j", "J") and self.token.start == token.end:
            self.take()
            return Value(sp.S.Zero, value)
        return value

    def attribute(self, value: Value) -> Value:
        dot = self.take()
        if self.token.text not in _ATTRIBUTES:
            self.fail(
                dot, f"only {listed(f'.{name}' for name in _ATTRIBUTES)} may follow a value. Write sum(x), not x.sum()."
            )
        name = self.take().text
        return self.attempt(dot, transposed if name == "T" else ARRAY_FUNCTIONS[name], self.book, value)

    def listed_values(self) -> list[Value]:
        if not self.at_sign("[") and not self.at("("):
            self.fail(self.token, "a list is needed here, as in [x, y].")
        return [self.number(value) for value in self.items(self.disjunction)]

    def integer(self) -> int:
        token, value = self.token, Value.of(self.disjunction())
        if value.is_condition or token.text.lower() in ("true", "false"):
            self.fail(token, "a whole number is needed here, not a condition. For a mask write where(mask, x, 0).")
        if not value.re.is_Integer or value.is_complex or value.shape:
            self.fail(token, _CONSTANT)
        return int(value.re)

    def integers(self) -> Shape:
        return tuple(self.items(self.integer)) if self.at_sign("[") or self.at("(") else (self.integer(),)

    def skip_none(self) -> bool:
        if found := self.token.text in ("None", "newaxis") and self.token.text not in self.names:
            self.take()
        return found

    def subscript(self) -> Any:
        if self.skip_none():
            return None
        if self.at_sign("["):
            return self.items(self.integer)
        if [token.text for token in self.tokens[self.index : self.index + 3]] == [*"..."]:
            for _ in "...":
                self.take()
            return ...
        parts = [None if self.at_sign(":") else self.integer()]
        while len(parts) < 3 and self.skip_sign(":"):
            parts.append(None if any(map(self.at_sign, ":,]")) else self.integer())
        return slice(*parts) if parts[1:] else parts[0]

    # Names and calls

    def named(self, token: Token) -> Any:
        if token.kind == "builtin" and token.text == "linalg" and self.skip_sign(".") and self.token.kind == "word":
            token = self.take()._replace(kind="builtin")
        name = token.text.lower()
        is_own = token.kind != "builtin" and (token.text in self.names or token.text in self.functions)
        if name not in ARRAY_FUNCTIONS or is_own or token.kind == "quoted" or not self.at("("):
            return super().named(token)
        if name not in ("max", "min") or not self.compares():
            return self.array_call(token, name)
        value = self.labelled(lambda: self.call(token))
        if token.kind == "builtin" and value.shape and _ENDS_WITH_AXIS.search(value.text):
            self.fail(token, f"NumPy's {name} takes an axis here. Write {name}(x, axis=0), or {name}imum(x, 0).")
        return value

    def compares(self) -> bool:
        """Whether the call that begins here has a second argument without a name."""
        depth = 0
        for i in range(self.index, len(self.tokens) - 2):
            text = self.tokens[i].text if self.tokens[i].kind in ("stray", "operator") else ""
            depth += (text in ("(", "[")) - (text in (")", "]"))
            if depth == 0 or (depth == 1 and text == ","):
                return depth == 1 and self.tokens[i + 2].text != "="
        return False

    def unknown(self, token: Token) -> NoReturn:
        if self.at("(") and token.text in LEFT_OUT:
            self.fail(token, f"the function {token.text!r} is not known. {LEFT_OUT[token.text]}")
        if self.at("(") and (near := suggestion(token.text, ARRAY_FUNCTIONS)):
            self.fail(token, f"the function {token.text[:60]!r} is not known.{near}")
        super().unknown(token)

    def declared(self, token: Token) -> Any:
        super().declared(token)
        return self.values[token.text]

    def remembered_call(self, token: Token) -> Any:
        return self.call(token)

    def defined_call(self, token: Token) -> Any:
        values = [self.number(arg) for arg in self.defined_arguments(token)]
        try:
            return self.scope.called(token.text, values)
        except Error as error:
            self.raise_at(token, framed(error, "in this call, "))

    def array_call(self, token: Token, name: str) -> Value:
        function, given = ARRAY_FUNCTIONS[name], dict[str, Any]()
        parameters = dict(list(inspect.signature(function).parameters.items())[1:])
        positional = [key for key, each in parameters.items() if each.kind is not each.KEYWORD_ONLY]
        usage = f"Write {name}({', '.join(key + '=...' * (key not in positional) for key in parameters)})."

        def argument() -> None:
            key = "".join(positional[len(given) : len(given) + 1])
            if self.token.kind == "word" and self.tokens[self.index + 1].text == "=":
                key, _ = self.take().text, self.take()
            if key not in parameters or key in given:
                self.fail(self.token, f"{name} does not take this argument. {usage}")
            given[key] = self.argument_of_type(parameters[key].annotation, name in ON_CONDITIONS)

        self.items(argument)
        if any(each.default is each.empty and key not in given for key, each in parameters.items()):
            self.fail(token, f"{name} needs more arguments. {usage}")
        if name in ("max", "min") and not given["a"].shape:
            self.fail(token, f"{name} takes an array, or two values as in {name}(x, 0). {advice.OVER_THE_PATH}")
        return self.attempt(token, function, self.book, **given)

    def argument_of_type(self, kind: Any, takes_conditions: bool) -> Any:
        token = self.token
        if kind is Value:
            return self.condition(self.disjunction(), token) if takes_conditions else self.number(self.disjunction())
        if kind is bool:
            if token.text.lower() not in ("true", "false"):
                self.fail(token, "write True or False here.")
            return self.take().text.lower() == "true"
        if kind == int | None and self.skip_none():
            return None
        if kind == int | None and self.at("(") and _TUPLE.match(self.text, token.start):
            self.fail(token, "give one axis here, or leave it out for all.")
        return {list[Value]: self.listed_values, Shape: self.integers}.get(kind, self.integer)()


def _is_made_complex(value: Any) -> bool:
    """As by x + 0j, which asks for a root or a logarithm of a negative number."""
    return bool(_ZERO_J.search(Value.of(value).text))


def require_real_scalar(value: Value, place: str, remedy: str) -> None:
    if value.is_complex:
        raise ModelError(f"{place}: it is complex, and has to be real. Take its re(...), im(...) or abs(...).")
    if value.size > 1:
        raise ModelError(f"{place}: {value}, and has to be a scalar. {remedy}")
