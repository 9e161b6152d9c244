"""Stage 5: runs a compiled module. It needs only NumPy, so exported packages carry it unchanged."""

from ..data import Table
from .coarsening import coarsen
from .events import EventLog
from .gradients import Gradients
from .hold import Hold
from .kernel import Kernel
from .run import Run
from .solution import Solution, load_solution
from .stepper import CompiledStepper

__all__ = [
    "CompiledStepper",
    "EventLog",
    "Gradients",
    "Hold",
    "Kernel",
    "Run",
    "Solution",
    "Table",
    "coarsen",
    "load_solution",
]
