"""Reads a model's expressions: first each entry as text, and then the texts as SymPy."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ModelError, brief
from ..garbage import without_collection
from . import entries
from .inlining import Function, Inliner, in_order_of_use
from .names import Namesakes, name_of, normalised
from .parser import parse
from .printer import to_text
from .signatures import Definition, Keys, Signature, Uses, by_name, signature_of, sorted_out

Rows = tuple[tuple[sp.Expr, ...], ...]


class Expressions(NamedTuple):
    """All those of a model."""

    define: dict[str, sp.Expr]
    drift: tuple[sp.Expr, ...]
    diffusion: Rows
    correlation: Rows | None
    intervals: dict[str, tuple[sp.Expr, sp.Expr]]
    stop: sp.Basic | None

    def mapped(self, change: Callable[[Any, str], sp.Basic]) -> "Expressions":
        """With `change(entry, place)` for each entry. Zeros, which are most of a sparse diffusion, stay."""

        def row(values: Collection[Any], place: str) -> tuple[sp.Expr, ...]:
            return tuple([v if v is sp.S.Zero else change(v, f"{place}[{i}]") for i, v in enumerate(values)])

        def rows(values: Collection[Any], place: str) -> Rows:
            return tuple(row(each, f"{place}[{i}]") for i, each in enumerate(values))

        return Expressions(
            {name: change(value, f"define.{name}") for name, value in self.define.items()},
            row(self.drift, "drift"),
            rows(self.diffusion, "diffusion"),
            None if self.correlation is None else rows(self.correlation, "correlation"),
            {k: (change(lo, f"bounds.{k}"), change(hi, f"bounds.{k}")) for k, (lo, hi) in self.intervals.items()},
            None if self.stop is None else change(self.stop, "stop"),
        )


class Transcriber:
    """Turns entries into text."""

    def __init__(self, declared: list[str], define: Any, namesakes: Namesakes) -> None:
        self._declared, self._namesakes = declared, namesakes
        self._texts: set[str] = set()
        self._define = [(key, signature_of(key), value) for key, value in entries.items(define, "define")]
        for key, signature, _ in self._define:
            if isinstance(key, AppliedUndef) and not signature and key.free_symbols:
                raise ModelError(f"define: the key {brief(key)} needs a symbol for each argument, as in f(u, v).")
            namesakes.meet(key, "define")
        names = [name_of(key, "define") for key, _, _ in self._define]
        entries.require_distinct([*declared, *names])
        self._names = dict.fromkeys([*declared, *names])
        self._heads = {signature.name for _, signature, _ in self._define if signature}

    def text(self, value: object, place: str, extra: Collection[str] = (), calls: Collection[str] = ()) -> str:
        """It may use the `extra` names, and the functions in `calls`."""
        if value is sp.S.Zero or (type(value) is int and value == 0):  # most of a sparse diffusion
            return "0"
        names = self._names | dict.fromkeys(extra) if extra else self._names
        text = self._written(value, names, place, {*self._heads, *calls} if calls else self._heads, self._namesakes)
        self._texts.add(normalised(text))
        return text

    def _written(
        self, value: object, names: Collection[str], place: str, calls: Collection[str], met: Namesakes
    ) -> str:
        return to_text(value, names, place, calls, met)

    def row(self, values: list[Any], place: str) -> list[str]:
        return [self.text(value, f"{place}[{i}]") for i, value in enumerate(values)]

    def rows(self, rows: list[list[Any]], place: str) -> list[list[str]]:
        return [self.row(row, f"{place}[{i}]") for i, row in enumerate(rows)]

    def definitions(self, time: str) -> Keys:
        """To be asked last, since a key's meaning depends on how all the other texts use it."""
        return sorted_out(list(self._definitions()), self._declared, self._texts, time)

    def _definitions(self) -> Iterator[Definition]:
        for key, signature, value in self._define:
            from_sympy = signature is not None and isinstance(key, AppliedUndef)
            name = str(signature) if from_sympy else name_of(key, "define")
            names, namesakes = self._names, self._namesakes
            if signature:
                names = names | dict.fromkeys(signature.arguments)
                namesakes = namesakes.within(signature.arguments, key.args if from_sympy else (), f"define.{name}")
            text = self._written(value, names, f"define.{name}", self._heads, namesakes)
            yield Definition(name, text, signature, from_sympy)


class Reader:
    """Parses texts in the names of one model."""

    def __init__(self, declared: list[str], time: str, keys: Keys) -> None:
        self._time, self._keys = time, keys
        self._signatures = by_name(keys.functions)
        self._plain = {key: text for key, text in keys.texts.items() if key not in keys.functions}
        self.names = dict.fromkeys([*(name for name in declared if name != time), *self._plain, time])
        self.functions = {signature.name: self._function(key, signature) for key, signature in keys.functions.items()}

    @property
    def callable_names(self) -> set[str]:
        return {*self._signatures, *by_name(self._keys.uncalled)}

    @without_collection()
    def model(self, stored: Mapping[str, Any]) -> tuple[Expressions, Expressions]:
        """The expressions as they were written, and with their calls written out."""
        parsed: dict[str, sp.Basic] = {}
        calls: dict[str, sp.Expr] = {}

        def read(text: str | sp.Expr, place: str) -> sp.Basic:
            if not isinstance(text, str):
                return text
            if place == "stop":
                return parse(text, self.names, place, time=self._time, functions=self._signatures, condition=True)
            if text not in parsed:
                parsed[text] = parse(text, self.names, place, time=self._time, functions=self._signatures, calls=calls)
            return parsed[text]

        sides = {
            name: (-sp.oo if low is None else low, sp.oo if high is None else high)
            for name, (low, high, *_) in stored["bounds"].items()
        }
        diffusion = tuple(tuple([sp.S.Zero if text == "0" else text for text in row]) for row in stored["diffusion"])
        texts = Expressions(
            self._plain, stored["drift"], diffusion, stored.get("correlation"), sides, stored.get("stop")
        )
        written = texts.mapped(read)
        inlined = written.mapped(Inliner(self.functions)) if self.functions else written
        uses = {
            name: sorted(symbol.name for symbol in value.free_symbols if symbol.name in self._plain)
            for name, value in inlined.define.items()
        }
        order = in_order_of_use(uses)
        first, second = (each._replace(define={k: each.define[k] for k in order}) for each in (written, inlined))
        return first, second

    def expression(self, text: str, place: str, extra: Collection[str], condition: bool = False) -> sp.Expr:
        """One that may use the names in `extra` too."""
        called = Uses([normalised(text)], self._time).called if self._keys.uncalled else ()
        woken = {key: signature for key, signature in self._keys.uncalled.items() if signature.name in called}
        functions = self.functions | {each.name: self._function(key, each) for key, each in woken.items()}
        names, signatures = [*self.names, *extra], self._signatures | by_name(woken)
        value = parse(text, names, place, time=self._time, functions=signatures, condition=condition)
        return Inliner(functions)(value, place) if functions and value.has(AppliedUndef) else value

    def new_value(self, target: str, text: str, place: str, extra: Collection[str]) -> sp.Expr:
        """What an event sets."""
        return self.expression(text, place, extra)

    def _function(self, key: str, signature: Signature) -> Function:
        names = dict.fromkeys(signature.arguments) | self.names
        time = "" if self._time in signature.arguments else self._time  # else x(t) would pass for a delay
        body = parse(self._keys.texts[key], names, f"define.{key}", time=time, functions=self._signatures)
        return Function(sp.Function(signature.name)(*map(sp.Symbol, signature.arguments)), body)
