"""The arguments that turn on adaptive steps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data import Elements
from ..errors import InputError, LimitError, listed
from . import checks
from .checks import Floats
from .coarsening import MOST_MODES
from .labels import in_state_order
from .shaped import flattened

LEAST_SHARE = 1e-14  # of a state. Below this, the difference between a step and its halves is rounding.
_USUAL_STEPS, _STEPS_FOR_EACH = 10**7, 100  # the default of max_steps: so many, and more for each step of the grid


class Tolerance(NamedTuple):
    """An sds_tolerance of sds.h, once `max_steps` is filled in."""

    rtol: float
    atol: Floats  # (n,)
    modes: int
    max_steps: int | None

    def on_grid(self, steps: int) -> "Tolerance":
        return self if self.max_steps else self._replace(max_steps=_USUAL_STEPS + _STEPS_FOR_EACH * steps)

    def allowed(self, x: Floats) -> Floats:
        return self.atol + self.rtol * abs(x)

    def to_dict(self) -> dict[str, Any]:
        """As arguments of `solve`, fit for JSON."""
        atol = self.atol.tolist()
        return self._asdict() | {"atol": atol[0] if len(set(atol)) == 1 else atol}

    def require_above_rounding(self, x: Floats, state: list[str], place: str) -> None:
        too_fine = np.atleast_2d(self.allowed(x) < LEAST_SHARE * abs(x))
        if too_fine.any():
            row, i = np.argwhere(too_fine)[0]
            size = abs(np.atleast_2d(x)[row, i])
            raise InputError(
                f"atol: {self.atol[i]:g} is below the rounding of {state[i]}, which is {size:g} in {place}, so no step "
                f"can meet it. Give at least {LEAST_SHARE * size:.1g} for that state, or give rtol too."
            )


def checked_tolerance(
    manifest: Mapping[str, Any], rtol: Any, atol: Any, modes: Any, max_steps: Any
) -> Tolerance | None:
    """None for fixed steps."""
    if rtol is None and atol is None:
        if given := [name for name, value in (("modes", modes), ("max_steps", max_steps)) if value is not None]:
            raise InputError(f"{given[0]}: it is for adaptive steps. Give rtol or atol too, or leave it out.")
        return None
    relative = _checked_rtol(rtol)
    absolute = _checked_atol(relative if atol is None else _by_element(atol, manifest), manifest["state"])
    if not relative and not absolute.all():
        names = listed(name for name, value in zip(manifest["state"], absolute, strict=True) if not value)
        raise InputError(f"rtol and atol are both 0 for {names}, and no step is exact. Make one of them positive.")
    if manifest["options"]["order"] == 0.5 and not manifest["additive"]:
        raise InputError(
            "rtol, atol: at order 0.5, adaptive steps need additive noise, and this model's depends on the state. "
            "They could converge to the solution of another equation. Compile with order 1.0 or higher."
        )
    if not manifest["adapts"]:
        raise InputError(
            "rtol, atol: this model's loops cannot take adaptive steps, since they cannot tell how near a step comes "
            "to a kink or a steep function behind several sums. Take fixed steps, or compile with loops=False."
        )
    least = manifest["modes"]
    modes = least if modes is None else checks.whole(modes, "modes")
    if modes < least:
        raise InputError(
            f"modes: this stepper reads {least}, so {modes} are too few. Give {least} or more, or lower q."
        )
    if modes > MOST_MODES:
        raise LimitError(f"modes: steps of up to {MOST_MODES:,} modes can be halved, not {modes:,}. Use a lower q.")
    return Tolerance(relative, absolute, modes, None if max_steps is None else checks.whole(max_steps, "max_steps"))


def _checked_rtol(given: Any) -> float:
    rtol = 0.0 if given is None else checks.number(given, "rtol")
    if rtol < 0:
        raise InputError(f"rtol: {rtol:g} is negative. Give the error that is allowed, as a share of the state.")
    if 0 < rtol < LEAST_SHARE:
        raise InputError(f"rtol: {rtol:g} is below the rounding of a double. Give at least {LEAST_SHARE:g}.")
    return rtol


def _by_element(atol: Any, manifest: Mapping[str, Any]) -> Any:
    """A complex state's holds for both of its parts."""
    elements = Elements.of_manifest(manifest)
    if elements.are_plain or not isinstance(atol, Mapping):
        return atol
    complexes = {name for name, kind in elements.kinds.items() if kind.is_complex}
    return flattened(
        {k: checks.floats(v, "atol") * (1 + 1j) if k in complexes else v for k, v in atol.items()}, elements, "atol"
    )


def _checked_atol(given: Any, state: list[str]) -> Floats:
    atol = checks.floats(in_state_order(given, state, "atol"), "atol")
    if atol.shape not in ((), (len(state),)):
        raise InputError(f"atol: the shape is {atol.shape}. Give one number, or one for each of {listed(state)}.")
    if (atol < 0).any():
        raise InputError(f"atol: {atol.min():g} is negative. Give the error that is allowed, in the state's units.")
    return np.full(len(state), atol)
