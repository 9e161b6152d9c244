"""sdesmith turns a symbolic stochastic differential equation into a compiled stepper for that one model."""

from . import integrals
from .analysis import choose_q, terms
from .ensemble import Statistics
from .errors import (
    AccuracyWarning,
    BuildError,
    CacheWarning,
    Error,
    InputError,
    LimitError,
    MissingExtraError,
    ModelError,
    PathWarning,
)
from .model import SDE, load
from .runtime import Hold, Run, Solution, coarsen, load_solution
from .stepper import Stepper, compile
from .study import Convergence, Tuning, convergence, tune
from .version import __version__

__all__ = [
    "SDE",
    "AccuracyWarning",
    "BuildError",
    "CacheWarning",
    "Convergence",
    "Error",
    "Hold",
    "InputError",
    "LimitError",
    "MissingExtraError",
    "ModelError",
    "PathWarning",
    "Run",
    "Solution",
    "Statistics",
    "Stepper",
    "Tuning",
    "__version__",
    "choose_q",
    "coarsen",
    "compile",
    "convergence",
    "integrals",
    "load",
    "load_solution",
    "terms",
    "tune",
]
