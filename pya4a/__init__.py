"""Fish stock assessment from formulas, in the style of FLR's a4a.

The names here are the public interface. Every other module is internal.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from pya4a import assessment, datasets, r
from pya4a.advice.advice_rule import IcesRule
from pya4a.advice.forecast import forecast
from pya4a.advice.kobe import kobe_matrix
from pya4a.advice.options import catch_options
from pya4a.advice.points import reference_points
from pya4a.advice.status import status
from pya4a.analysis.advice_change import advice_change
from pya4a.analysis.average import average
from pya4a.analysis.checks import check
from pya4a.analysis.explore import explore
from pya4a.analysis.hindcast import hindcast
from pya4a.analysis.input_checks import check_inputs
from pya4a.analysis.leave_one_out import leave_one_out
from pya4a.analysis.profile import profile
from pya4a.analysis.residuals import (
    catch_diagnostics,
    cohort_consistency,
    process_residuals,
    recruitment_residuals,
    residual_tests,
)
from pya4a.analysis.retro import retro
from pya4a.analysis.sample import sample
from pya4a.analysis.self_test import self_test
from pya4a.analysis.simulate import simulate
from pya4a.annual.init import init
from pya4a.annual.run import run
from pya4a.assessment.draws import Draws
from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.biology import NaturalMortality, VonBertalanffy, slice_lengths
from pya4a.errors import (
    DataError,
    DataWarning,
    Error,
    FileFormatError,
    FitWarning,
    FormulaError,
    LimitError,
    NotApplicableError,
)
from pya4a.inference.priors import Prior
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
from pya4a.io.iscam import read_iscam
from pya4a.io.reading import read_sam, read_vpa2box
from pya4a.management.evaluate import evaluate
from pya4a.management.procedure import IndexRule, Procedure, Shortcut
from pya4a.management.stochastic_msy import stochastic_msy
from pya4a.management.tune import tune
from pya4a.models.a4a import A4aFit, A4aModel, sca
from pya4a.models.integrated import Fleet, IntegratedFit, IntegratedModel
from pya4a.models.production import ProductionFit, ProductionModel, production
from pya4a.objects import Index, Stock
from pya4a.objects.left_out_cells import leave_out
from pya4a.objects.new_years import add_years
from pya4a.objects.revised_cells import revisions
from pya4a.population.curves import BevHolt, Geomean, Hockey, Ricker
from pya4a.report import write_report
from pya4a.rounding import ices_round

__version__ = "0.1.0"

__all__ = [
    "A4aFit",
    "A4aModel",
    "BevHolt",
    "DataError",
    "DataWarning",
    "Draws",
    "Error",
    "FLa4aFit",
    "FileFormatError",
    "Fit",
    "FitWarning",
    "Fits",
    "Fleet",
    "FormulaError",
    "Geomean",
    "Hockey",
    "IcesRule",
    "Index",
    "IndexRule",
    "IntegratedFit",
    "IntegratedModel",
    "LimitError",
    "Model",
    "NaturalMortality",
    "NotApplicableError",
    "Prior",
    "Procedure",
    "ProductionFit",
    "ProductionModel",
    "Ricker",
    "Shortcut",
    "Stock",
    "VonBertalanffy",
    "add_years",
    "advice_change",
    "assessment",
    "average",
    "catch_diagnostics",
    "catch_options",
    "check",
    "check_inputs",
    "cohort_consistency",
    "datasets",
    "evaluate",
    "explore",
    "forecast",
    "hindcast",
    "ices_round",
    "init",
    "kobe_matrix",
    "leave_one_out",
    "leave_out",
    "load",
    "plot",
    "process_residuals",
    "production",
    "profile",
    "r",
    "read_indices",
    "read_iscam",
    "read_r",
    "read_sam",
    "read_stock",
    "read_vpa2box",
    "recruitment_residuals",
    "reference_points",
    "residual_tests",
    "retro",
    "revisions",
    "run",
    "sample",
    "save",
    "sca",
    "self_test",
    "simulate",
    "slice_lengths",
    "status",
    "stochastic_msy",
    "tune",
    "write_indices",
    "write_r",
    "write_report",
    "write_stock",
]

if TYPE_CHECKING:  # Otherwise it is imported on first use, as Matplotlib is slow to load.
    from pya4a import plot


def __getattr__(name: str) -> ModuleType:
    if name == "plot":
        return importlib.import_module("pya4a.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
