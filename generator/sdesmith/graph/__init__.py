"""One shared expression graph: construction, derivatives, an exact equality test, and evaluation."""

from .derivatives import Derivative, Partials
from .from_sympy import Importer
from .graph import Graph
from .nodes import Level, Node, in_order

__all__ = ["Derivative", "Graph", "Importer", "Level", "Node", "Partials", "in_order"]
