"""Shorthand for procedures that are written by hand."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

from .. import operations as ops
from ..operations import Operation
from .syntax import Apply, Assign, Call, Element, Expression, If, Leave, Literal, Loop, Name, Statement

Term = Expression | float
_MOST_UNROLLED = 12


def _expression(term: Term) -> Expression:
    return Literal(term) if isinstance(term, int | float) else term


def do(op: Operation, *args: Term) -> Expression:
    return Apply(op, [_expression(arg) for arg in args])


def _chained(op: Operation) -> Callable[..., Expression]:
    return lambda *terms: reduce(lambda a, b: do(op, a, b), map(_expression, terms))


add, subtract, times, all_of = map(_chained, (ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.AND))


def at(array: str, position: Term) -> Element:
    return Element(array, _expression(position))


def call(procedure: str, *args: Term | str) -> Call:
    return Call(procedure, [Name(arg) if isinstance(arg, str) else _expression(arg) for arg in args])


def each(counter: str, count: int, body: Callable[[Expression], Sequence[Statement]]) -> list[Statement]:
    """A loop. A short one is written out, so that its arrays can stay in registers."""
    if count > _MOST_UNROLLED:
        return [Loop(Name(counter), Literal(count), body(Name(counter)))]
    return [statement for index in range(count) for statement in body(Literal(index))]


def operations_in(parts: Sequence[Statement | Expression]) -> Iterator[Operation]:
    for part in parts:
        match part:
            case Apply(op, args):
                yield op
                yield from operations_in(args)
            case Assign(_, value) | Leave(value):
                yield from operations_in([value])
            case If(head, body) | Loop(_, head, body):
                yield from operations_in([head, *body])
            case Literal(bool()):
                yield ops.TRUTH
