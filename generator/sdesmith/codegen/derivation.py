"""Every stage between a model and its text."""

import time
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

from .. import limits
from ..data.directions import Directions
from ..data.inputs import Input
from ..errors import LimitError
from ..garbage import without_collection
from ..graph import USUAL, Budget, TooLargeError
from ..model import SDE
from ..model.arrays.written_out import terms_in
from ..model.structured import StructuredSDE
from ..scheme import (
    Expansion,
    Options,
    Scheme,
    checked_directions,
    differentiated,
    expanded_and_assembled,
    require_followable,
)
from ..scheme.expansion import require_rows_in_reach
from ..scheme.loops import Route, looped_alternative, route_of
from ..scheme.reach import in_reach
from .loops import looped_program
from .program import Program, require_affordable, schedule

_DENSE_STATES, _DENSE_TERMS = 50, 100  # the terms are for each state


@dataclass(frozen=True)
class Derivation:
    """A model and its options, and the program that was derived from them."""

    sde: SDE
    options: Options
    expansion: Expansion
    program: Program
    inputs: list[Input]  # what the program's parameters are
    seconds: dict[str, float]  # by stage

    @property
    def params(self) -> list[str]:
        return [name for entry in self.inputs for name in entry.names]

    @cached_property
    def directions(self) -> Directions:
        return checked_directions(self.sde, self.options.wrt)

    def manifest(self) -> dict[str, Any]:
        """What the runtime has to know about the compiled module."""
        sde, program, elements = self.sde, self.program, self.sde.layout
        is_plain = self.inputs == [Input(name) for name in sde.params] and not sde.shape
        return {
            **elements.for_manifest,
            "params": self.params,
            "inputs": None if is_plain else [list(entry) for entry in self.inputs],
            "time": sde.time,
            "noises": sde.m,
            "modes": program.modes,
            "bounded": [i for name in sde.bounds for i in range(sde.n)[elements.span(name)]],
            "stops": sde.can_stop,
            "events": list(sde.events),
            "tracks": list(sde.track),
            "rates": [name for name, event in sde.events.items() if event.rate is not None],
            "resets": any(event.set for event in sde.events.values()),
            "options": self.options.to_dict(),
            "counts": program.counts,
            "looped": program.loops is not None,
            "adapts": True,
            "width": program.states,
            "directions": self.directions.labels,
            "stopping": [name for name, event in sde.events.items() if event.stop],
            "moving": [],
            "erratic": {},
            "absorbable": [],
            "steep": False,
        } | program.facts


@without_collection()
def derive(sde: SDE, options: Options, route: Route | None = None) -> Derivation:
    def work_at(model: SDE, order: float, budget: Budget) -> int:
        _, scheme = expanded_and_assembled(model, options.at_order(order), budget)
        work = scheme.graph.work
        require_affordable(scheme)
        return work

    started = time.perf_counter()
    looped, reason = route or route_of(sde, options)
    if looped is not None:
        assembled, program = time.perf_counter(), looped_program(looped)
        seconds = {"terms": assembled - started, "integrals": 0.0, "schedule": time.perf_counter() - assembled}
        return Derivation(sde, options, looped.unit, program, looped.inputs, seconds)
    require_followable(sde)
    directions = checked_directions(sde, options.wrt)
    advice = looped_alternative(sde, options) if reason and _is_dense(sde, options) else ""
    try:
        if advice:  # so there is no need to search the lower orders
            require_rows_in_reach(sde, options)
            plain = _derived(sde, options, USUAL)
        else:
            plain = in_reach(sde, options.order, partial(_derived, sde, options), work_at)
    except LimitError as error:
        if not reason:
            raise
        advice = advice or looped_alternative(sde, options)
        raise LimitError(f"This model is written out into scalars, since {reason}. {error} {advice}".strip()) from None
    program = plain.program or _with_gradients(sde, plain, directions)
    seconds = plain.seconds | {"schedule": time.perf_counter() - plain.assembled}
    return Derivation(sde, options, plain.expansion, program, sde.inputs, seconds)


def _is_dense(sde: SDE, options: Options) -> bool:
    """For a Taylor scheme's terms of an array model that is written out."""
    if options.method or options.order > limits.HIGHEST_USUAL_ORDER or not isinstance(sde, StructuredSDE):
        return False
    return sde.system.correlation is None and sde.n >= _DENSE_STATES and terms_in(sde.system) >= _DENSE_TERMS * sde.n


class _Plain(NamedTuple):
    """A scheme without derivatives, which is known to be in reach."""

    expansion: Expansion
    scheme: Scheme
    program: Program | None  # None if derivatives are yet to come
    seconds: dict[str, float]
    assembled: float  # the moment


def _derived(sde: SDE, options: Options, budget: Budget) -> _Plain:
    moments = [time.perf_counter()]
    expansion, scheme = expanded_and_assembled(sde, options, budget, lambda: moments.append(time.perf_counter()))
    assembled = time.perf_counter()
    seconds = {"terms": moments[-1] - moments[0], "integrals": assembled - moments[-1]}
    if options.wrt:
        require_affordable(scheme)
    return _Plain(expansion, scheme, None if options.wrt else schedule(scheme), seconds, assembled)


def _with_gradients(sde: SDE, plain: _Plain, directions: Directions) -> Program:
    try:
        return schedule(differentiated(sde, plain.expansion.equation, plain.scheme, directions))
    except TooLargeError as error:
        raise LimitError(
            f"wrt: {len(directions):,} derivative(s) are too many for this step, since forward mode writes it out once "
            f"more for each. {error} Compile for a few names at a time, and run each on one seed; or lower the order. "
            "For very many, a library with reverse mode, such as Diffrax, is the right tool."
        ) from None
