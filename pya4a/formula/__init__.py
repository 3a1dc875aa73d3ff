"""Turn a formula in R's notation into a design matrix and its penalties.

The work goes in this order. `parser` reads the text into the tree of `syntax`. `terms` expands
the tree into model terms. `evaluator` computes each variable, with `functions`, `factors` and
`transforms`. `smooths` builds mgcv's smooths from `margins`, `bases` and `penalties`. `design`
joins all the columns, and `redundancy` finds those to drop. Nothing here knows about fish.
"""

from pya4a.formula.cache import draft_design
from pya4a.formula.design import Design, Draft
from pya4a.formula.parser import parse
from pya4a.formula.syntax import Formula

__all__ = ["Design", "Draft", "Formula", "draft_design", "parse"]
