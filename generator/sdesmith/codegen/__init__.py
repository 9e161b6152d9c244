"""Stage 3: the graph becomes scheduled operations, and those become Cython or C text."""

from .render import Facts, c_sources, cython_sources, render
from .schedule import Program, schedule

__all__ = ["Facts", "Program", "c_sources", "cython_sources", "render", "schedule"]
