"""Live R, through rpy2. R starts when it is first needed.

Objects cross as R's own serialised bytes, by the same code as the files, so FLCore need not be
installed and no R code is ever built.
"""

from typing import Any

from pya4a.r.bridge import from_r, make_converter, to_r

__all__ = ["converter", "from_r", "to_r"]

converter: Any  # built on first use


def __getattr__(name: str) -> Any:
    if name == "converter":
        return make_converter()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
