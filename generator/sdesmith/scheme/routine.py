"""A function of a generated module, as a graph. Each one of a scheme is printed to Cython and to C."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..graph import Node, Role

Outputs = Mapping[str, Sequence[Node]]  # the name of an array → its elements


class Named(NamedTuple):
    """A value that generated code shows under its name in the paper."""

    label: Node
    notes: list[str]


class Section(NamedTuple):
    """Named values that are computed together, under a comment."""

    comment: str
    values: Sequence[Named]


@dataclass(frozen=True)
class Routine:
    """Its arguments are its inputs, and then its outputs.

    One that lists neither the parameters nor the step among its inputs may still use them. It then reads what
    depends on them from the array k, which follows the time among its arguments, and which the engine keeps.
    """

    name: str
    purpose: str
    inputs: Sequence[Role]
    outputs: Outputs
    sections: Sequence[Section] = ()
    outputs_comment: str = ""
    is_inline: bool = False  # in the innermost loop
    called_by_engine: bool = True  # through the field of this name in `sds_model`

    @property
    def is_hoisted(self) -> bool:
        return Role.PARAMETER not in self.inputs and Role.STEP not in self.inputs

    @property
    def roots(self) -> list[Node]:
        return [node for array in self.outputs.values() for node in array]
