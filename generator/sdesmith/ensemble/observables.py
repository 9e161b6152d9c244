"""Expressions in the states, the parameters and time, evaluated on arrays."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .. import operations as ops
from ..data import Kind
from ..data.directions import Directions
from ..errors import InputError, brief
from ..graph import ENDLESS, TIME, Graph, Node, Role, Variable, in_order
from ..graph.arrays import ANCHOR
from ..graph.values import array_values
from ..model import SDE
from ..model.entries import as_list
from ..model.events import TALLIES, tally_name
from ..model.faults import UndeclaredNameError
from ..model.names import normalised
from ..model.structured import StructuredSDE
from ..runtime import checks
from ..runtime.gradients import derivative_name
from ..runtime.labels import by_name
from ..scheme.equation import importer_for
from ..scheme.loops import Reading
from .derivatives import Carried, Scope

GRADIENT = "gradient:"  # among the extras: (directions, states and tracks, times, paths)
_WORD = re.compile(r"[^\W\d]\w*")
_Entry = tuple[str, Kind, list[Node]]  # an expression, and its real and imaginary parts


class Observables:
    """`extra` names further variables, which `values` then needs. An array gives a value for each element."""

    def __init__(self, sde: SDE, expressions: Any, place: str, extra: Sequence[str] = ()) -> None:
        given = as_list(expressions, place)
        if not given:
            raise InputError(f"{place}: the list is empty. Give at least one expression.")
        self.texts = tuple(sde.texts(given, place, extra))
        self._sde = sde
        self._reading: Reading | None = None
        self.constants: dict[str, float] = {}  # those of `extra` that have one value
        if isinstance(sde, StructuredSDE):
            graph, entries = self._of_arrays(sde, place, extra)
        else:
            graph, self.inputs = Graph(), sde.inputs
            read = importer_for(sde, graph)
            read.known |= {sp.Symbol(name): graph.variable(Variable(Role.ARGUMENT, name)) for name in extra}
            entries = [
                (text, Kind(), [read(sde.expression(text, f"{place}[{i}]", extra))])
                for i, text in enumerate(self.texts)
            ]
        self._graph = graph
        self._hold(entries, [name for text, kind, _ in entries for name in kind.names(_bracketed(text, kind))])

    def _hold(self, entries: list[_Entry], names: Sequence[str]) -> None:
        graph, self._entries, self.names = self._graph, entries, tuple(names)
        self.roots = [root for _, _, parts in entries for root in parts]
        self._carried = [x for x in set().union(*map(self._arguments_of, self.roots)) if isinstance(x, Carried)]
        self.reads_state = any(graph.depends_on(root, Role.STATE) for root in self.roots)
        self.extras_read: list[set[str]] = []  # by each of `names`
        self.parts: list[list[Node]] = []
        for _, kind, parts in entries:
            read_here = set().union(*map(self._arguments_of, parts))
            self.extras_read += [read_here] * kind.width
            self.parts += [parts] * kind.width

    def _arguments_of(self, node: Node) -> set[Any]:
        return {x.key for x in self._graph.variables_in(node, Role.ARGUMENT)}

    def _of_arrays(self, sde: StructuredSDE, place: str, extra: Sequence[str]) -> tuple[Graph, list[_Entry]]:
        values, book = sde.system.observed(self.texts, place, extra)
        self._reading = read = Reading(sde.system, book, extra)
        self.inputs, kinds = read.inputs, [Kind(value.shape, value.is_complex) for value in values]
        parts = [[read(part) for part in (value.re, value.im)[: 1 + value.is_complex]] for value in values]
        return read.graph, list(zip(self.texts, kinds, parts, strict=True))

    @classmethod
    def of_paths(cls, sde: SDE, expressions: Any, constants: Mapping[str, float] | None = None) -> "Observables":
        """The `of` of `statistics`. It may use tracks, count(event), first(event), and `stop_time` if paths can stop.
        A time is infinite until it has come.
        """
        extra = [*sde.track, *(tally_name(tally, event) for event in sde.events for tally in TALLIES)]
        has_stop_time = sde.can_stop and "stop_time" not in (*sde.symbols, *sde.track)
        found = cls(sde, expressions, "of", [*extra, *["stop_time"] * has_stop_time, *(constants or ())])
        found.constants = dict(constants or {})
        return found

    @classmethod
    def with_params(cls, sde: SDE, expressions: Any, params: Any) -> tuple["Observables", Any]:
        """`of_paths`, with those of `params` that it alone uses, such as a strike; and the others."""
        given = {} if params is None else by_name(params, "params")
        known = {*sde.symbols, *sde.params, *sde.tables, *sde.track, *sde.events, *sde.functions, "stop_time"}
        words = {word for entry in as_list(expressions, "of") for word in _WORD.findall(normalised(str(entry)))}
        own = {key: name for key in given if (name := getattr(key, "name", key)) in words and name not in known}
        constants = {name: _constant(given[key], name) for key, name in own.items()}
        try:
            found = cls.of_paths(sde, expressions, constants)
        except UndeclaredNameError as error:
            raise error.with_advice("A name of its own takes its value from `params`, or --param.") from None
        used = set().union(*found.extras_read)  # not a word that is a function there
        return found, {key: value for key, value in given.items() if own.get(key) not in used} if own else params

    def with_constants(self, changed: Mapping[str, float]) -> "Observables":
        twin = copy.copy(self)
        twin.constants = {**self.constants, **changed}
        return twin

    def with_gradients(self, directions: Directions, manifest: Mapping[str, Any]) -> "Observables":
        """These, and then their derivatives in each direction. It refuses those whose mean would be wrong."""
        sde, twin = self._sde, copy.copy(self)
        places = [range(i, i + 1) for i in range(sde.n)]
        if isinstance(sde, StructuredSDE):
            places = [component.places for component in sde.system.components]
        scope = Scope(self._graph, self._reading, places, directions)
        with self._graph.apart(ENDLESS):
            for text, _, parts in self._entries:
                scope.require_differentiable(text, parts, manifest)
            tangents = scope.tangents(manifest["reached"])
            slopes = [(t, kind, list(map(along, parts))) for along in tangents for t, kind, parts in self._entries]
        names = [derivative_name(name, label) for label in directions.labels for name in self.names]
        twin._hold(self._entries + slopes, [*self.names, *names])
        return twin

    def counts(self, event: str, name: int | None = None) -> bool:
        """Whether it matters how often the event has happened, and not only whether it has. `name` picks one."""
        variable = Variable(Role.ARGUMENT, tally_name("count", event))
        nodes = in_order(self.roots if name is None else self.parts[name], lambda node: not _asks_only_whether(node))
        return any(node.op is ops.VARIABLE and node.data == variable for node in nodes)

    def values(self, t: Any, x: Any, params: Sequence[Any], extra: Mapping[str, Any] | None = None) -> list[Any]:
        """One value for each of `names`. x has the n states first, or is empty; and `params` are those of `inputs`.
        All else broadcasts to (times, paths).
        """
        return self.values_at(self.variables(t, x, params, extra))

    def values_at(self, variables: Mapping[Any, Any]) -> list[Any]:
        found, values = iter(array_values(self.roots, variables)), []
        for _, kind, _ in self._entries:
            parts = [next(found) for _ in kind.parts]
            values += [part[i] if np.ndim(part) == 3 else part for i in range(kind.size) for part in parts]
        return values

    def variables(self, t: Any, x: Any, params: Sequence[Any], extra: Mapping[str, Any] | None) -> dict[Variable, Any]:
        """From the arguments of `values`."""
        named = {Variable(Role.ARGUMENT, name): value for name, value in {**self.constants, **(extra or {})}.items()}
        if isinstance(self._sde, StructuredSDE) and len(x):
            places = (component.places for component in self._sde.system.components)
            x = [x[own.start : own.stop : own.step] if len(own) > 1 else x[own.start] for own in places]
        for key in self._carried:
            own, columns = named[Variable(Role.ARGUMENT, GRADIENT)][key.direction], key.columns
            picked = slice(columns.start, columns.stop, columns.step) if len(columns) > 1 else columns.start
            named[Variable(Role.ARGUMENT, key)] = own[picked]
        return variable_values(t, x, params) | named | {ANCHOR: 0.0}


def _constant(value: Any, name: str) -> float:
    try:
        return checks.number(value, name)
    except InputError:
        raise InputError(
            f"params[{name!r}]: only `of` uses this name, so it takes one finite, real number, and not {brief(value)}. "
            "For an array, a Hold or a value on each path, declare it in the model's `params`."
        ) from None


def _bracketed(text: str, kind: Kind) -> str:
    return text if kind == Kind() or text.isidentifier() else f"({text})"


def _asks_only_whether(node: Node) -> bool:
    """As count > 0, count == 0, count >= 1 and min(count, 1) do."""
    if len(node.args) != 2 or {arg.op for arg in node.args} != {ops.NUMBER, ops.VARIABLE} or not node.op.on_arrays:
        return False
    if node.op.gives is not ops.Type.CONDITION and node.op is not ops.MIN:
        return False
    number = float(next(arg.data for arg in node.args if arg.op is ops.NUMBER))
    pairs = (
        [number if arg.op is ops.NUMBER else count for arg in node.args] for count in (1, max(number, 1), math.inf)
    )
    return len({float(node.op.on_arrays(*pair)) for pair in pairs}) == 1


def variable_values(t: Any, x: Sequence[Any], params: Sequence[Any]) -> dict[Variable, Any]:
    numbered = {Role.STATE: x, Role.PARAMETER: params}
    return {TIME: t} | {Variable(role, i): value for role in numbered for i, value in enumerate(numbered[role])}
