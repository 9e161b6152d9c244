"""The linear sums of states that neither the drift nor the noise changes.

Each entry is written as a sum of fluxes: something that changes with the state, times a fixed amount for each state.
A sum is conserved if every flux leaves it alone. Equality is the graph's, so a sum may be missed, but no false one
is found.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from gmpy2 import invert

from .. import operations as ops
from ..graph import Graph, Level, Node, in_order
from ..graph.fingerprints import PRIME
from ..graph.to_sympy import to_sympy
from ..model import SDE
from .equation import Equation, model_symbols

Amounts = dict[int, Node]  # by state; only what is not zero. They may depend on parameters.
_Terms = dict[Node, Node]  # what changes with the state → its fixed factor
_MOST_TERMS = 64  # of a product of sums that is multiplied out
_MOST_TIDIED = 40  # sums


class Flux(NamedTuple):
    rate: Node
    amounts: Amounts


class Conservation:
    def __init__(self, equation: Equation) -> None:
        self.equation, graph, n = equation, equation.graph, equation.sde.n
        self.fluxes = _fluxes(graph, dict(enumerate(equation.a)))  # of the drift
        noises = [flux for column in equation.columns.values() for flux in _fluxes(graph, column)]
        hidden = [{i: graph.one} for i in range(n - equation.sde.hidden, n)]  # a track must not change the paths
        amounts = _independent([*hidden, *(flux.amounts for flux in [*self.fluxes, *noises])])
        self.sums = [] if len(amounts) == n else _tidied(graph, _left_alone_by(graph, amounts, n))

        # The states that sums link, directly or through others. A state in no sum is alone in its group.
        self.group_of: list[tuple[int, ...]] = [(i,) for i in range(n)]
        for members in self.sums:
            group = tuple(sorted({i for linked in {self.group_of[member] for member in members} for i in linked}))
            for i in group:
                self.group_of[i] = group

    def in_sympy(self) -> list[sp.Expr]:
        """The sums that no event changes either, in the model's own symbols."""
        sde = self.equation.sde
        symbols = model_symbols(sde)
        sums = [
            sp.Add(*(factor * sde.symbols[sde.state[i]] for i, factor in zip(s, factors, strict=True)))
            for s, factors in ((s, to_sympy(list(s.values()), symbols)) for s in self.sums)
        ]
        own = {sp.Symbol(name): symbol for name, symbol in sde.symbols.items()}
        resets = [{sde.symbols.get(k): new.xreplace(own) for k, new in e.set.items()} for e in sde.events.values()]
        return [total for total in sums if all(sp.expand(total.xreplace(new) - total) == 0 for new in resets)]


def conserved_sums(sde: SDE) -> list[sp.Expr]:
    return Conservation(Equation(sde)).in_sympy()


def _fluxes(graph: Graph, entries: Mapping[int, Node]) -> list[Flux]:
    terms: dict[Node, _Terms] = {}
    for node in in_order(entries.values()):
        terms[node] = _terms_of(graph, node, terms)
    rates: dict[int, Node] = {}
    found: dict[int, Amounts] = {}
    for i, entry in entries.items():
        for rate, amount in terms[entry].items():
            rates.setdefault(rate.fingerprint, rate)
            amounts = found.setdefault(rate.fingerprint, {})
            amounts[i] = graph.add([amounts.get(i, graph.zero), amount])
    return [Flux(rates[key], _without_zeros(graph, amounts)) for key, amounts in found.items()]


def _terms_of(graph: Graph, node: Node, known: Mapping[Node, _Terms]) -> _Terms:
    """`known` has those of its arguments."""

    def whole(arg: Node) -> Node:
        return graph.add(graph.mul(rate, amount) for rate, amount in known[arg].items())

    op, args = node.op, node.args
    if node.level < Level.STATE or not args:
        parts = [node]
    elif op.gives is ops.Type.CONDITION:
        return {node: graph.one}
    elif op is ops.SUM:
        parts = [graph.mul(rate, amount) for arg in args for rate, amount in known[arg].items()]
    elif op is ops.RATIO:
        parts = [graph.mul(*term, graph.power(args[1], -1)) for term in known[args[0]].items()]
    elif op in (ops.SELECT, ops.SEAM):
        parts = [graph.mul(amount, graph.select(args[0], rate, graph.zero)) for rate, amount in known[args[1]].items()]
        parts += [graph.mul(amount, graph.select(args[0], graph.zero, rate)) for rate, amount in known[args[2]].items()]
    elif op is ops.GUARD:
        factor, core = graph.split(args[1])
        parts = [graph.mul(amount, factor, graph.guard(rate, core)) for rate, amount in known[args[0]].items()]
    elif op is ops.PRODUCT:
        coefficient, factors = node.factored()
        parts = [graph.number(coefficient)]
        sizes = [len(known[base]) ** int(e) if e > 0 and e % 1 == 0 else 1 for base, e in factors]
        is_small = math.prod(sizes) <= max(_MOST_TERMS, *(len(known[base]) for base in args))
        for base, exponent in factors:
            if is_small and exponent > 0 and exponent % 1 == 0 and len(known[base]) > 1:
                for _ in range(exponent):
                    parts = [graph.mul(part, *term) for part in parts for term in known[base].items()]
            else:
                power = graph.power(whole(base) if len(known[base]) == 1 else base, exponent)
                parts = [graph.mul(part, power) for part in parts]
    elif len(args) == 1 and args[0].factored()[0] < 0 and _parity(op):  # tanh(b − a) is −tanh(a − b)
        parts = [graph.scaled(_parity(op), graph.rebuilt(node, [graph.scaled(-1, args[0])]))]
    else:
        parts = [node]
    collected: dict[Node, list[Node]] = {}
    for amount, rate in map(graph.split, parts):
        collected.setdefault(rate, []).append(amount)
    return {rate: total for rate, amounts in collected.items() if (total := graph.add(amounts)) is not graph.zero}


@cache
def _parity(op: ops.Operation) -> int:
    """1 for an even function, −1 for an odd one, else 0."""
    assert op.on_arrays is not None
    with np.errstate(all="ignore"):
        right, left = (op.on_arrays(sign * np.array([0.3, 0.7])) for sign in (1, -1))
    return next((sign for sign in (1, -1) if np.array_equal(left, sign * right)), 0)


def _without_zeros(graph: Graph, amounts: Amounts) -> Amounts:
    return {i: amount for i, amount in amounts.items() if amount is not graph.zero}


def _independent(vectors: Iterable[Amounts]) -> list[Amounts]:
    """As many as span them all. It works on fingerprints, which do not swell."""
    kept: list[Amounts] = []
    reduced: dict[int, dict[int, int]] = {}  # by their first state, where they are 1
    for vector in sorted(vectors, key=len):
        rest = {i: amount.fingerprint for i, amount in vector.items()}
        while rest and (first := min(rest)) in reduced:
            factor = rest[first]
            rest |= {i: (rest.get(i, 0) - factor * value) % PRIME for i, value in reduced[first].items()}
            rest = {i: value for i, value in rest.items() if value}
        if rest:
            scale = invert(rest[first], PRIME)
            reduced[first] = {i: value * scale % PRIME for i, value in rest.items()}
            kept.append(vector)
    return kept


def _left_alone_by(graph: Graph, vectors: Sequence[Amounts], states: int) -> list[Amounts]:
    """Starts from each state on its own, and combines the sums that a vector changes so that it changes none."""
    sums: list[Amounts] = [{i: graph.one} for i in range(states)]
    for vector in vectors:
        changes = [graph.add(graph.mul(s[i], vector[i]) for i in s.keys() & vector.keys()) for s in sums]
        changed = [index for index, change in enumerate(changes) if change is not graph.zero]
        pivot = min(changed, key=lambda index: (changes[index].level, len(sums[index])))
        for index in changed:
            if index != pivot:
                share = graph.mul(changes[index], graph.power(changes[pivot], -1))
                sums[index] = _less(graph, sums[index], share, sums[pivot])
        del sums[pivot]
    return sums


def _less(graph: Graph, a: Amounts, share: Node, b: Amounts) -> Amounts:
    return _without_zeros(graph, a | {i: graph.sub(a.get(i, graph.zero), graph.mul(share, b[i])) for i in b})


def _tidied(graph: Graph, sums: list[Amounts]) -> list[Amounts]:
    """Sums as a chemist would write them: short, with whole coefficients, and positive where that can be."""

    def negatives(amounts: Amounts) -> int:
        return sum(amount.factored()[0] < 0 for amount in amounts.values())

    def ugliness(amounts: Amounts) -> tuple[int, int]:
        return min(negatives(amounts), len(amounts) - negatives(amounts)), len(amounts)

    improved = len(sums) <= _MOST_TIDIED
    while improved:
        improved = False
        for index, own in enumerate(sums):
            shares = (
                (graph.mul(own[i], graph.power(other[i], -1)), other)
                for other in sums
                for i in sorted(own.keys() & other.keys())
                if other is not own
            )
            best = min((_less(graph, own, *share) for share in shares), key=ugliness, default=own)
            if ugliness(best) < ugliness(own):
                sums[index], improved = best, True

    def whole(amounts: Amounts) -> Amounts:
        factored = [amount.factored() for _, amount in sorted(amounts.items())]
        numbers = [number for number, _ in factored]
        sign = -1 if (2 * negatives(amounts), numbers[0] < 0) > (len(amounts), False) else 1
        scale = graph.number(sign * math.lcm(*(int(number.denominator) for number in numbers)))
        below = {base: e for _, factors in factored for base, e in sorted(factors, key=lambda f: -f[1]) if e < 0}
        common = math.gcd(*(int(number.numerator) for number in numbers))
        scale = graph.product(scale.data / common, [(base, -exponent) for base, exponent in below.items()])
        return {i: graph.mul(scale, amounts[i]) for i in sorted(amounts)}

    return sorted(map(whole, sums), key=lambda amounts: (len(amounts), list(amounts)))
