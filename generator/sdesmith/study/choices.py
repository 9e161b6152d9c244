"""What `tune` finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..errors import LimitError
from ..runtime import Solution
from ..stepper import Stepper
from .costs import step_cost


class Trial(NamedTuple):
    """A stepper that was compiled and measured with fixed steps."""

    order: float
    q: dict[str, int]
    steps: int  # that it would need
    cost: float  # relative to the chosen one


@dataclass(frozen=True)
class Choice:
    """A stepper, and steps with which it met the tolerance."""

    stepper: Stepper
    work: float  # the steps that a path computes, on average
    cost: float  # of a path, in normals
    error: float  # the RMS error at the end time, on paths that took no part in the choice
    stderr: float
    paths: int
    dt: float | None = None  # for fixed steps
    rtol: float | None = None  # for adaptive ones
    atol: float | None = None
    doubts: tuple[str, ...] = field(default=(), repr=False)  # of which `tune` has warned

    @property
    def arguments(self) -> dict[str, float]:
        """For `solve` and `statistics`."""
        return {name: value for name in ("dt", "rtol", "atol") if (value := getattr(self, name))}

    def __str__(self) -> str:
        steps = f"{self.work:,.0f} steps" + " computed for a path" * (self.dt is None)
        return (
            f"{self.stepper.scheme}, order {self.stepper.order}, {steps}; RMS error {self.error:.3g} ± "
            f"{self.stderr:.1g} on {self.paths:,} fresh paths{', not confirmed' * bool(self.doubts)}"
        )


@dataclass(frozen=True, repr=False)
class Tuning:
    """`stepper`, `dt`, `steps`, `error`, `stderr` and `paths` are those of the fixed steps, whichever is cheaper."""

    fixed: Choice | None  # None if they are out of reach
    adaptive: Choice | None  # None unless they promised to be cheaper
    seed: int
    trials: list[Trial]
    adaptive_cost: float | None = None  # relative to the fixed steps, if both are known; a rough guess if it is over 1
    out_of_reach: str = ""  # why there are no fixed steps
    tuned_for: Mapping[str, Any] = field(default_factory=dict)  # x0 and params

    @property
    def best(self) -> Choice:
        """The cheaper of `fixed` and `adaptive`."""
        return min(filter(None, (self.fixed, self.adaptive)), key=lambda choice: choice.cost)

    def solve(self, t: ArrayLike, **arguments: Any) -> Solution:
        """`solve` with the `best` stepper and steps. x0 and params are by default those that were tuned for."""
        return self.best.stepper.solve(t, **{**self.tuned_for, **self.best.arguments, **arguments})

    @property
    def stepper(self) -> Stepper:
        return self._fixed.stepper

    @property
    def dt(self) -> float:
        return self._fixed.arguments["dt"]

    @property
    def steps(self) -> int:
        return round(self._fixed.work)

    @property
    def error(self) -> float:
        return self._fixed.error

    @property
    def stderr(self) -> float:
        return self._fixed.stderr

    @property
    def paths(self) -> int:
        return self._fixed.paths

    @property
    def verdict(self) -> str:
        """Which kind of steps is cheaper, and by how much."""
        if self.fixed is None:
            return "Only adaptive steps reach the tolerance"
        if self.adaptive_cost is None:
            return "No adaptive steps were confirmed" if self.adaptive is None else "Both reach the tolerance"
        kind, gain = max(("Fixed", self.adaptive_cost), ("Adaptive", 1 / self.adaptive_cost), key=lambda pair: pair[1])
        return f"{kind} steps are about {float(f'{gain:.2g}'):,g} times as cheap"

    @property
    def _fixed(self) -> Choice:
        if self.fixed is None:
            raise LimitError(
                "No fixed step meets this tolerance, but adaptive steps do. Run them with tuning.solve(t), or read "
                f"them from tuning.adaptive. With fixed steps, {self.out_of_reach}"
            )
        return self.fixed

    def __repr__(self) -> str:
        lines = [f"{kind} steps: {choice}" for kind in ("fixed", "adaptive") if (choice := getattr(self, kind))]
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.best.arguments.items())
        call = f"tuning.solve(t), which is tuning.best.stepper.solve(t, {arguments})"
        return "\n".join([*lines, f"{self.verdict} (seed {self.seed}). Run {call}."])

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "fixed" not in stored:  # older pickles hold the fixed steps alone
            stepper, steps = stored["stepper"], stored["steps"]
            figures = {name: stored[name] for name in ("error", "stderr", "paths", "dt")}
            fixed = Choice(stepper, steps, steps * step_cost(stepper.counts), **figures)
            stored = vars(Tuning(fixed, None, stored["seed"], stored["trials"]))
        vars(self).update(stored)
