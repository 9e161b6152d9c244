"""The values that a sweep gives to parameters and to constants of `of`, and which of them share their paths."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.arrays import is_complex, shape_of
from ..errors import InputError, brief, listed, suggestion
from ..model import SDE
from ..runtime import checks
from ..runtime.labels import by_name, require_same_paths
from ..runtime.parameters import Parameters
from .observables import Observables

Swept = dict[str, NDArray[Any]]  # by name, with the sweep along the first axis


@dataclass(frozen=True)
class Sweep:
    """With no values, it is the one run of a call that sweeps nothing."""

    values: Swept
    of: Observables | None
    fixed: Any  # the other parameters of the model

    @classmethod
    def checked(cls, sde: SDE, sweep: Any, of: Any, params: Any, place: str = "sweep") -> "Sweep":
        if sweep is None:
            return cls({}, None, params) if of is None else cls({}, *Observables.with_params(sde, of, params))
        given, fixed = _named(sweep, place), {} if params is None else _named(params, "params")
        if not given:
            raise InputError(f"{place}: it is empty. Give a name and its values, or leave it out.")
        require_same_paths(given, place)
        observables = None
        if of is not None:
            observables, left = Observables.with_params(sde, of, fixed | dict.fromkeys(given, 0.0))
        else:
            left = fixed | given
        for name in given:
            _require_sweepable(sde, name, fixed, name not in left, place)
        values = {
            name: _values(own, shape_of(sde.params.get(name)), f"{place}[{name!r}]") for name, own in given.items()
        }
        (first, count), *others = ((name, len(own)) for name, own in values.items())
        for name, other in others:
            if other != count:
                raise InputError(
                    f"{place}: {first} has {count} value(s), and {name} has {other}. They are taken side by side, so "
                    "give each as many. For every combination, list them all, as numpy.meshgrid does."
                )
        found = cls(values, observables, {name: value for name, value in left.items() if name not in given})
        found._require_fitting(sde, given, place)
        return found

    def _require_fitting(self, sde: SDE, given: Mapping[str, Any], place: str) -> None:
        defaults = Parameters.of_model(sde.stored, [])
        for name, values in self.values.items():
            if name not in self.of_the_model:
                checks.floats(values, f"{place}[{name!r}]")
                continue
            # The entries as they came, since an array's labels may contradict the model's order.
            entries = getattr(given[name], "iloc", given[name]) if values.ndim > 1 else values
            for i in range(len(values)):
                try:
                    defaults.updated({name: entries[i]})
                except InputError as error:
                    raise InputError(str(error).replace(f"params[{name!r}]", f"{place}[{name!r}][{i}]")) from None

    @property
    def of_the_model(self) -> list[str]:
        """The names that change the paths."""
        return [name for name in self.values if self.of is None or name not in self.of.constants]

    def groups(self) -> list[list[int]]:
        """The places of the values that have the same paths, and differ only in `of`."""
        groups: dict[tuple[bytes, ...], list[int]] = {}
        for i in range(max(map(len, self.values.values()), default=1)):
            groups.setdefault(tuple(self.values[name][i].tobytes() for name in self.of_the_model), []).append(i)
        return list(groups.values())

    def params(self, i: int) -> Any:
        return self.fixed | {name: self.values[name][i] for name in self.of_the_model} if self.values else self.fixed

    def constants(self, i: int) -> dict[str, float]:
        return {name: float(own[i]) for name, own in self.values.items() if name not in self.of_the_model}

    def prefix(self, i: int, names: Collection[str] | None = None) -> str:
        """For a message that concerns this value of these names; by default of all."""
        values = {name: own for name, own in self.values.items() if names is None or name in names}
        return f"With {label(values, i)}: " if values else ""

    @contextmanager
    def blamed(self, i: int) -> Iterator[None]:
        """An error says which value it concerns, unless it would be the same for any."""
        try:
            yield
        except InputError as error:
            if i or set(self.of_the_model) & set(re.findall(r"\w+", str(error))):
                raise InputError(f"{self.prefix(i, self.of_the_model)}{error}") from None
            raise


def label(values: Swept, i: int) -> str:
    """An array is named by its place in the sweep."""
    return ", ".join(f"{name} = {own[i]:.12g}" if own.ndim == 1 else f"{name} no. {i}" for name, own in values.items())


def are_real_numbers(values: NDArray[Any]) -> bool:
    """Only such values can label an axis, or fill a column."""
    return values.ndim == 1 and not is_complex(values)


def _named(given: Any, place: str) -> dict[Any, Any]:
    return {getattr(key, "name", key): value for key, value in by_name(given, place).items()}


def _require_sweepable(sde: SDE, name: Any, fixed: Collection[str], is_constant: bool, place: str) -> None:
    if name in fixed:
        raise InputError(f"{place}: {brief(name)} is also given one value, as a parameter. Leave out one of the two.")
    if name in sde.tables:
        raise InputError(f"{place}: {name} is a table, and a sweep holds numbers. Run once for each, with one seed.")
    if name not in sde.params and not is_constant:
        raise InputError(
            f"{place}: {brief(name)} is neither a parameter nor a new name that `of` uses."
            f"{suggestion(name, sde.params)} The model has {listed(sde.params)}."
        )


def _values(given: Any, shape: tuple[int, ...], place: str) -> NDArray[Any]:
    try:
        has_imaginary_parts = np.iscomplexobj(given)
    except ValueError:  # ragged, which is refused next
        has_imaginary_parts = False
    values = np.array(given, complex) if has_imaginary_parts else checks.floats(given, place, copy=True)
    if not values.ndim or not len(values):
        raise InputError(f"{place}: {brief(given)} is no list of values. Give at least one, in a list.")
    if values.shape[1:] not in ((), shape):
        wanted = f"({', '.join(map(str, ['values', *shape]))})" if shape else "a list of numbers"
        raise InputError(f"{place}: the shape is {values.shape}, which is not one value for each run. Give {wanted}.")
    return values
