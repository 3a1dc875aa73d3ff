"""The leading parameters: which a model has, their ranges, and where they start."""

import math

import numpy as np

from pya4a.errors import DataError
from pya4a.inference.priors import Scalar, scalar
from pya4a.models.integrated.data.biology import Biology
from pya4a.models.integrated.data.settings import Settings
from pya4a.population.mortality import survivorship

_USUAL_RECRUITMENT_SD = 0.5
_LOG_RANGE = 20.0  # A log recruitment is bounded this far on each side of its first guess.


def leading_scalars(model: Settings, biology: Biology, largest_catch: float) -> list[Scalar]:
    def leading(name: str, start: float, low: float, high: float, logged: bool = False) -> Scalar:
        return scalar(name, getattr(model, name), start, low, high, logged)

    def optional(name: str, usual: float, lower: float, upper: float) -> list[Scalar]:
        return [] if getattr(model, name) is None else [leading(name, usual, lower, upper)]

    def either(*pairs: tuple[str, str]) -> bool:
        given = [any(getattr(model, name) is not None for name in pair) for pair in pairs]
        if all(given):
            raise DataError(f"Give {' and '.join(pairs[0])}, or else {' and '.join(pairs[1])}.")
        return given[1]

    log_m = optional("log_m", math.log(0.2), -10, 3)
    ages, weights = biology.ages, biology.grid("stock_wt")[:, 0]
    m = np.full(len(ages), math.exp(log_m[0].start)) if biology.m is None else biology.m[:, 0]
    # Start from a stock whose yearly natural deaths weigh three times the largest catch.
    guess = math.log(3 * largest_catch / (survivorship(m, True) * m @ weights))
    scale = (guess, guess - _LOG_RANGE, guess + _LOG_RANGE)
    if either(("log_r0", "steepness"), ("msy", "fmsy")):
        found = [leading("msy", largest_catch, 1e-4 * largest_catch, 1e4 * largest_catch, True)]
        found.append(leading("fmsy", 0.3 * float(m.mean()), 1e-4, 10, True))
    else:
        steepest = 1 if model.recruitment == "bevholt" else 20
        found = [leading("log_r0", *scale), leading("steepness", 0.8, 0.2, steepest)]
    if model.recruitment == "modified_ricker":
        found.append(leading("gamma", 1, 0.01, 10, True))
    found += log_m + optional("m_rise", 0.1, 0, 5) + optional("log_mean_recruitment", *scale)
    found += optional("log_initial_recruitment", *scale) + optional("phi", 0.05, 0, 0.99)
    if either(("recruitment_sd", "index_sd"), ("rho", "precision")):
        found.append(leading("rho", 0.5, 1e-6, 1 - 1e-6))
        return [*found, leading("precision", 2, 1e-4, 1e8, True)]
    given = _USUAL_RECRUITMENT_SD if model.recruitment_sd is None else model.recruitment_sd
    found.append(scalar("recruitment_sd", given, _USUAL_RECRUITMENT_SD, 1e-4, 10, True))
    if any(fleet.index is not None and fleet.index_se is None for fleet in model.fleets):
        found.append(leading("index_sd", 0.3, 1e-4, 10, True))
    return found
