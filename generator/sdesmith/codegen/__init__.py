"""Stage 3: routines become instructions, those become typed statements, and those Cython or C text."""

from .derivation import Derivation, derive
from .program import Program, schedule
from .render import c_sources, cython_sources, render

__all__ = ["Derivation", "Program", "c_sources", "cython_sources", "derive", "render", "schedule"]
