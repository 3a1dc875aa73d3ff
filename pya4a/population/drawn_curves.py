"""Guard against stock-recruit curves that are drawn far from the data."""

from dataclasses import replace

import numpy as np

from pya4a.arrays import Floats
from pya4a.population.curves import Recruitment

_FAR = 6.0  # standard errors of the mean of log recruitment


def supported(curve: Recruitment, ssb: Floats, recruits: Floats) -> tuple[Recruitment, int]:
    """Replace drawn curves that cannot fit their own recruits by other draws, and count them.

    A draw's curve follows the profile likelihood of one parameter at a time. Where several are
    loose at once, that can still give a curve that is far from the data.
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
