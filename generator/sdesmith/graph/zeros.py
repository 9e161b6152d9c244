"""How an expression vanishes where one node, the pivot, is 0.

It is multiplied out, a few levels deep, in coordinates of which the pivot is one. The first function whose argument
moves with the pivot sets the scale u. What is left has to be a monomial times a formula in u alone.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import gmpy2
import sympy as sp
from gmpy2 import mpq

from .. import operations as ops
from .graph import Graph
from .nodes import Node
from .smooth import U, order_at, smooth_of
from .to_sympy import rational
from .values import PRECISE_BITS

_DEPTH = 8
_MOST_TERMS = 24
# SymPy turns exp(-(V + 40)/10.0) into 0.0183...·exp(-0.1·V). A pole this near to a zero is no more than that rounding.
_ROUNDING = mpq(1, 2**45)

Monomial = frozenset[tuple[Any, Any]]  # of (atom, exponent). An atom is a node, an Exponential, or SymPy in U.
Polynomial = dict[Monomial, mpq]
_UNIT: Monomial = frozenset()


class Exponential(NamedTuple):
    """exp of the part of an argument that does not move with the pivot."""

    terms: frozenset[tuple[Monomial, mpq]]


class Scale(NamedTuple):
    """u = centre + coefficient·monomial. The monomial holds the pivot."""

    coefficient: mpq
    monomial: Monomial
    centre: int
    argument: Node | None = None  # u, where adding the centre again would lose digits


class Part(NamedTuple):
    """coefficient·monomial·formula(u), where the formula has a zero of this order, or a pole."""

    coefficient: mpq
    monomial: Monomial
    formula: sp.Expr
    order: int


def is_analytic(node: Node) -> bool:
    """Whether it is a smooth function that a formula may hold."""
    op = node.op
    one_number = op.takes == (ops.Type.NUMBER,) and op.gives is ops.Type.NUMBER
    return op in (ops.POW, ops.EXPONENTIAL) or (one_number and op.kink is None and op is not ops.LABEL)


def built(graph: Graph, terms: Iterable[tuple[Monomial, mpq]]) -> Node:
    """The sum of monomials that hold no formula."""

    def base(atom: Any) -> Node:
        return graph.call(ops.EXP, built(graph, atom.terms)) if isinstance(atom, Exponential) else atom

    ordered = sorted(terms, key=lambda term: _key(term[0]))
    return graph.add([graph.product(c, [(base(atom), e) for atom, e in sorted(m, key=_key)]) for m, c in ordered])


def _key(item: Any) -> Any:
    """Sets of nodes have no order of their own that is the same in every run."""
    if isinstance(item, Node):
        return "node", item.id
    if isinstance(item, frozenset | tuple):
        return "many", (sorted if isinstance(item, frozenset) else list)(map(_key, item))
    return "other", str(item)


class Pivot:
    """If the node is a sum such as V + 40, it takes the place of one of its terms: V = node − 40."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node
        self.replaced: dict[Node, Polynomial] = {}
        if node.op is ops.SUM:
            terms = Near(self, functions=False).expanded(node)
            atoms = [atom for monomial in terms for atom, _ in monomial]
            linear = [(a, m) for m in terms for a, e in m if e == 1 and a.level and atoms.count(a) == 1]
            if linear and node not in atoms:
                atom, monomial = max(linear, key=lambda pair: (pair[0].level, -len(pair[1]), -pair[0].id))
                rest = {m: -c for m, c in terms.items() if m != monomial} | _atom(node)
                self.replaced[atom] = _times(rest, {_raised(monomial - {(atom, 1)}, -1): 1 / terms[monomial]})
        self.replaced[node] = _atom(node)


class Near:
    """Expands nodes about a pivot, all in one scale."""

    def __init__(self, pivot: Pivot, functions: bool = True) -> None:
        self.pivot, self._functions = pivot, functions
        self.scale: Scale | None = None
        self.took_logarithm = False  # of the base of a power, which need not be positive

    def parts(self, *nodes: Node) -> list[Part] | None:
        """The sum of the nodes, as one part for each monomial. None if a formula has no series."""
        found = []
        for monomial, (coefficient, formula) in self._collected(_sum(map(self.expanded, nodes))).items():
            order = order_at(formula, self.scale.centre) if self.scale else 0
            if order is None:
                return None
            found.append(Part(coefficient, monomial, formula, order))
        return found

    def expanded(self, node: Node, depth: int = _DEPTH) -> Polynomial:
        if node in self.pivot.replaced:
            return self.pivot.replaced[node]
        if node.op is ops.NUMBER:
            return {_UNIT: node.data} if node.data else {}
        found = None
        if not depth or not node.level or len(node.args) > _MOST_TERMS:
            pass
        elif node.op is ops.SUM:
            found = _sum(self.expanded(arg, depth - 1) for arg in node.args)
        elif node.op is ops.PRODUCT:
            found = self._product(*node.factored(), depth - 1)
        elif node.op is ops.RATIO:
            found = self._product(mpq(1), list(zip(node.args, (1, -1), strict=True)), depth - 1)
        elif node.op is ops.SEAM:
            found = self.expanded(node.args[2], depth)
        elif self._functions and is_analytic(node):
            found = self._function(node, depth - 1)
        return _atom(node) if found is None or len(found) > _MOST_TERMS else found

    def _product(self, coefficient: mpq, factors: Iterable[tuple[Node, Any]], depth: int) -> Polynomial | None:
        powers = {factor: self._power(*factor, depth) for factor in factors}
        moving = {factor for factor, terms in powers.items() if any(map(self._moves, terms))}
        found = {_UNIT: coefficient}
        for factor, terms in powers.items():
            whole = moving and factor not in moving and len(terms) > 1  # as T − t is, in k·(T − t) about k
            found = _times(found, _atom(*factor) if whole else terms)
            if len(found) > _MOST_TERMS:
                return None
        return found

    def _power(self, base: Node, exponent: Any, depth: int) -> Polynomial:
        terms = self.expanded(base, depth)
        if exponent % 1:
            argument = self._argument(terms, 1, base) if self._functions and len(terms) > 1 else None
            return _atom(base, exponent) if argument is None else _atom(argument ** rational(exponent))
        if len(terms) == 1:
            return {_raised(monomial, exponent): c ** int(exponent) for monomial, c in terms.items()}
        if exponent in (1, 2):
            return terms if exponent == 1 else _times(terms, terms)
        if self.scale and len(collected := self._collected(terms)) == 1:
            ((monomial, (c, formula)),) = collected.items()
            return {_raised(monomial | {(formula, 1)}, exponent): c ** int(exponent)}
        return _atom(base, exponent)

    def _function(self, node: Node, depth: int) -> Polynomial | None:
        if node.op in (ops.POW, ops.EXPONENTIAL):
            base, exponent = node.args
            terms = self.expanded(exponent, depth)
            pivot = self.pivot.node
            if not any(map(self._moves, terms)) and (pivot.op, pivot.args) != (ops.LOG, (base,)):
                return None
            self.took_logarithm |= node.op is ops.POW
            return self._exponential(_times(terms, _atom(self.pivot.graph.call(ops.LOG, base))))
        terms = self.expanded(node.args[0], depth)
        if node.op in (ops.EXP, ops.EXPM1):
            found = self._exponential(terms)
            return found if found is None or node.op is ops.EXP else _sum([found, {_UNIT: mpq(-1)}])
        smooth = smooth_of(node)
        centre = smooth.centre if smooth else int(node.op in (ops.LOG, ops.LOG2, ops.LOG10))
        if (argument := self._argument(terms, centre, node.args[0])) is None:
            return None
        assert node.op.form is not None
        return _atom(sp.expand_func(node.op.form(argument)) if smooth else node.op.form(argument))

    def _exponential(self, terms: Polynomial) -> Polynomial | None:
        moving = {monomial: c for monomial, c in terms.items() if self._moves(monomial)}
        rest = frozenset((monomial, c) for monomial, c in terms.items() if monomial and monomial not in moving)
        argument = self._argument(moving, 0) if moving else sp.S.Zero
        if argument is None or abs(terms.get(_UNIT, 0)) > 700:
            return None
        with gmpy2.context(precision=PRECISE_BITS):
            factor = mpq(gmpy2.exp(terms.get(_UNIT, mpq(0))))
        atoms = [sp.exp(argument)] * bool(moving) + [Exponential(rest)] * bool(rest)
        return {frozenset((atom, 1) for atom in atoms): factor}

    def _moves(self, monomial: Monomial) -> bool:
        return any(atom is self.pivot.node or isinstance(atom, sp.Expr) for atom, _ in monomial)

    def _argument(self, terms: Polynomial, centre: int, node: Node | None = None) -> sp.Expr | None:
        """The terms as a formula in u, if they are one. The first that can sets the scale."""
        if self.scale is None:
            offset = _sum([terms, {_UNIT: mpq(-centre)}])
            if len(offset) != 1:
                return None
            ((monomial, coefficient),) = offset.items()
            if dict(monomial).get(self.pivot.node, 0) <= 0:
                return None
            self.scale = Scale(coefficient, monomial, centre, node if centre else None)
            return U
        collected = self._collected(terms)
        if set(collected) != {_UNIT} or not collected[_UNIT][1].has(U):
            return None
        return rational(collected[_UNIT][0]) * collected[_UNIT][1]

    def _collected(self, terms: Polynomial) -> dict[Monomial, tuple[mpq, sp.Expr]]:
        """Each monomial that is left once the pivot is written in u, with its coefficient and its formula."""
        if self.scale is None:
            return {monomial: (c, sp.S.One) for monomial, c in terms.items()}
        scale, pivot = self.scale, self.pivot.node
        groups: dict[Monomial, list[tuple[mpq, sp.Expr]]] = {}
        for monomial, c in terms.items():
            count = math.floor(mpq(dict(monomial).get(pivot, 0)) / dict(scale.monomial)[pivot])
            formulas = {(atom, e) for atom, e in monomial if isinstance(atom, sp.Expr)}
            formula = sp.Mul((U - scale.centre) ** int(count), *(atom ** rational(e) for atom, e in formulas))
            left = _merged(monomial - formulas, _raised(scale.monomial, -count))
            groups.setdefault(left, []).append((c / scale.coefficient**count, formula))
        found = {}
        for left, group in groups.items():
            lead = max(group, key=lambda term: sp.default_sort_key(term[1]))[0]
            shortest = min((c for c, _ in group), key=lambda c: c.denominator)
            lead = shortest * _simplest(lead / shortest)
            found[left] = lead, sp.Add(*(rational(_simplest(c / lead)) * formula for c, formula in group))
        return found


def _simplest(value: mpq) -> mpq:
    if value.denominator <= 1000:
        return value
    simple = mpq(Fraction(int(value.numerator), int(value.denominator)).limit_denominator(1000))
    return simple if abs(simple - value) <= _ROUNDING * abs(value) else value


def _atom(atom: Any, exponent: Any = 1) -> Polynomial:
    return {frozenset([(atom, exponent)]): mpq(1)}


def _raised(monomial: Monomial, exponent: Any) -> Monomial:
    return frozenset((atom, e * exponent) for atom, e in monomial if exponent)


def _merged(a: Monomial, b: Monomial) -> Monomial:
    exponents = dict(a)
    for atom, exponent in b:
        exponents[atom] = exponents.get(atom, 0) + exponent
    return frozenset((atom, e) for atom, e in exponents.items() if e)


def _sum(polynomials: Iterable[Polynomial]) -> Polynomial:
    groups: dict[Monomial, list[mpq]] = {}
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            groups.setdefault(monomial, []).append(coefficient)
    return {m: sum(group) for m, group in groups.items() if abs(sum(group)) > _ROUNDING * max(map(abs, group))}


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    return _sum({_merged(m, n): c * d} for m, c in a.items() for n, d in b.items())
