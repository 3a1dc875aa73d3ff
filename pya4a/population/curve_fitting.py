"""Fit a stock-recruit curve to pairs (year, draw), by least squares on log recruitment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pya4a.arrays import Floats
from pya4a.population import curves
from pya4a.population.curves import Recruitment
from pya4a.population.solving import peak

_CURVES: dict[str, tuple[Callable[..., Recruitment], Callable[[Floats, float, Floats], Floats]]] = {
    "bevholt": (curves.BevHolt, curves.log_beverton_holt),
    "ricker": (curves.Ricker, curves.log_ricker),
    "hockey": (curves.Hockey, curves.log_hockey),
}
NAMES = tuple(_CURVES)
_REACH = 12.0  # of log b about the SSB's scale: by then the curve is a line or a constant
_FAR = 6.0  # standard errors of the mean of log recruitment


def fit_curve(name: str, ssb: Floats, recruits: Floats) -> Recruitment:
    kind, shape = _CURVES[name]
    logs, log_ssb = np.log(recruits), np.log(ssb)
    origin, span, grid = log_ssb.mean(axis=0), np.ones(1), np.linspace(-_REACH, _REACH, 49)
    if name == "ricker":
        origin = -origin
    elif name == "hockey":  # the breakpoint lies among the SSBs that were seen
        origin, span, grid = log_ssb.min(axis=0), np.ptp(log_ssb, axis=0), np.linspace(0, 1, 101)

    def misses(place: Floats) -> Floats:
        return logs - shape(ssb, 1.0, np.exp(origin + span * place))

    def goodness(place: Floats) -> Floats:
        return np.asarray(-misses(place).var(axis=0))

    values = np.array([goodness(each) for each in grid])
    best = peak(goodness, grid, values)
    best = np.where(np.isnan(best), np.where(values[0] >= values[-1], grid[0], grid[-1]), best)
    left = misses(best)
    return kind(np.exp(left.mean(axis=0)), np.exp(origin + span * best), sd=left.std(axis=0))


def supported(curve: Recruitment, ssb: Floats, recruits: Floats) -> tuple[Recruitment, int]:
    """Replace drawn curves that cannot fit their own recruits by other draws, and count them.

    Where a curve is nearly flat, log b has a huge standard error, and the normal approximation
    then gives curves far from the data.
    """
    count, size = recruits.shape
    with np.errstate(all="ignore"):
        misses = np.log(recruits / curve(ssb)).clip(-50, 50)
    if size == 1 or count < 2 or np.isnan(misses).any():
        return curve, 0
    level = misses.mean(axis=0)
    closest = np.argsort((misses**2).sum(axis=0))[: max(size // 4, 1)]
    sd = np.maximum(np.median(misses[:, closest].std(axis=0)), 0 if curve.sd is None else curve.sd)
    far = abs(level - np.median(level[closest])) > _FAR * sd / np.sqrt(count)
    if far.all() or not far.any():
        return curve, 0
    places = np.arange(size)
    places[far] = np.resize(places[~far], far.sum())
    drawn = {name: each[places] for name, each in curve.parameters.items() if np.size(each) > 1}
    return replace(curve, **drawn), int(far.sum()) if drawn else 0
