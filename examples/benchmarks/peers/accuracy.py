"""How many steps each entrant needs to reach the tolerance."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .entrant import Entrant
from .yardstick import Curve, Yardstick

BLOCK = 256  # paths at a time
_FEWEST_STEPS = 64
_FINEST = 2**14
_REFINEMENT = 16  # of the reference over sdesmith's entry, whose steps do not divide _FINEST


@dataclass(frozen=True)
class Need:
    steps: int
    extrapolated: bool  # beyond the most steps that were measured
    error: float  # at `steps`: measured for sdesmith, and the tolerance itself for the peers
    relative_stderr: float  # of the nearest measured error
    paths: int  # behind that error


def survey(yardstick: Yardstick, entrants: Iterable[Entrant], tolerance: float, limit: int) -> dict[Entrant, Curve]:
    """On one block of paths, doubles each entrant's steps until it is safely within the tolerance, or at its limit."""
    block, curves = yardstick.block(_FINEST, 0, BLOCK), {}
    for entrant in entrants:
        curve, steps, most = Curve(), _FEWEST_STEPS, min(entrant.most_steps, limit)
        while steps <= most:
            curve.add(steps, block.squared_errors(entrant, steps, most))
            if curve.error(steps) < 0.85 * tolerance and len(curve.counts) >= 3:
                break
            steps *= 2
        curves[entrant] = curve
    return curves


def refine(yardstick: Yardstick, curves: dict[Entrant, Curve], tolerance: float, paths: int) -> None:
    """Adds paths to the two points of each curve that decide its steps."""
    deciding = {e: _deciding_counts(curve, tolerance) for e, curve in curves.items() if e.most_paths >= paths}
    for first_path in range(BLOCK, paths if deciding else 0, BLOCK):
        block = yardstick.block(_FINEST, first_path, BLOCK)
        for entrant, counts in deciding.items():
            for steps in counts:
                curves[entrant].add(steps, block.squared_errors(entrant, steps, max(counts)))


def need(curve: Curve, tolerance: float) -> Need:
    """Reads the steps off the curve, taking it as straight between points on logarithmic axes."""
    coarse, fine = _deciding_counts(curve, tolerance)
    slope = math.log(curve.error(coarse) / curve.error(fine)) / math.log(fine / coarse)
    beyond = curve.error(fine) > tolerance
    if beyond and curve.error(fine) > 2 * tolerance:
        # Far out, noise in the slope would swamp the answer, and strong orders are multiples of a half.
        last = curve.counts[-3:]
        shared = min(curve.paths(steps) for steps in last)
        errors = [math.sqrt(curve.squares[steps][:shared].mean()) for steps in last]
        slope = max(round(-2 * np.polyfit(np.log(last), np.log(errors), 1)[0]) / 2, 0.5)
    steps = math.ceil(fine * (curve.error(fine) / tolerance) ** (1 / slope))
    return Need(steps, beyond, tolerance, curve.relative_stderr(fine), curve.paths(fine))


def check(yardstick: Yardstick, entrant: Entrant, steps: int, paths: int) -> tuple[Curve, Need]:
    """The error at a number of steps that is already chosen, with a few other points for the plot."""
    curve = Curve()
    for count in {max(steps // 4, 1), max(steps // 2, 1), 2 * steps} - {steps}:
        curve.add(count, yardstick.block(_REFINEMENT * count, 0, BLOCK).squared_errors(entrant, count, count))
    for first_path in range(0, paths, BLOCK):
        curve.add(steps, yardstick.block(_REFINEMENT * steps, first_path, BLOCK).squared_errors(entrant, steps, steps))
    return curve, Need(steps, False, curve.error(steps), curve.relative_stderr(steps), paths)


def _deciding_counts(curve: Curve, tolerance: float) -> list[int]:
    """The two measured counts on either side of the tolerance, or else the nearest two."""
    counts = curve.counts
    # Errors on different paths would give a false slope, so once a curve is refined only those points count.
    most_paths = max(curve.paths(steps) for steps in counts)
    counts = [steps for steps in counts if curve.paths(steps) == most_paths]
    first_within = next((i for i, steps in enumerate(counts) if curve.error(steps) <= tolerance), len(counts) - 1)
    return counts[max(first_within - 1, 0) :][:2]
