"""The rate of the quadratic covariation of two arrays, element by element. Itô's formula needs nothing more.

It follows from how each element loads on the Wiener processes. Those loadings are never formed as a matrix: they stay
`Local`, on one process each, or are `Spread` by one sum or matrix product.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...graph import Chain, Derivative, Node, in_order
from ...graph.arrays import HOLE, ArrayOperation, Arrays, Places, Task


class NotLoopableError(Exception):
    """Its text completes "The model is written out into scalars, since ..."."""


_NESTED = "at order 1.5 its noise passes through more than one sum or matrix product, and then a nonlinear function"


class Local(NamedTuple):
    """Element i is moved by `factor[i]` times the process `processes[i]`."""

    processes: Places
    factor: Node


class Spread(NamedTuple):
    """Element i is moved by `factor[i]` times element `rows[i]` of what `node` makes of the inner loading."""

    inner: Local
    node: Node  # a sum or a product
    rows: Places
    factor: Node


Loading = Local | Spread


class _ByLeaf(Derivative):
    """The derivative by one state, noise or result of an array operation, with all the others held still."""

    def __init__(self, chain: Chain, leaf: Node, variables: Sequence[Node]) -> None:
        graph = chain.graph
        super().__init__(chain, {x: graph.one if x is leaf else graph.zero for x in variables}, key=leaf)

    def _derived(self, node: Node) -> Node:
        if isinstance(node.op, ArrayOperation):
            return self.graph.one if node is self.key else self.graph.zero
        return super()._derived(node)

    def _is_pending(self, node: Node) -> bool:
        if isinstance(node.op, ArrayOperation):
            self._known.setdefault(node, self._derived(node))
        return super()._is_pending(node)


class Covariation:
    def __init__(
        self,
        arrays: Arrays,
        chain: Chain,
        noises: Mapping[Node, Places],
        kicks: Mapping[Node, Sequence[tuple[Node, Node]]],
        correlation: Callable[[Places, Places], Node] | None,
    ) -> None:
        """`noises` gives the processes of each noise; `kicks` each state's diffusion, as pairs of a factor and a linear
        expression in the noises; and `correlation` that matrix's entries.
        """
        self._arrays, self._graph, self._kicks, self._correlation = arrays, arrays.graph, kicks, correlation
        self._noises, variables = noises, [*noises, *kicks]
        self._support = sum(variable.support for variable in variables)
        self._by = cache(lambda leaf: _ByLeaf(chain, leaf, variables))
        self._loadings = cache(self._of_leaf)
        self.of_leaves = cache(self._between_leaves)

    def directions(self, node: Node) -> list[Derivative]:
        """A derivative for each leaf that moves the node. Its key is that leaf."""
        leaves, pending, seen = list[Node](), [node], {node}
        for part in pending:  # it grows while it is read
            if part.support & self._support and (not part.args or isinstance(part.op, ArrayOperation)):
                leaves.append(part)
            elif part.support & self._support:
                pending += [arg for arg in part.args if arg not in seen]
                seen |= set(part.args)
        return [self._by(leaf) for leaf in dict.fromkeys(leaves)]

    def __call__(self, a: Node, b: Node) -> Node:
        graph = self._graph
        left, right = (
            [(d.key, d(node)) for d in self.directions(node) if d(node) is not graph.zero] for node in (a, b)
        )
        return graph.add(graph.mul(u, v, self.of_leaves(p, q)) for p, u in left for q, v in right)

    # Loadings

    def _of_leaf(self, leaf: Node) -> list[Loading]:
        size, op = self._arrays.size(leaf), leaf.op
        if leaf in self._noises:
            return [Local(self._noises[leaf], self._graph.one)]
        if not isinstance(op, ArrayOperation):
            return self._merged(
                [self._scaled(each, b) for b, noise in self._kicks[leaf] for each in self._of(noise, size)]
            )
        loadings = self._of(leaf.args[-1], op.length)
        if op.places is not None:
            return [self._taken(each, op.places) for each in loadings]
        return [self._spread(each, leaf) for each in loadings]

    def _of(self, node: Node, size: int) -> list[Loading]:
        slopes = [(d.key, d(node)) for d in self.directions(node) if d(node) is not self._graph.zero]
        return self._merged([self._scaled(each, slope) for leaf, slope in slopes for each in self._widened(leaf, size)])

    def _widened(self, leaf: Node, size: int) -> list[Loading]:
        is_whole = self._arrays.size(leaf) == size
        return [each if is_whole else self._taken(each, np.zeros(size, np.int64)) for each in self._loadings(leaf)]

    def _scaled(self, loading: Loading, factor: Node) -> Loading:
        return loading._replace(factor=self._graph.mul(loading.factor, factor))

    def _merged(self, loadings: list[Loading]) -> list[Loading]:
        groups: dict[object, list[Loading]] = {}
        for each in loadings:
            key = (
                each.processes.tobytes()
                if isinstance(each, Local)
                else (id(each.inner), each.node, each.rows.tobytes())
            )
            groups.setdefault(key, []).append(each)
        sums = (group[0]._replace(factor=self._graph.add(each.factor for each in group)) for group in groups.values())
        return [each for each in sums if each.factor is not self._graph.zero]

    def _taken(self, loading: Loading, places: Places) -> Loading:
        own = loading.processes if isinstance(loading, Local) else loading.rows
        moved, factor = (
            np.where(places == HOLE, HOLE, own[places]),
            self._arrays.taken(loading.factor, places, len(own)),
        )
        return Local(moved, factor) if isinstance(loading, Local) else loading._replace(rows=moved, factor=factor)

    def _spread(self, loading: Loading, node: Node) -> Loading:
        size = self._arrays.size(node)
        if isinstance(loading, Spread):
            raise NotLoopableError(_NESTED)
        used = loading.processes[loading.processes != HOLE]
        if len(distinct := np.unique(used)) == 1:  # a noise that all share
            return Local(np.repeat(distinct, size), self._applied(node, loading.factor))
        if len(distinct) < len(used):
            raise NotLoopableError(_NESTED)
        if self._correlation:
            raise NotLoopableError("at order 1.5 correlated noise passes through a sum, and then a nonlinear function")
        return Spread(loading, node, np.arange(size), self._graph.one)

    def _applied(self, node: Node, operand: Node) -> Node:
        return self._graph.call(node.op, *node.args[:-1], operand)

    # Their products

    def _between_leaves(self, a: Node, b: Node) -> Node:
        if a.id > b.id:
            return self.of_leaves(b, a)
        size = max(self._arrays.size(a), self._arrays.size(b))
        pairs = [(p, q) for p in self._widened(a, size) for q in self._widened(b, size)]
        return self._graph.add(self._graph.mul(p.factor, q.factor, self._overlap(p, q)) for p, q in pairs)

    def _overlap(self, p: Loading, q: Loading) -> Node:
        """Without their own factors."""
        if isinstance(p, Spread):
            return self._of_spreads(p, q) if isinstance(q, Spread) else self._overlap(q, p)
        if isinstance(q, Spread):
            return self._through(p.processes, q)
        is_same = p.processes == q.processes
        if self._correlation and not is_same.all():
            return self._correlation(p.processes, q.processes)
        return self._where(is_same & (p.processes != HOLE))

    def _where(self, holds: NDArray[np.bool_]) -> Node:
        return self._arrays.taken(self._graph.one, np.where(holds, 0, HOLE), 1)

    def _through(self, processes: Places, spread: Spread) -> Node:
        """The one entry of the sum or the matrix, in each row, that lets that row's process through."""
        op, inner = spread.node.op, spread.inner.processes
        assert isinstance(op, ArrayOperation)
        order = np.argsort(inner)
        source = order[np.minimum(np.searchsorted(inner, processes, sorter=order), len(inner) - 1)]
        batch = op.size if op.task is Task.SUM else op.batch
        (vector, column), (own, row) = divmod(source, op.length // batch), divmod(spread.rows, op.size // batch)
        is_linked = (inner[source] == processes) & (processes != HOLE) & (spread.rows != HOLE) & (vector == own)
        factor = self._arrays.taken(spread.inner.factor, np.where(is_linked, source, HOLE), op.length)
        if op.task is Task.SUM:
            return factor
        places = np.where(is_linked, row * (op.length // batch) + column, HOLE)
        return self._graph.mul(factor, self._arrays.entries(spread.node.args[0], places))

    def _of_spreads(self, p: Spread, q: Spread) -> Node:
        arrays, graph = self._arrays, self._graph
        if not (np.intersect1d(p.inner.processes, q.inner.processes) != HOLE).any():
            return graph.zero
        if arrays.size(p.node) == 1 and getattr(p.node.op, "task", None) is Task.SUM:
            p, q = q, p
        both, is_total = graph.mul(p.inner.factor, q.inner.factor), arrays.size(q.node) == 1
        is_sum = getattr(q.node.op, "task", None) is Task.SUM
        is_alike = p.node.op is q.node.op and np.array_equal(p.rows, q.rows)
        if not np.array_equal(p.inner.processes, q.inner.processes) or not (is_alike or (is_sum and is_total)):
            raise NotLoopableError("at order 1.5 a nonlinear function joins sums over differently arranged elements")
        whole = self._applied(p.node, both) if is_sum else arrays.weighted(p.node, q.node, both)
        return arrays.taken(whole, p.rows, arrays.size(p.node))


def array_operations(values: Sequence[Node], support: int) -> list[Node]:
    """Those under the values that depend on some of these variables."""
    nodes = in_order(values, lambda node: bool(node.support & support))
    return [node for node in nodes if isinstance(node.op, ArrayOperation)]
