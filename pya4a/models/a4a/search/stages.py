"""The stages of the search for the optimum.

Flexible models have several local optima, so the search always takes the same path:

1. Gauss-Newton steps from F = 0.3 with the sds fixed, since a free sd tends to collapse to zero.
2. Each sd is set from its fleet's residuals and freed, and Fisher scoring continues.
3. Newton steps on the exact Hessian.

The first two stages only decide which local optimum is approached, so they stop early. If the
search then fails, it runs again with those stages taken to convergence.

A start from earlier estimates skips to the last stage, so as to stay at the same local optimum.
With automatic smoothing, the search for the penalty weights replaces the last two stages.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.objective import Point
from pya4a.inference.optimiser import Method, approach, minimise
from pya4a.inference.optimum import Optimum
from pya4a.inference.smoothing import Penalised, Smoothed, first_weights, smooth
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.likelihood.cohorts import along_cohorts
from pya4a.models.a4a.likelihood.estimates import estimates
from pya4a.models.a4a.likelihood.terms import Evaluation, Likelihood
from pya4a.models.a4a.search.given_start import start_grid
from pya4a.models.a4a.search.smoothing import penalty_blocks, variance_tilt
from pya4a.objects.quant import Quant
from pya4a.population.mortality import baranov_catch

_FIRST_F = 0.3
_HELD_CATCH_SD, _HELD_INDEX_SD = 0.1, 0.3
_LEAST_FIRST_SD = 1e-3
# The first two stages end when a step gains less than this in nlogl.
_QUICK, _CAREFUL = (20.0, 10.0), (0.01, 0.01)
_BREAKPOINT_TRIES = 3


class Guess(NamedTuple):
    """The start of a search: one F for all cells, and each fleet's sd in the first stage."""

    f: float
    sd: Mapping[str, float | Floats]


def usual_guess(likelihood: Likelihood) -> Guess:
    names = [fleet.name for fleet in likelihood.data.fleets]
    return Guess(_FIRST_F, dict.fromkeys(names, _HELD_INDEX_SD) | {CATCH: _HELD_CATCH_SD})


def dispersed_guesses(likelihood: Likelihood, count: int, seed: int | None) -> list[Guess]:
    """Draw random starts. The first stage's sds do most to decide which optimum is reached."""
    random = np.random.default_rng(seed)
    names = sorted(fleet.name for fleet in likelihood.data.fleets)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    return [
        Guess(log_uniform(0.05, 1.2), {name: log_uniform(0.05, 1.0) for name in names})
        for _ in range(count)
    ]


def first_coordinates(likelihood: Likelihood, start: Mapping[str, Quant]) -> Floats:
    """Return a whole starting point: at the user's F and numbers, or else at the usual guess."""
    guess = usual_guess(likelihood)
    held = likelihood.with_sd(guess.sd)
    if start:
        harvest, stock_n = (start_grid(*pair, likelihood.data) for pair in start.items())
        log_n = np.log(stock_n) - likelihood.data.fleets[0].centre
        x = _from_estimates(held, np.log(harvest), np.concatenate([log_n[0], log_n[1:, 0]]))
    else:
        x = _from_estimates(held, *_catch_curve(likelihood, guess.f))
    return _with_sds(likelihood, held.at(x))


def search(likelihood: Likelihood, guess: Guess, method: Method) -> Optimum:
    if blocks := penalty_blocks(likelihood.submodels):
        held = likelihood.with_sd(guess.sd)
        x = _from_estimates(held, *_catch_curve(likelihood, guess.f))
        penalised = Penalised(held, blocks, first_weights(blocks, len(x)))
        settled = held.at(approach(penalised, penalised.at(x), gain=0.5, damping=100).x)
        x = _curve_starts(likelihood, _with_sds(likelihood, settled), settled)[0]
        return smoothed(likelihood, x, None, method)
    quick = _three_stages(likelihood, guess, method or "newton", *_QUICK)
    if quick.is_minimum:
        return quick
    careful = _three_stages(likelihood, guess, method, *_CAREFUL)
    return careful if careful.is_minimum else quick


def smoothed(
    likelihood: Likelihood, x: Floats, log_weights: Floats | None, method: Method = None
) -> Optimum:
    blocks = penalty_blocks(likelihood.submodels)
    weights = first_weights(blocks, len(x))
    if log_weights is not None and len(log_weights) == len(weights.logs):
        weights = replace(weights, logs=log_weights)
    return smooth(likelihood, blocks, x, weights, variance_tilt, method)


def _three_stages(
    likelihood: Likelihood, guess: Guess, method: Method, held_gain: float, free_gain: float
) -> Optimum:
    held = likelihood.with_sd(guess.sd)
    x = _from_estimates(held, *_catch_curve(likelihood, guess.f))
    # At one F for all cells the level of F is barely determined, so the first step is well damped.
    settled = cast(Evaluation, approach(held, held.at(x), gain=held_gain, damping=100))
    x = _curve_starts(likelihood, _with_sds(likelihood, settled), settled)[0]
    return _finish(likelihood, approach(likelihood, likelihood.at(x), gain=free_gain), method)


def search_from(
    likelihood: Likelihood,
    start: Mapping[str, Quant],
    method: Method,
    log_weights: Floats | None = None,
) -> Optimum:
    """Search from earlier estimates of F and numbers, in the data's units."""
    x = first_coordinates(likelihood, start)
    if penalty_blocks(likelihood.submodels):
        return smoothed(likelihood, x, log_weights, method)
    free = np.arange(len(x)) >= likelihood.cohorts.size
    return _finish(likelihood, approach(likelihood, likelihood.at(x), gain=1e-3, free=free), method)


def search_near(
    likelihood: Likelihood, other: Likelihood, optimum: Optimum, method: Method
) -> Optimum:
    """Search from the optimum of a similar model."""
    data, found = other.data, estimates(other.data, other.at(optimum.x))
    start = {
        "harvest": Quant.on_grid(found.harvest, data.ages, data.catch_years),
        "stock_n": Quant.on_grid(found.stock_n, data.ages, data.years),
    }
    log_weights = optimum.weights.logs if isinstance(optimum, Smoothed) else None
    return search_from(likelihood, start, method, log_weights)


def _finish(likelihood: Likelihood, point: Point, method: Method) -> Optimum:
    best = cast(Evaluation, minimise(likelihood, point, method))
    if likelihood.curve and likelihood.curve.curve.name == "hockey":
        # The likelihood has a kink, and may have an optimum, at each year's SSB.
        for x in _curve_starts(likelihood, best.x, best)[:_BREAKPOINT_TRIES]:
            place = likelihood.submodels.curve["b"].place
            if abs(x[place] - best.x[place]).max(initial=0) < 0.2:
                continue
            other = cast(Evaluation, minimise(likelihood, likelihood.at(x), method))
            best = other if other.value < best.value - 1e-6 else best
    return Optimum.at(likelihood, best)


def _catch_curve(likelihood: Likelihood, f: float) -> tuple[Floats, Floats]:
    """Return log F, and the log starting numbers of each cohort that give its catches at that F."""
    cohorts, catch = likelihood.cohorts, likelihood.fleets[0]
    m, of_cell = cohorts.m, cohorts.of_cell
    block, seen = catch.fleet.block, catch.fleet.seen
    harvest = np.full(m.shape, f)
    per_recruit = np.log(baranov_catch(np.ones(1), harvest, m)) - along_cohorts(harvest + m)
    implied, which = (catch.log_observed - per_recruit[block])[seen], of_cell[block][seen]
    counts = np.bincount(which, minlength=of_cell.max() + 1)
    sums = np.bincount(which, implied, len(counts))
    return np.log(harvest), np.where(counts > 0, sums / np.maximum(counts, 1), implied.mean())


def _from_estimates(held: Likelihood, log_f: Floats, starts: Floats) -> Floats:
    """Fit the F, R and N1 submodels to a given population, and then q and the curve."""
    submodels, years = held.submodels, log_f.shape[1]
    x = np.zeros(len(held.lower))
    x[submodels.f.place] = submodels.f.project(log_f)
    x[submodels.r.place] = submodels.r.project(starts[None, :years])
    x[submodels.n1.place] = submodels.n1.project(starts[years:, None])
    point = held.at(x.copy())
    for name, q in submodels.q.items():
        fleet = point.fleets[name]
        if fleet.term.fleet.by_age:
            x[q.place] = fleet.term.q.matrix @ fleet.residuals.ravel()
        else:
            x[q.place] = q.project(fleet.residuals.sum() / fleet.term.fleet.seen.sum())
    return _curve_starts(held, x, point)[0]


def _with_sds(likelihood: Likelihood, held: Evaluation) -> Floats:
    """Extend a point of the first stage with sds that are estimated from its residuals."""
    x = np.zeros(len(likelihood.lower))
    x[: len(held.x)] = held.x
    for name, v in likelihood.submodels.v.items():
        residuals, weight = held.fleets[name].residuals, held.fleets[name].term.weight
        pattern = np.exp(held.fleets[name].log_sd[:, :1] - held.fleets[name].log_sd[0, 0])
        scale = np.sqrt(np.vdot(weight, (residuals / pattern) ** 2) / weight.sum())
        x[v.place] = v.project(np.log(np.maximum(scale * pattern, _LEAST_FIRST_SD)))
    return x


def _curve_starts(likelihood: Likelihood, x: Floats, point: Evaluation) -> list[Floats]:
    """Return a copy of `x` for each good fit of the curve to the population, the best first."""
    term = likelihood.curve
    if term is None:
        return [x]
    log_ssb = term.ssb(point.population, len(x)).value[0]
    starts = []
    for constants in term.curve.good_constants(log_ssb, point.population.log_n[0, term.years]):
        start = x.copy()
        for submodel, constant in zip(term.submodels.values(), constants, strict=False):
            start[submodel.place] = submodel.project(constant)
        starts.append(start.clip(likelihood.lower, likelihood.upper))
    return starts
