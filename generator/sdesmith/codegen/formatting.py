"""Prints typed statements. Expressions read the same in Cython and in C; each has its own statements."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import accumulate

from ..operations import Operation, Operator, Type
from . import syntax
from .syntax import Argument, DataType, Expression, Inlining, Plain, Procedure, Statement

_UNARY, _ATOM = 3, 4  # precedences, above those of the binary signs
_LONGEST_COMMENT = 300
_INDENT = "    "


def literal(value: float) -> str:
    """The shortest text that reads back as this double."""
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def comment(text: object) -> str:
    """A user's text, made unable to end a comment, continue a line or form a trigraph."""
    harmless = re.sub(r"[^\w\u0300-\u036f ()\[\]{}<>=!&|~^+\-*/,.;:'@]", "", str(text))
    harmless = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", harmless)
    return harmless if len(harmless) <= _LONGEST_COMMENT else harmless[: _LONGEST_COMMENT - 3] + "..."


class Formatter(ABC):
    """`rows` is the length of each noise's row in z. Without `vectors`, a number is a plain double."""

    def __init__(self, rows: Sequence[int], vectors: bool = True) -> None:
        self.vectors = vectors
        self._row_start = [0, *accumulate(rows)]

    @abstractmethod
    def procedure(self, procedure: Procedure) -> str: ...

    @abstractmethod
    def _lines(self, statement: Statement) -> Iterator[str]: ...

    @abstractmethod
    def _callable_name(self, procedure: str) -> str: ...

    def c_name(self, procedure: str) -> str:
        return f"{'sds' if self.vectors else 'one'}_{procedure}"

    def _block(self, body: Sequence[Statement]) -> list[str]:
        return [line and _INDENT + line for statement in body for line in self._lines(statement)]

    def _type(self, kind: DataType | None) -> str:
        if kind is None or isinstance(kind, Plain):
            return "void" if kind is None else kind.value
        number, condition = ("vec", "mask") if self.vectors else ("double", "int")
        return number if kind is Type.NUMBER else condition

    def _arguments(self, arguments: Sequence[Argument]) -> str:
        return ", ".join(
            f"{'const ' * (is_array and not is_written)}{self._type(kind)} {'*' * is_array}{name}"
            for name, kind, is_array, is_written in arguments
        )

    def _in_any_lane(self, condition: Expression) -> str:
        return f"sds_any({self._whole(condition)})" if self.vectors else self._whole(condition)

    def _whole(self, expression: Expression) -> str:
        """An expression of the full type: a bare constant has to be spread over the lanes."""
        text = self._form(expression)[0]
        bare = isinstance(expression, syntax.Literal) and isinstance(expression.value, float)
        return f"sds_splat({text})" if self.vectors and bare else text

    def _operand(self, expression: Expression, least: int) -> str:
        text, precedence = self._form(expression)
        return text if precedence >= least else f"({text})"

    def _form(self, expression: Expression) -> tuple[str, int]:
        """The text, and the precedence of its loosest sign."""
        match expression:
            case syntax.Apply(op, args):
                return self._applied(op, args)
            case syntax.Name(text):
                return text, _ATOM
            case syntax.Element(array, position):
                return f"{array}[{self._form(position)[0]}]", _ATOM
            case syntax.Slot(noise, mode):
                return str(self._row_start[noise - 1] + mode), _ATOM
            case syntax.Call(procedure, args):
                return f"{self._callable_name(procedure)}({', '.join(map(self._whole, args))})", _ATOM
            case syntax.Literal(value):
                if isinstance(value, bool):
                    return f"sds_truth({value:d})" if self.vectors else f"{value:d}", _ATOM
                return literal(value), _UNARY if value < 0 else _ATOM

    def _applied(self, op: Operation, args: Sequence[Expression]) -> tuple[str, int]:
        assert op.c is not None
        spelling = op.c.vector if self.vectors else op.c.scalar
        if not isinstance(spelling, Operator):
            texts = [self._whole(arg) for arg in args]
            return f"{spelling}({', '.join(texts)})" if self.vectors else spelling.format(*texts), _ATOM
        sign, precedence = spelling
        left = self._operand(args[0], precedence) if len(args) == 2 else ""
        return f"{left}{sign}{self._operand(args[-1], precedence + 1)}", precedence


class CFormatter(Formatter):
    def prototype(self, procedure: Procedure) -> str:
        returns, name = self._type(procedure.returns), self.c_name(procedure.name)
        return f"{procedure.inlining.value} {returns} {name}({self._arguments(procedure.arguments)})"

    def procedure(self, procedure: Procedure) -> str:
        purpose = [f"/* {procedure.purpose} */"] if procedure.purpose else []
        maybe_unused = ", ".join(f"(void){argument.name}" for argument in procedure.arguments)
        opening = [f"{self.prototype(procedure)} {{", f"{_INDENT}{maybe_unused};"]
        return "\n".join([*purpose, *opening, *self._block(procedure.body), "}"])

    def _callable_name(self, procedure: str) -> str:
        return self.c_name(procedure)

    def _lines(self, statement: Statement) -> Iterator[str]:
        match statement:
            case syntax.Assign(target, value, declares, note):
                declaration = f"{self._type(declares)} " if declares else ""
                remark = f" /* {comment(note)} */" if note else ""
                yield f"{declaration}{self._whole(target)} = {self._whole(value)};{remark}"
            case syntax.Comment(text):
                yield from ("", f"/* {comment(text)} */")
            case syntax.Array(name, kind, length):
                yield f"{self._type(kind)} {name}[{length}];"
            case syntax.If(condition, body):
                yield from (f"if ({self._in_any_lane(condition)}) {{", *self._block(body), "}")
            case syntax.Loop(syntax.Name(counter), end, body, start):
                first = self._whole(start) if start else 0
                yield f"for (int {counter} = {first}; {counter} < {self._whole(end)}; {counter}++) {{"
                yield from (*self._block(body), "}")
            case syntax.Leave(unless):
                yield f"if (!{self._in_any_lane(unless)}) break;"
            case syntax.Call():
                yield f"{self._whole(statement)};"
            case syntax.Return(value):
                yield f"return {self._whole(value)};"


class CythonFormatter(Formatter):
    def declaration(self, op: Operation) -> str | None:
        """What Cython has to be told of the C function for an operation; None for an operator."""
        assert op.c is not None and op.takes is not None
        if isinstance(op.c.vector, Operator):
            return None
        return f"{self._type(op.gives)} {op.c.vector}({', '.join(map(self._type, op.takes)) or 'int'})"

    def procedure(self, procedure: Procedure) -> str:
        name, purpose, arguments, body = procedure[:4]
        kind = f"{'inline ' * (procedure.inlining is Inlining.ALWAYS)}{self._type(procedure.returns)}"
        head = f'cdef {kind} {name} "{self.c_name(name)}"({self._arguments(arguments)}) noexcept nogil:'
        lines = [f'{_INDENT}"""{purpose}"""'] if purpose else []
        for statement in body:
            # Cython declares nothing inside an `if` or a loop, so their variables are declared before them.
            if isinstance(statement, syntax.If | syntax.Loop):
                lines += [_INDENT + line for line in self._declarations(statement)]
                statement = _undeclared(statement)
            lines += self._block([statement])
        return "\n".join([head, *(lines or [f"{_INDENT}pass"])])

    def _callable_name(self, procedure: str) -> str:
        return procedure

    def _declarations(self, statement: Statement) -> Iterator[str]:
        if isinstance(statement, syntax.Assign) and statement.declares:
            yield f"cdef {self._type(statement.declares)} {self._whole(statement.target)}"
        if isinstance(statement, syntax.Array):
            yield from self._lines(statement)
        if isinstance(statement, syntax.Loop):
            yield f"cdef int {statement.counter.text}"
        if isinstance(statement, syntax.If | syntax.Loop):
            for inner in statement.body:
                yield from self._declarations(inner)

    def _lines(self, statement: Statement) -> Iterator[str]:
        match statement:
            case syntax.Assign(target, value, declares, note):
                declaration = f"cdef {self._type(declares)} " if declares else ""
                remark = f"  # {comment(note)}" if note else ""
                yield f"{declaration}{self._whole(target)} = {self._whole(value)}{remark}"
            case syntax.Comment(text):
                yield from ("", f"# {comment(text)}")
            case syntax.Array(name, kind, length):
                yield f"cdef {self._type(kind)} {name}[{length}]"
            case syntax.If(condition, body):
                yield from (f"if {self._in_any_lane(condition)}:", *self._block(body))
            case syntax.Loop(syntax.Name(counter), end, body, start):
                limits = ", ".join(self._whole(limit) for limit in (start, end) if limit)
                yield from (f"for {counter} in range({limits}):", *self._block(body))
            case syntax.Leave(unless):
                yield from (f"if not {self._in_any_lane(unless)}:", f"{_INDENT}break")
            case syntax.Call():
                yield self._whole(statement)
            case syntax.Return(value):
                yield f"return {self._whole(value)}"


def _undeclared(statement: Statement) -> Statement:
    if isinstance(statement, syntax.If | syntax.Loop):
        body = [_undeclared(inner) for inner in statement.body if not isinstance(inner, syntax.Array)]
        return statement._replace(body=body)
    return statement._replace(declares=None) if isinstance(statement, syntax.Assign) else statement
