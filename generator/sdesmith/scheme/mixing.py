"""Correlated normals from the independent ones, so that the operator terms need not hold the correlation's factor."""

from .. import operations as ops
from ..graph import Level, Node
from ..graph.values import constant_value
from .equation import Equation

# The modes of each factor, and the coefficient, of every nonzero entry; sorted.
Table = tuple[tuple[tuple[int, ...], float], ...]
_LONGEST_UNROLLED = 8  # sum of constant multiples


class Mixing:
    """A long, constant row becomes a table. Its "modes" run on from the first noise through the rows of the others,
    which needs all of those to be equally long.
    """

    def __init__(self, equation: Equation, modes_of: dict[int, int], tables: list[Table]) -> None:
        self._equation, self._tables, self._normals = equation, tables, dict[tuple[int, int], Node]()
        lengths = {modes_of.get(noise, 0) for noise in range(1, equation.sde.m + 1)}
        self.modes = lengths.pop() if len(lengths) == 1 else 0  # of every noise; or 0, and then there are no tables

    def normal(self, noise: int, mode: int) -> Node:
        if (noise, mode) not in self._normals:
            self._normals[noise, mode] = self._mixed(noise, mode)
        return self._normals[noise, mode]

    def _mixed(self, noise: int, mode: int) -> Node:
        equation, graph = self._equation, self._equation.graph
        assert equation.factor is not None
        row = {j: entry for j, entry in enumerate(equation.factor[noise - 1], 1) if entry is not graph.zero}
        if self.modes and len(row) > _LONGEST_UNROLLED and all(entry.level is Level.CONSTANT for entry in row.values()):
            self._tables.append(
                tuple((((j - 1) * self.modes + mode,), float(constant_value(c))) for j, c in row.items())
            )
            return graph.atom(ops.TABLE, (len(self._tables) - 1, (1,)), Level.STATE)
        factor, core = graph.split(graph.add(graph.mul(c, equation.normal(j, mode)) for j, c in row.items()))
        return graph.mul(factor, graph.label(core, f"xi_{noise}_{mode}"))
