"""Reads numbers from text files with columns, as spreadsheets, loggers, NumPy and pandas write them."""

from .grids import read_grid, read_matrix
from .series import read_series

__all__ = ["read_grid", "read_matrix", "read_series"]
