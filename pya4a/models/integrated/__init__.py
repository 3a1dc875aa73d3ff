"""The integrated model: iSCAM, SCAA and SCAL, from one set of parts."""

from pya4a.models.integrated.fit import IntegratedFit
from pya4a.models.integrated.fleet import Fleet
from pya4a.models.integrated.model import IntegratedModel

__all__ = ["Fleet", "IntegratedFit", "IntegratedModel"]
