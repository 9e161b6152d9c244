"""Expressions in the states, the parameters and time, evaluated on arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..errors import InputError
from ..graph import TIME, Graph, Role, Variable
from ..graph.values import array_values
from ..model import SDE
from ..model.entries import as_list
from ..scheme.equation import importer_for


class Observables:
    """`extra` names further variables, which `values` then needs."""

    def __init__(self, sde: SDE, expressions: Any, place: str, extra: Sequence[str] = ()) -> None:
        given = as_list(expressions, place)
        if not given:
            raise InputError(f"{place}: the list is empty. Give at least one expression.")
        self.texts = tuple(sde.texts(given, place, extra))
        graph = Graph()
        read = importer_for(sde, graph)
        read.known |= {sp.Symbol(name): graph.variable(Variable(Role.ARGUMENT, name)) for name in extra}
        self._roots = [read(sde.expression(text, f"{place}[{i}]", extra)) for i, text in enumerate(self.texts)]
        self.reads_state = any(graph.depends_on(root, Role.STATE) for root in self._roots)
        self.reads_extra = [graph.depends_on(root, Role.ARGUMENT) for root in self._roots]

    @classmethod
    def of_paths(cls, sde: SDE, expressions: Any) -> "Observables":
        """The `of` of `statistics`. With `stop`, it may use `stop_time`: infinite until the path has stopped."""
        return cls(sde, expressions, "of", ["stop_time"] * (sde.stop is not None and "stop_time" not in sde.symbols))

    def values(
        self, t: Any, x: Sequence[Any], params: Sequence[Any], extra: Mapping[str, Any] | None = None
    ) -> list[Any]:
        """One value for each expression. The arguments are NumPy floats or arrays that broadcast."""
        named = {Variable(Role.ARGUMENT, name): value for name, value in (extra or {}).items()}
        return array_values(self._roots, variable_values(t, x, params) | named)


def variable_values(t: Any, x: Sequence[Any], params: Sequence[Any]) -> dict[Variable, Any]:
    numbered = {Role.STATE: x, Role.PARAMETER: params}
    return {TIME: t} | {Variable(role, i): value for role in numbered for i, value in enumerate(numbered[role])}
