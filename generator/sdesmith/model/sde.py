"""The immutable, validated model."""

import copy
import json
from collections.abc import Collection, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from ..errors import InputError, ModelError, listed
from . import entries
from .names import name_of
from .parser import parse
from .printer import to_text

_PICKLE_FORMAT = 1
Rows = tuple[tuple[sp.Expr, ...], ...]


class SDE:
    """The equation dx = drift dt + diffusion dW, for n states and m Wiener processes.

    Names are strings or SymPy symbols. Expressions are text, numbers or SymPy objects.

    Args:
        state: the n names of the states.
        drift: n expressions.
        diffusion: n rows of m expressions, one column for each Wiener process.
        params: name → default value. Values are read at run time, so a new one never recompiles.
        x0: the default start.
        time: the name of time.
        calculus: how the equation is meant, "ito" or "stratonovich".
        define: name → expression, shorthand for use in other expressions.
        correlation: the m × m correlation of the Wiener processes; entries may use parameters.
        bounds: state → [low, high], which the solution never leaves; `inf` for an open side. A third entry,
            "reflect" or "stick", says what a bound does where the noise does not vanish on it.
        stop: a condition. A path keeps its state from the first step at which it holds.
    """

    state: tuple[str, ...]
    params: Mapping[str, float]
    x0: tuple[float, ...] | None
    time: str
    calculus: str
    define: Mapping[str, sp.Expr]  # each uses only those before it
    bounds: Mapping[str, tuple[sp.Expr, sp.Expr] | tuple[sp.Expr, sp.Expr, str]]  # as given
    intervals: Mapping[str, tuple[sp.Expr, sp.Expr]]  # low and high alone
    bound_kinds: Mapping[str, str]  # "reflect" or "stick", where one was given
    stop: sp.Basic | None
    drift_entries: tuple[sp.Expr, ...]
    diffusion_rows: Rows
    correlation_rows: Rows | None
    symbols: Mapping[str, sp.Symbol]  # by name; the caller's own where they gave SymPy symbols
    _stored: dict[str, Any]

    def __init__(
        self,
        state: Any,
        drift: Any,
        diffusion: Any,
        *,
        params: Mapping[Any, Any] | None = None,
        x0: Any = None,
        time: Any = "t",
        calculus: str = "ito",
        define: Mapping[Any, Any] | None = None,
        correlation: Any = None,
        bounds: Mapping[Any, Any] | None = None,
        stop: Any = None,
    ) -> None:
        given_state = entries.as_list(state)
        states, time_name = entries.state_names(given_state), name_of(time, "time")
        values = {k: entries.number(v, f"params.{k}") for k, v in entries.table(params, "params").items()}
        definitions = entries.table(define, "define")
        names = [*states, *values, *definitions, time_name]
        entries.require_distinct(names)

        reader = _Reader(names, time_name)
        stored: dict[str, Any] = {"state": states, "params": values, "time": time_name}
        stored["calculus"] = entries.calculus_name(calculus)
        stored["define"] = {name: reader.text(value, f"define.{name}") for name, value in definitions.items()}
        stored["drift"] = reader.row(entries.by_state(drift, "drift", states), "drift")
        stored["diffusion"] = reader.rows(entries.diffusion_rows(diffusion, states), "diffusion")
        if x0 is not None:
            stored["x0"] = [entries.number(v, f"x0[{i}]") for i, v in enumerate(entries.by_state(x0, "x0", states))]
        if correlation is not None:
            rows = entries.correlation_rows(correlation, len(stored["diffusion"][0]))
            stored["correlation"] = reader.rows(rows, "correlation")
        stored["bounds"] = {
            name: [None if side is None else reader.text(side, f"bounds.{name}") for side in (low, high)] + kind
            for name, (low, high, *kind) in entries.bounds(bounds, states).items()
        }
        stop_condition = None
        if stop is not None:
            stored["stop"] = to_text(stop, names, "stop")
            stop_condition = parse(stored["stop"], names, "stop", time=time_name, condition=True)

        parsed = reader.parsed
        sides = {
            name: (parsed.get(low, -sp.oo), parsed.get(high, sp.oo), *kind)
            for name, (low, high, *kind) in stored["bounds"].items()
        }
        own = {s.name: s for s in [*given_state, *(params or ()), time] if isinstance(s, sp.Symbol)}
        vars(self).update(
            _stored=stored,
            state=tuple(states),
            params=MappingProxyType(dict(values)),
            x0=tuple(stored["x0"]) if "x0" in stored else None,
            time=time_name,
            calculus=stored["calculus"],
            define=MappingProxyType(_in_order_of_use({k: parsed[v] for k, v in stored["define"].items()})),
            drift_entries=tuple(parsed[text] for text in stored["drift"]),
            diffusion_rows=reader.matrix(stored["diffusion"]),
            correlation_rows=reader.matrix(stored["correlation"]) if "correlation" in stored else None,
            bounds=MappingProxyType(sides),
            intervals=MappingProxyType({name: given[:2] for name, given in sides.items()}),
            bound_kinds=MappingProxyType({name: given[2] for name, given in sides.items() if given[2:]}),
            stop=stop_condition,
            symbols=MappingProxyType({name: own.get(name, sp.Symbol(name)) for name in names}),
        )
        self._check_correlation()
        self._check_bounds()

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.state)

    @property
    def m(self) -> int:
        """The number of Wiener processes."""
        return len(self.diffusion_rows[0])

    @cached_property
    def drift(self) -> sp.ImmutableMatrix:
        """The drift as declared, as a column."""
        return sp.ImmutableMatrix(self.drift_entries)

    @cached_property
    def diffusion(self) -> sp.ImmutableMatrix:
        """The diffusion as declared, before any correlation."""
        return sp.ImmutableMatrix(self.diffusion_rows)

    @cached_property
    def correlation(self) -> sp.ImmutableMatrix | None:
        """The correlation matrix, if there is one."""
        return None if self.correlation_rows is None else sp.ImmutableMatrix(self.correlation_rows)

    def to_dict(self) -> dict[str, Any]:
        """The model as text and numbers, fit for JSON. `SDE(**sde.to_dict())` equals `sde`."""
        return copy.deepcopy(self._stored)

    def replace(self, **changes: Any) -> "SDE":
        """A model with some keys replaced."""
        if unknown := set(changes) - set(entries.KEYS):
            raise ModelError(f"{listed(sorted(unknown))}: not a key. The keys are {listed(entries.KEYS)}.")
        return SDE(**(self._stored | changes))

    def expression(self, value: object, place: str, extra: Collection[str] = ()) -> sp.Expr:
        """Reads one more expression, in this model's names and in `extra`."""
        names = [*self.symbols, *extra]
        return parse(to_text(value, names, place), names, place, time=self.time)

    def equations(self) -> list[str]:
        """The model as lines of text, in one spelling, without `x0` and the parameters' values."""

        def text(value: sp.Basic) -> str:
            return str(value) if value in (sp.oo, -sp.oo) else to_text(value, self.symbols, "the model")

        circle = "o " if self.calculus == "stratonovich" else ""
        lines = []
        for name, drift, row in zip(self.state, self.drift_entries, self.diffusion_rows, strict=True):
            noises = "".join(f" + ({text(b)}) {circle}dW{j}" for j, b in enumerate(row, 1) if b is not sp.S.Zero)
            lines.append(f"d {name} = ({text(drift)}) d{self.time}{noises}")
        lines += [f"where {name} = {text(value)}" for name, value in self.define.items()]
        for i, row in enumerate(self.correlation_rows or ()):
            lines += [f"corr(W{j + 1}, W{i + 1}) = {text(row[j])}" for j in range(i) if row[j] != 0]
        for name, (low, high) in self.intervals.items():
            kind = f" ({self.bound_kinds[name]})" if name in self.bound_kinds else ""
            lines.append(f"keep {name} in [{text(low)}, {text(high)}]{kind}")
        return lines + ([] if self.stop is None else [f"stop when {text(self.stop)}"])

    @cached_property
    def canonical(self) -> str:
        """Text that is equal for two models when they can share one compiled stepper."""
        return json.dumps([self.state, list(self.params), self.time, self.calculus, self.m, self.equations()])

    def _at_defaults(self, value: sp.Expr, place: str) -> float:
        """The value of an expression that may depend on parameters alone."""
        if value.is_Number:
            return float(value)
        known = self._constants
        if varying := sorted(symbol.name for symbol in value.free_symbols - known.keys()):
            raise ModelError(f"{place}: it depends on {listed(varying)}. Use only numbers and parameters.")
        try:
            return float(value.xreplace(known))
        except (TypeError, ValueError, ArithmeticError):
            raise ModelError(f"{place}: it has no real value at the default parameters. Change them.") from None

    @cached_property
    def _constants(self) -> dict[sp.Symbol, sp.Expr]:
        known = {sp.Symbol(name): sp.Float(value) for name, value in self.params.items()}
        for name, value in self.define.items():
            if value.free_symbols <= known.keys():
                known[sp.Symbol(name)] = value.xreplace(known).evalf()
        return known

    def _check_correlation(self) -> None:
        rows = self.correlation_rows
        if rows is None:
            return
        values = np.eye(self.m)
        for i, j in zip(*np.tril_indices(self.m), strict=True):
            place, mirror = f"correlation[{i}][{j}]", rows[j][i] if i != j else sp.S.One
            values[i, j] = self._at_defaults(rows[i][j], place)
            gap = rows[i][j] - mirror
            if not (gap.is_number and abs(gap) < 1e-14):  # np.corrcoef is this far from symmetric
                remedy = "Put 1 on the diagonal." if i == j else "Make the matrix symmetric."
                raise ModelError(f"{place}: it is {rows[i][j]}, and should be {mirror}. {remedy}")
            if not abs(values[i, j]) <= 1 + 1e-14:
                raise ModelError(f"{place}: it is {values[i, j]:g}. A correlation lies between -1 and 1.")
        if (least := np.linalg.eigvalsh(values)[0]) < -1e-13:
            raise ModelError(
                f"correlation: the matrix has the negative eigenvalue {least:.3g}, so no noises can be "
                "correlated like this. Make it positive semidefinite."
            )

    def _check_bounds(self) -> None:
        for name, pair in self.intervals.items():
            low, high = (self._at_defaults(side, f"bounds.{name}") for side in pair)
            if not low < high:
                raise ModelError(f"bounds.{name}: [{low:g}, {high:g}] is empty. Give low < high.")
            if self.x0 is not None and not low <= (start := self.x0[self.state.index(name)]) <= high:
                raise ModelError(f"x0: {name} = {start:g} is outside its bounds [{low:g}, {high:g}]. Start inside.")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"An SDE is immutable. Use sde.replace({name}=...) for a changed copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("An SDE is immutable.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SDE) and (self.canonical, self.params, self.x0) == (
            (other.canonical, other.params, other.x0)
        )

    def __hash__(self) -> int:
        return hash(self.canonical)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "model": self._stored}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format"] > _PICKLE_FORMAT:
            raise InputError(f"This SDE was pickled in the newer format {stored['format']}. Upgrade sdesmith.")
        SDE.__init__(self, **stored["model"])

    def __repr__(self) -> str:
        shown = (key for key in entries.KEYS if self._stored.get(key))
        return f"SDE({', '.join(f'{key}={self._stored[key]!r}' for key in shown)})"

    def __str__(self) -> str:
        values = [f"{name} = {value:g}" for name, value in self.params.items()]
        return "\n".join(self.equations() + ([f"with {', '.join(values)}"] if values else []))

    def _repr_latex_(self) -> str:
        from .latex import aligned_equations

        return f"$${aligned_equations(self)}$$"


class _Reader:
    """Turns entries into checked text, and parses each distinct text once."""

    def __init__(self, names: list[str], time: str) -> None:
        self.names, self.time = dict.fromkeys(names), time
        self.parsed: dict[str, sp.Expr] = {"0": sp.S.Zero}

    def text(self, value: object, place: str) -> str:
        if value is sp.S.Zero or (type(value) is int and value == 0):  # most of a sparse diffusion
            return "0"
        text = to_text(value, self.names, place)
        if text not in self.parsed:
            self.parsed[text] = parse(text, self.names, place, time=self.time)
        return text

    def row(self, values: list[Any], place: str) -> list[str]:
        return [self.text(value, f"{place}[{i}]") for i, value in enumerate(values)]

    def rows(self, rows: list[list[Any]], place: str) -> list[list[str]]:
        return [self.row(row, f"{place}[{i}]") for i, row in enumerate(rows)]

    def matrix(self, rows: list[list[str]]) -> Rows:
        return tuple(tuple(self.parsed[text] for text in row) for row in rows)


def _in_order_of_use(definitions: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
    uses = {
        name: sorted(symbol.name for symbol in value.free_symbols if symbol.name in definitions)
        for name, value in definitions.items()
    }
    try:
        return {name: definitions[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        circle = " -> ".join(error.args[1][:12])
        raise ModelError(f"define: the definitions form a circle, {circle}. Write one of them out.") from None
