"""Search for a fit's other local optima, and judge whether they matter."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pya4a.assessment.fit import Fit
from pya4a.assessment.local_optima import same_optima
from pya4a.inference.batch import Executor
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.wording import amount, counted

STARTS = 10
# Another optimum is a doubt if it is this close in nlogl, and its last SSB differs by this share.
MAX_RIVAL_NLOGL_GAP = 10.0
MIN_RIVAL_SSB_CHANGE = 0.1


class OptimaComparison(NamedTuple):
    """Whether a plausible optimum is better than the fit's, or is close in nlogl but differs."""

    has_better: bool
    has_close_rival: bool
    detail: str


def optima_from_starts(fit: Fit, executor: Executor | None) -> pd.DataFrame:
    """Tabulate as `Fit.optima` does, with the optima that other starts reach too."""
    with one_thread(), np.errstate(all="ignore"):
        reached = fit.model.searches_beside(fit.optimum, STARTS, executor)

    def fit_at(optimum: Optimum) -> Fit:
        return type(fit)(fit.model, optimum)

    # Each known optimum counts once for each start that reached it. The fit's own comes first.
    known = [optimum for optimum, starts in fit.local_optima for _ in range(starts)]
    known.sort(key=lambda optimum: optimum is not fit.optimum)
    others = [each for each in map(fit_at, reached) if each.converged]
    groups = same_optima([*map(fit_at, known), *others])
    groups = sorted(groups, key=lambda group: group[0].nlogl)
    widened = fit_at(fit.optimum)
    widened.local_optima = [(group[0].optimum, len(group)) for group in groups]
    return widened.optima


def compare_optima(fit: Fit, optima: pd.DataFrame) -> OptimaComparison:
    """Compare the fit with the other optima, by nlogl and by the last SSB or biomass."""
    name, heading = next(iter(fit.headlines.items()))
    own = optima[name][optima.chosen].iloc[0]
    if len(optima) == 1:
        starts = counted(int(optima.starts.sum()), "start")
        detail = f"{starts} reached one optimum, with a last {heading} of {amount(own)}"
        return OptimaComparison(has_better=False, has_close_rival=False, detail=detail)

    gaps = optima.nlogl - fit.nlogl
    is_sound = optima.converged & optima.fit.map(lambda each: not each.implausible_estimates())
    described = []
    for value, chosen, gap, sound in zip(optima[name], optima.chosen, gaps, is_sound, strict=True):
        if chosen:
            label = "this fit"
        elif sound:
            label = f"nlogl {gap:+.2f}"
        else:
            label = f"nlogl {gap:+.2f}, implausible"
        described.append(f"{amount(value)} ({label})")
    values = "; ".join(described)
    is_rival = (gaps < MAX_RIVAL_NLOGL_GAP) & (abs(optima[name] / own - 1) > MIN_RIVAL_SSB_CHANGE)
    return OptimaComparison(
        has_better=bool((is_sound & (gaps < -0.01)).any()),
        has_close_rival=bool((is_sound & is_rival).any()),
        detail=f"The starts reached {len(optima)} optima, with a last {heading} of {values}",
    )
