"""Checks of the arrays that a run is given, against the sizes of its model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, listed
from . import checks
from .checks import Floats
from .kernel import Kernel
from .labels import in_state_order
from .shaped import flattened


def states(kernel: Kernel, value: Any, place: str, finite: bool = True) -> Floats:
    """(n,) or (paths, n), in the model's order."""
    value = in_state_order(flattened(value, kernel.elements, place), kernel.state, place)
    n, state = kernel.n, np.atleast_1d(checks.floats(value, place, finite=finite))
    if state.ndim > 2 or state.shape[-1] != n:
        raise InputError(
            f"{place}: the shape is {state.shape}. Give ({n},) or (paths, {n}), for {listed(kernel.state)}."
            + " Or give a dict, by the names of the states." * (not kernel.elements.are_plain)
        )
    return state


def start(kernel: Kernel, model: Mapping[str, Any], x0: Any, paths: Any, implied: dict[str, int]) -> tuple[Floats, int]:
    """The start, by default the model's; and the number of paths, on which it must agree with the other arrays."""
    if x0 is None and "x0" not in model:
        raise InputError(
            f"x0: the model has no default start. Give x0, with a value for {listed(kernel.elements.kinds)}."
        )
    state = states(kernel, model["x0"] if x0 is None else x0, "x0")
    return state, checks.common_paths(paths, ({"x0": len(state)} if state.ndim == 2 else {}) | implied)


def given_noise(kernel: Kernel, noise: Any, increments: Any) -> Floats | None:
    m, modes = kernel.m, kernel.modes
    if noise is not None and increments is not None:
        raise InputError("noise and increments are both given. Give one: the first mode of noise is the increment.")
    if noise is not None:
        array = checks.floats(noise, "noise")
        if array.ndim != 4 or array.shape[2] != m or array.shape[3] < modes or not array.size:
            raise InputError(f"noise: the shape is {array.shape}. Give (paths, steps, {m}, {modes}), or more modes.")
        return array
    if increments is not None:
        array = checks.floats(increments, "increments")
        if array.ndim != 3 or array.shape[2] != m or not array.size:
            raise InputError(f"increments: the shape is {array.shape}. Give (paths, steps, {m}).")
        return array
    return None
