"""Strong errors of adaptive runs. With one seed, one grid and the same modes they share their Brownian paths."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..runtime.checks import Floats
from ..runtime.failures import SPENT
from ..runtime.jobs import Job
from ..runtime.progress import Progress
from ..runtime.tally import Tally
from ..runtime.tolerance import LEAST_SHARE, Tolerance, checked_tolerance
from ..stepper import Stepper
from . import coupling
from .coupling import Ends, Errors, Problem, Truth, Watcher

Run = tuple[Stepper, Tolerance]

_MOST_PATHS_AT_A_TIME = 2048  # for each thread, so that progress shows
_PATHS_TO_COUNT_WORK = 32
_NEAR_ENOUGH = math.sqrt(0.5)  # of the work that is wanted, since each tightening about doubles it
_FAR_TOO_MUCH, _LEAST_STRIDE = 4, 1 / 16  # times that work, after which the tolerance moves by less than a halving
_ROOM_FOR_A_PATH, _LEAST_ROOM = 32, 1000  # steps: times the usual work, and more
_MOST_TIGHTENINGS = 100


class FailingRunError(InputError):
    """Paths fail at a tolerance whose error was to be measured."""


def checked_levels(manifest: Mapping[str, Any], rtol: Any, atol: Any, modes: Any, max_steps: Any) -> list[Tolerance]:
    """One for each entry of the lists; none for fixed steps."""
    lists = {name: list(value) for name, value in (("rtol", rtol), ("atol", atol)) if _is_list(value)}
    lengths = {len(entries) for entries in lists.values()}
    if len(lengths) > 1:
        raise InputError(
            f"rtol has {len(lists['rtol'])} entries, and atol has {len(lists['atol'])}. Each entry is one run, so give "
            "as many, or one number for all runs. An atol for each state goes by the states' names."
        )
    count = max(lengths, default=1)
    pairs = zip(lists.get("rtol", [rtol] * count), lists.get("atol", [atol] * count), strict=True)
    levels = [level for pair in pairs if (level := checked_tolerance(manifest, *pair, modes, max_steps))]
    if (lists or levels) and len({(level.rtol, *level.atol) for level in levels}) < max(count, 2):
        name, value = ("atol", atol) if rtol is None or list(lists) == ["atol"] else ("rtol", rtol)
        raise InputError(
            f"{name}: {brief(value)} gives no slope. Give two or more different tolerances, such as [1e-2, 1e-3, 1e-4]."
        )
    return levels


def _is_list(value: Any) -> bool:
    """What has names, such as a dict or a Series, is one value for each state."""
    return np.iterable(value) and not isinstance(value, str) and not hasattr(value, "keys")


def spelled(atol: float | Floats) -> str:
    values = np.atleast_1d(atol)
    return ",".join(f"{value:.3g}" for value in (values if np.ptp(values) else values[:1]))


def named(tolerance: Tolerance) -> str:
    rtol, atol = f"rtol = {tolerance.rtol:.3g}", f"atol = {spelled(tolerance.atol)}"
    return rtol if (tolerance.atol == tolerance.rtol).all() else f"{rtol} ({atol})" if tolerance.rtol else atol


def at(job: Job, tolerance: Tolerance) -> Job:
    return replace(job, tolerance=tolerance.on_grid(job.grid.total))


def scaled(tolerance: Tolerance, factor: float) -> Tolerance:
    return tolerance._replace(rtol=factor * tolerance.rtol, atol=factor * tolerance.atol)


def local_order(stepper: Stepper) -> float:
    """The power of dt in the error of one step."""
    return max(stepper.asymptotic_order, 1.0 if stepper.kernel.manifest["additive"] else 0.5) + 0.5


def halved(stepper: Stepper, tolerance: Tolerance, times: float = 1) -> Tolerance:
    """The tolerance for steps that are halved about this many times."""
    return scaled(tolerance, 2 ** (-times * local_order(stepper)))


def tighter(
    problem: Problem, job: Job, runs: Sequence[Run], reference: Stepper, refine: float
) -> tuple[Tolerance, Tolerance]:
    """The reference's tolerances for about half of, and all of, `refine` times the most work of any run.

    They are found on a few paths, since work need not follow the order. If stability or dt holds a run back, a tighter
    one takes the very same steps; and it takes vastly more, once it has to follow fast fluctuations.
    """
    few = job.part(0, min(job.paths, _PATHS_TO_COUNT_WORK))
    wanted = _NEAR_ENOUGH * refine * max(_sound_work(problem, few, *run) for run in runs)
    levels = [level for _, level in runs]
    tolerance = levels[0]._replace(
        rtol=min(level.rtol for level in levels), atol=np.min([level.atol for level in levels], axis=0)
    )
    stride, most_steps = 1.0, min(room_for(wanted), tolerance.on_grid(job.grid.total).max_steps or 0)
    for _ in range(_MOST_TIGHTENINGS):
        tried = halved(reference, tolerance, stride)
        tried = tried._replace(rtol=max(tried.rtol, LEAST_SHARE))
        ends = problem.ends(reference, at(few, tried._replace(max_steps=most_steps)))
        if (ends.work > _FAR_TOO_MUCH * wanted or is_spent(ends.tally)) and stride > _LEAST_STRIDE:
            stride /= 2
            continue
        if is_spent(ends.tally):
            raise FailingRunError(
                f"The reference needs a tighter tolerance, and with {named(tried)} its paths take over {most_steps:,} "
                "steps. Likely they then have to follow fast fluctuations. Give looser tolerances, a lower `refine`, "
                "or `exact`; or raise max_steps, if that is the limit."
            )
        tolerance = tried
        is_rounding = (tried.allowed(ends.x) <= 2 * LEAST_SHARE * abs(ends.x).max()).all()
        if ends.work >= wanted or ends.tally.failures or is_rounding:
            break
    return halved(reference, tolerance, -1), tolerance


def _sound_work(problem: Problem, job: Job, stepper: Stepper, tolerance: Tolerance) -> float:
    """If these few paths fail, a tighter run on all of them would only take long to fail too."""
    ends = problem.ends(stepper, at(job, tolerance))
    if ends.tally.failures:
        raise FailingRunError(f"With {named(tolerance)}, {coupling.reasons(ends.tally, job.paths)}")
    return ends.work


def room_for(work: float) -> int:
    """A max_steps that no sound path needs, if this is the usual work."""
    return _LEAST_ROOM + int(_ROOM_FOR_A_PATH * work)


def is_spent(tally: Tally) -> bool:
    return any(failure.reason == SPENT for failure in tally.failures)


def tighter_run(problem: Problem, reference: Stepper, tolerance: Tolerance) -> Truth:
    return lambda job, _: problem.ends(reference, at(job, tolerance))


def adaptive_errors(
    problem: Problem,
    job: Job,
    runs: Sequence[Run],
    truth: Truth,
    progress: Progress = False,
    watch: Watcher | None = None,
) -> Errors:
    """The error of each run, on the job's grid and paths. All have the same modes."""
    first = runs[0][0]

    def ends_of(block: Job) -> tuple[Ends, list[Ends]]:
        true = truth(block, partial(_wiener_ends, first, block))
        return true, [problem.ends(stepper, at(block, tolerance)) for stepper, tolerance in runs]

    numbers = job.grid.total * first.sde.m + len(runs) * first.sde.n + problem.numbers_for_of(first, len(runs))
    size = min(coupling.paths_at_a_time(numbers), _MOST_PATHS_AT_A_TIME * problem.threads)
    return coupling.errors_by_blocks(job, size, [job.grid.total] * len(runs), ends_of, progress, watch)


def _wiener_ends(stepper: Stepper, job: Job) -> Floats:
    """Halving a step keeps its increment, so the grid's own normals tell."""
    noise = stepper.noise(seed=job.seed, paths=job.paths, steps=job.grid.total, modes=1, first_path=job.first_path)
    return coupling.wiener_ends(noise, np.diff(job.grid.points()))


def refuse_failures(errors: Errors, levels: Sequence[Tolerance]) -> None:
    """`errors` may have more runs than there are levels, which are the reference's."""
    places = [f"With {named(level)}" for level in levels]
    places += ["In the reference, which takes `refine` times as many steps"] * (len(errors.tallies) + 1 - len(levels))
    for place, tally in zip(places, [*errors.tallies, errors.tally_of_truth], strict=False):
        if tally.failures:
            raise InputError(f"{place}, {coupling.reasons(tally, errors.paths)}")
