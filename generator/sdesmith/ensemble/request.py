"""What `statistics` is asked for beside the moments."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, brief
from ..runtime import checks
from ..runtime.checks import Floats


class Request(NamedTuple):
    cov: bool = False
    levels: Floats | None = None  # of the quantiles
    edges: Floats | None = None  # of the bins

    @classmethod
    def checked(cls, cov: Any, quantiles: Any, bins: Any, prefix: str = "") -> "Request":
        """`prefix` makes flags of the places that errors name."""
        return cls(
            checks.flag(cov, f"{prefix}cov"),
            None if quantiles is None else _levels(quantiles, f"{prefix}quantiles"),
            None if bins is None else _edges(bins, f"{prefix}bins"),
        )


def _levels(given: Any, place: str) -> Floats:
    levels = np.atleast_1d(checks.floats(given, place, copy=True))
    if levels.ndim > 1 or not levels.size or np.asarray(given).dtype == bool:
        raise InputError(f"{place}: {brief(given)} is no list of levels. Give some from 0 to 1, such as 0.05 and 0.5.")
    for i, level in enumerate(levels.tolist()):
        if not 0 <= level <= 1:
            percent = f": for {level:g}%, {level / 100:g}" if 1 < level <= 100 else ""
            raise InputError(f"{place}[{i}]: {level!r} is not from 0 to 1. Give a share of the paths{percent}.")
        if level in levels[:i]:
            raise InputError(f"{place}[{i}]: {level!r} is there twice. Give each level once.")
    return levels


def _edges(given: Any, place: str) -> Floats:
    edges = None if isinstance(given, str) else checks.floats(given, place, finite=False, copy=True)
    if edges is None or edges.ndim != 1 or len(edges) < 2:
        example = "LOW:HIGH:BINS" if place.startswith("-") else "numpy.linspace(low, high, bins + 1)"
        raise InputError(
            f"{place}: {brief(given)} is not one list of two or more edges. The paths are not kept, so the bins "
            f"cannot be fitted to them. Give the edges, as {example} does."
        )
    if not np.isfinite(edges).all():
        i = np.isfinite(edges).argmin()
        raise InputError(f"{place}[{i}] is {edges[i]}. Give finite edges; `below` and `above` count the rest.")
    if (stalls := np.flatnonzero(edges[1:] <= edges[:-1])).size:
        i = stalls[0] + 1
        raise InputError(
            f"{place}[{i}]: {edges[i]} is not above the edge before it, {edges[i - 1]}. Give edges that increase."
        )
    return edges
