"""The states that a scheme carries beyond the model's own: one for each track, and a clock for each rate.

As states, integrals and clocks get the scheme's order, its switches and its safeguards. An extreme stands still
during a step, and the engine moves it. A clock starts at minus an exponential draw, and its event happens at 0.
"""

import sympy as sp

from ..model import SDE


def clock_name(event: str) -> str:
    return f"clock:{event}"  # no name of a model holds a colon


def with_carried_states(sde: SDE) -> SDE:
    sde = sde.scalars
    drifts = {name: of if summary == "integral" else sp.S.Zero for name, (summary, of) in sde.track.items()}
    drifts |= {clock_name(name): event.rate for name, event in sde.events.items() if event.rate is not None}
    return sde.extended(drifts) if drifts else sde
