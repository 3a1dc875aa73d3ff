"""The integrated age-structured model, whose settings give iSCAM, SCAA and SCAL.

The code cites equations by their numbers in two papers:

- Martell, *iSCAM Users Guide*, version 1.0. "T4.11" is an equation in its Table 4.
- Butterworth and Rademeyer, *A comparison of initial statistical catch-at-age and catch-at-length
  assessments of eastern Atlantic bluefin tuna*. "B2" is an equation in its Appendix B.
"""

from pya4a.models.integrated.data.fleet import Fleet
from pya4a.models.integrated.fit.integrated_fit import IntegratedFit
from pya4a.models.integrated.model.integrated_model import IntegratedModel

__all__ = ["Fleet", "IntegratedFit", "IntegratedModel"]
