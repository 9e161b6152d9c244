"""The choices that define a scheme, checked and with their defaults filled in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from .. import limits
from ..errors import InputError, brief, listed, suggestion
from ..integrals import families
from ..integrals.families import Family
from .methods import HIGHEST_ORDER, METHODS, Method

# scheme → the kind of its integrals
SCHEMES = {"taylor-ito": "ito", "taylor-ito-combined": "combined", "taylor-stratonovich": "stratonovich"}
SCHEMES |= dict.fromkeys(METHODS, "ito")
_TAYLOR_ORDER = 1.5  # by default
# By multiplicity, and 0 above. docs/method.md has the measurements behind them.
_DEFAULT_Q = {2: 4, 3: 1, 4: 1}
_MOST_FAMILIES_NAMED = 20


@dataclass(frozen=True)
class Options:
    order: float
    scheme: str
    q: Mapping[Family, int]  # every family of this order with a multiplicity of two or more
    unroll: int  # the most coefficients to unroll
    loops: bool | None = None  # whether an array model has to be looped, or written out
    weak: bool = False  # whether Lévy areas get their whole variance, which suits means and not paths
    wrt: tuple[str, ...] = ()  # as given. The model tells whether it has them.

    @classmethod
    def checked(
        cls,
        order: Any,
        scheme: Any = "taylor-ito",
        q: Any = None,
        unroll: Any = None,
        loops: Any = None,
        weak: bool = False,
        wrt: Any = None,
    ) -> "Options":
        """An order of None is the scheme's default."""
        scheme = _checked_scheme(scheme)
        order = _checked_order(order, scheme)
        budget = limits.UNROLLED_COEFFICIENTS if unroll is None else families.checked_q(unroll, "unroll")
        if loops is not None and not isinstance(loops, bool):
            raise InputError(f"loops: {brief(loops)} is not True or False. Leave it out to let the model decide.")
        return cls(order, scheme, _checked_truncations(q, order), budget, loops, weak, checked_wrt(wrt))

    @property
    def kind(self) -> str:
        return SCHEMES[self.scheme]

    @property
    def method(self) -> Method | None:
        """The rule for the drift, if the scheme is implicit."""
        return METHODS.get(self.scheme)

    @property
    def named_q(self) -> dict[str, int]:
        return {families.name(family): q for family, q in self.q.items()}

    @property
    def q_in_words(self) -> str:
        """By family. The many families of a high order go by multiplicity, where those have one q."""
        parts = []
        for multiplicity, group in groupby(sorted(self.q, key=len), key=len):
            members = {families.name(family): self.q[family] for family in group}
            if len(self.q) > _MOST_FAMILIES_NAMED and len(set(members.values())) == 1:
                parts.append(f"(multiplicity {multiplicity}) {max(members.values())}")
            else:
                parts += [f"({name}) {q}" for name, q in members.items()]
        return ", ".join(parts)

    def at_order(self, order: float) -> "Options":
        return Options.checked(order, self.scheme, self.named_q, self.unroll, self.loops, self.weak, self.wrt)

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `checked` that give these options, fit for JSON."""
        chosen: dict[str, Any] = {} if self.loops is None else {"loops": self.loops}
        chosen |= {"weak": True} if self.weak else {}
        chosen |= {"wrt": list(self.wrt)} if self.wrt else {}
        return {"order": self.order, "scheme": self.scheme, "q": self.named_q, "unroll": self.unroll} | chosen


def checked_wrt(wrt: Any) -> tuple[str, ...]:
    """Names, or SymPy symbols; one, or several."""
    given = [] if wrt is None else wrt if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]
    names = [getattr(each, "name", each) for each in given]
    for i, name in enumerate(names):
        if not isinstance(name, str):
            raise InputError(f"wrt: {brief(name)} is not a name. Give parameters and states, as in ['sigma'].")
        if name in names[:i]:
            raise InputError(f"wrt: {brief(name)} is there twice. Give each name once.")
    return tuple(sorted(map(str, names)) if isinstance(wrt, set | frozenset) else map(str, names))


def _checked_order(order: Any, scheme: str) -> float:
    if order is None:
        return HIGHEST_ORDER if scheme in METHODS else _TAYLOR_ORDER
    if scheme in METHODS and isinstance(order, float) and order not in families.ORDERS:
        raise InputError(f"order: the scheme {scheme!r} has no order {brief(order)}. Use 0.5 or {HIGHEST_ORDER}.")
    checked = families.checked_order(order)
    if scheme in METHODS and checked > HIGHEST_ORDER:
        raise InputError(
            f"order: the scheme {scheme!r} has the orders 0.5 and {HIGHEST_ORDER}, and not {checked}. Higher terms "
            "hold derivatives of the drift, which blow up where it is stiff. Leave the order out; or, if the model "
            "is not stiff, use scheme='taylor-ito'."
        )
    return checked


def _checked_scheme(scheme: Any) -> str:
    name = scheme.strip().lower().replace("ô", "o") if isinstance(scheme, str) else ""
    if name in ("ito", "stratonovich"):
        raise InputError(
            f"scheme: {scheme!r} is ambiguous. To say how the equation is meant, give the model "
            f"calculus={name!r}; to choose the expansion, use scheme='taylor-{name}'."
        )
    if name not in SCHEMES:
        near = suggestion(name, SCHEMES)
        raise InputError(f"scheme: {brief(scheme)} is not known.{near} Use one of {listed(map(repr, SCHEMES))}.")
    return name


def _checked_truncations(q: Any, order: float) -> dict[Family, int]:
    needed = families.truncated_families(order)
    chosen = {family: _DEFAULT_Q.get(len(family), 0) for family in needed}
    if isinstance(q, Mapping):
        known = {families.name(family): family for family in families.truncated_families(max(families.ORDERS))}
        for name, value in q.items():
            if name not in known:
                raise InputError(
                    f"q: {brief(name)} is not a family with a q. Use strings from {listed(map(repr, known))}; "
                    "those of multiplicity one are always exact."
                )
            chosen[known[name]] = families.checked_q(value, f"q[{name!r}]")
    elif isinstance(q, list | tuple):
        given = {
            multiplicity: families.checked_q(value, f"q[{multiplicity - 2}]") for multiplicity, value in enumerate(q, 2)
        }
        chosen = {family: given.get(len(family), chosen[family]) for family in needed}
    elif q is not None:
        chosen = dict.fromkeys(needed, families.checked_q(q))
    return {family: chosen[family] for family in needed}
