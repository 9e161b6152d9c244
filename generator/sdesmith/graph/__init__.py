"""One shared expression graph: construction, derivatives, an exact equality test, and evaluation."""

from .budget import ENDLESS, USUAL, Budget, TooLargeError
from .derivatives import Chain, Derivative, NoDerivativeError
from .graph import Graph
from .importer import Importer
from .nodes import Node, in_order
from .variables import STEP, TIME, Level, Role, Variable

__all__ = [
    "ENDLESS",
    "STEP",
    "TIME",
    "USUAL",
    "Budget",
    "Chain",
    "Derivative",
    "Graph",
    "Importer",
    "Level",
    "NoDerivativeError",
    "Node",
    "Role",
    "TooLargeError",
    "Variable",
    "in_order",
]
