"""Stage 1: text, TOML or SymPy objects become a validated `SDE`."""

from .files import load
from .sde import SDE

__all__ = ["SDE", "load"]
