"""What the names of a structured model mean."""

import copy
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy as sp

from ... import limits
from ...data import Kind
from ...data.shapes import element_name
from ...errors import LimitError, ModelError
from ...lookups import looked_up
from ..inlining import in_order_of_use
from ..signatures import Keys, Signature, Uses, by_name
from .book import Book, Matrix
from .parser import ArrayParser
from .values import Value, broadcast

_DEEPEST_CALL = 20


class Scope:
    def __init__(self, kinds: Mapping[str, Kind], tables: Mapping[str, int], time: str, keys: Keys) -> None:
        """`kinds` has the states, the parameters and the noises, and `tables` the number of arguments of each."""
        self.book, self.time = Book(), time
        self.values: dict[str, Value] = {}
        for name, kind in {**kinds, time: Kind()}.items():
            self._declare(name, kind)
        self._tables = {name: self.book.declared(name, 1) for name in tables}
        functions = {**keys.functions, **keys.uncalled}
        self.signatures: Mapping[str, Signature] = by_name(functions) | {
            name: Signature(name, ("u", "v")[:count]) for name, count in tables.items()
        }
        self._bodies = {signature.name: (key, keys.texts[key]) for key, signature in functions.items()}
        self._calls: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self._depth = 0
        self._define(keys)

    def _declare(self, name: str, kind: Kind) -> None:
        parts = [self.book.declared(element_name(name, (), part), kind.size) for part in kind.parts]
        self.values[name] = Value(parts[0], parts[1] if kind.is_complex else sp.S.Zero, kind.shape)

    def hold_as_data(self, name: str) -> None:
        """Marks a parameter of two dimensions as one that products may read in place."""
        value = self.values[name]
        for symbol in (value.re, value.im)[: 1 + value.is_complex]:
            self.book.matrices[symbol] = Matrix(symbol, *value.shape[:2])  # type: ignore[arg-type]

    def _define(self, keys: Keys) -> None:
        heads = {key: signature.name for key, signature in keys.functions.items()}
        self._plain = {key: text for key, text in keys.texts.items() if key not in heads}
        uses = {}
        for key, text in keys.texts.items():
            found, own = Uses([text], self.time), keys.functions[key].arguments if key in heads else ()
            uses[heads.get(key, key)] = sorted((found.bare | set(found.called)) - set(own))
        self._order = in_order_of_use({name: [used for used in each if used in uses] for name, each in uses.items()})

    def read_definitions(self) -> None:
        for name in (name for name in self._order if name in self._plain):
            self.values[name] = self._named(self.read(self._plain[name], f"define.{name}"), name)

    def _named(self, value: Value, name: str | None = None) -> Value:
        names = [name and element_name(name, (), part) for part in Kind((), value.is_complex).parts]
        return Value(self.book.named(value.re, names[0]), self.book.named(value.im, names[-1]), value.shape, value.text)

    def with_scalars(self, names: Collection[str]) -> "Scope":
        """A scope that also has these. What is read in it leaves this one unchanged."""
        twin = copy.copy(self)
        twin.book, twin.values, twin._calls = self.book.copy(), dict(self.values), dict(self._calls)
        twin.add_scalars(names)
        return twin

    def add_scalars(self, names: Collection[str]) -> None:
        for name in names:
            self._declare(name, Kind())

    def read(self, text: str, place: str, condition: bool = False, without: Collection[str] = ()) -> Value:
        values = {name: value for name, value in self.values.items() if name not in without} if without else self.values
        return ArrayParser(text, values, place, self).read(condition)

    def called(self, name: str, arguments: list[Value]) -> Value:
        if name in self._tables:
            if any(value.is_complex for value in arguments):
                raise ModelError(f"the table {name} gets a complex value. Give it re(...), im(...) or abs(...).")
            points = broadcast(self.book, arguments)
            value = looked_up((0,) * len(points), self._tables[name], *(point.re for point in points))
            return Value(value, shape=points[0].shape)
        call = name, tuple(map(self._named, arguments))
        if call not in self._calls:
            if self._depth > _DEEPEST_CALL or len(self._calls) > limits.CALL_PARTS:
                raise LimitError("the calls are too many, or nested too deeply. Name inner ones under `define`.")
            (key, text), own = self._bodies[name], dict(zip(self.signatures[name].arguments, call[1], strict=True))
            self._depth += 1
            try:
                body = ArrayParser(text, ChainMap(own, self.values), f"define.{key}", self).read()
            finally:
                self._depth -= 1
            self._calls[call] = replace(self._named(body), text="")
        return self._calls[call]
