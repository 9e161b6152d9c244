"""A structured model as equations for flat, real arrays. Both of its routes begin here."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ...data import Elements, Kind
from ...data.arrays import is_complex, shape_of
from ...errors import ModelError, listed
from ..events import read_events, read_tracks, with_tallies_as_names
from ..signatures import Keys
from .book import Book
from .linear import Form, LinearForms
from .parser import require_real_scalar
from .scope import Scope
from .values import Value, fit, spread

_SCALAR = "Pick an element, as in x[0], or sum it up, as with mean(x), max(x) or any(x > 1)."


class Component(NamedTuple):
    """A state, or the real or the imaginary part of one."""

    symbol: sp.Symbol
    state: str
    places: range  # of its elements in x
    drift: sp.Expr
    diffusion: Form


class System:
    def __init__(self, stored: Mapping[str, Any], keys: Keys) -> None:
        self.stored, self.elements = stored, Elements.of(stored)
        shapes, complexes = stored.get("shape", {}), stored.get("complex", ())
        self.parameters = {k: Kind(shape_of(v), is_complex(v) or k in complexes) for k, v in stored["params"].items()}
        names = stored.get("noise") or [f"dW:{j + 1}" for j in range(len(stored["diffusion"][0]))]
        self.noise_kinds = {name: Kind(tuple(shapes.get(name, ()))) for name in names}
        tables = {name: len(table.axes) for name, table in stored.get("tables", {}).items()}
        self.scope = scope = Scope(
            self.elements.kinds | self.parameters | self.noise_kinds, tables, stored["time"], keys
        )
        for name in (name for name, kind in self.parameters.items() if len(kind.shape) == 2):
            scope.hold_as_data(name)
        scope.read_definitions()
        self.book, self.noises = scope.book, Elements(self.noise_kinds)
        self.forms = LinearForms(self.book, [sp.Symbol(name) for name in names])

        self.names, self._extras = [*scope.values, *tables], set[str]()
        self.components = [part for i, name in enumerate(stored["state"]) for part in self._components(i, name)]
        self.intervals = {name: self._interval(name, *given[:2]) for name, given in stored["bounds"].items()}
        self.correlation: Any = self._correlation(stored.get("correlation"))
        self.stop = self.expression(stored["stop"], "stop", (), condition=True) if "stop" in stored else None
        self.track = read_tracks(stored.get("track", {}), self)
        self.events = read_events(stored.get("events", {}), self, self.track)

    def quiet(self, text: str, place: str, extra: Collection[str] = (), condition: bool = False) -> Value:
        """An expression outside the diffusion. It may use the scalars in `extra`."""
        if extra:
            self._extras |= set(extra)
            self.scope.add_scalars(extra)
        value = self.scope.read(text, place, condition, self._extras - set(extra))
        if self.forms.is_noisy(value.re) or self.forms.is_noisy(value.im):
            raise ModelError(f"{place}: it holds a noise, which may stand only in `diffusion`. Move that term there.")
        return value

    def observed(self, texts: Sequence[str], place: str, extra: Collection[str]) -> tuple[list[Value], Book]:
        """Further expressions, in a book of their own."""
        scope, values = self.scope.with_scalars(extra), []
        forms = LinearForms(scope.book, [sp.Symbol(name) for name in self.noise_kinds])
        for i, text in enumerate(texts):
            own = f"{place}[{i}]"
            text = with_tallies_as_names(text, self.events, scope.signatures, own) if self.events else text
            values.append(scope.read(text, own, without=self._extras - set(extra)))
            if forms.is_noisy(values[-1].re) or forms.is_noisy(values[-1].im):
                raise ModelError(f"{own}: it holds a noise. To follow one, add a state whose diffusion is that noise.")
        return values, scope.book

    def expression(self, text: str, place: str, extra: Collection[str], condition: bool = False) -> sp.Basic:
        """A real scalar."""
        value = self.quiet(text, place, extra, condition)
        require_real_scalar(value, place, _SCALAR)
        return value.re

    def new_value(self, target: str, text: str, place: str, extra: Collection[str]) -> Any:
        """What an event sets. A state's is a `Value`."""
        if target not in self.elements.kinds:
            return self.expression(text, place, extra)
        return self._fitted(self.quiet(text, place, extra), target, place)

    def _fitted(self, value: Value, name: str, place: str) -> Value:
        kind = self.elements.kinds[name]
        if len(value.shape) > len(kind.shape) and value.size == kind.size == max(value.shape):  # SymPy's columns
            value = Value(value.re, value.im, kind.shape)
        is_within = all(own <= wanted for own, wanted in zip(value.shape[::-1], kind.shape[::-1], strict=False))
        if len(value.shape) > len(kind.shape) or not fit(value.shape, kind.shape) or not is_within:
            raise ModelError(
                f"{place}: the shapes do not fit: {value}, and the state {name!r} is {kind.shape or 'a scalar'}. "
                "Check `shape`, and the lengths of the parameters."
            )
        if value.is_complex and not kind.is_complex:
            raise ModelError(
                f"{place}: it is complex, and the state {name!r} is real. Take its re(...), im(...) or abs(...), or "
                "list the state under `complex`."
            )
        return spread(self.book, value, kind.shape)

    def _components(self, i: int, name: str) -> list[Component]:
        state, span, given = self.scope.values[name], self.elements.span(name), self.stored["diffusion"][i]
        drift = self._fitted(self.quiet(self.stored["drift"][i], f"drift[{i}]"), name, f"drift[{i}]")
        if isinstance(given, str):
            place = f"diffusion[{i}]"
            diffusion = self._fitted(self.scope.read(given, place), name, place)
            forms = [self._form(diffusion.re, place), self._form(diffusion.im, place)]
        else:
            places = {sp.Symbol(noise): f"diffusion[{i}][{j}]" for j, noise in enumerate(self.noise_kinds)}
            row = {
                j: self._fitted(self.quiet(b, at), name, at) for (j, at), b in zip(places.items(), given, strict=True)
            }
            forms = [{j: getattr(b, part) for j, b in row.items() if getattr(b, part) != 0} for part in ("re", "im")]
        count = 1 + state.is_complex
        return [
            Component(symbol, name, range(span.start + k, span.stop, count), entry, forms[k])
            for k, (symbol, entry) in enumerate([(state.re, drift.re), (state.im, drift.im)][:count])
        ]

    def _form(self, value: sp.Expr, place: str) -> Form:
        try:
            return self.forms(value)
        except ModelError as error:
            first = next(iter(self.noise_kinds))
            raise ModelError(
                f"{place}: it is not linear in the noises ({listed(self.noise_kinds, 6)}): {error}. Each term needs "
                f"exactly one as a factor, as in sigma*{first}."
            ) from None

    def _interval(self, name: str, low: str | None, high: str | None) -> tuple[sp.Expr, sp.Expr]:
        place = f"bounds.{name}"
        if self.elements.kinds[name].is_complex:
            raise ModelError(f"{place}: the state is complex, and has no order. Bound only real states.")
        sides = [
            sign * sp.oo if text is None else self._fitted(self._constant(text, place), name, place).re
            for sign, text in ((-1, low), (1, high))
        ]
        return sides[0], sides[1]

    def _constant(self, text: str, place: str) -> Value:
        value = self.quiet(text, place)
        moving = {sp.Symbol(self.scope.time), *(component.symbol for component in self.components)}
        if varying := sorted(symbol.name for symbol in self.book.sources_of(value.re) & moving):
            raise ModelError(f"{place}: it depends on {listed(varying)}. Use only numbers and parameters.")
        return value

    def _correlation(self, given: Any) -> Any:
        """None; the name of a parameter; an array; or rows of expressions."""
        if not isinstance(given, list):
            return given
        return [
            [self.expression(text, f"correlation[{i}][{j}]", ()) for j, text in enumerate(row)]
            for i, row in enumerate(given)
        ]
