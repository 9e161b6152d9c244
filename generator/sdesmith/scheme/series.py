"""Puts the merged integrals into the graph: unrolled polynomials in ζ, or loops over tables."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

from gmpy2 import isqrt, mpq

from .. import limits
from .. import operations as ops
from ..errors import LimitError
from ..graph import Level, Node
from ..integrals import polynomials
from ..integrals.families import Combination, Integral, collect, name, require_within_limit
from ..integrals.polynomials import Block, Monomial, Noises, Polynomial
from .equation import Equation
from .mixing import Mixing, Table
from .options import Options

_ROOT_BITS = 128
_ALWAYS_UNROLLED = 16  # a loop over so few entries takes twice the operations, and saves little code


@dataclass(eq=False)
class _Piece:
    """A polynomial on the noises 1, 2, ..., shared by all sets of noises with its pattern."""

    own: Polynomial
    reused: list[tuple[mpq, "_Piece"]] = field(default_factory=list)  # multiples of others to add
    looped: bool = False
    copies: int = 0
    tables: list[tuple[Noises, int]] | None = None  # once it is looped: (noises, number of the table)
    constant: mpq = 0


class NeedsIndependentNoisesError(Exception):
    """The series cannot be written in correlated normals. Its text is the reason."""


class IntegralNodes:
    """The nodes for a scheme's merged integrals, at Δ = 1.

    A truncated series is linear in each of its noises. So it holds for correlated ones too, if Wick's products take
    their covariance.
    """

    def __init__(self, equation: Equation, integrals: Iterable[Combination], options: Options) -> None:
        self._equation, self.graph, self.wick = equation, equation.graph, options.kind == "ito"
        self.tables: list[Table] = []
        self._blocks = {
            integral: polynomials.blocks(polynomials.expanded_form(integral, options.kind), options.q)
            for integral in dict.fromkeys(integrals)
        }
        if options.weak:
            self._blocks = {
                integral: {noises: _with_whole_variance(block) for noises, block in blocks.items()}
                for integral, blocks in self._blocks.items()
            }
        parts = (part.indices for integral in self._blocks for part, _ in integral)
        if options.kind == "combined" and not all(self._are_independent(indices) for indices in parts if indices[1:]):
            raise NeedsIndependentNoisesError("the combined scheme needs independent noises")
        on_noises: dict[Noises, dict[Block, None]] = {}
        for blocks in self._blocks.values():
            for noises, block in blocks.items():
                on_noises.setdefault(noises, {})[block] = None
        patterns = {noises: tuple(_relabelled(b, noises) for b in group) for noises, group in on_noises.items()}
        _require_affordable(patterns.values())

        pieces_of = {pattern: _reduced(pattern) for pattern in dict.fromkeys(patterns.values())}
        self._pieces: dict[Block, _Piece] = {}
        for noises, group in on_noises.items():
            for block, piece in zip(group, pieces_of[patterns[noises]], strict=True):
                self._pieces[block] = piece
                piece.copies += 1
        pieces = [piece for group in pieces_of.values() for piece in group]
        _choose_loops(pieces, options.unroll)
        self.unrolled = sum(piece.copies * len(piece.own) for piece in pieces if not piece.looped)
        self.looped = sum(piece.copies * len(piece.own) for piece in pieces if piece.looped)
        if self.looped > limits.LOOPED_COEFFICIENTS:
            raise LimitError(
                f"One step would read {self.looped:,} coefficients, and the limit is "
                f"{limits.LOOPED_COEFFICIENTS:,}. Lower q or the order, or use fewer noises."
            )
        if self.looped and equation.covariance:
            raise NeedsIndependentNoisesError("its q is too large for the series to be unrolled")
        self._nodes: dict[tuple[_Piece, Noises], Node] = {}
        self.mixing = equation.factor and Mixing(equation, self._modes_of_noises(), self.tables)

    def _are_independent(self, noises: Noises) -> bool:
        covariance, graph = self._equation.covariance, self.graph
        return not covariance or all(covariance(j, k) is graph.number(int(j == k)) for j in noises for k in noises)

    def _modes_of_noises(self) -> dict[int, int]:
        modes: dict[int, int] = {}
        for noises, block in (pair for blocks in self._blocks.values() for pair in blocks.items()):
            highest = max((mode for monomial in self._pieces[block].own for _, mode in monomial), default=0)
            modes |= {j: max(modes.get(j, 0), highest + 1) for j in noises}
        return modes

    def _normal(self, noise: int, mode: int) -> Node:
        return self.mixing.normal(noise, mode) if self.mixing else self._equation.normal(noise, mode)

    def node(self, integral: Combination) -> Node:
        parts = self._blocks[integral].items()
        return self.graph.add(self._whole(self._pieces[block], tuple(sorted(set(noises)))) for noises, block in parts)

    def _whole(self, piece: _Piece, noises: Noises) -> Node:
        graph = self.graph
        reused = [graph.scaled(share, self._own(other, noises)) for share, other in piece.reused]
        return graph.add([self._own(piece, noises), *reused])

    def _own(self, piece: _Piece, noises: Noises) -> Node:
        if (piece, noises) not in self._nodes:
            node = self._loops(piece, noises) if piece.looped else self._unrolled(piece.own, noises)
            self._nodes[piece, noises] = node
        return self._nodes[piece, noises]

    def _unrolled(self, series: Polynomial, noises: Noises) -> Node:
        terms, is_plain = [], not self.wick or max(map(len, series), default=0) < 2 or self._are_independent(noises)
        for monomial in sorted(series):
            if is_plain:
                factors = [self._factor(noises[i - 1], j, n) for (i, j), n in polynomials.powers(monomial)]
            else:
                modes = sorted({mode for _, mode in monomial})
                factors = [(self._wick([noises[i - 1] for i, j in monomial if j == mode], mode), 1) for mode in modes]
            terms.append(self.graph.product(series[monomial] * _root(monomial), factors))
        return self.graph.add(terms)

    def _wick(self, noises: list[int], mode: int) -> Node:
        """Wick's product of one mode of some correlated noises."""
        graph, covariance = self.graph, self._equation.covariance
        if not noises or covariance is None:
            return graph.one
        first, *rest = noises
        pairs = (
            graph.mul(covariance(first, j), self._wick(rest[:i] + rest[i + 1 :], mode)) for i, j in enumerate(rest)
        )
        return graph.sub(graph.mul(self._normal(first, mode), self._wick(rest, mode)), graph.add(pairs))

    def _factor(self, noise: int, mode: int, degree: int) -> tuple[Node, int]:
        graph = self.graph
        zeta = self._normal(noise, mode)
        if degree == 1 or not self.wick:
            return zeta, degree
        hermite = polynomials.wick_to_plain({((0, 0),) * degree: mpq(1)})
        value = graph.add(graph.product(share, [(zeta, len(power))]) for power, share in hermite.items())
        factor, core = graph.split(value)
        return graph.mul(factor, graph.label(core, f"He{degree}_{noise}_{mode}")), 1

    def _loops(self, piece: _Piece, noises: Noises) -> Node:
        graph = self.graph
        if piece.tables is None:
            plain = polynomials.wick_to_plain(piece.own) if self.wick else piece.own
            piece.constant, piece.tables = plain.get((), mpq(0)), []
            entries: dict[Noises, list[tuple[tuple[int, ...], float]]] = {}
            for monomial, value in plain.items():
                if monomial:
                    rows, modes = zip(*monomial, strict=True)
                    entries.setdefault(rows, []).append((modes, float(value * _root(monomial))))
            for rows in sorted(entries):
                piece.tables.append((rows, len(self.tables)))
                self.tables.append(tuple(sorted(entries[rows])))
        calls = [(index, tuple(noises[row - 1] for row in rows)) for rows, index in piece.tables]
        return graph.add([graph.number(piece.constant), *(graph.atom(ops.TABLE, call, Level.STATE) for call in calls)])


def _root(monomial: Monomial) -> mpq:
    """√Π(2j+1)"""
    return mpq(isqrt(polynomials.radicand(monomial) << 2 * _ROOT_BITS), 1 << _ROOT_BITS)


def _with_whole_variance(block: Block) -> Block:
    """A (00) series that ends at q lacks the variance 1/(4(2q + 1)), which would bias means to order Δ. Its last term
    makes up for that, if it is √((2q + 1)/2) times as large.
    """
    entries = []
    for integral, value, q in block:
        if integral.family == (0, 0) and q:
            factor = mpq(isqrt(2 * q + 1 << 2 * _ROOT_BITS - 1), 1 << _ROOT_BITS)
            entries += [(integral, value * (1 - factor), q - 1), (integral, value * factor, q)]
        else:
            entries.append((integral, value, q))
    return tuple(entries)


def _relabelled(block: Block, noises: Noises) -> Block:
    labels = {noise: label for label, (noise, _) in enumerate(groupby(noises), 1)}
    return tuple((Integral(t.family, tuple(labels[i] for i in t.indices)), value, q) for t, value, q in block)


def _require_affordable(patterns: Iterable[tuple[Block, ...]]) -> None:
    """Refuses, before expanding anything, what would take minutes to expand."""
    sizes: dict[str, int] = {}
    for block in {block for pattern in patterns for block in pattern}:
        for (family, _), _, q in block:
            require_within_limit(family, q)
            entries = 5 * (q + 1) if len(family) == 2 else math.prod([q + 1] * len(family)) // 3
            sizes[name(family)] = sizes.get(name(family), 0) + entries
    if sum(sizes.values()) > limits.LOOPED_COEFFICIENTS:
        raise LimitError(
            f"The integrals have about {sum(sizes.values()):,} coefficients, most of them in the family "
            f"({max(sorted(sizes), key=sizes.__getitem__)}), and the limit is {limits.LOOPED_COEFFICIENTS:,}. "
            "Lower q for that family, or the order."
        )


def _reduced(blocks: tuple[Block, ...]) -> list[_Piece]:
    """Gaussian elimination from the highest modes down. Integrals on the same noises have the same
    long tails, up to factors (I12 and I21 hold one Lévy area), so each tail is computed once.
    """
    series = [polynomials.polynomial(block) for block in blocks]
    pieces: dict[int, _Piece] = {}
    basis: list[tuple[Monomial, _Piece]] = []
    for position in sorted(range(len(series)), key=lambda position: len(series[position])):
        rest, reused = series[position], []
        for pivot, other in basis:
            if pivot in rest:
                share = rest[pivot] / other.own[pivot]
                smaller = collect([*rest.items(), *((key, -share * value) for key, value in other.own.items())])
                if len(smaller) + 1 < len(rest):
                    rest = smaller
                    reused.append((share, other))
        pieces[position] = _Piece(rest, reused)
        if len(rest) > 1:
            highest = max(rest, key=lambda monomial: (sorted((mode for _, mode in monomial), reverse=True), monomial))
            basis.append((highest, pieces[position]))
    return [pieces[position] for position in range(len(series))]


def _choose_loops(pieces: list[_Piece], budget: int) -> None:
    """Unrolls the shortest polynomials, as far as the budget goes."""
    always = min(max(budget, 1), _ALWAYS_UNROLLED)
    for piece in sorted(pieces, key=lambda piece: len(piece.own)):
        if len(piece.own) > always:
            budget -= piece.copies * len(piece.own)
            piece.looped = budget < 0
