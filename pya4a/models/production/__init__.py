"""State-space production models, for stocks with only a catch and an index.

The code cites equations by their numbers in Kitakado and others, *Estimation of population dynamics
for the Indian Ocean albacore tuna using state-space production models*.
"""

from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.model.one_call import production
from pya4a.models.production.model.production_model import ProductionModel

__all__ = ["ProductionFit", "ProductionModel", "production"]
