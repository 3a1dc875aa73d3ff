"""Starting values for a production model, and the search for its optima."""

import math
from collections.abc import Mapping

import numpy as np

from pya4a.inference.optimiser import Method, minimise
from pya4a.inference.optimum import Optimum
from pya4a.models.production.likelihood.laplace import Laplace
from pya4a.models.production.parameters import OBSERVATION, PROCESS, Coordinates
from pya4a.population.surplus import growth_rate

_RATES, _CAPACITIES = np.geomspace(0.05, 1, 9), np.geomspace(1.5, 100, 36)
_NLOGL_MARGIN = 2.0  # An optimum whose nlogl is this much above the first one's is dropped.


def first_values(coordinates: Coordinates, given: Mapping[str, float]) -> dict[str, float]:
    """Choose starting values from a grid of r and K, by least squares with no process error."""
    data, scalars = coordinates.data, {each.name: each for each in coordinates.scalars}
    grids = [
        np.clip(given.get(name, grid), scalars[name].lower, scalars[name].upper)
        for name, grid in (("r", _RATES), ("K", _CAPACITIES * data.catch.max()))
    ]
    r, capacity = (each.ravel() for each in np.meshgrid(*grids))
    form_shape = None if coordinates.form == "fox" else 1.0
    shape = scalars["shape"].start if "shape" in scalars else form_shape
    share = np.full(len(r), scalars["depletion"].start if "depletion" in scalars else 1.0)
    states = len(data.step_catch) + 1
    logs, crashes = np.empty((len(r), states)), np.zeros(len(r))
    for year, catch in enumerate(np.pad(data.catch, (0, states - len(data.catch)), "edge")):
        logs[:, year] = np.log(share)
        share = share * (1 + growth_rate(np.log(share), r, shape)[0]) - catch / capacity
        crashes, share = crashes + (share < 0.01), np.maximum(share, 0.01)
    misses = data.logs - data.at_index_times(logs + np.log(capacity)[:, None])
    log_q = (misses * data.seen).sum(axis=2) / data.seen.sum(axis=1)
    squares = (data.seen * (misses - log_q[..., None]) ** 2).sum(axis=(1, 2))
    best = np.lexsort((squares, crashes))[0]
    scatter = np.sqrt(squares[best] / data.seen.sum()).clip(0.05, 0.3)
    values = dict(zip(coordinates.q_names, np.exp(log_q[best]), strict=True))
    return {**values, "r": r[best], "K": capacity[best], OBSERVATION: scatter, **given}


def search(objective: Laplace, values: Mapping[str, float], method: Method = None) -> Optimum:
    """Search from `values`. If the likelihood is undefined there, lower q to raise the biomass."""
    coordinates = objective.coordinates
    for factor in 0.3 ** np.arange(8):
        lowered = {name: values[name] * factor for name in coordinates.q_names if name in values}
        point = objective.at(coordinates.at({**values, **lowered}))
        if math.isfinite(point.value):
            break
    return Optimum.at(objective, minimise(objective, point, method))


def other_variance_split(
    coordinates: Coordinates, values: Mapping[str, float]
) -> list[dict[str, float]]:
    """Return starting sds with no process error or, if `values` have none, with only that."""
    if PROCESS not in coordinates.names:
        return []
    if values.get(PROCESS) != 0:
        return [{PROCESS: 0.0}]
    scatter = math.sqrt(values[OBSERVATION] ** 2 + coordinates.floor)
    return [{PROCESS: 1.3 * scatter, OBSERVATION: 0.0}]


def optima(objective: Laplace, method: Method) -> list[Optimum]:
    """Return the optimum from the usual start, and others that fit nearly as well or better.

    The indices' variation can be explained by observation error or by process error, and each
    often has its own local optimum. A second search starts from the one that the first did not
    reach, and a third from any `start` of the priors.
    """
    coordinates = objective.coordinates
    values = first_values(coordinates, {})
    first = search(objective, values, method)
    reached = coordinates.by_name(first.x) if first.is_stationary else {}
    others = [values | sds for sds in other_variance_split(coordinates, reached)]
    if given := {s.name: s.start for s in coordinates.free if s.prior and s.prior.start}:
        others.append(first_values(coordinates, given))
    worst = first.value + _NLOGL_MARGIN if first.is_stationary else math.inf
    found = (search(objective, each, method) for each in others)
    return [first, *(each for each in found if each.value < worst)]
