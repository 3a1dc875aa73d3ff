"""Growth, natural mortality, and the conversion of lengths to ages."""

from pya4a.biology.growth import VonBertalanffy
from pya4a.biology.natural_mortality import NaturalMortality
from pya4a.biology.slicing import slice_lengths

__all__ = ["NaturalMortality", "VonBertalanffy", "slice_lengths"]
