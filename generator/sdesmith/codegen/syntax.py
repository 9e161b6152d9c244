"""Typed expressions and statements: what generated code may say, in no language yet.

A user's text gets into them only as a comment: states, parameters and normals are known by number alone.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from ..operations import Operation, Type


class Plain(Enum):
    """Types that are the same for all lanes. The value is the name in C."""

    INDEX = "int"
    COEFFICIENT = "double"


DataType = Type | Plain


class Literal(NamedTuple):
    value: bool | int | float


class Name(NamedTuple):
    text: str


class Slot(NamedTuple):
    """Where a normal lies in z, which differs between vectors and plain doubles. Noises count from 1."""

    noise: int
    mode: int


class Element(NamedTuple):
    array: str
    position: "Expression"


class Apply(NamedTuple):
    op: Operation
    args: Sequence["Expression"]


class Call(NamedTuple):
    """Of another procedure. It is a statement too."""

    procedure: str
    args: Sequence["Expression"]


Expression = Literal | Name | Slot | Element | Apply | Call
Place = Name | Element


class Comment(NamedTuple):
    text: str


class Assign(NamedTuple):
    target: Place
    value: Expression
    declares: DataType | None = None  # the type, if the target is a new variable
    note: str = ""


class Array(NamedTuple):
    name: str
    type: DataType
    length: int


class If(NamedTuple):
    """The body runs for all lanes, if the condition holds in any."""

    condition: Expression
    body: Sequence["Statement"]


class Loop(NamedTuple):
    """The counter goes from `start`, or from 0, to `end` − 1."""

    counter: Name
    end: Expression
    body: Sequence["Statement"]
    start: Expression | None = None


class Leave(NamedTuple):
    """Ends the loop, unless the condition holds in some lane."""

    unless: Expression


class Return(NamedTuple):
    value: Expression


Statement = Comment | Assign | Array | If | Loop | Leave | Call | Return


class Argument(NamedTuple):
    name: str
    type: DataType
    is_array: bool = False
    is_written: bool = False


class Inlining(Enum):
    """The value is how C declares it."""

    ALWAYS = "SDS_INLINE"
    NEVER = "SDS_ONE_COPY"
    AS_IT_LIKES = "SDS_LOCAL"


class Procedure(NamedTuple):
    name: str
    purpose: str
    arguments: Sequence[Argument]
    body: Sequence[Statement]
    returns: DataType | None = None
    inlining: Inlining = Inlining.AS_IT_LIKES
    engine_field: str | None = None  # of `sds_model`, if the engine calls it
