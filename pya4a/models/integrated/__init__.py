"""The integrated model: iSCAM, SCAA and SCAL, from one set of parts."""

from pya4a.models.integrated.data.fleet import Fleet
from pya4a.models.integrated.fit.integrated_fit import IntegratedFit
from pya4a.models.integrated.model.integrated_model import IntegratedModel

__all__ = ["Fleet", "IntegratedFit", "IntegratedModel"]
