"""The race on one model."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from . import accuracy, cold_start, libraries
from .accuracy import Need
from .entrant import Entrant, NotApplicableError, Variant
from .equations import Equations
from .results import Point, Result, Row
from .sdesmith_entrant import Choice, Tuned, tuned
from .timing import Timer, take_turns
from .yardstick import Curve, Yardstick

_CONTENDING = 1.4  # a solver this close to its library's best gets more paths, and all its variants tried


@dataclass(frozen=True)
class Effort:
    error_paths: int  # for sdesmith and the contenders
    most_steps: int  # at which errors are measured
    rounds: int
    longest_timing: float  # in seconds; a longer run is scaled up from a sample
    all_variants: bool
    cold_starts: bool


FULL = Effort(error_paths=4096, most_steps=2**13, rounds=4, longest_timing=4.0, all_variants=True, cold_starts=True)
QUICK = Effort(error_paths=256, most_steps=2**9, rounds=2, longest_timing=0.2, all_variants=False, cold_starts=False)


def race(model: str, tolerance: float, seed: int, effort: Effort, report: Callable[[str], object]) -> Result:
    equations = Equations.load(model)
    report("tuning sdesmith")
    choice, tuning_seconds = _tune(equations, tolerance, seed, effort)
    own, (peers, absent) = Tuned(equations, choice), _peers(equations)

    report("measuring errors")
    yardstick = Yardstick(equations, seed + 1)  # paths that the tuning never saw
    own_curve, own_need = accuracy.check(yardstick, own, choice.steps, effort.error_paths)
    curves = accuracy.survey(yardstick, peers, tolerance, effort.most_steps)

    report("finding the contenders")
    timers = [
        Timer(peer, variant, accuracy.need(curves[peer], tolerance).steps)
        for peer in peers
        for variant in _first_of_each_layout(peer)
    ]
    take_turns(timers, 1)
    contenders = _contenders(timers)
    accuracy.refine(yardstick, {t.entrant: curves[t.entrant] for t in contenders}, tolerance, effort.error_paths)
    needs = {peer: accuracy.need(curves[peer], tolerance) for peer in peers}
    if effort.all_variants:
        timers = [_fastest_variant(timer) if timer in contenders else timer for timer in timers]

    report("timing")
    for timer in timers:
        timer.aim(needs[timer.entrant].steps, timer.pace)
    own_timer = Timer(own, Variant(), choice.steps)
    for timer in [own_timer, *_contenders(timers, within=1.0)]:
        timer.aim(timer.steps, timer.pace, effort.longest_timing)
    # sdesmith has as many turns as each peer, so that neither has more chances of a quiet moment.
    take_turns([own_timer, *sorted(timers, key=lambda timer: timer.seconds)], effort.rounds)

    rows = sorted((_row(t, curves[t.entrant], needs[t.entrant]) for t in timers), key=lambda row: row.seconds)
    result = Result(model, tolerance, choice.q, tuning_seconds, _row(own_timer, own_curve, own_need), rows, absent)
    if effort.cold_starts:
        report("timing cold starts")
        result.sdesmith.setup_seconds = cold_start.sdesmith_setup(model, choice)
        for row in result.leaders():
            row.setup_seconds = cold_start.peer_setup(model, row.library, row.solver, Variant(row.layout, row.detail))
    return result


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


def _first_of_each_layout(entrant: Entrant) -> list[Variant]:
    return list({variant.layout: variant for variant in reversed(entrant.variants)}.values())


def _contenders(timers: list[Timer], within: float = _CONTENDING) -> list[Timer]:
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
