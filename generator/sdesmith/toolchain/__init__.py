"""Stage 4: source text becomes a loaded module, through a cache."""

from .build import build_extension
from .builders import warm_up
from .cache import Cache, Entry, Recipe
from .compiler import Compiler, find_compiler
from .faults import advice

__all__ = ["Cache", "Compiler", "Entry", "Recipe", "advice", "build_extension", "find_compiler", "warm_up"]
