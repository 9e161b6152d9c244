"""Stage 4: source text becomes a loaded module, through a cache."""

from .build import build_extension
from .cache import Cache, Entry
from .compiler import Compiler, find_compiler

__all__ = ["Cache", "Compiler", "Entry", "build_extension", "find_compiler"]
