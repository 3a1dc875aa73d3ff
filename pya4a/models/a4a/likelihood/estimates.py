"""The population at given coordinates, in the data's units and with derivatives by year."""

from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.estimates import Trajectory
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.predictions import Caught
from pya4a.models.a4a.likelihood.terms import Evaluation
from pya4a.models.a4a.parameters.submodels import Submodel
from pya4a.population.mortality import baranov_catch


class Estimates(NamedTuple):
    """Estimates by (age, year). Only `stock_n` and `ssb` include any extra year."""

    harvest: Floats
    stock_n: Floats
    catch_n: Floats
    ssb: Floats


@np.errstate(all="ignore")
def estimates(data: Data, point: Evaluation) -> Estimates:
    f, fished = point.population.f, len(data.catch_years)
    numbers = np.exp(point.population.log_n + data.fleets[0].centre)
    catch = baranov_catch(numbers, f, data.m)
    return Estimates(
        f[:, :fished], numbers, catch[:, :fished], _spawners(data, numbers, f).sum(axis=0)
    )


def _spawners(data: Data, numbers: Floats, f: Floats) -> Floats:
    return numbers * np.exp(-f * data.harvest_spwn) * data.spawning_wt


@np.errstate(all="ignore")
def trajectories(data: Data, point: Evaluation) -> dict[str, Trajectory]:
    population, found = point.population, estimates(data, point)
    f, numbers = population.f, found.stock_n
    ages = np.arange(len(f))[:, None]
    extra = ((0, 0), (0, int(data.extra_year)))

    def total(
        parts: Floats, years: list[int], by_log_n: float, by_log_f: Floats | float
    ) -> Trajectory:
        """Σₐ parts, where each log part has these slopes by its cell's log N and log F."""
        estimate = parts.sum(axis=0)
        shares = parts / np.where(estimate == 0, 1, estimate)
        jacobian = np.zeros((len(point.x), len(estimate)))
        by_population = population.yearly_jacobian(shares * by_log_n, shares * by_log_f)
        jacobian[: len(by_population)] = by_population
        return Trajectory(years, estimate[: len(years)], jacobian[:, : len(years)])

    in_fbar = np.isin(ages, ages[data.fbar_rows])
    catch = np.pad(found.catch_n * data.catch_wt, extra)
    catch_slope = Caught(population, (slice(None), slice(None))).cells.slope
    result = {
        "ssb": total(_spawners(data, numbers, f), data.years, 1, -f * data.harvest_spwn),
        "fbar": total(f * in_fbar / in_fbar.sum(), data.catch_years, 0, 1),
        "recruitment": total(np.where(ages == 0, numbers, 0), data.years, 1, 0),
        "catch": total(catch, data.catch_years, 1, catch_slope),
        "biomass": total(numbers * data.stock_wt, data.years, 1, 0),
    }
    if data.extra_year and not data.last_recruits_observed:
        result["recruitment"].jacobian[:, -1] = np.nan  # assumed, not estimated
    return result


@np.errstate(all="ignore")
def last_ssb_se(data: Data, point: Evaluation, optimum: Optimum) -> float:
    """Return the standard error of the log of the last SSB, or NaN if the fit has none."""
    population, jacobian = point.population, np.zeros((len(point.x), 1))
    spawners = _spawners(data, np.exp(population.log_n), population.f)
    shares = spawners / spawners.sum(axis=0)
    by_year = population.yearly_jacobian(shares, -shares * population.f * data.harvest_spwn)
    jacobian[: len(by_year)] = by_year[:, -1:]
    return float(np.linalg.norm(optimum.covariance_root(jacobian)))


def on_fleet(submodel: Submodel, fleet: Fleet, x: Floats) -> Floats:
    """Return log q or log sd on the fleet's cells, with NaN where it cannot be estimated."""
    predictor = np.where(submodel.unseen_cells(), np.nan, submodel.predictor(x) + submodel.offset)
    return predictor[submodel.block_of(fleet)]
