"""A fit's estimates in a form that outlives the optimiser's coordinates.

The coordinates depend on the bases and their scaling, which may differ between machines and
releases. So each submodel's predictor is kept too, in the data's units.
"""

import math
from typing import Any

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import DataError, FitWarning, warn
from pya4a.inference.optimum import Optimum
from pya4a.inference.refused import RefusedFit
from pya4a.inference.threads import one_thread
from pya4a.models.a4a.fit import A4aFit
from pya4a.models.a4a.fits import Fits
from pya4a.models.a4a.likelihood import Likelihood
from pya4a.models.a4a.model import A4aModel


def estimates_of(fit: A4aFit | Fits) -> list[Any]:
    """For each part: the reason that it was refused, or a record of each of its optima."""
    return [
        [_record(part, optimum, count) for optimum, count in part._rivals]
        if isinstance(part, A4aFit)
        else part.problems[0]
        for part in (fit if isinstance(fit, Fits) else [fit])
    ]


def fit_from(model: A4aModel, estimates: list[Any]) -> A4aFit | Fits:
    if not model._replicates:
        return _fit(model, estimates[0])
    parts: list[A4aFit | RefusedFit] = [
        RefusedFit(DataError(kept)) if isinstance(kept, str) else _fit(model._part(places), kept)
        for places, kept in zip(model._places(), estimates, strict=True)
    ]
    return Fits(model, parts)


def _predictors(likelihood: Likelihood, x: Floats) -> Floats:
    """Every submodel's used rows in turn, in the order of their labels."""
    ordered = sorted(likelihood.submodels.all(), key=lambda submodel: submodel.label)
    return np.concatenate([(s.predictor(x) + s.offset)[s.used] for s in ordered])


def _record(fit: A4aFit, optimum: Optimum, count: int) -> dict[str, Any]:
    return {
        "nlogl": optimum.value,
        "starts": count,
        "chosen": optimum is fit._optimum,
        "coordinates": optimum.x,
        "predictors": _predictors(fit._likelihood, optimum.x),
    }


def _fit(model: A4aModel, records: list[dict[str, Any]]) -> A4aFit:
    with one_thread(), np.errstate(all="ignore"):
        optima = [_optimum(model._likelihood, record) for record in records]
    fit = A4aFit(model, optima[[record["chosen"] for record in records].index(True)])
    fit._rivals = [
        (optimum, record["starts"]) for optimum, record in zip(optima, records, strict=True)
    ]
    return fit


def _optimum(likelihood: Likelihood, record: dict[str, Any]) -> Optimum:
    x, saved = record["coordinates"], record["predictors"]
    if len(x) != len(likelihood.lower) or not np.allclose(
        _predictors(likelihood, x), saved, 0, 1e-11
    ):
        x = _projected(likelihood, saved)
    optimum = Optimum.at(likelihood, likelihood.at(x))
    if math.isfinite(record["nlogl"]) and not math.isclose(
        optimum.value, record["nlogl"], rel_tol=1e-6, abs_tol=1e-6
    ):
        warn(
            f"The fit was saved with nlogl {record['nlogl']:.4f}, and now has "
            f"{optimum.value:.4f}. Refit it with update().",
            FitWarning,
        )
    return optimum


def _projected(likelihood: Likelihood, saved: Floats) -> Floats:
    x, taken = np.zeros(len(likelihood.lower)), 0
    for submodel in sorted(likelihood.submodels.all(), key=lambda submodel: submodel.label):
        target, count = np.zeros(submodel.used.shape), int(submodel.used.sum())
        target[submodel.used] = saved[taken : taken + count] - submodel.offset
        x[submodel.place], taken = submodel.project(target), taken + count
    for bound in (likelihood.lower, likelihood.upper):
        x = np.where(abs(x - bound) < 1e-8, bound, x)
    return x
