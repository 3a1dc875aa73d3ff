"""Stock and Index, and the rules that make them valid."""

from pya4a.objects.index import Index
from pya4a.objects.stock import Stock

__all__ = ["Index", "Stock"]
