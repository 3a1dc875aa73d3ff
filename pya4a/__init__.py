"""Fish stock assessment from formulas, in the style of FLR's a4a.

The names here are the public interface. Every other module is internal.
"""

import importlib
from typing import Any

from pya4a import datasets, r
from pya4a.analysis.average import average
from pya4a.analysis.checks import check
from pya4a.analysis.explore import explore
from pya4a.analysis.hindcast import hindcast
from pya4a.analysis.leave_one_out import leave_one_out
from pya4a.analysis.profile import profile
from pya4a.analysis.residuals import catch_diagnostics, cohort_consistency, residual_tests
from pya4a.analysis.retro import retro
from pya4a.analysis.sample import sample
from pya4a.analysis.self_test import self_test
from pya4a.analysis.simulate import Draws, simulate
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
from pya4a.report import write_report

__version__ = "0.1.0"

__all__ = [
    "A4aFit",
    "A4aModel",
    "DataError",
    "DataWarning",
    "Draws",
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
    "average",
    "catch_diagnostics",
    "check",
    "cohort_consistency",
    "datasets",
    "explore",
    "hindcast",
    "leave_one_out",
    "load",
    "plot",
    "profile",
    "r",
    "read_indices",
    "read_r",
    "read_stock",
    "residual_tests",
    "retro",
    "sample",
    "save",
    "sca",
    "self_test",
    "simulate",
    "write_indices",
    "write_r",
    "write_report",
    "write_stock",
]

plot: Any  # imported on first use, as Matplotlib is slow to load


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("pya4a.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
