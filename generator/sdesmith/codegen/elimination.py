"""Writes the LU factorisation of I − hJ for one pattern of entries, and the solve with it.

A small one is written out. A large one loops over tables, row by row, so its code has a fixed size.
"""

from collections.abc import Sequence
from itertools import accumulate

from .. import operations as ops
from ..operations import Type
from ..scheme.solver import Solver
from .phrases import Term, add, all_of, at, do, each, subtract, times
from .syntax import Argument, Array, Assign, Element, Expression, Inlining, Literal, Loop, Name, Procedure, Statement

_MOST_WRITTEN_OUT = 400  # operations
_LEAST_PIVOT = 2.0**-20  # They start near 1, in any units. One that has cancelled further would cost too many digits.
_SOUND, _H = Name("sound"), at("h", 0)


class Elimination:
    """The array lu holds the rows of both factors, with the reciprocals of the pivots on the diagonal. Its last entry
    is 0, or NaN if the matrix shows that the step is too long for an unstable mode.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver, self._rows = solver, solver.filled
        pairs = [(i, j) for i, row in enumerate(self._rows) for j in row]
        self._slot = {pair: slot for slot, pair in enumerate(pairs)}
        self._source = {pair: index for index, pair in enumerate(solver.entries)}
        self._upper = [[j for j in row if j > i] for i, row in enumerate(self._rows)]
        self.verdict, self.length = len(pairs), len(pairs) + 1
        self.solving_operations = 2 * len(pairs)
        self.factoring_operations = len(pairs) + sum(1 + 2 * len(self._upper[j]) for i, j in pairs if j < i)
        self.is_written_out = self.factoring_operations + self.solving_operations <= _MOST_WRITTEN_OUT
        self.factor, self.solve = f"{solver.name}_factor", f"{solver.name}_solve"

    @property
    def tables(self) -> dict[str, list[int]]:
        if self.is_written_out:
            return {}
        block_of = {i: number for number, block in enumerate(self._solver.blocks) for i in block}
        rows, counts = range(len(self._rows)), [0] * len(self._rows)
        for i, _ in self._source:
            counts[i] += 1
        tables = {
            "start": [0, *accumulate(map(len, self._rows))],  # of each row in lu
            "diagonal": [self._slot[i, i] for i in rows],
            "column": [j for _, j in self._slot],
            "j_start": [0, *accumulate(counts)],
            "j_column": [j for _, j in self._source] or [0],
            "block": [block_of[i] for i in rows],
        }
        return {self._table_name(name): values for name, values in tables.items()}

    def procedures(self) -> list[Procedure]:
        def array(name: str, is_written: bool = False) -> Argument:
            return Argument(name, Type.NUMBER, is_array=True, is_written=is_written)

        inlining = Inlining.ALWAYS if self.is_written_out else Inlining.NEVER
        factoring: list[Statement] = [
            Assign(_SOUND, Literal(True), Type.CONDITION),
            *(self._factoring() if self.is_written_out else self._factoring_loops()),
            Assign(at("lu", self.verdict), do(ops.SELECT, _SOUND, 0.0, float("nan"))),
        ]
        solving = self._solving() if self.is_written_out else self._solving_loops()
        purposes = (
            "Factors I - h J. The last entry of lu is NaN if h is too long for an unstable mode.",
            "Solves (I - h J) d = f, and leaves d in f.",
        )
        return [
            Procedure(self.factor, purposes[0], [array("j"), array("h"), array("lu", True)], factoring, None, inlining),
            Procedure(self.solve, purposes[1], [array("lu"), array("f", True)], solving, None, inlining),
        ]

    # Written out

    def _lu(self, i: int, j: int) -> Element:
        return at("lu", self._slot[i, j])

    def _has_unit_pivot(self, i: int) -> bool:
        return (i, i) not in self._source and not any(i in self._upper[k] for k in self._rows[i] if k < i)

    def _entry(self, i: int, j: int) -> Expression:
        if (i, j) not in self._source:
            return Literal(float(i == j))
        scaled = times(_H, at("j", self._source[i, j]))
        return subtract(1.0, scaled) if i == j else do(ops.NEGATE, scaled)

    def _factoring(self) -> list[Statement]:
        body: list[Statement] = []
        pivots: dict[int, Name] = {}
        for i, row in enumerate(self._rows):
            body += [Assign(self._lu(i, j), self._entry(i, j)) for j in row]
            for k in (k for k in row if k < i):
                if k in pivots:
                    body.append(Assign(self._lu(i, k), times(self._lu(i, k), self._lu(k, k))))
                body += [_less(self._lu(i, j), self._lu(i, k), self._lu(k, j)) for j in self._upper[k]]
            if not self._has_unit_pivot(i):
                pivots[i] = Name(f"pivot_{i}")
                body.append(Assign(pivots[i], self._lu(i, i), Type.NUMBER))
                body.append(Assign(self._lu(i, i), do(ops.DIVIDE, 1.0, pivots[i])))
        for block in self._solver.blocks:
            own = [pivots[i] for i in block if i in pivots]
            if len(own) == 1:
                body.append(_require(_LEAST_PIVOT, own[0]))
            elif own:
                body += [*(_require(_LEAST_PIVOT, do(ops.ABS, pivot)) for pivot in own), _require(0.0, times(*own))]
            if len(block) > 1 and any((i, i) in self._source for i in block):
                body.append(_require(0.0, add(*(self._entry(i, i) for i in block))))
        return body

    def _solving(self) -> list[Statement]:
        rows = list(enumerate(self._rows))
        body: list[Statement] = [_less(at("f", i), self._lu(i, k), at("f", k)) for i, row in rows for k in row if k < i]
        for i, _ in reversed(rows):
            body += [_less(at("f", i), self._lu(i, j), at("f", j)) for j in reversed(self._upper[i])]
            if not self._has_unit_pivot(i):
                body.append(Assign(at("f", i), times(at("f", i), self._lu(i, i))))
        return body

    # In loops

    def _table_name(self, name: str) -> str:
        return f"sds_{self._solver.name}_{name}"

    def _read(self, table: str, position: Term) -> Element:
        return at(self._table_name(table), position)

    def _over_row(self, counter: Name, i: Expression, part: str, body: Sequence[Statement]) -> Loop:
        start, diagonal, end = self._read("start", i), self._read("diagonal", i), self._read("start", add(i, 1))
        first, last = {"lower": (start, diagonal), "upper": (add(diagonal, 1), end), "whole": (start, end)}[part]
        return Loop(counter, last, body, first)

    def _factoring_loops(self) -> list[Statement]:
        i, cleared, given, lower, upper, kept = map(Name, ("i", "cleared", "given", "lower", "upper", "kept"))
        size, blocks, multiple = len(self._rows), len(self._solver.blocks), Name("multiple")

        def row(slot: Expression) -> Element:
            return at("row", self._read("column", slot))

        pivot, above = at("row", i), self._read("column", lower)
        sign, trace = (at(name, self._read("block", i)) for name in ("sign", "trace"))
        entry = _less(at("row", self._read("j_column", given)), _H, at("j", given))
        eliminating: list[Statement] = [
            Assign(multiple, times(row(lower), at("lu", self._read("diagonal", above))), Type.NUMBER),
            Assign(row(lower), multiple),
            self._over_row(upper, above, "upper", [_less(row(upper), multiple, at("lu", upper))]),
        ]
        one_row: list[Statement] = [
            self._over_row(cleared, i, "whole", [Assign(row(cleared), Literal(0.0))]),
            Assign(pivot, Literal(1.0)),
            Loop(given, self._read("j_start", add(i, 1)), [entry], self._read("j_start", i)),
            Assign(trace, add(trace, pivot)),
            self._over_row(lower, i, "lower", eliminating),
            _require(_LEAST_PIVOT, do(ops.ABS, pivot)),
            Assign(sign, times(sign, do(ops.SIGN, pivot))),
            Assign(pivot, do(ops.DIVIDE, 1.0, pivot)),
            self._over_row(kept, i, "whole", [Assign(at("lu", kept), row(kept))]),
        ]
        return [
            Array("row", Type.NUMBER, size),
            *(Array(name, Type.NUMBER, blocks) for name in ("sign", "trace")),
            *each("b", blocks, lambda b: [Assign(at("sign", b), Literal(1.0)), Assign(at("trace", b), Literal(0.0))]),
            Loop(i, Literal(size), one_row),
            *each("tested", blocks, lambda b: [_require(0.0, at(name, b)) for name in ("sign", "trace")]),
        ]

    def _solving_loops(self) -> list[Statement]:
        down, up, lower, upper, rest = map(Name, ("down", "up", "lower", "upper", "rest"))
        size = len(self._rows)

        def reduced(i: Expression, slot: Name, part: str) -> list[Statement]:
            term = _less(rest, at("lu", slot), at("f", self._read("column", slot)))
            return [Assign(rest, at("f", i)), self._over_row(slot, i, part, [term])]

        back = subtract(size - 1, up)
        divided = times(rest, at("lu", self._read("diagonal", back)))
        return [
            Assign(rest, Literal(0.0), Type.NUMBER),
            Loop(down, Literal(size), [*reduced(down, lower, "lower"), Assign(at("f", down), rest)]),
            Loop(up, Literal(size), [*reduced(back, upper, "upper"), Assign(at("f", back), divided)]),
        ]


def _less(target: Name | Element, a: Expression, b: Expression) -> Assign:
    return Assign(target, subtract(target, times(a, b)))


def _require(least: float, value: Expression) -> Assign:
    return Assign(_SOUND, all_of(_SOUND, do(ops.LESS, least, value)))
