"""The models of the race and what sdesmith should reach on each."""

from typing import NamedTuple


class Target(NamedTuple):
    tolerance: float  # the RMS error at the end time, in the Euclidean norm
    bar: int  # how many times as fast as Diffrax's best batched solver sdesmith must be,
    aim: int  # and hopes to be


TARGETS = {
    "duffing": Target(1e-5, 84, 200),
    "lotka": Target(1e-5, 90, 200),
    "lorenz": Target(1e-3, 35, 100),
    "trig": Target(1e-3, 46, 100),
}


class Goal(NamedTuple):
    """How many times as fast as a rival sdesmith's adaptive steps must be, and hope to be."""

    bar: float
    aim: float


class Case(NamedTuple):
    """A model in the race of adaptive steps."""

    model: str
    end: float
    error: float  # RMS at the end time, in the Euclidean norm
    against_fixed: Goal  # sdesmith's own best explicit fixed step
    against_diffrax: Goal | None
    first_steps: int  # where the search for a fixed step begins; for a stiff model, the limit of stability
    tight: tuple[float, float | tuple[float, ...]]  # rtol and atol of the references
    stiff: bool = False


CASES = {
    "kepler": Case("kepler", 6.0, 1e-4, Goal(3, 8), Goal(30, 200), first_steps=2048, tight=(1e-8, 1e-8)),
    "duffing_adaptive": Case("duffing", 1.0, 1e-5, Goal(1 / 5, 1 / 2.5), None, first_steps=64, tight=(1e-9, 1e-9)),
    # The drift's Jacobian has an eigenvalue of -3,000 at x = 2, and Euler's scheme is stable up to dt = 2 / 3,000.
    # v flickers by 1e-4, which is far within the error, and a reference that followed it would take millions of steps.
    "van_der_pol": Case(
        "van_der_pol",
        1200.0,
        1e-2,
        Goal(30, 100),
        Goal(30, 200),
        first_steps=1_800_000,
        tight=(1e-6, (1e-6, 1e-3)),
        stiff=True,
    ),
}
