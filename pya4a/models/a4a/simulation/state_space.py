"""A state-space model at many draws. Its coordinates are all the unknowns, states included."""

import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.inference.covariances import Correlated, Covariance
from pya4a.inference.laplace import MarginalPoint
from pya4a.inference.normal_terms import Rows, TermPoint
from pya4a.inference.objective import Objective
from pya4a.inference.optimum import Optimum
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.state_space import StateSpace
from pya4a.models.a4a.parameters.state_space import cells_of
from pya4a.models.a4a.parameters.unknowns import sized
from pya4a.models.a4a.simulation.future_data import FutureFleet, last_seen
from pya4a.models.a4a.simulation.simulator import LARGEST_LOG, A4aSimulator, State
from pya4a.objects import Index, Stock
from pya4a.objects.fit_record import RANDOM_RECRUITS, RECRUITS, SURVIVAL, Dynamics
from pya4a.population.curves import Recruitment
from pya4a.population.mortality import baranov_catch, numbers_at_age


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
        self.model, self.point, self.objective, self.optimum = model, point, model, optimum
        self.prepared, self.given_stock, self.given_indices = model.data, stock, indices
        self.centre, unbounded = point.mode.z, np.full(len(model.joint.integrated), np.inf)
        self.lower = model.joint.spread(-unbounded, model.lower)
        self.upper = model.joint.spread(unbounded, model.upper)

    def root(self) -> Floats:
        by_parameters = self.optimum.covariance_root(np.eye(len(self.optimum.x))).T
        spread = self.model.joint.spread
        own = spread(self.point.deviations(np.eye(len(self.point.sensitivity))))
        return np.hstack([spread(self.point.sensitivity @ by_parameters, by_parameters), own])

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
        random, draws = np.random.default_rng(zlib.crc32(sampled.tobytes())), []
        with np.errstate(all="ignore"):
            for point in map(self.model.at, sampled.T):
                normals = random.standard_normal((len(point.sensitivity), 1))
                draws.append(
                    point.mode.z + self.model.joint.spread(point.deviations(normals))[:, 0]
                )
        return np.transpose(draws)

    def parameters(self, x: Floats) -> Floats:
        return self.model.submodels.unknowns.values(x)

    def _state(self, x: Floats) -> State:
        model, m = self.model, self.prepared.m[..., None]
        f, numbers = (
            model.harvest(x),
            np.exp(model.log_n.at(x)),
        )
        if not model.submodels.has_process:
            numbers = numbers_at_age(numbers[0], numbers[1:, 0], f + m, self.prepared.plusgroup)
        return State(f, numbers, baranov_catch(numbers, f, m))

    def _fleets_at(self, z: Floats) -> list[TermPoint]:
        if self.model.submodels.states.size and not self.model.submodels.has_process:
            z = self.model.with_deviations(z.copy(), np.zeros(self.model.submodels.states.shape))
        return [TermPoint(term, z[term.window]) for term in self.model.fleets.values()]

    @np.errstate(all="ignore")
    def expected(self, x: Floats) -> tuple[Floats, Floats]:
        draws = [self._fleets_at(z) for z in x.T]
        logs = [
            np.concatenate([by_row(each, each.predicted) for each in fleets]) for fleets in draws
        ]
        log_sd = [
            np.concatenate([by_row(each, each.log_sd) for each in fleets]) for fleets in draws
        ]
        return np.exp(logs).T, np.exp(log_sd).T

    @np.errstate(all="ignore")
    def observed(self, x: Floats, random: np.random.Generator) -> Floats:
        def with_errors(fleet: TermPoint) -> Floats:
            errors = random.standard_normal(fleet.residuals.shape)
            if fleet.precision:
                errors = (np.linalg.cholesky(fleet.precision.covariance) @ errors[..., None])[
                    ..., 0
                ]
            return by_row(fleet, fleet.predicted + np.exp(fleet.log_sd) * errors)

        return np.exp([np.concatenate([*map(with_errors, self._fleets_at(z))]) for z in x.T]).T

    def curve(self, x: Floats) -> Recruitment | None:
        model, models = self.model, self.model.submodels
        if (curve := model.formulas.curve) is None or models.curve_sd is None:
            return None
        functions = [*(each.rows for each in models.curve.values()), models.curve_sd]
        *logs, log_sd = (
            sized(each.take(model.curve_years), model.count)
            .at(x)
            .mean(axis=(0, 1))
            .clip(-LARGEST_LOG, LARGEST_LOG)
            for each in functions
        )
        return replace(replace(curve, cv=1.0).with_parameters(logs, 1.0), sd=np.exp(log_sd))

    def dynamics(self, x: Floats) -> Dynamics:
        """Add the sd of survival in the last year, and any extra year's own deviations."""
        found, models = super().dynamics(x), self.model.submodels
        next_year = dict(found.next_year)
        if next_year and models.has_random_recruits and not found.next_recruits_surveyed:
            next_year[RANDOM_RECRUITS] = next_year.pop(RECRUITS)
        if not models.has_process:
            return replace(found, next_year=next_year)
        log_sd = sized(models.process, self.model.count).at(x)[:, -1]
        if self.prepared.extra_year:
            f, numbers, _ = (each[:, -2:] for each in self._state(x))
            z = f + self.prepared.m[:, -2:, None]
            expected = numbers_at_age(numbers[0], numbers[1:, 0], z, self.prepared.plusgroup)
            next_year[SURVIVAL] = numbers[1:, 1] / expected[1:, 1]
        return replace(found, next_year=next_year, process={SURVIVAL: np.exp(log_sd)})

    def _future_fleet(self, fleet: Fleet, x: Floats) -> FutureFleet:
        return replace(
            super()._future_fleet(fleet, x),
            has_plus_group=fleet.name in self.model.plus_groups,
            is_at_spawning=fleet.name in self.model.at_spawning,
        )

    def _last_observation(self, fleet: Fleet, x: Floats) -> tuple[Floats, Floats]:
        """An `iid(year)` in the catchability is left out of q, and counts among the errors."""
        models, last = self.model.submodels, last_seen(fleet)

        def in_last_year(rows: Rows) -> Floats:
            return sized(rows, self.model.count).at(x)[:, last]

        weights = np.where(fleet.seen[:, last], fleet.weight[:, last], 1)[:, None]
        sd = np.exp(in_last_year(models.log_sd[fleet.name])) / np.sqrt(weights)
        correlated, shaping = None, []
        if structure := self.model.formulas.correlation.get(fleet.name):
            correlated = Correlated(structure, np.ones((1, len(sd)), bool))
            shaping = [models.correlations[fleet.name]]
        covariance = _covariances(sd, correlated, x[shaping])
        if fleet not in self.prepared.indices:
            return in_last_year(models.multiplier) if models.multiplier else 0 * sd, covariance
        log_q, cells = (
            in_last_year(models.log_q[fleet.name]),
            cells_of(models.grids.q[fleet.name], fleet),
        )
        for effects, steps, series, prior in models.q[fleet.name].year_effects:
            log_q = log_q - in_last_year(effects.take(cells))
            own = cells[: len(sd), last]
            log_sd = sized(prior.log_sd, self.model.count).at(x)[steps[own[0]]]
            of_series = _covariances(np.exp(log_sd), prior.covariance, x[list(prior.shaping)])
            covariance = covariance + of_series[:, series[own]][:, :, series[own]]
        return log_q, covariance


def _covariances(sd: Floats, correlated: Covariance | None, coordinates: Floats) -> Floats:
    """Return (draw, row, row), from sds by (row, draw) and the coordinates of any correlation."""
    correlations: Floats = np.eye(len(sd))
    if correlated:
        correlations = np.array([correlated.at(each).covariance[-1] for each in coordinates.T])
    return sd.T[:, :, None] * correlations * sd.T[:, None, :]


def by_row(fleet: TermPoint, values: Floats) -> Floats:
    """Put a fleet's values by (year, age) in the order of the table of observations."""
    return values.T[fleet.term.seen.T]
