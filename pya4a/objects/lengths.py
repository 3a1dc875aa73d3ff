"""The length classes of a stock or an index. A class is named by its lower edge, as in FLR."""

import math

import numpy as np

from pya4a.arguments import as_floats, is_number
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.objects.labels.columns import column_meaning
from pya4a.objects.quant import AGE, Quant

HALFWIDTH = "halfwidth"  # A stock keeps it with its range, where it is set.


def is_by_length(quant: Quant) -> bool:
    return quant.by_age and column_meaning(quant.axis) == "len"


def axis_plural(quant: Quant) -> str:
    """Name a table's rows in a summary, as 'ages' or 'lengths'."""
    return "lengths" if is_by_length(quant) else f"{quant.axis}s"


def half_gaps(quant: Quant) -> Floats:
    """Return half the gap from each class to the next. The last is as wide as the one before it.

    This is one NaN where there is only one class, or where the labels are not numbers.
    """
    gaps = np.diff(np.atleast_1d(as_floats(quant.labels[AGE])))
    return np.append(gaps, gaps[-1]) / 2 if gaps.size else np.array([math.nan])


def checked_halfwidth(value: object) -> float:
    if not is_number(value) or value < 0:
        raise DataError(f"halfwidth must be one number, 0 or more, not {value!r}.")
    return float(value)


def halfwidth_setting(value: object, main: Quant) -> dict[str, float]:
    """Return the item that a stock's range gains for a user's `halfwidth`."""
    if value is None:
        return {HALFWIDTH: math.nan}
    if not is_by_length(main):
        raise DataError("halfwidth is for a stock by length. Name the rows of its tables 'len'.")
    return {HALFWIDTH: checked_halfwidth(value)}
