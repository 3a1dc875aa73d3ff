"""A state-space model at many draws. Its coordinates are all the unknowns, states included."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.inference.covariances import Correlated
from pya4a.inference.laplace import MarginalPoint
from pya4a.inference.linear_functions import SparseLinear
from pya4a.inference.normal_terms import Correlations
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.arrays import in_years
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.state_space import cells_of
from pya4a.models.a4a.simulation.future_data import FutureErrors, covariances, last_seen
from pya4a.models.a4a.simulation.simulator import A4aSimulator, CurveByYear
from pya4a.objects import Index, Stock
from pya4a.objects.fit_record import (
    RANDOM_RECRUITS,
    RECRUITS,
    SURVIVAL,
    SURVIVAL_CORRELATIONS,
    Dynamics,
)
from pya4a.population.equations import StockState, survivors
from pya4a.population.mortality import a_year_older


class StateSpaceSimulator(A4aSimulator):
    """A draw takes the parameters first, and then the states given those."""

    def __init__(
        self,
        model: StateSpace,
        point: MarginalPoint,
        optimum: Optimum,
        stock: Stock,
        indices: Mapping[str, Index],
    ) -> None:
        super().__init__(model, optimum, model.data, stock, indices)
        self.model = model
        self.point = point
        self.centre = point.mode.z
        unbounded = np.full(len(model.joint.integrated), np.inf)
        self.lower = model.joint.spread(-unbounded, model.lower)
        self.upper = model.joint.spread(unbounded, model.upper)

    def root(self) -> Floats:
        spread = self.model.joint.spread
        of_parameters = self.optimum.covariance_root(np.eye(len(self.optimum.x))).T
        with_parameters = spread(self.point.sensitivity @ of_parameters, of_parameters)
        given_parameters = spread(self.point.deviations(np.eye(len(self.point.sensitivity))))
        return np.hstack([with_parameters, given_parameters])

    @property
    def fitted_places(self) -> Integers:
        return self.model.joint.fixed

    def centre_at(self, fitted: Floats) -> Floats:
        return self.model.at(fitted).mode.z

    def posterior(self) -> tuple[Objective, Floats]:
        """MCMC explores the parameters alone, with the states integrated out."""
        return self.model, self.optimum.x

    def from_posterior(self, sampled: Floats) -> Floats:
        """Draw the states from their normal approximation at each sample of the parameters."""
        random = np.random.default_rng(zlib.crc32(sampled.tobytes()))
        draws = []
        with np.errstate(all="ignore"):
            for point in map(self.model.at, sampled.T):
                normals = random.standard_normal((len(point.sensitivity), 1))
                deviations = self.model.joint.spread(point.deviations(normals))
                draws.append(point.mode.z + deviations[:, 0])
        return np.transpose(draws)

    def parameters(self, x: Floats) -> Floats:
        return self.model.submodels.unknowns.values(x)

    def state(self, x: Floats) -> StockState:
        """Without deviations in survival, only the cohorts' starting numbers are taken from `x`."""
        state = self.model.state(x)
        if self.model.submodels.has_process:
            return state
        return self._following_cohorts(state)

    def predictor(self, setting: str, fleet: Fleet, x: Floats) -> Floats | None:
        function = self.model.submodels.by_fleet[setting].get(fleet.name)
        return None if function is None else function.at(x)

    def follows_mean(self, fleet: Fleet) -> Flags | None:
        return self.model.submodels.follows_mean.get(fleet.name)

    def log_sd_of_weight(self, fleet: Fleet) -> Floats:
        """As in SAM, a weight divides an observation's variance."""
        return fleet.log_sd_of_weight

    @np.errstate(all="ignore")
    def observed(self, x: Floats, random: np.random.Generator) -> Floats:
        fitted, sd = self.expected(x)
        fleets = self.prepared.fleets
        errors = [np.concatenate([self._errors(each, z, random) for each in fleets]) for z in x.T]
        return np.asarray(fitted * np.exp(sd * np.transpose(errors)))

    def _errors(self, fleet: Fleet, z: Floats, random: np.random.Generator) -> Floats:
        """Draw a fleet's standardised errors, in the order of its observations."""
        errors = random.standard_normal(fleet.seen.T.shape)  # These are by (year, age).
        correlations = self.model.fleets[fleet.name].correlations
        if correlations:
            root = np.linalg.cholesky(correlations.at(z).covariance)
            errors = (root @ errors[..., None])[..., 0]
        return errors.T[fleet.seen]

    def curve_by_year(self, x: Floats) -> CurveByYear | None:
        model, models = self.model, self.model.submodels
        if model.curve is None or models.curve_sd is None:
            return None
        return CurveByYear(
            curve=model.curve,
            years=[self.prepared.years[place] for place in model.curve_years],
            logs=[each.rows.take(model.curve_years).at(x) for each in models.curve.values()],
            log_sd=models.curve_sd.take(model.curve_years).at(x),
        )

    def dynamics(self, x: Floats) -> Dynamics:
        """Add the sd of survival in the last year, and any extra year's own deviations."""
        found, models = super().dynamics(x), self.model.submodels
        next_year = dict(found.next_year)
        if next_year and models.has_random_recruits and not found.next_recruits_surveyed:
            next_year[RANDOM_RECRUITS] = next_year.pop(RECRUITS)
        if not models.has_process:
            return replace(found, next_year=next_year)
        if self.prepared.extra_year:
            state = self.state(x)
            last_survivors = survivors(in_years(state, slice(-2, -1)))[:, 0]
            expected = a_year_older(last_survivors, self.prepared.plusgroup)
            next_year[SURVIVAL] = state.stock_n[1:, -1] / expected[1:]
        return replace(found, next_year=next_year, process=survival_process(self.model, x))

    def _error_correlations(self, fleet: Fleet, x: Floats) -> Floats:
        if fleet.correlation is None:
            return super()._error_correlations(fleet, x)
        return _by_draw(self.model.submodels.correlations[fleet.name], last_seen(fleet), x)

    def _last_observation(
        self, fleet: Fleet, state: StockState, x: Floats
    ) -> tuple[Floats, FutureErrors]:
        """An `iid(year)` in the catchability is left out of q, and counts among the errors."""
        log_q, errors = super()._last_observation(fleet, state, x)
        if not fleet.is_index:
            return log_q, errors
        models = self.model.submodels
        cells = cells_of(models.grids.q[fleet.name], fleet)[:, last_seen(fleet)]
        observed_cells = cells[: len(fleet.seen)]
        for effects, steps, series, prior in models.q[fleet.name].year_effects:
            log_q = log_q - effects.take(cells).at(x)
            sd = np.exp(cast(SparseLinear, prior.log_sd).at(x)[steps[cells[0]]])
            correlations: Floats = np.eye(len(sd))
            if prior.correlations:
                correlations = _by_draw(prior.correlations, 0, x)
            own = series[observed_cells]
            of_effect = covariances(sd, correlations)[:, own][:, :, own]
            errors = replace(errors, of_year_effects=errors.of_year_effects + of_effect)
        return log_q, errors


def survival_process(model: StateSpace, x: Floats) -> dict[str, Floats]:
    """Return the last year's sds of survival and any correlations, for `Dynamics.process`."""
    models = model.submodels
    if not models.has_process:
        return {}
    found = {SURVIVAL: np.exp(models.process.at(x)[:, -1])}
    if models.process_correlations:
        by_draw = _by_draw(models.process_correlations, 0, x)
        found[SURVIVAL_CORRELATIONS] = np.moveaxis(by_draw, 0, -1)
    return found


def _by_draw(correlations: Correlations, batch: int, x: Floats) -> Floats:
    """Return one batch's correlation matrix as (draw, row, row)."""
    correlated = cast(Correlated, correlations.covariance)
    coordinates = correlations.coordinates.at(x)
    return np.array([correlated.of_all_rows(each, batch) for each in coordinates.T])
