"""The turns that a path may take, in an expression or at an event, and how many paths of a sample took them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import operations as ops
from ..ensemble import Observables
from ..ensemble.blocks import END
from ..graph import Node, Role, in_order
from ..graph.values import array_values
from ..runtime.checks import Floats
from ..runtime.grid import Integers
from .ladder import Ends

_JUMPS = (ops.LESS, ops.LESS_EQUAL, ops.EQUAL, ops.SIGN)
_KINKS = {ops.MAX: np.minimum, ops.MIN: np.maximum, ops.ABS: lambda a: -abs(a)}  # with their other branches
_MOST_BRANCHES = 32


class Turns(NamedTuple):
    """Counts of paths."""

    sides: Integers  # (branches, 2)
    events: Integers  # that had each event; the last entry is for `stop`

    def __add__(self, other: "Turns") -> "Turns":  # type: ignore[override]
        return Turns(self.sides + other.sides, self.events + other.events)

    @property
    def rarer(self) -> Integers:
        return np.asarray(self.sides.min(axis=1))


class Stakes(NamedTuple):
    """What hangs on each branch."""

    sizes: Floats  # (branches, k): how much an expression changes where the other side is taken
    are_jumps: NDArray[np.bool_]
    read_paths: NDArray[np.bool_]  # (k,): whether an expression can feel an event at all
    have_steps: bool  # as floor does, whose sides are not counted


def branches_of(of: Observables) -> list[Node]:
    return [node for node in in_order(of.roots) if node.op in _JUMPS or node.op in _KINKS][:_MOST_BRANCHES]


def jumps_at_all(of: Observables) -> bool:
    return any(node.op in (*_JUMPS, ops.FLOOR, ops.MOD) for node in in_order(of.roots))


def turns_of(of: Observables, ends: Ends) -> Turns:
    block, paths, nodes = ends.block, ends.job.paths, branches_of(of)
    sides = np.zeros((len(nodes), 2), np.int64)
    for row, node, args in zip(sides, nodes, _arguments(nodes, _variables(of, ends)), strict=True):
        side = np.atleast_1d(_side(node, args))
        taken = np.count_nonzero(side) * (paths if side.shape[-1] == 1 else 1)
        row[:] = taken, side.size // side.shape[-1] * paths - taken
    counts = () if block.ledger.counts is None else block.ledger.counts[:, :, -1]
    stopped = paths if block.stop_time is None else np.count_nonzero(block.stop_time < np.inf)
    return Turns(sides, np.array([*map(np.count_nonzero, counts), stopped]))


def stakes_of(of: Observables, ends: Ends, units: Floats) -> Stakes:
    """Nothing hangs on a branch that chance cannot reach, such as one on time."""
    nodes, variables = branches_of(of), _variables(of, ends)
    sizes, usual = np.zeros((len(nodes), len(of.names))), of.values_at(variables)
    with np.errstate(all="ignore"):
        for row, node, args in zip(sizes, nodes, _arguments(nodes, variables), strict=True):
            reads_extras = Role.ARGUMENT in _roles_of_paths(of, [node])  # which may be the same on all these paths
            if reads_extras or any(np.ndim(arg) and np.any(arg[..., 1:] > arg[..., :-1]) for arg in args):
                other = of.values_at(variables | {node: _other_branch(node, args)})
                row[:] = [_typical((a - b) / unit) for a, b, unit in zip(usual, other, units, strict=True)]
    read_paths = np.array([bool(_roles_of_paths(of, parts)) for parts in of.parts])
    have_steps = any(node.op in (ops.FLOOR, ops.MOD) for node in in_order(of.roots))
    return Stakes(sizes, np.array([node.op in _JUMPS for node in nodes], bool), read_paths, have_steps)


def units_and_centres(of: Observables, ends: Ends, tol: Floats) -> tuple[Floats, Floats]:
    """Powers of two near the values; and their medians."""
    values = np.sort(np.nan_to_num(ends.block.values(of, ends.job, END)[0], posinf=0, neginf=0), axis=1)
    exponents = np.clip(np.frexp(abs(values).max(axis=1))[1], np.frexp(tol)[1] - 100, np.frexp(tol)[1] + 100)
    return np.ldexp(1.0, np.clip(exponents, -1000, 1000)), values[:, values.shape[1] // 2]


def _roles_of_paths(of: Observables, roots: list[Node]) -> set[Role]:
    """Of the variables under them that may differ from path to path."""
    variables = (node.data for node in in_order(roots) if node.op is ops.VARIABLE)
    return {each.role for each in variables if each.key not in of.constants} & {Role.STATE, Role.ARGUMENT}


def _typical(changes: Any) -> float:
    finite = np.atleast_1d(changes)[np.isfinite(np.atleast_1d(changes))]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0


def _variables(of: Observables, ends: Ends) -> dict[Any, Any]:
    return of.variables(*ends.block.arguments(of, ends.job, END))


def _arguments(nodes: list[Node], variables: dict[Any, Any]) -> list[list[Any]]:
    found = iter(array_values([arg for node in nodes for arg in node.args], variables))
    return [[next(found) for _ in node.args] for node in nodes]


def _side(node: Node, args: list[Any]) -> Any:
    if node.op.gives is ops.Type.CONDITION and node.op.on_arrays:
        return node.op.on_arrays(*args)
    return args[0] < (args[1] if args[1:] else 0)


def _other_branch(node: Node, args: list[Any]) -> Any:
    if node.op in _KINKS:
        return _KINKS[node.op](*args)  # type: ignore[operator]
    return -np.sign(args[0]) if node.op is ops.SIGN else np.logical_not(_side(node, args))
