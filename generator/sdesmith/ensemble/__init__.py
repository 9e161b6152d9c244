"""Statistics of ensembles of any size, streamed over threads or an executor."""

from .blocks import Probe
from .gathering import gather_statistics
from .observables import Observables
from .request import Request
from .statistics import Statistics
from .sweeps import Sweep

__all__ = ["Observables", "Probe", "Request", "Statistics", "Sweep", "gather_statistics"]
