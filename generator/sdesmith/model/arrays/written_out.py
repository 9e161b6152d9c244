"""A structured model with a scalar for each element, which every order and scheme can take."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ... import limits
from ...data.arrays import is_sparse
from ...data.inputs import ELEMENTS, FACTOR, NUMBER, TABLE, Input
from ...data.shapes import element_name
from ...errors import LimitError
from ...garbage import without_collection
from ...operations import piecewise
from ..events import Draw, Event, Track
from ..inlining import Inliner
from ..sde import SDE
from .book import HOLE, Matrix, Multiplied, Named, Operation, Ramp, Reduced, Taken
from .linear import Form
from .system import System
from .values import Value

_MOST_WITHOUT_PATTERN = 1024  # entries. Of a larger sparse matrix, only those that it has are written out.
_JOINS = {"max": sp.Max, "min": sp.Min}
Row = dict[int, sp.Expr]  # by the number of a noise


class WrittenOut(NamedTuple):
    sde: SDE
    inputs: list[Input]  # what its parameters are


def patterns(system: System) -> dict[str, Any]:
    """Where the large sparse matrices have entries, as CSR arrays of truth values."""
    matrices = {name: value for name, value in system.stored["params"].items() if is_sparse(value)}
    large = {name: value.copy() for name, value in matrices.items() if np.prod(value.shape) > _MOST_WITHOUT_PATTERN}
    for value in large.values():
        value.data = np.ones(value.nnz, bool)
    return large


def compiled_in(system: System) -> str:
    """A digest of the data that a written-out stepper is made for; or "", if there is none."""
    arrays = [part for pattern in patterns(system).values() for part in pattern.nonzero()]
    arrays += [system.correlation] if isinstance(system.correlation, np.ndarray) else []
    digest = hashlib.sha256(repr([list(patterns(system)), *map(len, arrays)]).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest() if arrays else ""


def terms_in(system: System) -> int:
    """Roughly, once it is written out."""
    known, total = patterns(system), 0
    for symbol, operation in system.book.operations.items():
        size = system.book.sizes[symbol]
        if isinstance(operation, Multiplied):
            pattern = known.get(operation.matrix.symbol.name.removesuffix(".re").removesuffix(".im"))
            total += size * operation.matrix.columns if pattern is None else operation.batch * pattern.nnz
        elif isinstance(operation, Reduced):
            total += size * operation.length
    return total + system.elements.n


def excess(system: System) -> str | None:
    """What is too large to write out."""
    for count, what, most in (
        (system.elements.n, "states", limits.STATES),
        (system.noises.n, "noises", limits.NOISES),
        (terms_in(system), "terms", limits.WRITTEN_OUT_TERMS),
    ):
        if count > most:
            return f"{count:,} {what}, and the limit is {most:,}"
    return None


@without_collection()
def written_out(system: System) -> WrittenOut:
    if too_many := excess(system):
        raise LimitError(f"The model is too large to write out into scalars: it would have {too_many}.")
    return _Writer(system).finished()


class _Writer:
    def __init__(self, system: System) -> None:
        self._system, self._book, self._patterns = system, system.book, patterns(system)
        self._inliner, self._define = Inliner({}), dict[str, sp.Expr]()
        self._elements: dict[tuple[sp.Symbol, int], sp.Expr] = {}
        self._rows: dict[tuple[sp.Symbol, int], Row] = {}
        self._symbols_in: dict[sp.Basic, list[sp.Symbol]] = {}
        self._lines: dict[Matrix, list[list[tuple[int, sp.Symbol]]]] = {}
        self._inputs = list(self._declared())

    def _declared(self) -> Iterator[Input]:
        system = self._system
        for component in system.components:
            names = (system.elements.names[place] for place in component.places)
            self._elements |= {(component.symbol, i): sp.Symbol(name) for i, name in enumerate(names)}
        for name, kind in system.parameters.items():
            pattern = self._patterns.get(name)
            indices = np.ndindex(kind.shape) if pattern is None else np.transpose(pattern.nonzero()).tolist()
            indices = [list(index) for index in indices]
            places = (
                np.ravel_multi_index(tuple(np.array(indices, int).T), kind.shape) if kind.shape and indices else [0]
            )
            for part in kind.parts:
                entry = Input(name, ELEMENTS, part, indices=indices) if kind.shape else Input(name, NUMBER, part)
                symbol = sp.Symbol(element_name(name, (), part))
                self._elements |= {
                    (symbol, int(i)): sp.Symbol(own) for i, own in zip(places, entry.names, strict=False)
                }
                yield entry
        yield from (Input(name, TABLE) for name in system.stored.get("tables", ()))
        for name, start in system.noises.starts.items():
            self._rows |= {(sp.Symbol(name), i): {start + i: sp.S.One} for i in range(system.noise_kinds[name].size)}

    def finished(self) -> WrittenOut:
        system, stored = self._system, self._system.stored
        names, m = system.elements.names, system.noises.n
        self._fill()
        drift: list[Any] = [None] * len(names)
        diffusion: list[Any] = [None] * len(names)
        for component in system.components:
            for i, place in enumerate(component.places):
                row = self._row(component.diffusion, i)
                drift[place] = self._at(component.drift, i)
                diffusion[place] = tuple(row.get(j, sp.S.Zero) for j in range(m))
        bounds = {
            element: (*(self._at(side, i) for side in sides), *stored["bounds"][name][2:])
            for name, sides in system.intervals.items()
            for i, element in enumerate(names[system.elements.span(name)])
        }
        correlation, factor = self._correlation()
        scalars = SDE.of_parts(
            state=names,
            params=[name for entry in self._inputs for name in entry.names],
            time=stored["time"],
            calculus=stored["calculus"],
            drift=drift,
            diffusion=diffusion,
            correlation=correlation,
            factor=factor,
            bounds=bounds,
            stop=None if system.stop is None else self._at(system.stop, 0),
            events={name: self._event(event) for name, event in system.events.items()},
            track={name: Track(track.summary, self._at(track.of, 0)) for name, track in system.track.items()},
            define=self._define,
        )
        return WrittenOut(scalars, self._inputs)

    def _fill(self) -> None:
        """Every operation in turn, so that no call goes deep."""
        for symbol, operation in self._book.operations.items():
            is_noisy = self._system.forms.is_noisy(symbol)
            if not is_noisy and not isinstance(operation, Taken):
                for i in range(self._book.sizes[symbol]):
                    self._elements[symbol, i] = self._computed(symbol, operation, i)

    def _at(self, value: sp.Basic, i: int) -> sp.Basic:
        if value.is_Symbol:
            return self._element(value, i)
        if value not in self._symbols_in:
            self._symbols_in[value] = self._book.symbols_in(value)
        elements = {symbol: self._element(symbol, i) for symbol in self._symbols_in[value]}
        for symbol, element in list(elements.items()):
            if getattr(self._book.operations.get(symbol), "how", "") in ("any", "all") and element.is_Piecewise:
                elements[sp.Lt(0, symbol, evaluate=False)] = element.args[
                    0
                ].cond  # so that an event sees its comparisons
        return self._inliner.substituted(value, elements, "written out")

    def _element(self, symbol: sp.Symbol, i: int) -> sp.Expr:
        i = i if self._book.sizes[symbol] > 1 else 0
        if (symbol, i) not in self._elements:
            operation, matrix = self._book.operations.get(symbol), self._book.matrices.get(symbol)
            if operation is not None:
                self._elements[symbol, i] = self._computed(symbol, operation, i)
            elif matrix is not None and matrix.is_transposed:
                return self._element(matrix.symbol, i % matrix.columns * matrix.rows + i // matrix.columns)
            else:  # time, a table, a track or a draw; or no entry of a sparse matrix
                return symbol if matrix is None else sp.S.Zero
        return self._elements[symbol, i]

    def _computed(self, symbol: sp.Symbol, operation: Operation, i: int) -> sp.Expr:
        if isinstance(operation, Ramp):
            return sp.Integer(i)
        terms = [(weight, self._operand(operation.operand, j)) for weight, j in self._sources(operation, i)]
        if isinstance(operation, Reduced) and operation.how in ("any", "all"):
            join = sp.Or if operation.how == "any" else sp.And
            return piecewise((sp.S.One, join(*(term for _, term in terms))), (sp.S.Zero, sp.true))
        if isinstance(operation, Reduced) and operation.how in _JOINS:
            value = _JOINS[operation.how](*(term for _, term in terms), evaluate=False)
        else:
            value = sp.Add(*(weight * term for weight, term in terms))
        return self._defined(value, symbol.name if self._book.sizes[symbol] == 1 else f"{symbol.name}[{i}]")

    def _operand(self, value: sp.Basic, i: int) -> sp.Basic:
        """Under a name, since a product reads it in every row."""
        if value.is_Atom or not isinstance(value, sp.Expr):
            return self._at(value, i)
        if (value, i) not in self._elements:
            self._elements[value, i] = self._at(value, i)
        return self._elements[value, i]

    def _defined(self, value: sp.Expr, name: str) -> sp.Expr:
        if value.is_number or value.is_Symbol:
            return value
        self._define[name] = value
        return sp.Symbol(name)

    def _sources(self, operation: Operation, i: int) -> list[tuple[sp.Expr, int]]:
        """The elements of the operand that make up element i, each with its weight."""
        if isinstance(operation, Taken):
            return [] if operation.places[i] == HOLE else [(sp.S.One, int(operation.places[i]))]
        if isinstance(operation, Reduced):
            return [(sp.S.One, i * operation.length + j) for j in range(operation.length)]
        if isinstance(operation, Multiplied):
            vector, row = divmod(i, operation.matrix.rows)
            return [(entry, vector * operation.matrix.columns + j) for j, entry in self._line(operation.matrix, row)]
        assert isinstance(operation, Named)
        return [(sp.S.One, i)]

    def _line(self, matrix: Matrix, row: int) -> list[tuple[int, sp.Symbol]]:
        if matrix not in self._lines:
            lines = self._lines[matrix] = [[] for _ in range(matrix.rows)]
            for (symbol, place), entry in self._elements.items():
                if symbol == matrix.symbol:
                    i, j = divmod(place, matrix.rows)[::-1] if matrix.is_transposed else divmod(place, matrix.columns)
                    lines[i].append((j, entry))
        return self._lines[matrix][row]

    def _row(self, form: Form, i: int) -> Row:
        return _combined([(self._at(factor, i), self._noise_row(noise, i)) for noise, factor in form.items()])

    def _noise_row(self, symbol: sp.Symbol, i: int) -> Row:
        i = i if self._book.sizes[symbol] > 1 else 0
        if (symbol, i) not in self._rows:
            form, sources = self._system.forms.of_operand[symbol], self._sources(self._book.operations[symbol], i)
            self._rows[symbol, i] = _combined([(weight, self._row(form, j)) for weight, j in sources])
        return self._rows[symbol, i]

    def _correlation(self) -> tuple[Any, Any]:
        """Its rows; and those of its factor, if that comes as data."""
        given, m = self._system.correlation, self._system.noises.n
        if given is None or isinstance(given, list):
            return given and [[self._at(entry, 0) for entry in row] for row in given], None
        if not isinstance(given, str):
            return [[sp.Rational(repr(entry)) for entry in row] for row in given.tolist()], None
        lower = [[i, j] for i in range(m) for j in range(i + 1)]
        self._inputs.append(Input(given, ELEMENTS, view=FACTOR, indices=lower))
        entries = iter(map(sp.Symbol, self._inputs[-1].names))
        symbol = sp.Symbol(given)
        rows = [[sp.S.One if i == j else self._element(symbol, i * m + j) for j in range(m)] for i in range(m)]
        return rows, [[next(entries) for _ in range(i + 1)] for i in range(m)]

    def _event(self, event: Event) -> Event:
        def scalar(value: Any) -> Any:
            return None if value is None else self._at(value, 0)

        return Event(
            when=scalar(event.when),
            rate=scalar(event.rate),
            at=None if event.at is None else tuple(map(scalar, event.at)),
            draw={name: Draw(law, tuple(map(scalar, arguments))) for name, (law, arguments) in event.draw.items()},
            set=dict(self._assignments(event.set)),
            stop=event.stop,
        )

    def _assignments(self, values: Mapping[str, Any]) -> Iterator[tuple[str, sp.Expr]]:
        elements = self._system.elements
        for name, value in values.items():
            if not isinstance(value, Value):
                yield name, self._at(value, 0)
                continue
            parts = (value.re, value.im)[: len(elements.kinds[name].parts)]
            for k, element in enumerate(elements.names[elements.span(name)]):
                new = self._at(parts[k % len(parts)], k // len(parts))
                if new != sp.Symbol(element):
                    yield element, new


def _combined(terms: list[tuple[sp.Expr, Row]]) -> Row:
    parts: dict[int, list[sp.Expr]] = {}
    for weight, row in terms:
        for j, entry in row.items():
            parts.setdefault(j, []).append(weight * entry)
    return {j: sp.Add(*found) for j, found in parts.items()}
