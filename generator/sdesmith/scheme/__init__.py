"""Stage 2: a model and options become operator terms, times their integrals, as one graph."""

from .accuracy import Accuracy, assess, assess_model
from .assemble import Scheme, assemble, expanded_and_assembled
from .carried import with_carried_states
from .conservation import conserved_sums
from .events import require_followable
from .expansion import Expansion, expand, expand_in_reach
from .gradients import checked_directions, differentiated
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
    "assess_model",
    "checked_directions",
    "conserved_sums",
    "differentiated",
    "expand",
    "expand_in_reach",
    "expanded_and_assembled",
    "least_truncations",
    "require_followable",
    "with_carried_states",
]
