"""What `wrt` names, as one direction for each real number that a gradient is by."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, brief, listed, suggestion
from .arrays import is_complex, shape_of
from .shapes import PARTS, Elements, Kind, element_name

_ELEMENT = re.compile(r"(?P<name>[^\[.]+)(?:\[(?P<index>\d{1,9}(?:,\d{1,9})?)\])?(?:\.(?P<part>re|im))?")


class Direction(NamedTuple):
    """A real number of a parameter, or of a state's start value."""

    name: str
    element: tuple[int, ...] = ()
    part: str = ""

    def __str__(self) -> str:
        return element_name(*self)


class Choice(NamedTuple):
    """What one name in `wrt` stands for: a parameter or a state, or an element or a part of one."""

    name: str
    kind: Kind
    element: tuple[int, ...] | None
    part: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        """That it appends to a gradient's. The parts of a complex number are an axis of two."""
        return self.kind.shape * (self.element is None) + (len(PARTS),) * (self.kind.is_complex and not self.part)

    def directions(self) -> Iterator[Direction]:
        for index in np.ndindex(self.kind.shape) if self.element is None else [self.element]:
            yield from (Direction(self.name, index, part) for part in ([self.part] if self.part else self.kind.parts))


class Directions:
    def __init__(self, model: Mapping[str, Any], wrt: Sequence[str]) -> None:
        """`model` is a model's stored keys."""
        self._model, self.elements, complexes = model, Elements.of(model), model.get("complex", ())
        parameters = {k: Kind(shape_of(v), is_complex(v) or k in complexes) for k, v in model["params"].items()}
        self._kinds, self.parameters = parameters | self.elements.kinds, list(parameters)
        self.tracks = list(model.get("track", ()))
        self.choices = {text: self._choice(text) for text in wrt}
        self.shapes = {text: choice.shape for text, choice in self.choices.items()}

    def __len__(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def __iter__(self) -> Iterator[Direction]:
        return (direction for choice in self.choices.values() for direction in choice.directions())

    @property
    def labels(self) -> list[str]:
        return list(map(str, self))

    @cached_property
    def starts(self) -> dict[int, int]:
        """For each direction that is a start value: its place among the states."""
        found = {}
        for number, (name, index, part) in enumerate(self):
            if kind := self.elements.kinds.get(name):
                element = int(np.ravel_multi_index(index, kind.shape)) if index else 0
                found[number] = self.elements.starts[name] + element * len(kind.parts) + kind.parts.index(part)
        return found

    @cached_property
    def at_the_start(self) -> NDArray[np.float64] | None:
        """The gradient of a path that starts, (directions, states and tracks). None without directions."""
        if not self.choices:
            return None
        gradient = np.zeros((len(self), self.elements.n + len(self.tracks)))
        gradient[list(self.starts), list(self.starts.values())] = 1
        return gradient

    def _choice(self, text: str) -> Choice:
        match = _ELEMENT.fullmatch(text.replace(" ", ""))
        if match is None or match["name"] not in self._kinds:
            raise self._unknown(match["name"] if match else text)
        name, kind, part = match["name"], self._kinds[match["name"]], match["part"]
        index = None if match["index"] is None else tuple(map(int, match["index"].split(",")))
        is_inside = index is None or (len(index) == len(kind.shape) and all(np.less(index, kind.shape)))
        if not is_inside or (part and not kind.is_complex):
            raise InputError(f"wrt: {name} is {'' if kind.shape else 'a '}{kind}, so it has no {brief(text)}.")
        return Choice(name, kind, index, part)

    def _unknown(self, name: str) -> InputError:
        model, known = self._model, self._kinds
        remedies = {
            "tables": "a table. Its values are data: multiply it by a parameter, or add one, and name that.",
            "define": "a definition. Name the parameters in it, or make it a parameter.",
            "track": "a track, which has no start value of its own. Its derivatives come with those of the states.",
        }
        fallback = f"not a parameter or a state.{suggestion(name, known)}"
        cause = next((remedy for key, remedy in remedies.items() if name in model.get(key, ())), fallback)
        return InputError(
            f"wrt: {brief(name)} is {cause} The parameters are {listed(model['params'])}; "
            f"and the states, for their start values, are {listed(self.elements.kinds)}. A name that only `of` uses "
            "has to be declared in the model's `params`."
        )
