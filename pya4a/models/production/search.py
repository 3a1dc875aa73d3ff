"""The path to a production model's optimum."""

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.optimiser import polish
from pya4a.inference.optimum import Optimum
from pya4a.models.production.laplace import Laplace
from pya4a.models.production.parameters import OBSERVATION, PROCESS, Coordinates
from pya4a.population.surplus import growth_rate

_RATES, _CAPACITIES = np.geomspace(0.05, 1, 9), np.geomspace(1.5, 100, 36)
_NO_RIVAL = 2.0  # in nlogl


def first_coordinates(coordinates: Coordinates) -> Floats:
    """The best of a grid of r and K with no process error, and the q that goes with it."""
    data, scalars = coordinates.data, {each.name: each for each in coordinates.scalars}
    grids = []
    for name, grid in (("r", _RATES), ("K", _CAPACITIES * data.catch.max())):
        each = scalars[name]
        grids.append(
            np.array([each.start])
            if each.prior and each.prior.start
            else grid.clip(each.lower, each.upper)
        )
    r, capacity = (each.ravel() for each in np.meshgrid(*grids))
    shape = (
        scalars["shape"].start if "shape" in scalars else None if coordinates.form == "fox" else 1
    )
    share = np.full(len(r), scalars["depletion"].start if "depletion" in scalars else 1.0)
    logs, crashes = np.empty((len(r), len(data.years))), np.zeros(len(r))
    for year, catch in enumerate(data.catch):
        logs[:, year] = np.log(share)
        share = share * (1 + growth_rate(logs[:, year], r, shape)[0]) - catch / capacity
        crashes, share = crashes + (share < 0.01), np.maximum(share, 0.01)
    misses = data.logs - (logs + np.log(capacity)[:, None])[:, None]
    log_q = (misses * data.seen).sum(axis=2) / data.seen.sum(axis=1)
    squares = (data.seen * (misses - log_q[..., None]) ** 2).sum(axis=(1, 2))
    best = np.lexsort((squares, crashes))[0]
    values = {
        "r": r[best],
        "K": capacity[best],
        OBSERVATION: np.sqrt(squares[best] / data.seen.sum()).clip(0.05, 0.3),
    }
    values |= dict(
        zip((name for name in scalars if name[0] == "q"), np.exp(log_q[best]), strict=True)
    )
    given = {name for name, each in scalars.items() if each.prior and each.prior.start}
    return coordinates.at({name: value for name, value in values.items() if name not in given})


def search(objective: Laplace, x: Floats) -> Optimum:
    return Optimum.at(objective, polish(objective, objective.at(x)))


def optima(objective: Laplace) -> list[Optimum]:
    """The first optimum, and any that rivals it.

    The scatter may be put down to the indices or to the process, and each account often has an
    optimum of its own. So a second search starts from the account that the first did not give.
    """
    coordinates = objective.coordinates
    start = first_coordinates(coordinates)
    first = search(objective, start)
    if PROCESS not in (each.name for each in coordinates.free):
        return [first]
    values = coordinates.by_name(start)
    if first.is_stationary and coordinates.by_name(first.x)[PROCESS] == 0:
        scatter = coordinates.by_name(first.x)[OBSERVATION] ** 2 + coordinates.floor
        values |= {PROCESS: 1.3 * scatter**0.5, OBSERVATION: 0.0}
    else:
        values[PROCESS] = 0.0
    second = search(objective, coordinates.at(values))
    is_far_worse = first.is_stationary and second.value > first.value + _NO_RIVAL
    return [first] if is_far_worse else [first, second]
