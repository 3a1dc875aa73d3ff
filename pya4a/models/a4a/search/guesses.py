"""The starts of the search: the usual one, and those that lead to other local optima.

Optima differ mostly in the level of F, and in which ages of the catch are fitted closely. So the
other starts vary that level, and the sds by age that the first stage holds fixed.
"""

import statistics
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import TYPICAL_F, A4aData
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.likelihood.plain import Evaluation, Likelihood

MIN_PLAUSIBLE_FBAR = 0.02
MIN_PLAUSIBLE_SD = 0.01
# A stock's size has run away if its Fbar is low, and its last log SSB has a huge standard error.
LOW_FBAR = 0.2
_HUGE_SE = 1.0
# Other optima are common in these three cases, as benchmarks/optima.py measures.
_WIDE_CATCH_SD = 1.2
_WIDE_SE = 0.3  # of the last log SSB
_FEW_OBSERVATIONS = 4  # for each parameter
RESCUES = 5  # The other starts that are tried where the usual one fails.


class Guess(NamedTuple):
    """The start of a search: one F for all cells, and each fleet's sd in the first stage.

    The path "anchored" keeps F at that level until the last stage, and "fla4a" is FLa4a's.
    """

    f: float
    sd: Mapping[str, float | Floats]
    path: Literal["staged", "anchored", "fla4a"] = "staged"


def _sds(likelihood: Likelihood, catch: Sequence[float], index: float) -> dict[str, float | Floats]:
    """Spread the catch's sds evenly from the youngest age to the oldest, and interpolate."""
    data = likelihood.data
    ages, given = np.linspace(0, 1, len(data.ages)), np.linspace(0, 1, len(catch))
    by_age = np.exp(np.interp(ages, given, np.log(catch)))[:, None]
    return {CATCH: by_age, **{fleet.name: index for fleet in data.indices}}


def usual_guess(likelihood: Likelihood) -> Guess:
    return Guess(TYPICAL_F, _sds(likelihood, [0.1], 0.3))


def other_guesses(likelihood: Likelihood, count: int, seed: int | None) -> list[Guess]:
    """List the starts that most often reach another optimum, and then draw random ones."""
    if not count:
        return []
    without_youngest = [8, 0.5, *[0.2] * (len(likelihood.data.ages) - 2)]
    guesses = [
        Guess(1.0, _sds(likelihood, [1.0], 1.0), "fla4a"),
        Guess(1.0, _sds(likelihood, [0.1], 0.3), "anchored"),
        Guess(0.3, _sds(likelihood, without_youngest, 0.3)),
        Guess(1.0, _sds(likelihood, [0.5], 0.5)),
        Guess(0.6, _sds(likelihood, [0.2, 0.2, 3.0], 0.3), "anchored"),
        Guess(1.5, _sds(likelihood, [0.1], 0.5)),
        Guess(0.5, _sds(likelihood, [0.5, 0.3, 0.03], 0.3)),
    ]
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float, size: int) -> list[float]:
        return list(low * (high / low) ** random.uniform(size=size))

    names = sorted(fleet.name for fleet in likelihood.data.indices)
    while len(guesses) < count:
        sds = _sds(likelihood, log_uniform(0.03, 2.0, 3), 1.0)
        sds |= zip(names, log_uniform(0.05, 1.0, len(names)), strict=True)
        path: Literal["staged", "anchored"] = "staged" if len(guesses) % 2 else "anchored"
        guesses.append(Guess(log_uniform(0.05, 1.5, 1)[0], sds, path))
    return guesses[:count]


def starts_needed(likelihood: Likelihood, first: Optimum, point: Evaluation | None = None) -> int:
    """Count the other starts that the result of the usual one calls for. `point` is that result."""
    if any(submodel.unseen.size for submodel in likelihood.submodels.all()):
        return 0  # No start can estimate a parameter that has no data.
    data, point = likelihood.data, point or likelihood.at(first.x)
    fbar = median_fbar(data, point.population.f[:, data.is_fished])
    se = likelihood.last_ssb_se(point, first)
    if not first.is_minimum or fbar < MIN_PLAUSIBLE_FBAR or has_run_away(fbar, se):
        return RESCUES
    log_sds = [fleet.log_sd[fleet.term.fleet.seen] for fleet in point.fleets.values()]
    if min(map(np.min, log_sds)) < np.log(MIN_PLAUSIBLE_SD):
        return 0  # FLa4a's own answers have such sds, and another start would lead away from them.
    if CATCH not in likelihood.submodels.v:
        return 0
    if log_sds[0].max() > np.log(_WIDE_CATCH_SD):
        return 2
    has_few_observations = sum(map(len, log_sds)) < _FEW_OBSERVATIONS * len(first.x)
    return 1 if se > _WIDE_SE or has_few_observations else 0


def has_run_away(fbar: float, log_ssb_se: float) -> bool:
    """Tell whether the median Fbar is so low that the data no longer limit the stock's size."""
    return fbar < LOW_FBAR and log_ssb_se > _HUGE_SE


def median_fbar(data: A4aData, fished_f: Floats) -> float:
    """Return the median Fbar, from the F of the years with fishing."""
    return float(statistics.median(fished_f[data.fbar_rows].mean(axis=0).tolist()))
