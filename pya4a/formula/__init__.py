"""Formulas in R's notation: text -> design matrix. Knows no fish."""

from pya4a.formula.design import Design, Draft, draft_design
from pya4a.formula.parser import parse
from pya4a.formula.syntax import Formula

__all__ = ["Design", "Draft", "Formula", "draft_design", "parse"]
