"""Fish stock assessment from formulas, in the style of FLR's a4a.

The names here are the public interface. Every other module is internal.
"""

from pya4a import datasets, r
from pya4a.errors import (
    DataError,
    DataWarning,
    Error,
    FileFormatError,
    FitWarning,
    FormulaError,
    LimitError,
)
from pya4a.inference.fit import Fit
from pya4a.inference.model import Model
from pya4a.io import (
    FLa4aFit,
    load,
    read_indices,
    read_r,
    read_stock,
    save,
    write_indices,
    write_r,
    write_stock,
)
from pya4a.models.a4a import A4aFit, A4aModel, Fits, sca
from pya4a.objects import Index, Stock

__version__ = "0.1.0"

__all__ = [
    "A4aFit",
    "A4aModel",
    "DataError",
    "DataWarning",
    "Error",
    "FLa4aFit",
    "FileFormatError",
    "Fit",
    "FitWarning",
    "Fits",
    "FormulaError",
    "Index",
    "LimitError",
    "Model",
    "Stock",
    "datasets",
    "load",
    "r",
    "read_indices",
    "read_r",
    "read_stock",
    "save",
    "sca",
    "write_indices",
    "write_r",
    "write_stock",
]
