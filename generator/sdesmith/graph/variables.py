"""The variables of the graph, and what each stands for."""

from enum import IntEnum, StrEnum
from typing import Any, NamedTuple


class Level(IntEnum):
    """What a value depends on, and so how often it has to be computed."""

    CONSTANT = 0
    PARAMETER = 1
    STEP = 2  # the step's size
    STATE = 3  # or the time, or the noise: anything that is new in every step


class Role(StrEnum):
    """The value is its name in generated code."""

    STATE = "x"
    PARAMETER = "p"
    TIME = "t"
    STEP = "dt"
    NORMAL = "z"
    ARGUMENT = "u"  # whatever else a caller supplies
    UNKNOWN = "y"  # the iterate of Newton's method
    UPDATE = "f"  # and its next change

    @property
    def level(self) -> Level:
        return {Role.PARAMETER: Level.PARAMETER, Role.STEP: Level.STEP}.get(self, Level.STATE)


class Variable(NamedTuple):
    role: Role
    key: Any = None  # the number of a state or a parameter; (noise, mode) for a normal


TIME, STEP = Variable(Role.TIME), Variable(Role.STEP)
