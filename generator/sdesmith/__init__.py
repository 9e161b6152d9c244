"""sdesmith turns a symbolic stochastic differential equation into a compiled stepper for that one model."""

import os
import sys

if sys.platform == "win32" or os.name == "nt":
    raise ImportError(
        "sdesmith does not run on Windows itself, since it builds with GCC or Clang on a POSIX system. "
        "Install WSL (`wsl --install`), and use Python and sdesmith inside it."
    )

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
    UnknownNameError,
)
from .estimation import Estimate, estimate
from .model import SDE, load
from .runtime import EventLog, Gradients, Hold, Run, Solution, Table, coarsen, load_solution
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
    "Estimate",
    "EventLog",
    "Gradients",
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
    "Table",
    "Tuning",
    "UnknownNameError",
    "__version__",
    "choose_q",
    "coarsen",
    "compile",
    "convergence",
    "estimate",
    "integrals",
    "load",
    "load_solution",
    "terms",
    "tune",
]
