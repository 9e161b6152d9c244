"""Stage 2: a model and options become operator terms, times their integrals, as one graph."""

from .accuracy import Accuracy, assess
from .assemble import Scheme, assemble
from .conservation import conserved_sums
from .expansion import Expansion, expand, expand_in_reach
from .least_q import least_truncations
from .options import SCHEMES, Options

__all__ = [
    "SCHEMES",
    "Accuracy",
    "Expansion",
    "Options",
    "Scheme",
    "assemble",
    "assess",
    "conserved_sums",
    "expand",
    "expand_in_reach",
    "least_truncations",
]
