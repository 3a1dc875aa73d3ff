"""Bring what earlier format versions stored up to the present one."""

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import warn
from pya4a.models.a4a import A4aModel
from pya4a.models.a4a.model.a4a_model import has_closures
from pya4a.objects import Stock
from pya4a.objects.fit_record import Assessment


def stock_from_version_1(stock: Stock) -> Stock:
    """Version 1 marked the stock of a failed fit only in its description."""
    return (
        stock.with_slots(assessment=Assessment(converged=False))
        if stock.desc.startswith("NOT CONVERGED.")
        else stock
    )


def fitted_model_from_version_1(model: Model[Fit]) -> Model[Fit]:
    """Version 1 took a year of zero catches as missing, and its estimates depend on that."""
    if not isinstance(model, A4aModel) or not has_closures(model):
        return model
    warn(
        "This fit was made with fishing in years whose catch is zero, and keeps those estimates. "
        "To fit them as closed, use update(closed_years=None)."
    )
    return model.update(closed_years=[])
