"""The immutable, validated model."""

import copy
import copyreg
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NoReturn, Self, SupportsIndex

import numpy as np
import sympy as sp

from ..data import Elements, Table
from ..data.arrays import are_equal, in_words, shape_of
from ..data.inputs import Input
from ..data.pickling import portable
from ..data.stored import as_lists, encoded_model
from ..errors import InputError, ModelError, listed
from . import entries, noises
from .events import (
    TALLIES,
    Event,
    Track,
    event_lines,
    read_events,
    read_tracks,
    stored_events,
    stored_tracks,
    with_tallies_as_names,
)
from .inlining import Function
from .names import Namesakes, name_of
from .printer import to_text
from .reader import Expressions, Reader, Rows, Transcriber

_PICKLE_FORMAT = 2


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
        define: name → expression, shorthand for use in other expressions. A key such as "hill(u, K)" has arguments.
        correlation: the m × m correlation of the Wiener processes; entries may use parameters.
        bounds: state → [low, high], which the solution never leaves; `inf` for an open side. A third entry,
            "reflect" or "stick", says what a bound does where the noise does not vanish on it.
        stop: a condition. A path keeps its state from the first step at which it holds.
        events: name → a table with one of `when`, a condition; `rate`, an intensity; and `at`, a list of times. It
            may add `draw`, name → a distribution; `set`, state → its new value; and `stop`, true or false.
        track: name → "max(...)", "min(...)" or "integral(...)" of an expression, over continuous time.
        noise: names for the Wiener increments. `diffusion` then has one expression for each state, linear in them.
        shape: a state or a noise → a length, or two. Expressions on arrays have NumPy's meanings.
        complex: the states that are complex.
        tables: name → a `Table`, which expressions call as a function.
    """

    state: tuple[str, ...]
    params: Mapping[str, Any]  # numbers, arrays and sparse matrices
    x0: tuple[float, ...] | None
    time: str
    calculus: str
    define: Mapping[str, sp.Expr]  # those without arguments; each uses only those before it
    functions: Mapping[str, Function]  # the definitions with arguments
    written: Expressions  # with the calls of `functions`, which everywhere else are written out
    bounds: Mapping[str, tuple[sp.Expr, sp.Expr] | tuple[sp.Expr, sp.Expr, str]]  # as given
    intervals: Mapping[str, tuple[sp.Expr, sp.Expr]]  # low and high alone
    bound_kinds: Mapping[str, str]  # "reflect" or "stick", where one was given
    stop: sp.Basic | None
    events: Mapping[str, Event]
    track: Mapping[str, Track]
    noise: tuple[str, ...] = ()
    shape: Mapping[str, tuple[int, ...]] = MappingProxyType({})
    complex: tuple[str, ...] = ()
    tables: Mapping[str, Table] = MappingProxyType({})
    hidden: int = 0  # the states at the end that `extended` added
    drift_entries: tuple[sp.Expr, ...]
    diffusion_rows: Rows
    correlation_rows: Rows | None
    factor_rows: Rows | None  # the lower triangle of the correlation's factor, if that comes as data
    symbols: Mapping[str, sp.Symbol]  # by name; the caller's own where they gave SymPy symbols
    _stored: dict[str, Any]
    _reader: Reader
    _namesakes: Namesakes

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
        events: Mapping[Any, Any] | None = None,
        track: Mapping[Any, Any] | None = None,
        noise: Any = None,
        shape: Mapping[Any, Any] | None = None,
        complex: Any = None,
        tables: Mapping[Any, Any] | None = None,
    ) -> None:
        keys = {key: value for key, value in locals().items() if key in entries.KEYS}
        from .arrays.keys import are_structured  # these build on this class
        from .structured import StructuredSDE

        if are_structured(keys) and not isinstance(self, StructuredSDE):
            own = StructuredSDE if type(self) is SDE else type(type(self).__name__, (type(self), StructuredSDE), {})
            object.__setattr__(self, "__class__", own)
        self._read(keys)

    def _read(self, given: dict[str, Any]) -> None:
        state, drift, diffusion, params, x0, time, calculus = (given[key] for key in entries.KEYS[:7])
        define, correlation, bounds, stop, events, track = (given[key] for key in entries.KEYS[7:13])
        given_state, namesakes = entries.given_states(state), Namesakes()
        keys = [label for each in (params, drift, diffusion, x0, bounds) for label in entries.labels_of(each)]
        for symbol in [*given_state, time, *keys]:
            namesakes.meet(symbol, "the model")
        states, time_name = entries.state_names(given_state), name_of(time, "time")
        values = {k: entries.number(v, f"params.{k}", define) for k, v in entries.table(params, "params").items()}
        declared = [*states, *values, time_name]

        write = Transcriber(declared, define, namesakes)
        stored: dict[str, Any] = {"state": states, "params": values, "time": time_name}
        stored |= {"calculus": entries.calculus_name(calculus), "define": {}}
        stored["drift"] = write.row(entries.by_state(drift, "drift", states), "drift")
        columns = noises.diffusion(diffusion, states)
        stored["diffusion"] = write.rows(columns.rows, "diffusion")
        if x0 is not None:
            start = entries.by_state(x0, "x0", states)
            stored["x0"] = [entries.number(value, f"x0[{i}]", define) for i, value in enumerate(start)]
        if correlation is not None:
            rows = noises.correlation_rows(correlation, columns._replace(rows=stored["diffusion"]), states)
            stored["correlation"] = write.rows(rows, "correlation")
        stored["bounds"] = {
            name: [None if side is None else write.text(side, f"bounds.{name}") for side in (low, high)] + kind
            for name, (low, high, *kind) in entries.bounds(bounds, states).items()
        }
        if stop is not None:
            stored["stop"] = write.text(stop, "stop")
        if tracks := stored_tracks(track, write):
            stored["track"] = tracks
        if happenings := stored_events(events, write, states, tracks):
            stored["events"] = happenings
        definitions = write.definitions(time_name)
        stored["define"] = definitions.texts

        reader = Reader(declared, time_name, definitions)
        written, inlined = reader.model(stored)
        kinds = {name: given[2] for name, given in stored["bounds"].items() if given[2:]}
        own = {s.name: s for s in [*given_state, *entries.labels_of(params), time] if isinstance(s, sp.Symbol)}
        vars(self).update(
            _stored=stored,
            _reader=reader,
            _namesakes=namesakes,
            state=tuple(states),
            params=MappingProxyType(dict(values)),
            x0=tuple(stored["x0"]) if "x0" in stored else None,
            time=time_name,
            calculus=stored["calculus"],
            define=MappingProxyType(inlined.define),
            functions=MappingProxyType(reader.functions),
            written=written,
            drift_entries=inlined.drift,
            diffusion_rows=inlined.diffusion,
            correlation_rows=inlined.correlation,
            factor_rows=None,
            bounds=MappingProxyType({k: (*pair, *stored["bounds"][k][2:]) for k, pair in inlined.intervals.items()}),
            intervals=MappingProxyType(inlined.intervals),
            bound_kinds=MappingProxyType(kinds),
            stop=inlined.stop,
            track=MappingProxyType(read_tracks(tracks, reader)),
            events=MappingProxyType(read_events(happenings, reader, tracks)),
            symbols=MappingProxyType({name: own.get(name, sp.Symbol(name)) for name in reader.names}),
        )
        if inlined.correlation is not None:
            self._check_correlation(inlined.correlation)
        starts = dict(zip(states, self.x0 or (), strict=False))
        for name, pair in self.intervals.items():
            self._check_bounds(name, pair, [(name, starts[name])] if starts else [])
        for name, event in self.events.items():
            self._check_times(name, event)

    @classmethod
    def of_parts(
        cls,
        *,
        state: Sequence[str],
        params: Sequence[str],
        time: str,
        calculus: str,
        define: Mapping[str, sp.Expr],
        drift: Sequence[sp.Expr],
        diffusion: Sequence[tuple[sp.Expr, ...]],
        bounds: Mapping[str, tuple[Any, ...]],
        correlation: Any = None,
        factor: Any = None,
        stop: sp.Basic | None = None,
        events: Mapping[str, Event] = MappingProxyType({}),
        track: Mapping[str, Track] = MappingProxyType({}),
    ) -> "SDE":
        """For a scheme to expand: a scalar model from expressions that were checked. It is not for storing."""
        made, intervals = object.__new__(SDE), {name: (low, high) for name, (low, high, *_) in bounds.items()}
        vars(made).update(
            state=tuple(state),
            params=dict.fromkeys(params),
            x0=None,
            time=time,
            calculus=calculus,
            define=define,
            functions={},
            written=Expressions(dict(define), tuple(drift), tuple(diffusion), correlation, intervals, stop),
            drift_entries=tuple(drift),
            diffusion_rows=tuple(diffusion),
            correlation_rows=correlation,
            factor_rows=factor,
            bounds=bounds,
            intervals=intervals,
            bound_kinds={name: given[2] for name, given in bounds.items() if given[2:]},
            stop=stop,
            events=events,
            track=track,
            symbols={name: sp.Symbol(name) for name in (*state, *params, *define, time)},
        )
        return made

    @property
    def scalars(self) -> "SDE":
        """The model with a real scalar for each element of its arrays."""
        return self

    @property
    def inputs(self) -> list[Input]:
        """How the parameters of `scalars` come from this model's."""
        return [Input(name) for name in self.params]

    @cached_property
    def layout(self) -> Elements:
        """How the states lie in a row of n real numbers."""
        return Elements.of({"state": self.state, "shape": self.shape, "complex": self.complex})

    @property
    def elements(self) -> tuple[str, ...]:
        """The names of those numbers, such as "x[3]" and "psi[0,1].re"."""
        return tuple(self.layout.names)

    @property
    def stored(self) -> dict[str, Any]:
        """As `to_dict`, but arrays and tables stay as they are. They are shared, since they cannot be changed."""
        data: dict[str, Any] = {key: value for key, value in self._stored.items() if shape_of(value)}
        data |= {key: copy.copy(self._stored[key]) for key in ("params", "tables", "x0") if key in self._stored}
        data["diffusion"] = list(map(copy.copy, self._stored["diffusion"]))  # deepcopy is slow on a million texts
        return {key: data[key] if key in data else copy.deepcopy(value) for key, value in self._stored.items()}

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.state)

    @property
    def m(self) -> int:
        """The number of Wiener processes."""
        return len(self.diffusion_rows[0])

    @property
    def can_stop(self) -> bool:
        """Whether `stop` or an event can end a path."""
        return self.stop is not None or any(event.stop for event in self.events.values())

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

    @cached_property
    def has_additive_noise(self) -> bool:
        """Whether the diffusion, as it is written, is free of the states."""
        varying = set(map(sp.Symbol, self.state))
        for name, value in self.define.items():
            if not varying.isdisjoint(value.free_symbols):
                varying.add(sp.Symbol(name))
        return all(varying.isdisjoint(b.free_symbols) for row in self.diffusion_rows for b in row if b is not sp.S.Zero)

    def to_dict(self) -> dict[str, Any]:
        """The model as text and numbers, fit for JSON. `SDE(**sde.to_dict())` equals `sde`."""
        return encoded_model(self.stored, as_lists)

    def replace(self, **changes: Any) -> "SDE":
        """A model with some keys replaced."""
        if unknown := set(changes) - set(entries.KEYS):
            raise ModelError(f"{listed(sorted(unknown))}: not a key. The keys are {listed(entries.KEYS)}.")
        changed = SDE(**(self._stored | changes))
        kept = [name for key in ("state", "params") if key not in changes for name in self._stored[key]]
        self._namesakes.require_same(changed._namesakes, kept)
        return changed

    def extended(self, drifts: Mapping[str, sp.Expr]) -> "SDE":
        """For a scheme to expand: with further states that have these drifts and no noise. It is not for storing."""
        twin = object.__new__(SDE)
        vars(twin).update(
            {name: value for name, value in vars(self).items() if name in SDE.__annotations__},
            hidden=len(drifts),
            state=(*self.state, *drifts),
            x0=None,
            drift_entries=(*self.drift_entries, *drifts.values()),
            diffusion_rows=(*self.diffusion_rows, *[(sp.S.Zero,) * self.m] * len(drifts)),
            symbols=MappingProxyType({**self.symbols, **{name: sp.Symbol(name) for name in drifts}}),
        )
        return twin

    def texts(self, values: Sequence[object], place: str, extra: Collection[str] = ()) -> list[str]:
        """More expressions as text, in this model's names and in `extra`."""
        names, met = [*self.symbols, *extra, *self.events], Namesakes(self._namesakes)
        functions = self._reader.callable_names | set(TALLIES if self.events else ())
        return [to_text(value, names, f"{place}[{i}]", functions, met) for i, value in enumerate(values)]

    def expression(self, value: object, place: str, extra: Collection[str] = ()) -> sp.Expr:
        """Reads one more expression, in this model's names and in `extra`. Its calls are written out."""
        text = to_text(value, [*self.symbols, *extra], place, self._reader.callable_names, Namesakes(self._namesakes))
        if self.events:
            text = with_tallies_as_names(text, self.events, self._reader.callable_names, place)
        return self._reader.expression(text, place, extra)

    def equations(self) -> list[str]:
        """The model as lines of text, in one spelling, without `x0` and the parameters' values."""

        def text(value: sp.Basic, arguments: Sequence[sp.Symbol] = ()) -> str:
            names = [*self.symbols, *(symbol.name for symbol in arguments)] if arguments else self.symbols
            return to_text(value, names, "the model", self.functions)

        circle = "o " if self.calculus == "stratonovich" else ""
        lines, written = [], self.written
        for name, drift, row in zip(self.state, written.drift, written.diffusion, strict=True):
            kicks = "".join(f" + ({text(b)}) {circle}dW{j}" for j, b in enumerate(row, 1) if b is not sp.S.Zero)
            lines.append(f"d {name} = ({text(drift)}) d{self.time}{kicks}")
        lines += [f"where {text(call, call.args)} = {text(body, call.args)}" for call, body in self.functions.values()]
        lines += [f"where {name} = {text(value)}" for name, value in written.define.items()]
        for i, row in enumerate(written.correlation or ()):
            lines += [f"corr(W{j + 1}, W{i + 1}) = {text(row[j])}" for j in range(i) if row[j] != 0]
        for name, (low, high) in written.intervals.items():
            kind = f" ({self.bound_kinds[name]})" if name in self.bound_kinds else ""
            lines.append(f"keep {name} in [{text(low)}, {text(high)}]{kind}")
        lines += event_lines(self.events, self.track, self.symbols)
        return lines + ([] if written.stop is None else [f"stop when {text(written.stop)}"])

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

    def _check_correlation(self, rows: Sequence[Sequence[sp.Expr]]) -> None:
        values = np.eye(self.m)
        for i, j in np.transpose(np.tril_indices(self.m)).tolist():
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

    def _check_bounds(self, name: str, pair: tuple[sp.Expr, sp.Expr], starts: Iterable[tuple[str, float]]) -> None:
        low, high = (self._at_defaults(side, f"bounds.{name}") for side in pair)
        if not low < high:
            raise ModelError(f"bounds.{name}: [{low:g}, {high:g}] is empty. Give low < high.")
        for element, start in starts:
            if not low <= start <= high:
                raise ModelError(f"x0: {element} = {start:g} is outside its bounds [{low:g}, {high:g}]. Start inside.")

    def _check_times(self, name: str, event: Event) -> None:
        numbers: set[float] = set()
        for i, time in enumerate(event.at or ()):
            value = self._at_defaults(time, f"events.{name}.at[{i}]")
            if time.is_number and value in numbers:
                raise ModelError(
                    f"events.{name}.at[{i}]: {value:g} is listed twice, and an event happens only once at a time. "
                    "Remove one, or give it to a second event."
                )
            numbers |= {value} if time.is_number else set()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"An SDE is immutable. Use sde.replace({name}=...) for a changed copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("An SDE is immutable.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SDE) or (self.canonical, self.x0, self.tables) != (
            other.canonical,
            other.x0,
            other.tables,
        ):
            return False
        mine, theirs = (each._stored.get("correlation") for each in (self, other))
        return are_equal(self.params, other.params) and (not isinstance(mine, np.ndarray) or are_equal(mine, theirs))

    def __hash__(self) -> int:
        return hash(self.canonical)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "model": encoded_model(self._stored)}

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        kind = SDE if type(self).__module__.startswith(__package__) else type(self)
        return copyreg._reconstructor, (kind, object, None), portable(self.__getstate__())  # type: ignore[attr-defined]

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format"] > _PICKLE_FORMAT:
            raise InputError(f"This SDE was pickled in the newer format {stored['format']}. Upgrade sdesmith.")
        SDE.__init__(self, **stored["model"])

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, dict):
                return "{" + ", ".join(f"{key!r}: {shown(entry)}" for key, entry in value.items()) + "}"
            return in_words(value) if shape_of(value) else repr(value)

        given = ((key, self._stored.get(key)) for key in entries.KEYS)
        return f"SDE({', '.join(f'{key}={shown(value)}' for key, value in given if shape_of(value) or value)})"

    def __str__(self) -> str:
        values = [f"{name} = {in_words(value)}" for name, value in self.params.items()]
        values += [f"{name} = {table}" for name, table in self.tables.items()]
        return "\n".join(self.equations() + ([f"with {', '.join(values)}"] if values else []))

    def _repr_latex_(self) -> str | None:
        from .latex import aligned_equations

        return f"$${aligned_equations(self)}$$"
