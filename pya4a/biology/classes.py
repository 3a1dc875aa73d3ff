"""The middles of the length classes of a stock or an index."""

import numpy as np

from pya4a.arguments import as_floats
from pya4a.arrays import Floats
from pya4a.errors import DataError, warn
from pya4a.objects.lengths import half_gaps
from pya4a.objects.quant import AGE, Quant
from pya4a.wording import listing


def class_middles(main: Quant, halfwidth: float | None, title: str) -> Floats:
    """Add `halfwidth`, or else half the gap to the next class, to the label of each class."""
    edges = np.atleast_1d(as_floats(main.labels[AGE]))
    if not (np.isfinite(edges).all() and edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise DataError(
            f"{title} has the length classes {listing(main.labels[AGE])}. Label each with its "
            "lower edge, as a number, in rising order."
        )
    gaps = half_gaps(main)
    if halfwidth is None:
        if len(edges) == 1:
            raise DataError(f"{title} has one length class, of unknown width. Give halfwidth.")
        if not np.allclose(gaps, gaps[0]):
            warn(
                f"{title} has length classes that are from {2 * gaps.min():g} to "
                f"{2 * gaps.max():g} apart, and each is taken to reach the next. If they are of "
                "one width, with some left out, give halfwidth."
            )
        return edges + gaps
    if halfwidth > 0 and len(edges) > 1 and not np.allclose(gaps, halfwidth):
        gap = 2 * gaps[~np.isclose(gaps, halfwidth)][0]
        warn(
            f"{title} has length classes that are {gap:g} apart, and yet a halfwidth of "
            f"{halfwidth:g}. The middle of each class is taken as its label plus {halfwidth:g}."
        )
    return edges + halfwidth
