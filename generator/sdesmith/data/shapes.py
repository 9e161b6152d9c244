"""How declared states, which may be arrays and complex, lie in one flat row of real numbers."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PARTS = ("re", "im")


class Kind(NamedTuple):
    shape: tuple[int, ...] = ()
    is_complex: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def parts(self) -> tuple[str, ...]:
        """What the real arrays are called that it consists of."""
        return PARTS if self.is_complex else ("",)

    @property
    def width(self) -> int:
        """In real numbers."""
        return self.size * len(self.parts)

    def names(self, name: str) -> list[str]:
        """Of its real numbers: in C order, and each real part before its imaginary one."""
        return [element_name(name, index, part) for index in np.ndindex(self.shape) for part in self.parts]

    def __str__(self) -> str:
        return f"{'complex ' * self.is_complex}{self.shape or 'scalar'}"


def element_name(name: str, index: tuple[int, ...], part: str = "") -> str:
    return name + (f"[{','.join(map(str, index))}]" if index else "") + (f".{part}" if part else "")


class Elements:
    """The states of one model."""

    def __init__(self, kinds: Mapping[str, Kind]) -> None:
        self.kinds = dict(kinds)
        *starts, self.n = accumulate((kind.width for kind in kinds.values()), initial=0)
        self.starts = dict(zip(kinds, starts, strict=True))
        self.are_plain = all(kind == Kind() for kind in kinds.values())

    @classmethod
    def of(cls, model: Mapping[str, Any]) -> "Elements":
        """From a model's stored keys."""
        shapes, complexes = model.get("shape", {}), model.get("complex", ())
        return cls({name: Kind(tuple(shapes.get(name, ())), name in complexes) for name in model["state"]})

    @classmethod
    def of_manifest(cls, manifest: Mapping[str, Any]) -> "Elements":
        return cls({name: Kind(tuple(shape), is_complex) for name, shape, is_complex in manifest["kinds"]})

    @property
    def for_manifest(self) -> dict[str, Any]:
        kinds = [[name, list(kind.shape), kind.is_complex] for name, kind in self.kinds.items()]
        return {"state": self.names, "kinds": kinds}

    @cached_property
    def names(self) -> list[str]:
        return [element for name, kind in self.kinds.items() for element in kind.names(name)]

    def span(self, name: str) -> slice:
        return slice(self.starts[name], self.starts[name] + self.kinds[name].width)

    def picked(self, rows: NDArray[np.float64], name: str) -> NDArray[Any]:
        """One state, in its own shape and type, from numbers whose last axis has the length n. It is a view."""
        kind, numbers = self.kinds[name], rows[..., self.span(name)]
        if kind.is_complex:
            is_packed = numbers.strides[-1] == numbers.itemsize
            numbers = (numbers if is_packed else np.ascontiguousarray(numbers)).view(np.complex128)
        return numbers.reshape((*rows.shape[:-1], *kind.shape))

    def joined(self, values: Mapping[str, Any], leading: tuple[int, ...] = ()) -> NDArray[np.float64]:
        """The opposite. Each value broadcasts to `leading` and its state's shape."""
        rows = np.empty((*leading, self.n))
        for name, kind in self.kinds.items():
            whole = np.broadcast_to(values[name], (*leading, *kind.shape)).reshape((*leading, kind.size))
            rows[..., self.span(name)] = np.ascontiguousarray(whole, complex if kind.is_complex else float).view(float)
        return rows
