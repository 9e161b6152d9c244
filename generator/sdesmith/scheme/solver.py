"""What Newton's method needs to solve y = r + h·a(y): the routines of one iteration, and the plan of its linear solve.

codegen/newton.py writes the loop around them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gmpy2 import mpq

from .. import operations as ops
from ..graph import Chain, Derivative, Graph, Level, Node, Role, Variable, in_order
from ..graph.rewriting import substituted
from ..graph.rounding import error_scales
from . import sparsity
from .roughness import barriers
from .routine import Routine

_KEPT = mpq(1, 16)  # of its distance from a barrier, by an iterate that would cross it
_INPUTS = [Role.TIME, Role.ARGUMENT, Role.UNKNOWN]


@dataclass(frozen=True, eq=False)
class Solver:
    """The unknowns are numbered in the order of their pivots. u starts with r, in that order."""

    name: str
    states: Sequence[int]  # that the unknowns stand for
    entries: Sequence[tuple[int, int]]  # the row and the column of each entry of the Jacobian
    filled: Sequence[Sequence[int]]  # for each row, its columns in the factors
    blocks: Sequence[Sequence[int]]  # of rows. The determinant and the trace of each have to be positive.
    equations: Routine  # gives the residual f; and the Jacobian j and h, unless `matrix` does
    matrix: Routine | None  # if it is the same in every step
    rounding: Routine | None  # the size of what cancels in f. None if one iteration is exact.
    damping: Routine | None  # the share of an update that crosses no barrier
    is_smooth: bool

    @property
    def routines(self) -> list[Routine]:
        return [routine for routine in (self.equations, self.matrix, self.rounding, self.damping) if routine]


def solver_for(graph: Graph, name: str, drift: Mapping[int, Node], h: Node) -> Solver:
    """`drift` is by state, and reads no other states. It may read u beyond r."""
    reads = {i: set(graph.states_in(a)) for i, a in drift.items()}
    filled = sparsity.eliminated(reads)
    position = {state: p for p, state in enumerate(filled)}
    y, right, update = (
        [graph.variable(Variable(role, p)) for p in position.values()]
        for role in (Role.UNKNOWN, Role.ARGUMENT, Role.UPDATE)
    )
    at_y = {graph.variable(Variable(Role.STATE, state)): y[p] for state, p in position.items()}
    slopes = substituted(graph, [drift[state] for state in position], at_y)
    edges = substituted(graph, barriers(graph, list(drift.values())), at_y)

    chain = Chain(graph)
    by = [Derivative(chain, {unknown: graph.one}) for unknown in y]
    pairs = [(p, q) for state, p in position.items() for q in sorted(position[j] for j in reads[state])]
    jacobian = {(p, q): entry for p, q in pairs if (entry := by[q](slopes[p])) is not graph.zero}
    parts = in_order(slopes, lambda node: graph.depends_on(node, Role.UNKNOWN))
    is_smooth = not any(node.op.kink for node in parts)
    is_linear = is_smooth and not any(graph.depends_on(entry, Role.UNKNOWN) for entry in jacobian.values())
    is_fixed = is_linear and all(entry.level < Level.STATE for entry in jacobian.values())

    def routine(part: str, purpose: str, inputs: Sequence[Role], **outputs: Sequence[Node]) -> Routine:
        return Routine(f"{name}_{part}", purpose, inputs, outputs, is_inline=True, called_by_engine=False)

    residuals = [graph.plus(graph.sub(r, v), graph.mul(h, a)) for r, v, a in zip(right, y, slopes, strict=True)]
    matrix = {"j": [_finite_or_zero(graph, entry) for entry in jacobian.values()], "h": [h]}
    rounding = damping = None
    if not is_linear:
        sizes = error_scales(chain, residuals, Role.UNKNOWN)
        rounding = routine("rounding", "The size of what cancels in each residual.", _INPUTS, size=sizes)
    if edges:
        purpose = "The share of the update f that crosses no pole, and no zero of a root."
        damping = routine("damping", purpose, [*_INPUTS, Role.UPDATE], share=[_share(graph, edges, y, update)])
    return Solver(
        name=name,
        states=list(position),
        entries=list(jacobian),
        filled=[sorted(position[j] for j in columns) for columns in filled.values()],
        blocks=_tested_blocks(len(y), jacobian),
        equations=routine(
            "equations",
            "The residual u - y + h a(y)" + ("." if is_fixed else ", and the nonzero entries of the Jacobian of a."),
            _INPUTS,
            f=residuals,
            **({} if is_fixed else matrix),
        ),
        matrix=routine("matrix", "The nonzero entries of the drift's Jacobian.", [], **matrix) if is_fixed else None,
        rounding=rounding,
        damping=damping,
        is_smooth=is_smooth,
    )


def _finite_or_zero(graph: Graph, slope: Node) -> Node:
    """An infinite slope, as that of √x at 0, would keep the iterate where it is."""
    parts = in_order([slope], lambda node: graph.depends_on(node, Role.UNKNOWN))
    is_steep = any(node.op.pole or any(power < 0 for _, power in node.factored()[1]) for node in parts)
    return graph.select(graph.call(ops.FINITE, slope), slope, graph.zero) if is_steep else slope


def _share(graph: Graph, edges: Sequence[Node], y: Sequence[Node], update: Sequence[Node]) -> Node:
    moved = {unknown: graph.add([unknown, change]) for unknown, change in zip(y, update, strict=True)}
    shares = []
    for before, after in zip(edges, substituted(graph, edges, moved), strict=True):
        crosses = graph.call(ops.LESS, graph.mul(graph.call(ops.SIGN, before), after), graph.zero)
        share = graph.scaled(1 - _KEPT, graph.call(ops.QUOTIENT, before, graph.plus(before, graph.scaled(-1, after))))
        shares.append(graph.select(crosses, share, graph.one))
    return graph.joined(ops.MIN, shares)


def _tested_blocks(size: int, jacobian: Mapping[tuple[int, int], Node]) -> list[list[int]]:
    """A determinant misses an even number of unstable modes. But a block that is symmetric, or whose states only
    help each other grow, has none just if every pivot is positive. So its rows are tested one by one.
    """
    reads: dict[int, set[int]] = {p: set() for p in range(size)}
    for p, q in jacobian:
        reads[p].add(q)
    tested = []
    for block in sparsity.blocks(reads):
        members = set(block)
        couplings = {(p, q): jacobian[p, q] for p in block for q in reads[p] & members if p != q}
        prints = {pair: entry.fingerprint for pair, entry in couplings.items()}
        is_symmetric = all(prints.get((q, p)) == value for (p, q), value in prints.items())
        is_cooperative = all(entry.op is ops.NUMBER and entry.data > 0 for entry in couplings.values())
        tested += [[p] for p in block] if is_symmetric or is_cooperative else [block]
    return tested
