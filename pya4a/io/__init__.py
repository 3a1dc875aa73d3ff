"""Files, one format a module."""

from pya4a.io.r_files import read_r
from pya4a.io.reading import read_indices, read_stock

__all__ = ["read_indices", "read_r", "read_stock"]
