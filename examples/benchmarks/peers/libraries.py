"""The peers by name. Each is imported only when asked for, since any may be missing."""

import importlib
import importlib.util
from types import ModuleType

PACKAGES = {"Diffrax": "diffrax", "Numba": "numba", "JiTCSDE": "jitcsde", "sdeint": "sdeint"}
INSTALL = 'pip install ".[peers]"'


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def load(library: str) -> ModuleType:
    """The module whose `entrants(equations)` sets this library's solvers up."""
    return importlib.import_module(f".{PACKAGES[library]}_entrant", __package__)
