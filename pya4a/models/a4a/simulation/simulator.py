"""The a4a model at many draws of its coordinates at once. Grids are (age, year, draw)."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.monitoring import Monitoring
from pya4a.assessment.observations import on_grids
from pya4a.assessment.simulator import Simulator
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import Optimum
from pya4a.inference.smoothing import Penalised
from pya4a.models.a4a.data.biology import BIOLOGY
from pya4a.models.a4a.data.fleet import CATCH, TOTAL_CATCH, Fleet
from pya4a.models.a4a.likelihood.terms import FleetTerm, Likelihood
from pya4a.models.a4a.parameters.coefficients import coefficients_at
from pya4a.models.a4a.parameters.submodels import Submodel
from pya4a.models.a4a.simulation.future_data import FutureFleet, last_seen
from pya4a.objects import Index, Stock
from pya4a.objects.estimates import with_estimates
from pya4a.objects.fit_record import RECRUITS, Dynamics
from pya4a.objects.index import FISHABLE
from pya4a.objects.quant import AGE, SEASON, YEAR, Quant
from pya4a.objects.seasons import annual
from pya4a.objects.units import biomass_factor, biomass_units
from pya4a.population.curves import Recruitment
from pya4a.population.mortality import baranov_catch, numbers_at_age

LARGEST_LOG = 200.0  # Draws of a curve that the data leave open would overflow.


class State(NamedTuple):
    f: Floats
    numbers: Floats
    catch: Floats


def _predictor(submodel: Submodel, x: Floats) -> Floats:
    """Return a submodel's linear predictor in the data's units, as (age, year, draw)."""
    flat = submodel.flat.T @ x[submodel.place] + submodel.offset
    return flat.reshape(*submodel.used.shape, x.shape[1])


def _with_totals(stock: Stock, simulated: Mapping[str, Quant]) -> Stock:
    """Give the stock the simulated total catch, in the years in which that is an observation."""
    if TOTAL_CATCH not in simulated:
        return stock
    old, units = (
        stock.slots["catch"],
        biomass_units(stock.slots.main.units, stock.slots["catch_wt"].units),
    )
    new = old.holding(simulated[TOTAL_CATCH])
    others = old.values * (biomass_factor(old.units, units) or 1)
    values = np.where(np.isnan(new.values), others, new.values)
    return stock.with_slots({"catch": new.changed(values=values, units=units)})


class A4aSimulator(Simulator):
    def __init__(
        self,
        objective: Objective,
        likelihood: Likelihood,
        optimum: Optimum,
        stock: Stock,
        indices: Mapping[str, Index],
    ) -> None:
        super().__init__(objective, optimum)
        self.likelihood, self.given_stock, self.given_indices = likelihood, stock, indices
        self.prepared, self.submodels = likelihood.data, likelihood.submodels

    def posterior(self) -> tuple[Objective, Floats]:
        """Drop a smoothed fit's Laplace correction, since MCMC integrates the coefficients out."""
        objective = copy.copy(self.objective)
        if isinstance(objective, Penalised):
            objective.tilt = 0 * objective.tilt
        return objective, self.centre

    def _state(self, x: Floats) -> State:
        f, recruits, first = (np.exp(_predictor(each, x)) for each in self.submodels.all()[:3])
        f[:, self.prepared.closed] = 0
        m = self.prepared.m[..., None]
        numbers = numbers_at_age(recruits[0], first[:, 0], f + m, self.prepared.plusgroup)
        return State(f, numbers, baranov_catch(numbers, f, m))

    def parameters(self, x: Floats) -> Floats:
        at_optimum = coefficients_at(self.submodels, self.centre)
        return at_optimum.values[:, None] + at_optimum.jacobian.T @ (x - self.centre[:, None])

    def trajectories(self, x: Floats) -> dict[str, Floats]:
        data, (f, numbers, catch) = self.prepared, self._state(x)
        fished = slice(0, len(data.catch_years))
        spawners = numbers * np.exp(-f * data.harvest_spwn[..., None])
        return {
            "ssb": np.einsum("ayd,ay->yd", spawners, data.spawning_wt),
            "fbar": f[data.fbar_rows, fished].mean(axis=AGE),
            "recruitment": numbers[0],
            "catch": np.einsum("ayd,ay->yd", catch[:, fished], data.catch_wt),
            "biomass": np.einsum("ayd,ay->yd", numbers, data.stock_wt),
        }

    def expected(self, x: Floats) -> tuple[Floats, Floats]:
        state = self._state(x)
        parts = [self._expected(term, state, x) for term in self.likelihood.fleets]
        fitted, sd = map(np.concatenate, zip(*parts, strict=True))
        return fitted, sd

    def _expected(self, term: FleetTerm, state: State, x: Floats) -> tuple[Floats, Floats]:
        fleet = term.fleet
        fitted = state.catch[fleet.block]
        if fleet.kind == TOTAL_CATCH:
            fitted = (fitted * np.exp(term.fixed[..., None])).sum(axis=AGE, keepdims=True)
        elif fleet.kind != CATCH:
            q = self.submodels.q[fleet.name]
            logs = _predictor(q, x)[q.block_of(fleet)] - fleet.timing * state.f[fleet.block]
            fitted = state.numbers[fleet.block] * np.exp(logs + term.fixed[..., None])
            if fleet.kind == FISHABLE:
                fbar = state.f[self.prepared.fbar_rows, fleet.block[YEAR]].mean(axis=AGE)
                fitted = fitted * state.f[fleet.block] / np.where(fbar > 0, fbar, 1)
            fitted = fitted if fleet.by_age else fitted.sum(axis=AGE, keepdims=True)
        log_sd = np.broadcast_to(term.log_sd[..., None], fitted.shape)
        if v := self.submodels.v.get(fleet.name):
            log_sd = _predictor(v, x)[v.block_of(fleet)]
        return fitted[fleet.seen], np.exp(log_sd[fleet.seen])

    def curve(self, x: Floats) -> Recruitment | None:
        """Return the curve of each draw, with any parameter that varies by year at its mean."""
        if (term := self.likelihood.curve) is None:
            return None
        logs = [_predictor(each, x)[each.used].mean(axis=0) for each in term.submodels.values()]
        logs = [each.clip(-LARGEST_LOG, LARGEST_LOG) for each in logs]
        return term.curve.with_parameters(logs, math.exp(self.prepared.fleets[0].centre))

    def stock(self, x: Floats, observed: Floats | None = None) -> Stock:
        stock = self.prepared.stock
        f, numbers, catch = (grid[:, : len(stock.years)] for grid in self._state(x))
        if observed is None:
            return with_estimates(stock, numbers, f, catch)
        laid = self._laid(observed)
        seen = laid[CATCH].select(YEAR, stock.years)
        return _with_totals(with_estimates(stock, numbers, f, seen.values, as_data=True), laid)

    def dynamics(self, x: Floats) -> Dynamics:
        data, next_year = self.prepared, {}
        if data.extra_year:
            next_year = {slot: getattr(data, slot)[:, -1:] for slot in BIOLOGY}
            next_year[RECRUITS] = self._state(x).numbers[0, -1]
        return Dynamics(
            years=data.catch_years,
            next_year=next_year,
            next_recruits_surveyed=data.extra_year and data.last_recruits_observed,
        ).with_curve(self.curve(x))

    def data(self, observed: Floats) -> dict[str, object]:
        laid, stock = self._laid(observed), self.given_stock
        stock = annual(stock) if len(stock.slots.labels(SEASON)) > 1 else stock
        indices = {
            name: index.with_slots({"index": index.slots.main.holding(laid[name])})
            for name, index in self.given_indices.items()
        }
        catch = stock.slots.main.holding(laid[CATCH])
        return {
            "stock": _with_totals(stock.with_slots({"catch_n": catch}), laid),
            "indices": indices,
        }

    def monitoring(self, x: Floats) -> Monitoring:
        data, stock = self.prepared, self.prepared.stock
        if data.extra_year and data.years[-1] in self.given_stock.years:  # It has known biology.
            is_seasonal = len(self.given_stock.slots.labels(SEASON)) > 1
            stock = annual(self.given_stock) if is_seasonal else self.given_stock
            stock = stock.window(end=data.years[-1])
        sources = {fleet.name: self._future_fleet(fleet, x) for fleet in data.fleets}
        total = sources.pop(TOTAL_CATCH) if data.fleets[-1].kind == TOTAL_CATCH else None
        return Monitoring(stock, self.given_indices, sources.pop(CATCH), total, sources)

    def _future_fleet(self, fleet: Fleet, x: Floats) -> FutureFleet:
        """Go on as in the fleet's last year. The catch has every age that it has ever had."""
        data, last = self.prepared, last_seen(fleet)
        log_q, covariance = self._last_observation(fleet, x)
        rows = np.arange(len(fleet.seen))
        if fleet in data.indices and fleet.by_age:
            rows = np.array(self.given_indices[fleet.name].ages) - data.ages[fleet.block[AGE].start]
        seen = fleet.seen.any(axis=YEAR) if fleet.kind == CATCH else fleet.seen[:, last]
        return FutureFleet(
            kind=fleet.kind,
            ages=fleet.block[AGE],
            by_age=fleet.by_age,
            timing=fleet.timing,
            fbar_rows=data.fbar_rows,
            like=data.years[fleet.block[YEAR]][last],
            seen=np.asarray(seen),
            rows=rows,
            q=np.exp(log_q),
            error_root=np.linalg.cholesky(covariance[:, rows][:, :, rows]).astype(float),
        )

    def _last_observation(self, fleet: Fleet, x: Floats) -> tuple[Floats, Floats]:
        """Return the last year's log q as (age, draw), and its errors' covariance by draw."""
        last, log_q = last_seen(fleet), np.zeros((1, 1))
        if fleet in self.prepared.indices:
            q = self.submodels.q[fleet.name]
            log_q = _predictor(q, x)[q.block_of(fleet)][:, last]
        log_sd = self.likelihood.fleets[self.prepared.fleets.index(fleet)].log_sd[..., None]
        if v := self.submodels.v.get(fleet.name):
            log_sd = _predictor(v, x)[v.block_of(fleet)]
        variances = np.exp(2 * log_sd[:, last].clip(-LARGEST_LOG, LARGEST_LOG))
        return log_q, variances.T[:, :, None] * np.eye(len(variances))

    def _laid(self, observed: Floats) -> dict[str, Quant]:
        """Arrange each fleet's simulated values by age and year, with NaN where it has no data."""
        data, laid = self.prepared, {}
        grids = on_grids([fleet.seen for fleet in data.fleets], observed)
        for fleet, grid in zip(data.fleets, grids, strict=True):
            if fleet.kind == CATCH:
                grid[:, data.closed[fleet.block[YEAR]]] = 0
            ages = data.ages[fleet.block[AGE]][: len(grid)]
            laid[fleet.name] = Quant.on_grid(grid, ages, data.years[fleet.block[YEAR]])
        return laid
