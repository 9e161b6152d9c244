"""Statistics of ensembles of any size, streamed over threads or an executor."""

from .blocks import Probe
from .gathering import gather_statistics
from .observables import Observables
from .statistics import Statistics

__all__ = ["Observables", "Probe", "Statistics", "gather_statistics"]
