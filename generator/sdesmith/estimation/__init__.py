"""Expectations to a stated error, by multilevel Monte Carlo on Sobol' points. docs/method.md has the rules."""

from .estimating import estimate
from .result import Estimate, Level, Levels

__all__ = ["Estimate", "Level", "Levels", "estimate"]
