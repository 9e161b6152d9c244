"""What can be learned about a scheme without compiling it."""

import re
from functools import cached_property

import sympy as sp

from .errors import LimitError, UnknownNameError, brief, listed
from .graph.to_sympy import parts_in
from .integrals import families
from .integrals.public import positive
from .lookups import with_tables
from .model import SDE
from .scheme import Expansion, Options, expand_in_reach, least_truncations
from .scheme.loops import route_of
from .stepper import checked_model


class Terms(dict[str, sp.ImmutableMatrix]):
    """The nonzero operator terms by name. Looking up one that was pruned gives a column of zeros."""

    def __init__(self, sde: SDE, options: Options) -> None:
        columns, implemented = expand_in_reach(sde, options).columns(), with_tables(sde.tables)
        super().__init__({term.name: implemented(column) for term, column in columns.items()})
        self._shape, self._options = (sde.n, sde.m), options

    @cached_property
    def parts(self) -> dict[sp.Expr, sp.Expr]:
        """Where the terms are too deep for SymPy, they call functions such as part1(x). These are their formulas."""
        return parts_in(entry for column in self.values() for entry in column)

    def __missing__(self, name: str) -> sp.ImmutableMatrix:
        n, m = self._shape
        bar = "bar" if self._options.kind == "stratonovich" else ""
        if isinstance(name, str) and re.fullmatch(rf"(G[1-9]\d*|L{bar})*(B[1-9]\d*|a{bar})", name):
            word = tuple(int(index or 0) for index in re.findall(r"[GB](\d+)|Lbar|abar|L|a", name))
            mean_of_next = not any(word) and not bar and len(word) == self._options.order + 0.5
            if max(word) <= m and (families.word_weight(word) <= 2 * self._options.order or mean_of_next):
                return sp.ImmutableMatrix.zeros(n, 1)
        scheme = f"{self._options.scheme} at order {self._options.order}"
        raise UnknownNameError(f"{brief(name)} is not a term of {scheme}. Its nonzero terms are {listed(self)}.")


def terms(sde: SDE, order: float | None = None, *, scheme: str = "taylor-ito") -> Terms:
    """The scheme's nonzero operator terms as SymPy columns, named as in the paper: "a", "G1B2", "LbarG1abar"."""
    return Terms(checked_model(sde), Options.checked(order, scheme))


def _expansion(sde: SDE, options: Options) -> Expansion:
    """In correlated noises if it is past the limits in the independent ones, whose errors are those that count."""
    try:
        return expand_in_reach(sde, options)
    except LimitError:
        if sde.scalars.correlation_rows is None:
            raise
        return expand_in_reach(sde, options, sparse=True)


def choose_q(
    sde: SDE, order: float | None = None, *, dt: float, C: float = 1.0, scheme: str = "taylor-ito"
) -> dict[str, int]:
    """The least q for each family that keeps the order at this step size.

    Every merged integral of the model then has a mean-square error ≤ C dt^(2·order+1), and a bias
    ≤ C dt^(order+1). Families that the model does not need get 0.
    """
    options, dt, C = Options.checked(order, scheme), positive(dt, "dt"), positive(C, "C")
    looped = route_of(checked_model(sde), options).looped
    chosen = least_truncations(looped.unit if looped else _expansion(sde, options), options.kind, dt, C)
    return {families.name(family): q for family, q in chosen.items()}
