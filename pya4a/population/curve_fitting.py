"""Fit a stock-recruit curve to pairs (year, draw), by least squares on log recruitment."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.population.solving import peak

Shape: TypeAlias = Callable[[Floats, float, Floats], Floats]
FEWEST_PAIRS = 4
_REACH = 12.0  # of log b about the SSB's scale: by then the curve is a line or a constant


class Fitted(NamedTuple):
    """Each draw's curve. `at_limit` flags those whose b is at an end of its range."""

    a: Floats
    b: Floats
    sd: Floats
    at_limit: Flags


def least_squares(shape: Shape, b_is: str, ssb: Floats, recruits: Floats) -> Fitted:
    """Fit log R = log a + shape(S, 1, b). b is an "ssb", its "inverse", or a "breakpoint".

    For each b the best log a is a mean, so only b is searched: on a grid, and then by its peak.
    """
    logs, log_ssb = np.log(recruits), np.log(ssb)
    origin, span, grid = log_ssb.mean(axis=0), np.ones(1), np.linspace(-_REACH, _REACH, 49)
    if b_is == "inverse":
        origin = -origin
    elif b_is == "breakpoint":  # It lies among the SSBs that were seen.
        origin, span, grid = log_ssb.min(axis=0), np.ptp(log_ssb, axis=0), np.linspace(0, 1, 101)

    def misses(place: Floats) -> Floats:
        return logs - shape(ssb, 1.0, np.exp(origin + span * place))

    def goodness(place: Floats) -> Floats:
        return np.asarray(-misses(place).var(axis=0))

    values = np.array([goodness(each) for each in grid])
    best = peak(goodness, grid, values)
    at_limit = np.isnan(best)
    best = np.where(at_limit, np.where(values[0] >= values[-1], grid[0], grid[-1]), best)
    left, b = misses(best), np.exp(origin + span * best)
    return Fitted(np.exp(left.mean(axis=0)), b, left.std(axis=0), at_limit)
