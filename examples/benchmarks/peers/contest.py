"""The race on one model."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from . import accuracy, cold_start, libraries
from .accuracy import Need
from .entrant import Entrant, NotApplicableError, Variant
from .equations import Equations
from .results import Point, Result, Row
from .sdesmith_entrant import Choice, Tuned, tuned
from .timing import Timer, take_turns
from .yardstick import Curve, Yardstick

_CONTENDING = 1.25  # a solver this close to its library's best has its error measured on more paths
_MOST_GAIN_FROM_A_LAYOUT = 3.0  # over that of the best solver


@dataclass(frozen=True)
class Effort:
    own_paths: int  # on which the error of sdesmith is measured,
    peer_paths: int  # and those of the contenders
    most_steps: int  # at which errors are measured
    rounds: int
    longest_timing: float  # in seconds; a longer run is scaled up from a sample
    all_variants: bool
    cold_starts: bool


FULL = Effort(
    own_paths=4096, peer_paths=2048, most_steps=2**13, rounds=3, longest_timing=3.0, all_variants=True, cold_starts=True
)
QUICK = Effort(
    own_paths=256, peer_paths=256, most_steps=2**9, rounds=2, longest_timing=0.2, all_variants=False, cold_starts=False
)


def race(
    model: str, tolerance: float, seed: int, effort: Effort, with_peers: bool, report: Callable[[str], object]
) -> Result:
    equations = Equations.load(model)
    report("tuning sdesmith")
    choice, tuning_seconds = _tune(equations, tolerance, seed, effort)
    own, (peers, absent) = Tuned(equations, choice), _peers(equations) if with_peers else ([], {})

    report("measuring errors")
    yardstick = Yardstick(equations, seed + 1)  # paths that the tuning never saw
    own_curve, own_need = accuracy.check(yardstick, own, choice.steps, effort.own_paths)
    curves = accuracy.survey(yardstick, peers, tolerance, effort.most_steps)

    report("finding the contenders")
    timers = _first_timers({peer: accuracy.need(curves[peer], tolerance).steps for peer in peers})
    contenders = {timer.entrant: curves[timer.entrant] for timer in _near_the_best(timers, _CONTENDING)}
    accuracy.refine(yardstick, contenders, tolerance, effort.peer_paths)
    needs = {peer: accuracy.need(curves[peer], tolerance) for peer in peers}
    for timer in timers:
        timer.aim(needs[timer.entrant].steps)
    leaders = [timer for timer in _near_the_best(timers, 1.0) if timer.entrant.vectorised]
    if effort.all_variants:
        timers = [timer for timer in timers if timer not in leaders]
        leaders = [_fastest_variant(timer) for timer in leaders]
        timers += leaders

    report("timing")
    own_timer = Timer(own, Variant(), choice.steps)
    for timer in [own_timer, *leaders]:
        timer.aim(timer.steps, effort.longest_timing)
    # sdesmith has as many turns as each peer, so that neither has more chances of a quiet moment.
    take_turns([own_timer, *sorted(timers, key=lambda timer: timer.seconds)], effort.rounds)

    rows = sorted((_row(t, curves[t.entrant], needs[t.entrant]) for t in timers), key=lambda row: row.seconds)
    result = Result(model, tolerance, choice.q, tuning_seconds, _row(own_timer, own_curve, own_need), rows, absent)
    if effort.cold_starts:
        report("timing cold starts")
        _time_cold_starts(result, choice, effort.rounds)
    return result


def _time_cold_starts(result: Result, choice: Choice, rounds: int) -> None:
    """All take turns, and each counts its best."""
    model, rows = result.model, [result.sdesmith, *result.leaders()]
    starts = [partial(cold_start.sdesmith_setup, model, choice, with_engine) for with_engine in (False, True)]
    starts += [
        partial(cold_start.peer_setup, model, r.library, r.solver, Variant(r.layout, r.detail)) for r in rows[1:]
    ]
    turns = [[start() for start in starts] for _ in range(rounds)]
    result.very_first_seconds, *least = map(min, zip(*turns, strict=True))
    for row, seconds in zip(rows, least, strict=True):
        row.setup_seconds = seconds


def _tune(equations: Equations, tolerance: float, seed: int, effort: Effort) -> tuple[Choice, float]:
    if effort.cold_starts:
        return cold_start.tuning(equations.name, tolerance, seed)
    started = time.perf_counter()
    return tuned(equations, tolerance, seed), time.perf_counter() - started


def _peers(equations: Equations) -> tuple[list[Entrant], dict[str, str]]:
    peers, absent = [], {}
    for library, package in libraries.PACKAGES.items():
        if not libraries.is_installed(package):
            absent[library] = f"not installed: run `{libraries.INSTALL}` in the checkout"
            continue
        try:
            peers += libraries.load(library).entrants(equations)
        except NotApplicableError as reason:
            absent[library] = f"not applicable: {reason}"
    return peers, absent


def _first_timers(steps: dict[Entrant, int]) -> list[Timer]:
    """Every solver in its first layout; in the others, to save compiling, only those that could then win."""
    timers = [Timer(peer, peer.variants[0], count) for peer, count in steps.items()]
    for timer in _near_the_best(timers, _MOST_GAIN_FROM_A_LAYOUT):
        first_by_layout = {variant.layout: variant for variant in reversed(timer.entrant.variants)}
        timers += [Timer(timer.entrant, v, timer.steps) for v in first_by_layout.values() if v != timer.variant]
    take_turns(timers, 2)
    return timers


def _near_the_best(timers: list[Timer], within: float) -> list[Timer]:
    def group(timer: Timer) -> tuple[str, str]:
        return timer.entrant.library, timer.variant.layout

    return [t for t in timers if t.seconds <= within * min(o.seconds for o in timers if group(o) == group(t))]


def _fastest_variant(timer: Timer) -> Timer:
    variants = [variant for variant in timer.entrant.variants if variant.layout == timer.variant.layout]
    rivals = [Timer(timer.entrant, variant, timer.steps) for variant in variants]
    take_turns(rivals, 3)
    return min(rivals, key=lambda rival: rival.seconds)


def _row(timer: Timer, curve: Curve, need: Need) -> Row:
    return Row(
        library=timer.entrant.library,
        solver=timer.entrant.solver,
        layout=timer.variant.layout,
        detail=timer.variant.detail,
        steps=need.steps,
        steps_extrapolated=need.extrapolated,
        error=need.error,
        error_relative_stderr=need.relative_stderr,
        error_paths=need.paths,
        seconds=timer.seconds,
        seconds_scaled=timer.scaled,
        seconds_per_path_step=timer.pace,
        curve=[Point(steps, curve.error(steps), curve.paths(steps)) for steps in curve.counts],
    )
