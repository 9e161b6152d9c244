"""Writes a stepper as C, as a Cython module, or as a Python package."""

from .folders import build_into, export

__all__ = ["build_into", "export"]
