"""Search for a fit's other local optima, and judge whether they matter."""

import numpy as np
import pandas as pd

from pya4a.assessment.fit import Fit
from pya4a.assessment.local_optima import same_optima
from pya4a.inference.batch import Executor
from pya4a.inference.threads import one_thread
from pya4a.wording import amount, counted

STARTS = 10
# Another optimum is a doubt if it is this close in nlogl, and its last SSB differs by this share.
_CLOSE, _DIFFERENT = 10.0, 0.1


def optima_from_starts(fit: Fit, executor: Executor | None) -> pd.DataFrame:
    """Tabulate as `Fit.optima` does, with the optima that other starts reach too."""
    with one_thread(), np.errstate(all="ignore"):
        reached = fit.model.other_searches(fit.optimum.x, STARTS, executor)
    known = [each for each, count in fit.local_optima for _ in range(count)]
    known.sort(key=lambda each: each is not fit.optimum)
    others = [each for each in (type(fit)(fit.model, end) for end in reached) if each.converged]
    groups = same_optima([*(type(fit)(fit.model, each) for each in known), *others])
    widened = type(fit)(fit.model, fit.optimum)
    widened.local_optima = [
        (group[0].optimum, len(group)) for group in sorted(groups, key=lambda g: g[0].nlogl)
    ]
    return widened.optima


def compare_optima(fit: Fit, optima: pd.DataFrame) -> tuple[bool, bool, str]:
    """Say whether a plausible optimum is better, and whether one is close but differs, in words."""
    name, heading = next(iter(fit.headlines.items()))
    own, gaps = optima[name][optima.chosen].iloc[0], optima.nlogl - fit.nlogl
    if len(optima) == 1:
        starts = counted(int(optima.starts.sum()), "start")
        return False, False, f"{starts} reached one optimum, with a last {heading} of {amount(own)}"
    is_sound = optima.converged & optima.fit.map(lambda each: not each.implausible_estimates())
    labels = [
        "this fit" if chosen else f"nlogl {gap:+.2f}{'' if sound else ', implausible'}"
        for chosen, gap, sound in zip(optima.chosen, gaps, is_sound, strict=True)
    ]
    each = "; ".join(
        f"{amount(v)} ({label})" for v, label in zip(optima[name], labels, strict=True)
    )
    differs = (gaps < _CLOSE) & (abs(optima[name] / own - 1) > _DIFFERENT)
    detail = f"The starts reached {len(optima)} optima, with a last {heading} of {each}"
    return bool((is_sound & (gaps < -0.01)).any()), bool((is_sound & differs).any()), detail
