"""Every stage between a model and its text."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..garbage import without_collection
from ..graph import Budget
from ..model import SDE
from ..scheme import Expansion, Options, assemble, expand, require_followable, with_carried_states
from ..scheme.reach import in_reach
from .program import Program, require_affordable, schedule


@dataclass(frozen=True)
class Derivation:
    """A model and its options, and the program that was derived from them."""

    sde: SDE
    options: Options
    expansion: Expansion
    program: Program
    seconds: dict[str, float]  # by stage

    def manifest(self) -> dict[str, Any]:
        """What the runtime has to know about the compiled module."""
        sde, program = self.sde, self.program
        return {
            "state": list(sde.state),
            "params": list(sde.params),
            "time": sde.time,
            "noises": sde.m,
            "modes": program.modes,
            "bounded": [sde.state.index(name) for name in sde.bounds],
            "stops": sde.can_stop,
            "events": list(sde.events),
            "tracks": list(sde.track),
            "rates": [name for name, event in sde.events.items() if event.rate is not None],
            "resets": any(event.set for event in sde.events.values()),
            "options": self.options.to_dict(),
            "counts": program.counts,
        } | program.facts


@without_collection()
def derive(sde: SDE, options: Options) -> Derivation:
    def work_at(model: SDE, order: float, budget: Budget) -> int:
        scheme = assemble(expand(with_carried_states(model), order, options.kind, budget), options.at_order(order))
        work = scheme.graph.work
        require_affordable(scheme)
        return work

    require_followable(sde)
    return in_reach(sde, options.order, partial(_derived, sde, options), work_at)


def _derived(sde: SDE, options: Options, budget: Budget) -> Derivation:
    started = time.perf_counter()
    expansion = expand(with_carried_states(sde), options.order, options.kind, budget)
    expanded = time.perf_counter()
    scheme = assemble(expansion, options)
    assembled = time.perf_counter()
    program = schedule(scheme)
    seconds = {
        "terms": expanded - started,
        "integrals": assembled - expanded,
        "schedule": time.perf_counter() - assembled,
    }
    return Derivation(sde, options, expansion, program, seconds)
