"""Writes Newton's method around a solver's routines. Each lane iterates until it is done itself, and is then frozen."""

from collections.abc import Sequence
from dataclasses import replace

from .. import operations as ops
from ..operations import Type
from ..scheme.routine import Routine
from ..scheme.solver import Solver
from ..scheme.stages import Solve
from .elimination import Elimination
from .hoisting import HOISTED
from .phrases import add, all_of, at, call, do, each, operations_in, times
from .syntax import (
    Argument,
    Array,
    Assign,
    Comment,
    Expression,
    If,
    Inlining,
    Leave,
    Literal,
    Loop,
    Name,
    Procedure,
    Statement,
)

_MOST_ITERATIONS = 40  # Far from the root of a quadratic, each one only halves the distance.
_DAMPED_ITERATIONS = 12  # If it still presses on a barrier after these, the root lies beyond.
_USUAL_ITERATIONS = 3  # Only later ones ask whether rounding is all that is left.
_TOLERANCE, _TINY = 2.0**-46, 2.0**-1000
_MOST_INLINE = 6  # unknowns

_BUSY, _SOLVED, _CLOSE, _FLAT, _WAS_FLAT = map(Name, ("busy", "solved", "close", "flat", "was_flat"))
_COUNT, _TOTAL, _MOVE, _RATE = map(Name, ("count", "total", "move", "rate"))
_SHARE, _NAN = at("share", 0), float("nan")
_ARGUMENTS = [
    Argument("t", Type.NUMBER),
    HOISTED,
    Argument("u", Type.NUMBER, is_array=True),
    Argument("y", Type.NUMBER, is_array=True, is_written=True),
]


class Newton:
    """A matrix that is the same in every step has its factors in k, from `offset` on."""

    def __init__(self, solver: Solver, offset: int, is_in_every_step: bool) -> None:
        self.solver, self.elimination, self._size = solver, Elimination(solver), len(solver.states)
        self.kept = self.elimination.length if solver.matrix else 0
        self._is_inline = is_in_every_step and self._size <= _MOST_INLINE
        self._factors = add(Name(HOISTED.name), offset) if solver.matrix else Name("lu")
        verdict = self.elimination.verdict
        self._verdict = at(HOISTED.name, offset + verdict) if solver.matrix else at("lu", verdict)

    @property
    def routines(self) -> list[Routine]:
        return [replace(routine, is_inline=self._size <= _MOST_INLINE) for routine in self.solver.routines]

    @property
    def operations(self) -> int:
        """Of one iteration, beyond its equations."""
        factoring = 0 if self.solver.matrix else self.elimination.factoring_operations
        moving = (self._moved if self.solver.rounding else self._moved_once)(Literal(0))
        return factoring + self.elimination.solving_operations + self._size * len(list(operations_in(moving)))

    def preparing(self) -> list[Procedure]:
        """What `prepare` has to call, with k."""
        if (matrix := self.solver.matrix) is None:
            return []
        body = [*self._matrix_arrays(), call(matrix.name, "k", "j", "h")]
        body.append(call(self.elimination.factor, "j", "h", self._factors))
        arguments = [HOISTED._replace(is_written=True)]
        purpose = "Factors the matrix, which is the same in every step."
        return [Procedure(f"{self.solver.name}_prepare", purpose, arguments, body, None, Inlining.NEVER)]

    def procedure(self, solve: Solve) -> Procedure:
        needs_residuals = solve.point_at is None or not self.solver.matrix
        arrays: list[Statement] = [Array("f", Type.NUMBER, self._size)] if needs_residuals else []
        if not self.solver.matrix:
            arrays += [*self._matrix_arrays(), Array("lu", Type.NUMBER, self.elimination.length)]
        if solve.point_at is not None:
            purpose = "For derivatives: solves the linear system at the point that ends u, with y as its right side."
            body = self._solving_linear(add(Name("u"), solve.point_at))
        elif solve.is_once or self.solver.rounding is None:
            purpose = "Solves y = u + h a(y) as if a were linear about the y that it is given."
            body = [self._evaluating(), *self._solving(), *each("i", self._size, self._moved_once)]
        else:
            purpose = "Solves y = u + h a(y) by Newton's method, from the y that it is given. NaN tells of failure."
            body = self._iterating(self.solver.rounding)
        inlining = Inlining.ALWAYS if self._is_inline else Inlining.NEVER
        return Procedure(solve.name, purpose, _ARGUMENTS, [*arrays, *body], None, inlining)

    def _matrix_arrays(self) -> list[Statement]:
        return [Array("j", Type.NUMBER, max(len(self.solver.entries), 1)), Array("h", Type.NUMBER, 1)]

    def _evaluating(self) -> Statement:
        return call(self.solver.equations.name, "t", "k", "u", "y", *self.solver.equations.outputs)

    def _solving(self) -> list[Statement]:
        factoring = [] if self.solver.matrix else [call(self.elimination.factor, "j", "h", "lu")]
        return [*factoring, call(self.elimination.solve, self._factors, "f")]

    def _solving_linear(self, point: Expression) -> list[Statement]:
        equations, solving = self.solver.equations, call(self.elimination.solve, self._factors, "y")
        if self.solver.matrix:
            return [solving]
        factoring = call(self.elimination.factor, "j", "h", "lu")
        return [call(equations.name, "t", "k", "u", point, *equations.outputs), factoring, solving]

    def _moved_once(self, i: Expression) -> list[Statement]:
        return [Assign(at("y", i), add(at("y", i), self._verdict, at("f", i)))]

    def _iterating(self, rounding: Routine) -> list[Statement]:
        size = self._size

        def started(i: Expression) -> list[Statement]:
            return [Assign(at("last", i), Literal(0.0)), _and(_BUSY, do(ops.FINITE, at("u", i)))]

        def ended(i: Expression) -> list[Statement]:
            return [Assign(at("y", i), do(ops.SELECT, _SOLVED, at("y", i), _NAN))]

        iteration: list[Statement] = [
            Leave(unless=_BUSY),
            self._evaluating(),
            Assign(_CLOSE, Literal(True)),
            *self._testing_residuals(rounding),
            *self._solving(),
            *self._damping(),
            Comment("The error that is left follows from the rate at which each update has shrunk."),
            Assign(_TOTAL, self._verdict),
            *each("i", size, self._moved),
            Assign(_CLOSE, do(ops.OR, _CLOSE, all_of(_FLAT, _WAS_FLAT))),
            _and(_BUSY, do(ops.FINITE, _TOTAL)),
            Assign(_SOLVED, do(ops.OR, _SOLVED, all_of(_BUSY, _CLOSE))),
            _and(_BUSY, do(ops.NOT, _CLOSE)),
            Assign(_COUNT, add(_COUNT, 1.0)),
        ]
        return [
            *(Array(name, Type.NUMBER, size) for name in ("last", "size")),
            *([Array(_SHARE.array, Type.NUMBER, 1)] if self.solver.damping else []),
            *(Assign(name, Literal(0.0), Type.NUMBER) for name in (_COUNT, _TOTAL, _MOVE, _RATE)),
            *(
                Assign(name, Literal(name is _BUSY), Type.CONDITION)
                for name in (_BUSY, _SOLVED, _CLOSE, _FLAT, _WAS_FLAT)
            ),
            *each("first", size, started),
            Loop(Name("iteration"), Literal(_MOST_ITERATIONS), iteration),
            *each("final", size, ended),
        ]

    def _testing_residuals(self, rounding: Routine) -> Sequence[Statement]:
        def tested(i: Expression) -> list[Statement]:
            return [_and(_FLAT, _is_negligible(do(ops.ABS, at("f", i)), at("size", i)))]

        body: list[Statement] = [
            Assign(_WAS_FLAT, _FLAT),
            Assign(_FLAT, Literal(True)),
            call(rounding.name, "t", "k", "u", "y", "size"),
            *each("row", self._size, tested),
        ]
        return [
            Comment("Updates may stall at rounding. Residuals that are no more than that, twice running, will do."),
            If(do(ops.LESS_EQUAL, float(_USUAL_ITERATIONS), _COUNT), body),
        ]

    def _damping(self) -> list[Statement]:
        if (damping := self.solver.damping) is None:
            return []
        return [
            call(damping.name, "t", "k", "u", "y", "f", _SHARE.array),
            Assign(_SHARE, do(ops.SELECT, do(ops.LESS, _COUNT, float(_DAMPED_ITERATIONS)), _SHARE, 1.0)),
            Assign(_CLOSE, do(ops.EQUAL, _SHARE, 1.0)),
            *each("damped", self._size, lambda i: [Assign(at("f", i), times(_SHARE, at("f", i)))]),
        ]

    def _moved(self, i: Expression) -> list[Statement]:
        y, update, last = at("y", i), at("f", i), at("last", i)
        rates = [_RATE] * (2 if self.solver.is_smooth else 1)  # across a kink, convergence is not quadratic
        return [
            Assign(y, do(ops.SELECT, _BUSY, add(y, update), y)),
            Assign(_MOVE, do(ops.ABS, update)),
            Assign(_RATE, do(ops.ROUGH_SHARE, _MOVE, last)),
            _and(_CLOSE, _is_negligible(times(_MOVE, *rates), do(ops.ABS, y))),
            Assign(last, _MOVE),
            Assign(_TOTAL, add(_TOTAL, _MOVE)),
        ]


def _is_negligible(error: Expression, size: Expression) -> Expression:
    return do(ops.LESS_EQUAL, error, add(times(_TOLERANCE, size), _TINY))


def _and(flag: Name, condition: Expression) -> Assign:
    return Assign(flag, all_of(flag, condition))
