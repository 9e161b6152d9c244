"""The `SDE` that is made when a model has named noises, arrays, complex numbers or tables."""

import json
from collections.abc import Collection, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from ..data.arrays import in_words
from ..data.inputs import Input
from ..errors import ModelError
from .arrays.from_sympy import array_text
from .arrays.keys import stored_keys
from .arrays.system import System
from .arrays.written_out import WrittenOut, excess, written_out
from .events import TALLIES
from .names import Namesakes
from .sde import SDE

# What is asked of the scalars, which are written out for that.
_OF_SCALARS = (
    "define",
    "drift_entries",
    "diffusion_rows",
    "correlation_rows",
    "factor_rows",
    "intervals",
    "bound_kinds",
)


class StructuredSDE(SDE):
    system: System

    def _read(self, keys: dict[str, Any]) -> None:
        namesakes = Namesakes()
        stored, definitions = stored_keys(keys, namesakes)
        system = System(stored, definitions)
        elements, start = system.elements, stored.get("x0")
        vars(self).update(
            _stored=stored,
            _namesakes=namesakes,
            system=system,
            layout=elements,
            state=tuple(stored["state"]),
            params=MappingProxyType(dict(stored["params"])),
            x0=start and tuple(elements.joined(start).tolist() if isinstance(start, dict) else start),
            time=stored["time"],
            calculus=stored["calculus"],
            noise=tuple(stored.get("noise", ())),
            shape=MappingProxyType({name: tuple(shape) for name, shape in stored.get("shape", {}).items()}),
            complex=tuple(stored.get("complex", ())),
            tables=MappingProxyType(dict(stored.get("tables", {}))),
            functions=MappingProxyType({}),
            bounds=MappingProxyType({k: (*pair, *stored["bounds"][k][2:]) for k, pair in system.intervals.items()}),
            stop=system.stop,
            track=MappingProxyType(system.track),
            events=MappingProxyType(system.events),
            symbols=MappingProxyType({name: sp.Symbol(name) for name in system.names}),
        )
        self._check_numbers()

    def _check_numbers(self) -> None:
        """What a scalar model checks at its defaults, as far as that needs no arrays. A run checks the rest."""
        system, known = self.system, self._constants
        if isinstance(system.correlation, list) and all(
            e.free_symbols <= known.keys() for r in system.correlation for e in r
        ):
            self._check_correlation(system.correlation)
        for name, pair in system.intervals.items():
            if all(side.free_symbols <= known.keys() for side in pair):
                span = system.elements.span(name)
                self._check_bounds(name, pair, zip(system.elements.names[span], (self.x0 or ())[span], strict=False))
        for name, event in self.events.items():
            if all(time.free_symbols <= known.keys() for time in event.at or ()):
                self._check_times(name, event)
            elif moving := self._states_under(event.at or ()):
                raise ModelError(f"events.{name}.at: it depends on {moving[0]}. Use only numbers and parameters.")
        if isinstance(system.correlation, list) and (moving := self._states_under(np.ravel(system.correlation))):
            raise ModelError(f"correlation: it depends on {moving[0]}. Use only numbers and parameters.")

    def _states_under(self, values: Collection[sp.Basic]) -> list[sp.Symbol]:
        under = {symbol for value in values for symbol in self.system.book.sources_of(value)}
        return [x for x in (sp.Symbol(self.time), *(each.symbol for each in self.system.components)) if x in under]

    @cached_property
    def _constants(self) -> dict[sp.Symbol, sp.Expr]:
        return {sp.Symbol(name): sp.Float(value) for name, value in self.params.items() if isinstance(value, float)}

    @property
    def n(self) -> int:
        return self.system.elements.n

    @property
    def m(self) -> int:
        return self.system.noises.n

    @cached_property
    def _written_out(self) -> WrittenOut:
        return written_out(self.system)

    @property
    def scalars(self) -> SDE:
        return self._written_out.sde

    @property
    def inputs(self) -> list[Input]:
        return self._written_out.inputs

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_SCALARS:
            raise AttributeError(f"'SDE' object has no attribute {name!r}")
        return getattr(self.scalars, name)

    @cached_property
    def has_additive_noise(self) -> bool:
        components = self.system.components
        parts = [part for each in components for pair in each.diffusion.items() for part in pair]
        return not set(self._states_under(parts)) - {sp.Symbol(self.time)}

    def texts(self, values: Sequence[object], place: str, extra: Collection[str] = ()) -> list[str]:
        scope = self.system.scope
        shapes = {name: value.shape for name, value in scope.values.items()} | dict.fromkeys([*extra, *self.events], ())
        functions, met = {*scope.signatures, *(TALLIES if self.events else ())}, Namesakes(self._namesakes)
        return [array_text(value, shapes, f"{place}[{i}]", functions, met) for i, value in enumerate(values)]

    def equations(self) -> list[str]:
        stored, system = self._stored, self.system
        circle, lines = "o " if self.calculus == "stratonovich" else "", []
        for name, drift, row in zip(self.state, stored["drift"], stored["diffusion"], strict=True):
            kicks = (
                [f"{circle}({row})"]
                if self.noise
                else [f"({b}) {circle}dW{j}" for j, b in enumerate(row, 1) if b != "0"]
            )
            lines.append(" + ".join([f"d {name} = ({drift}) d{self.time}", *kicks]))
        kinds = system.elements.kinds | (system.noise_kinds if self.noise else {})
        arrays = [f"{name} is {kind}" for name, kind in kinds.items() if kind.shape or kind.is_complex]
        lines += [f"noise {', '.join(self.noise)}"] * bool(self.noise) + [f"where {', '.join(arrays)}"] * bool(arrays)
        lines += [f"where {name} = {text}" for name, text in stored["define"].items()]
        lines += [f"where {name} is a table of {len(table.axes)} argument(s)" for name, table in self.tables.items()]
        if (correlation := stored.get("correlation")) is not None:
            lines.append(f"corr = {in_words(correlation) if isinstance(correlation, np.ndarray) else correlation}")
        for name, (low, high, *kind) in stored["bounds"].items():
            lines.append(f"keep {name} in [{low or '-oo'}, {high or 'oo'}]" + "".join(f" ({word})" for word in kind))
        lines += [f"track {name} = {text}" for name, text in stored.get("track", {}).items()]
        for name, keys in stored.get("events", {}).items():
            lines.append(f"event {name} {'; '.join(f'{key} {value}' for key, value in keys.items())}")
        lines += [f"stop when {stored['stop']}"] if "stop" in stored else []
        return [" ".join(line.split()) for line in lines]

    @cached_property
    def canonical(self) -> str:
        """It holds the shapes of the data, and none of its values."""
        texts = {
            key: value for key, value in self._stored.items() if key not in ("params", "tables", "x0", "correlation")
        }
        return json.dumps([texts, list(self.system.parameters.items()), self.equations()])

    def _repr_latex_(self) -> str | None:
        is_small = self.system.elements.are_plain and not any(kind.shape for kind in self.system.parameters.values())
        return self.scalars._repr_latex_() if is_small and not excess(self.system) else None
