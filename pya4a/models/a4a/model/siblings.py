"""Fit an iteration from the fit of the first, which takes a fraction of the time.

This is done only where neither optimum calls for other starts. The usual search then ends at the
same one, as benchmarks/iterations.py measures. Otherwise that search is made.
"""

from functools import lru_cache
from typing import cast

import numpy as np

from pya4a.assessment.fit import Fit
from pya4a.inference.optimiser import newton
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.likelihood.terms import Evaluation, Likelihood
from pya4a.models.a4a.search.guesses import LEAST_SD, starts_needed

_MOST_STEPS = 3  # An optimum that takes more Newton steps to reach may be another one.


def fit_beside(model: A4aSettings[A4aFit], sibling: Fit) -> A4aFit | None:
    own, other = model.objective, sibling.model.objective
    if model.start is not None or model.starts or not isinstance(own, Likelihood):
        return None
    if not (
        isinstance(other, Likelihood) and _can_lead(sibling) and _layout(own) == _layout(other)
    ):
        return None
    x = sibling.optimum.x.copy()
    for ours, theirs in zip(own.submodels.all(), other.submodels.all(), strict=True):
        x[ours.place] = ours.project(theirs.predictor(x) + theirs.offset - ours.offset)
    start = own.at(x.clip(own.lower, own.upper))
    ended = cast(Evaluation, newton(own, start, steps=_MOST_STEPS, similar=sibling.optimum.hessian))
    optimum = Optimum.at(own, ended)
    return A4aFit(model, optimum) if _is_clear(own, optimum, ended) else None


def _layout(likelihood: Likelihood) -> list[object]:
    return [(each.label, each.place, each.used.shape) for each in likelihood.submodels.all()]


@lru_cache(maxsize=1)
def _can_lead(sibling: Fit) -> bool:
    """A penalised fit has its own smoothness, and a hockey stick an optimum at each year's SSB."""
    own, optimum = cast(Likelihood, sibling.model.objective), sibling.optimum
    is_plain = type(optimum) is Optimum and getattr(own.formulas.curve, "name", "") != "hockey"
    return (
        is_plain and len(sibling.local_optima) == 1 and _is_clear(own, optimum, own.at(optimum.x))
    )


def _is_clear(likelihood: Likelihood, optimum: Optimum, point: Evaluation) -> bool:
    """Tell whether an optimum is off its bounds, has no sd near zero and needs no other start."""
    least = min(each.log_sd[each.term.fleet.seen].min() for each in point.fleets.values())
    is_sound = optimum.is_minimum and optimum.free.all() and least > np.log(3 * LEAST_SD)
    return bool(is_sound and not starts_needed(likelihood, optimum, point))
