"""Prints operations as expressions, which read the same in Cython and in C.

A user's text never gets here: states, parameters and normals are known by number alone.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from ..graph.nodes import CONDITIONS
from .lowering import Op
from .schedule import Program
from .statements import Function, Statement

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2}
_UNARY, _ATOM = 3, 4
_SCALAR_FORMS = {
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "equal": "({} == {})",
    "and": "({} && {})",
    "or": "({} || {})",
    "not": "(!{})",
    "select": "({} ? {} : {})",
    "finite": "isfinite({})",
    "abs": "fabs({})",
    **{name: f"one_{name}({{}}, {{}})" for name in ("min", "max", "guard")},
    "sign": "one_sign({})",
}


class Line(NamedTuple):
    type: str  # of the variable that it declares; empty if it declares none
    target: str
    value: str
    note: str


class Printer:
    """For vectors, z holds only the normals that are read. For plain doubles, z is m rows of modes."""

    def __init__(self, program: Program, vectors: bool) -> None:
        self.program, self.vectors = program, vectors
        rows: Sequence[int] = program.modes_of if vectors else [max(1, *program.modes_of)] * len(program.modes_of)
        self._row_start = [0, *accumulate(rows)]
        self.declarations: set[str] = set()  # of the functions in the lines printed so far

    def lines(self, function: Function) -> dict[str, Any]:
        """The lines of each section, and under "parts" those of each part."""
        sections = {title: [self._line(s, function) for s in section] for title, section in function.sections.items()}
        return {**sections, "parts": [[self._line(s, function) for s in part] for part in function.parts]}

    def _line(self, statement: Statement, function: Function) -> Line:
        target, op, declares, note = statement
        kind = (("vec", "mask") if self.vectors else ("double", "int"))[op.kind in CONDITIONS]
        text = self._whole(op, function, written_out=function.names.get(op) == target)
        return Line(kind if declares else "", target, text, note)

    def _whole(self, op: Op, function: Function, written_out: bool = False) -> str:
        """An expression of the full type: a bare constant has to be spread over the lanes."""
        text = self._form(op, function)[0] if written_out else self._operand(op, function, 0)
        return f"sds_splat({text})" if self.vectors and op.kind == "constant" else text

    def _operand(self, op: Op, function: Function, least: int) -> str:
        text, precedence = (function.names[op], _ATOM) if op in function.names else self._form(op, function)
        return text if precedence >= least else f"({text})"

    def _form(self, op: Op, function: Function) -> tuple[str, int]:
        if op.kind == "/" and self.vectors:  # Cython puts casts into a division that vectors do not allow
            self.declarations.add("vec sds_divide(vec, vec)")
            return f"sds_divide({', '.join(self._whole(arg, function) for arg in op.args)})", _ATOM
        if op.kind in _PRECEDENCE:
            level = _PRECEDENCE[op.kind]
            left, right = (self._operand(op.args[0], function, level), self._operand(op.args[1], function, level + 1))
            return (f"{left} {op.kind} {right}" if level == 1 else f"{left}{op.kind}{right}"), level
        if op.kind == "negate":
            return f"-{self._operand(op.args[0], function, _ATOM)}", _UNARY
        if op.kind == "constant":
            return literal(op.data), _UNARY if op.data < 0 else _ATOM
        if op.kind == "variable":
            kind, index = op.data
            index = self._row_start[index[0] - 1] + index[1] if kind == "z" else index
            return kind if kind in ("t", "dt") else f"{kind}[{index}]", _ATOM
        if op.kind == "truth":
            self.declarations.add("mask sds_truth(int)")
            return f"sds_truth({op.data:d})" if self.vectors else f"{op.data:d}", _ATOM
        if op.kind == "table":
            return self._table_call(*op.data), _ATOM
        args = [self._whole(arg, function) for arg in op.args]
        result, *types = ("mask" if part.kind in CONDITIONS else "vec" for part in (op, *op.args))
        self.declarations.add(f"{result} sds_{op.kind}({', '.join(types)})")
        if not self.vectors and op.kind in _SCALAR_FORMS:
            return _SCALAR_FORMS[op.kind].format(*args), _ATOM
        return f"{'sds_' if self.vectors else ''}{op.kind}({', '.join(args)})", _ATOM

    def _table_call(self, number: int, noises: Sequence[int]) -> str:
        table = self.program.tables[number]
        rows = ", ".join(f"z + {self._row_start[noise - 1]}" for noise in noises)
        name = f"{'sds' if self.vectors else 'one'}_series_{table.degree}x{table.width}"
        return f"{name}({table.rows}, sds_modes_{number}, sds_coefficients_{number}, {rows})"


def literal(value: float) -> str:
    """The shortest text that reads back as this double."""
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
