"""The routines of a looped model become loops over elements, and the tasks of engine/sds_loops.h between them."""

from .program import Loops, looped_program

__all__ = ["Loops", "looped_program"]
