"""Statistics of ensembles of any size, streamed over threads or an executor."""

from .observables import Observables
from .statistics import Statistics
from .streaming import stream_moments

__all__ = ["Observables", "Statistics", "stream_moments"]
