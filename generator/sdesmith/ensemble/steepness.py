"""Whether the gradient of a mean has missed a steep part of `of`, in which too few paths have landed.

On some paths, each derivative is taken again as a difference, wide enough that many of them step across such a part.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .. import operations as ops
from ..graph import Level, Node, in_order
from ..runtime.checks import Floats
from ..runtime.jobs import Job
from .blocks import END, Block, Probe
from .derivatives import Carried
from .observables import Observables

MOST_PATHS, _USUAL_PATHS, _FEWEST_PATHS = 4096, 512, 256
_WIDTH = 0.15  # of a difference, to each side, in deviations of the states
_SURE, _NOTABLE = 4.5, 0.2  # in standard errors; and as a share of the difference
_GENTLE = (ops.VARIABLE, ops.SUM, ops.PRODUCT, ops.named("exp"), ops.named("log"))

MISSED = (
    "`of` has a steep part that too few paths land in, so the derivative misses it. Widen that part until hundreds "
    "of paths do, or take more paths."
)


def missed(probe: Probe, job: Job, of: Observables, gradient: Floats, error: Floats) -> NDArray[np.bool_]:
    """The probe reads `of` with its derivatives. `gradient`, its `error` and the result are (k, directions)."""
    assert probe.of is not None
    kernel, slopes = probe.stepper.kernel, probe.of.with_constants(of.constants)
    paths, found = min(job.paths, max(job.paths // 8, _USUAL_PATHS), MOST_PATHS), np.zeros(gradient.shape, bool)
    may_be_steep = np.array(list(map(_may_be_steep, of.parts)))
    if paths < _FEWEST_PATHS or not may_be_steep.any():
        return found
    job = replace(job.part(0, paths), sample=None, is_checked=False)
    block = Block.empty(kernel, job)
    kernel.run(job, block.output, threads=1)
    with np.errstate(all="ignore"):
        is_sound = np.isfinite(block.x[-1, 0])
        wide = _differences(block, job, of, slopes)[..., is_sound]
        mean, stderr = wide.mean(axis=2), wide.std(axis=2) / np.sqrt(is_sound.sum())
        found = abs(mean - gradient) > np.maximum(_SURE * np.hypot(stderr, error), _NOTABLE * abs(mean))
        found &= stderr > 1e-9 * abs(mean)  # with no scatter, these paths have met nothing
        varies = np.ptp(block.values(of, job, END)[0][:, is_sound], axis=1) > 0 if is_sound.any() else False
        found |= _is_blank(of, slopes, gradient, error) & np.reshape(varies, (-1, 1))
    return np.asarray(found & may_be_steep[:, None])


def _may_be_steep(parts: list[Node]) -> bool:
    """One kink among polynomials, exp and log cannot make a step."""
    others = [node for node in in_order(parts) if node.level is Level.STATE and node.op not in _GENTLE]
    has_quotient = any(e < 0 and base.op is ops.SUM for node in in_order(parts) for base, e in node.factored()[1])
    return has_quotient or len(others) > 1 or any(node.op.kink is None for node in others)


def _is_blank(of: Observables, slopes: Observables, gradient: Floats, error: Floats) -> NDArray[np.bool_]:
    """Zero on every path, by a parameter of `of` alone. No difference in the states shows that."""
    k = len(of.names)
    is_direct = [
        any(node.level for node in parts) and not any(isinstance(key, Carried) for key in read)
        for parts, read in zip(slopes.parts[k:], slopes.extras_read[k:], strict=True)
    ]
    return np.asarray(np.reshape(is_direct, (-1, k)).T & (gradient == 0) & (error == 0))


def _differences(block: Block, job: Job, of: Observables, slopes: Observables) -> Floats:
    """(k, directions, paths). What is the same on all paths has no width, and keeps its derivative."""
    assert block.gradient is not None
    n, k, tracks = block.x.shape[1], len(of.names), block.ledger.tracks
    ends = np.concatenate([block.x[-1], *([] if tracks is None else [tracks[..., -1]])])
    low, high = np.nanquantile(ends, [0.16, 0.84], axis=1)[:, :, None]
    has_width = high - low > 1e-9 * abs(high)
    moves = np.where(has_width, block.gradient[-1], 0)

    def values(which: Observables, at: Floats, gradient: Floats) -> Floats:
        ledger = block.ledger if tracks is None else block.ledger._replace(tracks=at[n:, :, None])
        moved = block._replace(x=at[None, :n], ledger=ledger, gradient=gradient[None])
        return np.asarray(moved.values(which, job, END)[0])

    found = values(slopes, ends, block.gradient[-1] - moves)[k:].reshape(len(moves), k, -1)
    for own, move in zip(found, moves, strict=True):
        speed = np.max(np.where(has_width, abs(move) / (high - low) * 2, 0), axis=0)
        step = np.where(speed > 0, _WIDTH / speed, 1)
        own += (values(of, ends + step * move, moves) - values(of, ends - step * move, moves)) / (2 * step)
    return found.swapaxes(0, 1)
