"""Measuring errors and times, and choosing a scheme by them."""

from .bench import Benchmark, benchmark
from .choices import Choice
from .curves import Convergence
from .rates import convergence
from .tuning import Tuning, tune

__all__ = ["Benchmark", "Choice", "Convergence", "Tuning", "benchmark", "convergence", "tune"]
