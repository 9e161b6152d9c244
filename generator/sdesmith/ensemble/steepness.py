"""Whether the gradient of a mean has missed a steep part, in which too few paths have landed.

Some end states are moved along their derivatives, far enough that many step across such a part of `of`. Bisection then
shows how narrow it is.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..graph.jumps import may_be_steep
from ..runtime import CompiledStepper
from ..runtime.checks import Floats
from ..runtime.gradient_checks import sizes_of
from ..runtime.jobs import Job
from .blocks import END, Block, Probe
from .observables import Observables

_MOST_PATHS, _USUAL_PATHS, _FEWEST_PATHS, _RANGES = 4096, 1024, 256, 8
_WIDTH = 0.15  # of a move to each side, in deviations; and what stands for a deviation, of a value that has none
_HALVINGS, _FIRST_STEEP = 24, 4
_KEPT = 0.6  # of a steep change, by a quarter of the way
_ENOUGH = 10  # paths in a steep part
_SURE, _NOTABLE = 2, 0.02  # what is missed, in errors and as a share of the gradient

MISSED = (
    "a steep part of `of` or of the model has too few paths in it, so the derivative misses it. Widen that part until "
    "hundreds of paths land in it, or take more paths."
)
Flags = NDArray[np.bool_]
Line = Callable[[Floats], Floats]  # for each path a place from −1 to 1 → (k, paths)


def missed(stepper: CompiledStepper, job: Job, of: Observables, gradient: Floats, error: Floats) -> Flags:
    """Of a steep part of `of`. The result, like the `gradient` of all the job's paths, is (k, directions)."""
    paths = min(job.paths, max(job.paths // 8, _USUAL_PATHS), _MOST_PATHS)
    lost, landed = np.zeros((2, *gradient.shape))
    if paths < _FEWEST_PATHS or not any(map(may_be_steep, of.parts)):
        return np.zeros(gradient.shape, bool)
    ranges = _RANGES if job.x0.ndim == 2 or job.params.implied_paths() else 1  # values for each path may be sorted
    with np.errstate(all="ignore"):
        for begin in np.linspace(0, job.paths - paths // ranges, ranges).astype(int).tolist():
            part = replace(job.part(begin, begin + paths // ranges), sample=None, is_checked=False)
            for direction, (line, length) in enumerate(_lines(stepper, part, of)):
                rise, width = _steep_parts(line, part.paths)
                lost[:, direction] += (rise / length).sum(axis=1) / paths
                landed[:, direction] += width.sum(axis=1) * job.paths / paths
    return np.asarray((landed < _ENOUGH) & (abs(lost) > np.maximum(_SURE * error, _NOTABLE * abs(gradient))))


def blank(probe: Probe, gradient: Floats, error: Floats, varies: Flags) -> Flags:
    """Of a steep part of the model: the derivative of a random value is 0 on every path, though `wrt` reaches it."""
    manifest, directions, k = probe.stepper.kernel.manifest, probe.stepper.directions, len(gradient)
    if probe.of is None:
        by_name = ((manifest["reached"][text], choice) for text, choice in directions.choices.items())
        is_reached = [i in reached for reached, choice in by_name for _ in choice.directions() for i in range(k)]
    else:
        is_reached = [any(node.level for node in parts) for parts in probe.of.parts[k:]]
    is_zero = (gradient == 0) & (error == 0) & varies[:, None]
    return np.asarray(is_zero & np.reshape(is_reached, (-1, k)).T & manifest["steep"])


def _lines(stepper: CompiledStepper, job: Job, of: Observables) -> Iterator[tuple[Line, Floats]]:
    """For each direction: `of` along the derivative of each path, and how far the line moves what that is by."""
    block, directions, n = Block.empty(stepper.kernel, job), stepper.directions, stepper.kernel.n
    stepper.kernel.run(job, block.output, threads=1)
    assert block.gradient is not None
    t, x, params, extras = block.arguments(of, job, END)
    ends = np.concatenate([x[:, 0], *(extras[name] for name in directions.tracks)])
    low, high = np.quantile(np.nan_to_num(ends), [0.16, 0.84], axis=1)[:, :, None]
    deviations = np.where(high - low > 1e-9 * abs(high), (high - low) / 2, _WIDTH * abs(high))
    names = [name for entry in of.inputs for name in entry.names]

    def line(label: str, move: Floats, step: Floats) -> Line:
        def values(place: Floats) -> Floats:
            moved = ends + place * step * move
            own = [value + place * step if name == label else value for name, value in zip(names, params, strict=True)]
            tracks = {name: moved[i : i + 1] for i, name in enumerate(directions.tracks, n)}
            found = of.values(t, moved[:n, None], own, extras | tracks)
            return np.concatenate([np.broadcast_to(each, (1, job.paths)) for each in found])

        return values

    for label, move, size in zip(directions.labels, block.gradient[-1], sizes_of(directions, job), strict=True):
        speed = np.max(np.where(deviations > 0, abs(move) / deviations, 0), axis=0)
        step = _WIDTH / np.fmax(speed, 1 / (size * np.where(speed > 0, 1, _WIDTH)))
        yield line(label, move, step), 2 * step


def _steep_parts(line: Line, paths: int) -> tuple[Floats, Floats]:
    """(k, paths) each: how much such a part rises, and its share of the line. Both are 0 where there is none."""
    ends = np.array([[-1.0], [1.0]]).repeat(paths, axis=1)
    low, high = map(line, ends)
    changes, (rise, width) = [np.nan_to_num(high - low)], np.zeros((2, *low.shape))
    scale = abs(changes[0]).max(axis=1, keepdims=True)
    for level in range(1, _HALVINGS):
        middle = line(place := ends.mean(axis=0))
        is_lower = np.nansum((abs(middle - low) - abs(high - middle)) / scale, axis=0) > 0
        ends = np.where(is_lower, [ends[0], place], [place, ends[1]])
        low, high = np.where(is_lower, low, middle), np.where(is_lower, middle, high)
        changes.append(np.nan_to_num(high - low))
        if level >= _FIRST_STEEP:
            is_steep = abs(changes[-1]) > np.maximum(_KEPT * abs(changes[-3]), _NOTABLE * scale)
            is_steep &= is_steep.mean(axis=1, keepdims=True) < 0.5  # what all paths cross is no matter of chance
            rise, width = np.where(is_steep, changes[-1], rise), np.where(is_steep, 0.5**level, width)
            if not (abs(changes[-1]) > _NOTABLE * scale).any():
                break
    return rise, width
