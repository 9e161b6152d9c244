"""Arrays and tables as data: their shapes, checks and stored forms. It needs only NumPy, like the runtime."""

from .shapes import Elements, Kind
from .table import Table

__all__ = ["Elements", "Kind", "Table"]
