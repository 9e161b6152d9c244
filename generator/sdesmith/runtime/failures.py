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
)
SPENT = len(REASONS) - 1


class Failure(NamedTuple):
    reason: int
    paths: int
    first_time: float


def merged(failures: Iterable[tuple[int, int, float]]) -> tuple[Failure, ...]:
    """One for each reason."""
    found: dict[int, Failure] = {}
    for reason, paths, time in sorted(failures):
        earlier = found.get(reason, Failure(reason, 0, time))
        found[reason] = Failure(reason, earlier.paths + paths, min(earlier.first_time, time))
    return tuple(found.values())


def explained(failure: Failure, paths: int, consequence: str) -> str:
    what, remedy = REASONS[failure.reason]
    share = f"{failure.paths:,} of {paths:,} paths"
    return f"{share} {what}, the first at t = {failure.first_time:.6g}. {consequence} {remedy}"
