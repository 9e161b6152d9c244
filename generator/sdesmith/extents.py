"""What nested expressions cost SymPy, which walks them as trees."""

from typing import NamedTuple

import sympy as sp
from sympy.core.assumptions import _assume_defined
from sympy.functions.elementary.hyperbolic import HyperbolicFunction


def spare_questions(value: sp.Basic) -> None:
    """Marks SymPy's facts about a tanh of a tanh as unknown. It would look for them in exponential time."""
    for part in (value, *value.args):
        if isinstance(part, HyperbolicFunction) and part.args[0].has(HyperbolicFunction) and not part.is_number:
            part._assumptions = facts = part.default_assumptions.copy()
            for fact in _assume_defined:
                facts.setdefault(fact, None)


class Extent(NamedTuple):
    parts: int  # each counts as often as it occurs
    depth: int


class Extents(dict[sp.Basic, Extent]):
    """Measures an expression when it is looked up, and each shared part once."""

    def __init__(self, hyperbolic_depth: int = 1) -> None:
        self._hyperbolic_depth = hyperbolic_depth  # how many levels a tanh counts as

    def __missing__(self, value: sp.Basic) -> Extent:
        parts, depths = zip((0, 0), *map(self.__getitem__, value.args), strict=True)
        own = self._hyperbolic_depth if isinstance(value, HyperbolicFunction) else 1
        self[value] = Extent(1 + sum(parts), own + max(depths))
        return self[value]
