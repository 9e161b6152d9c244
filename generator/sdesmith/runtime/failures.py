"""Why paths failed, in words."""

from collections.abc import Iterable
from typing import NamedTuple


class Reason(NamedTuple):
    what: str
    remedy: str


_IN_RANGE = "if a state must stay in a range, as under a root or a logarithm, declare its `bounds`"

# In the order of sds.h.
REASONS = (
    Reason(
        "became non-finite",
        f"If the solution should not blow up, take a smaller dt, or if the model is stiff, scheme='implicit'; "
        f"{_IN_RANGE}. If the model's numbers are very small or very large, their powers may overflow: change its "
        "units, or lower the order.",
    ),
    Reason(
        "met a step that Newton's method could not solve",
        f"The solution may blow up there, or leave the model's domain: {_IN_RANGE}. `solve` and `advance` halve such "
        "a step before they give up; `step` cannot, and may need a smaller dt. A fixed step may also have overshot a "
        "fast transient before that, which rtol prevents.",
    ),
    Reason(
        "needed a step shorter than the rounding of time",
        "Most likely the solution blows up there. If it should not, look for a pole in the model, or loosen the "
        "tolerance. A state that starts at 0 needs an atol above 0, and a jump in time cannot be placed more finely "
        "than t is rounded.",
    ),
    Reason(
        "became non-finite, however short the step",
        f"The solution blows up there, or leaves the model's domain: {_IN_RANGE}.",
    ),
    Reason(
        "grew so large that the tolerance is below their rounding",
        "Most likely the solution blows up there. If it should not, raise atol, or give rtol too.",
    ),
    Reason(
        "needed more than max_steps steps",
        "Raise max_steps, or loosen the tolerance. The solution may also be blowing up there, which rtol finds sooner "
        "than atol alone. A stiff model needs an implicit scheme, and even that follows fast noise unless atol "
        "exceeds it.",
    ),
    Reason("met a negative rate", "A rate has to be 0 or more. Write max(rate, 0), or give its states `bounds`."),
    Reason("were set outside their bounds", "Keep the new value inside them, as with clip(value, low, high)."),
    Reason(
        "met events that pile up",
        "Ever more of them come in ever less time, as for a ball that comes to rest, or for two events that undo each "
        "other. End that with a further event, or leave a gap between the thresholds. If a rate is only very high, "
        "take a smaller dt: a step holds up to 65,536 events.",
    ),
    Reason(
        "met an event or a track that has no value",
        "A condition, a tracked expression or a new value is not a finite number there, or a draw has a negative "
        "spread. Check their domains.",
    ),
)
SPENT = 5


class Failure(NamedTuple):
    reason: int
    paths: int
    first_time: float
    event: str = ""  # that was at fault then


def merged(failures: Iterable[Failure]) -> tuple[Failure, ...]:
    """One for each reason."""
    found: dict[int, Failure] = {}
    for failure in sorted(failures, key=lambda failure: (failure.reason, failure.first_time, failure.event)):
        earlier = found.get(failure.reason, failure._replace(paths=0))
        found[failure.reason] = earlier._replace(paths=earlier.paths + failure.paths)
    return tuple(found.values())


def explained(failure: Failure, paths: int, consequence: str) -> str:
    what, remedy = REASONS[failure.reason]
    share = f"{failure.paths:,} of {paths:,} paths"
    place = f", in the event {failure.event!r}" if failure.event else ""
    return f"{share} {what}, the first at t = {failure.first_time:.6g}{place}. {consequence} {remedy}"
