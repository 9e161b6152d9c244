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
from .version import __version__
