"""The a4a statistical catch-at-age model."""

from pya4a.models.a4a.fit import A4aFit
from pya4a.models.a4a.fits import Fits
from pya4a.models.a4a.model import A4aModel
from pya4a.models.a4a.one_call import sca

__all__ = ["A4aFit", "A4aModel", "Fits", "sca"]
