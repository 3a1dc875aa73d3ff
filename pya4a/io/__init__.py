"""Files, one format a module."""

from pya4a.io.netcdf import load, save
from pya4a.io.r.files import read_r, write_r
from pya4a.io.r.fits import FLa4aFit
from pya4a.io.reading import read_indices, read_stock
from pya4a.io.writing import write_indices, write_stock

__all__ = [
    "FLa4aFit",
    "load",
    "read_indices",
    "read_r",
    "read_stock",
    "save",
    "write_indices",
    "write_r",
    "write_stock",
]
