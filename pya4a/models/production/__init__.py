"""State-space production models, for stocks with only a catch and an index."""

from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.model import ProductionModel, production

__all__ = ["ProductionFit", "ProductionModel", "production"]
