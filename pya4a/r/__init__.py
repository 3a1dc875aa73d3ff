"""Live R, through rpy2. R starts when it is first needed.

Objects cross as R's own serialised bytes, by the same code as the files, so FLCore need not be
installed and no R code is ever built.
"""

from typing import TYPE_CHECKING

from pya4a.r.bridge import from_r, make_converter, to_r

if TYPE_CHECKING:
    from rpy2.robjects.conversion import Converter

__all__ = ["converter", "from_r", "to_r"]

converter: "Converter"
"""The rules for rpy2's `localconverter`: its defaults, and ours for FLR's classes and formulas."""


def __getattr__(name: str) -> "Converter":
    if name == "converter":  # It is built on first use, as that starts R.
        return make_converter()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
