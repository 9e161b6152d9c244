"""Chooses the scheme, and finds the depth at which its steps follow the model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..ensemble.blocks import Block
from ..errors import LimitError
from ..model import SDE
from ..runtime.checking import Evidence
from ..runtime.gradient_steps import held_warning
from ..runtime.sample import Sample
from ..runtime.tally import Tally
from ..scheme import Accuracy, Options, assess_model
from ..stepper import Stepper
from .brownian import WAYS
from .ladder import Ladder

_HIGH, _USUAL, _EULER = 2.5, 1.5, 0.5
_MOST_ENTRIES_AT_A_HIGH_ORDER = 9  # of the diffusion. More would take longer to compile than most jobs take to run.
_SCOUTS = 64  # paths
_FIRST_STEPS, _STEPS_BEFORE_IMPLICIT, _IMPLICIT_COSTS, MOST_STEPS = 16, 1024, 4, 2**22
_MOST_SECONDS = 1.0  # for one look, unless it is among the first
_SEED = 0x5C007
Names = tuple[str, ...]


class Start(NamedTuple):
    ladder: Ladder
    resolved: int  # the depth at which the steps pass the check of `solve`
    least_top: int  # before which corrections say nothing of the bias
    ratio: float  # by which halving the steps should shrink the bias
    is_random: bool
    has_branches: bool  # of the model's own, which few paths may take
    passes: bool
    has_failures: bool
    held: str | None  # why derivatives are not to be trusted, if paths get absorbed


def scouted(sde: SDE, wrt: Names, ladder_of: Callable[[Stepper], Ladder]) -> Start:
    """Explicit steps, unless the model needs many of them, and far fewer implicit ones pass."""
    explicit, accuracy = _explicit(sde, wrt)
    own = ladder_of(explicit)
    rivals: list[Iterator[Start]] = []
    sound: Start | None = None  # the first rival whose paths did not fail
    for start in _looks(own, accuracy):
        steps = own.steps(start.resolved)
        if start.passes:
            return start
        if steps >= _STEPS_BEFORE_IMPLICIT:
            rivals = rivals or [
                _implicit_looks(sde, wrt, name, ladder_of, accuracy) for name in ("implicit", "trapezoid")
            ]
            for looks in rivals:
                for rival in looks:
                    if rival.passes:
                        return rival
                    sound = sound or (None if rival.has_failures else rival)
                    if _IMPLICIT_COSTS * own.steps(rival.resolved) >= steps:
                        break
    return sound._replace(resolved=start.resolved) if sound and start.has_failures else start


@lru_cache(maxsize=4)
def _explicit(sde: SDE, wrt: Names) -> tuple[Stepper, Accuracy]:
    """Order 1.5 gives means to order 2, with the fewest modes, once Lévy areas have their whole variance."""
    usual = Options.checked(_USUAL, q=[1, 0], weak=True, wrt=wrt)
    try:
        accuracy = assess_model(sde, usual)
        if _suits_a_high_order(sde, accuracy):
            return _first_that_compiles(sde, wrt, Options.checked(_HIGH, q=[2, 1, 1]), usual), accuracy
        return Stepper(sde, usual), accuracy
    except LimitError:
        stepper = _first_that_compiles(sde, wrt, Options.checked(1.0, q=1, weak=True), Options.checked(_EULER))
        return stepper, stepper.accuracy


def _first_that_compiles(sde: SDE, wrt: Names, wanted: Options, otherwise: Options) -> Stepper:
    try:
        return Stepper(sde, replace(wanted, wrt=wrt))
    except LimitError:
        return Stepper(sde, replace(otherwise, wrt=wrt))


@lru_cache(maxsize=4)
def _implicit(sde: SDE, wrt: Names, scheme: str) -> Stepper:
    return _first_that_compiles(sde, wrt, Options.checked(1.0, scheme, q=1), Options.checked(_EULER, scheme))


def _suits_a_high_order(sde: SDE, accuracy: Accuracy) -> bool:
    """Whether its higher terms would bring coarse and fine paths closer."""
    is_smooth = not (accuracy.kinks or accuracy.singular or sde.bounds or sde.events or sde.can_stop)
    is_small = not accuracy.is_looped and sde.n * max(sde.m, 2) <= _MOST_ENTRIES_AT_A_HIGH_ORDER
    return is_smooth and is_small and not _has_extremes(sde) and accuracy.noise != "non-commuting"


def _has_extremes(sde: SDE) -> bool:
    return any(track.summary != "integral" for track in sde.track.values())


def _implicit_looks(
    sde: SDE, wrt: Names, scheme: str, ladder_of: Callable[[Stepper], Ladder], of: Accuracy
) -> Iterator[Start]:
    try:
        stepper = _implicit(sde, wrt, scheme)
    except LimitError:
        return
    yield from _looks(ladder_of(stepper), of)


def _looks(ladder: Ladder, accuracy: Accuracy) -> Iterator[Start]:
    """On ever more steps, as far as that is cheap."""
    depth = ladder.depth_for(_FIRST_STEPS)
    while True:
        yield _look(ladder, depth, accuracy)
        depth += 2
        is_costly = ladder.seconds(depth) * _SCOUTS / WAYS > _MOST_SECONDS
        if ladder.steps(depth) > (_STEPS_BEFORE_IMPLICIT if is_costly else MOST_STEPS // 4):
            return


def _look(ladder: Ladder, depth: int, accuracy: Accuracy) -> Start:
    kernel, manifest = ladder.kernel, ladder.kernel.manifest
    numbers = kernel.width + len(ladder.job.params.numbers)
    sample = Sample.planned(
        _SCOUTS, ladder.steps(depth), numbers, manifest["looped"], is_thorough=not manifest["looped"]
    )
    job = replace(ladder.job, grid=ladder.grid(ladder.whole(depth)), paths=_SCOUTS, seed=_SEED, sample=sample)
    block = Block.empty(kernel, job)
    tally = kernel.run(job, block.output, threads=1)
    final = block.x[-1].T
    doubt = Evidence.of(kernel, job, tally, final, block.stop_time).doubt_of_steps(kernel, job, tally)
    sde = _sde_of(ladder)
    has_chance = any(event.rate is not None or event.draw for event in sde.events.values())
    return Start(
        ladder,
        resolved=depth,
        # Steps that are mostly replaced pass the check at any length, while their bias may still be rising.
        least_top=depth + 2 if tally.fallback > 0.5 else depth - 1,
        ratio=2 ** _weak_order(ladder, accuracy, tally),
        is_random=has_chance or any(map(_differ, [block.x, *[block.gradient] * bool(manifest["directions"])])),
        has_branches=bool(accuracy.kinks or sde.track or sde.events or sde.tables or sde.bounds),
        passes=not (doubt or tally.unresolved or tally.failures),
        has_failures=bool(tally.failures),
        held=held_warning(kernel, sample.table),
    )


def _differ(values: Any) -> bool:
    """At the last time, from path to path."""
    return not np.array_equal(values[-1, ..., 1:], values[-1, ..., :-1], equal_nan=True)


def _weak_order(ladder: Ladder, accuracy: Accuracy, tally: Tally) -> float:
    sde, manifest = _sde_of(ladder), ladder.kernel.manifest
    if manifest["crossings"] or (accuracy.sticking and tally.replaced):  # seen only at the ends of steps
        return 0.5
    watches = any(event.when is not None for event in sde.events.values()) or manifest["stops"]
    is_rough = accuracy.kinks or accuracy.singular or tally.replaced or watches or _has_extremes(sde)
    return 1 if is_rough or ladder.probe.stepper.order < _USUAL else 2


def _sde_of(ladder: Ladder) -> SDE:
    assert isinstance(ladder.probe.stepper, Stepper)
    return ladder.probe.stepper.sde
