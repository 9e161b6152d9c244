"""The race of adaptive steps on one model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import libraries
from ..entrant import Floats
from ..targets import Case
from ..timing import PATHS, take_turns
from . import sdesmith_entries
from .entry import Entry
from .results import Agreement, Outcome, Row
from .search import Standing, fastest_first, settle, timed

_SURVEY_PATHS = 256
_MOST_GAIN_FROM_SETTINGS = 4.0  # what is slower than this many times a peer's best is not tuned further
_CONTENDING, _MOST_CONTENDERS = 1.15, 2  # entries this close to the best of their kind get more paths


@dataclass(frozen=True)
class Effort:
    own_paths: int  # on which the errors of sdesmith's contenders are measured,
    peer_paths: int  # and those of Diffrax's with fixed steps
    rounds: int
    longest_timing: float  # in seconds; a longer run is scaled up from a part
    all_entries: bool  # or only the likeliest of each kind


FULL = Effort(own_paths=PATHS, peer_paths=1024, rounds=3, longest_timing=1.0, all_entries=True)
QUICK = Effort(own_paths=_SURVEY_PATHS, peer_paths=_SURVEY_PATHS, rounds=1, longest_timing=0.1, all_entries=False)


def race(case: Case, seed: int, effort: Effort, with_peers: bool, report: Callable[[str], object]) -> Outcome:
    def announce(standing: Standing) -> None:
        report(str(Row.of(standing)))

    fields = [(sdesmith_entries.entries(case, seed), effort.own_paths)]
    if with_peers and case.against_diffrax and libraries.is_installed("diffrax"):
        from . import diffrax_entries

        adaptive, fixed = diffrax_entries.entries(case, seed)
        # Unless the model is stiff, its Brownian tree makes Diffrax's adaptive steps by far the slower kind.
        fields.append(((adaptive if effort.all_entries or case.stiff else [], fixed), effort.peer_paths))

    leaders, others = [], []
    for (adaptive, fixed), paths in fields:
        of_interest = math.inf if effort.all_entries else 0.0
        for entries in filter(None, (fixed, adaptive)):
            contenders, rest = _heat(entries if effort.all_entries else entries[:1], paths, of_interest, announce)
            leaders += [timed(s.entry, s.fineness, s.trial, longest=effort.longest_timing) for s in contenders]
            others += rest
            if entries[0].library != "sdesmith":  # of a peer only the best counts, whether fixed or adaptive
                of_interest = min(of_interest, _MOST_GAIN_FROM_SETTINGS * contenders[0].seconds_to_reach)
    take_turns([standing.timer for standing in leaders], effort.rounds)

    rows = [Row.of(standing) for standing in leaders] + [Row.of(standing, final=False) for standing in others]
    own_trees = [s.trial.reference for s in leaders if s.entry.library == "Diffrax" and s.entry.adaptive]
    agreement = _agreement(sdesmith_entries.in_law(case, seed), own_trees[0], case) if own_trees else None
    return Outcome(case, rows, agreement)


def _heat(
    entries: list[Entry], paths: int, of_interest: float, announce: Callable[[Standing], object]
) -> tuple[list[Standing], list[Standing]]:
    """The contenders among entries of one kind, and the rest."""
    first = entries[0]
    if first.case.stiff and first.library == "Diffrax" and not first.adaptive:
        # Millions of steps are too slow to replay, so it is credited with no error at the limit of stability.
        return [timed(entry, first.first_fineness, None) for entry in entries], []
    ranked = fastest_first(entries, _SURVEY_PATHS, of_interest, announce)
    near = [s for s in ranked[:_MOST_CONTENDERS] if s.seconds_to_reach <= _CONTENDING * ranked[0].seconds_to_reach]
    can_add_paths = min(paths, first.most_paths) > _SURVEY_PATHS
    return [settle(s.entry, s.fineness, paths) if can_add_paths else s for s in near], ranked[len(near) :]


def _agreement(ours: Floats, theirs: Floats, case: Case) -> Agreement:
    """Diffrax's adaptive runs are measured against Diffrax, so its reference is compared in law with sdesmith's."""
    squares = [((final - final.mean(axis=0)) ** 2).sum(axis=1) for final in (ours, theirs)]
    spreads = [math.sqrt(square.mean()) for square in squares]
    distance = float(np.linalg.norm(ours.mean(axis=0) - theirs.mean(axis=0)))
    stderr = spreads[0] * math.sqrt(1 / len(ours) + 1 / len(theirs))  # that of a spread is a little less
    holds = max(distance, abs(spreads[0] - spreads[1])) < 4 * stderr + 0.05 * case.error
    return Agreement(distance, stderr, *spreads, holds)
