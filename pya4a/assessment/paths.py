"""What a state-space fit gives to SAM's kind of forecast: random paths from a base year."""

from collections.abc import Mapping
from typing import NamedTuple

from pya4a.arrays import Floats
from pya4a.objects import Stock


class StateEstimates(NamedTuple):
    """A fit's numbers and F by (age, year), in all its `years`, which may run past the catch.

    `data` is the stock as it was given, whose biology may run on further still.
    """

    years: list[int]
    stock_n: Floats
    harvest: Floats
    data: Stock


class Paths(NamedTuple):
    """Random paths from a base year on. Every array has the paths last.

    Attributes
    ----------
    stock_n, harvest
        The base year's numbers and F, by (age, path).
    f_steps
        Each later year's step in log F, by (year, age, path). It is None if F is no random walk.
    survival_sd
        The log sd of survival, by (age after the youngest, 1), if survival varies.
    survival_correlations
        The correlations of those deviations, by (age, age, 1), if they are correlated.
    biology
        Each modelled slot from the base year on, by (age, year, path).
    """

    stock_n: Floats
    harvest: Floats
    f_steps: Floats | None
    survival_sd: Floats | None
    biology: Mapping[str, Floats]
    survival_correlations: Floats | None = None
