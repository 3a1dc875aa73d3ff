"""The joint posterior of the parameters and the log biomass, in coordinates that suit a sampler.

With little process error, r, K and q lie on a narrow, curved ridge, beside which the stock
collapses. With much, they spread tens of times as widely. No one step size suits both. So each
quantity is measured from the value that those before it imply, in units of its remaining sd:

1. the two sds, the shape and the depletion, which depend on nothing;
2. K, whose spread grows with the variances;
3. each q, which the first biomass and the index's level imply;
4. r, from the model's linear form in `look_ahead`;
5. each year's log biomass, given the one before and all later indices, from the same.

The Jacobian is included, so the posterior is exact however rough those values are.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.objective import Differenced, Objective, Point
from pya4a.models.production.likelihood.states import Observations, scalar_step, step
from pya4a.models.production.parameters import (
    IMAGINARY,
    OBSERVATION,
    PROCESS,
    Coordinates,
    Values,
)
from pya4a.models.production.simulation.look_ahead import Blend, LinearDynamics, LookAhead
from pya4a.models.production.simulation.ranges import Ranges

_SD_OF_LOG = {"shape": 1.0, "depletion": 0.3}
# These guesses only set how the spreads of log K and log q vary with the two variances.
_K_BY_PROCESS, _K_BY_OBSERVATION, _Q_BY_PROCESS = 4.0, 2.0, 2.0
_CV_OF_FMSY = 1.5  # where the data say nothing of r


class Placed(NamedTuple):
    """The parameters at a batch of the sampler's points, and what follows from them."""

    logs: Floats
    log_jacobian: Floats
    values: Values
    observations: Observations
    blend: Blend


class Posterior(Objective):
    """The negative log posterior. Its coordinates are the parameters', and then each step's z.

    `estimates` and `fitted_u` are the fit's parameters and log biomass, which lie near the origin.
    """

    def __init__(
        self, fitted: Coordinates, estimates: Mapping[str, float], fitted_u: Floats
    ) -> None:
        self.logs = logs = Coordinates(fitted.scalars, fitted.data, fitted.form, all_logs=True)
        self.data, self.size = logs.data, len(logs.free)
        self.estimates, self.fitted_u = estimates, fitted_u
        has_process_error = PROCESS in logs.names or estimates[PROCESS] > 0
        self.steps = len(self.data.step_catch) if has_process_error else 0
        self.upper = np.full(self.size + self.steps, np.inf)
        self.lower = -self.upper
        # A prior is on the parameter's own scale. With none, an sd is flat, and the others' logs.
        self.tilt = -np.array([bool(each.prior) or not each.logged for each in logs.free], float)
        self.directions = IMAGINARY * 1j * np.eye(self.size + 2, self.size)

        self.independent = _independent(logs, estimates)
        self.capacity = Ranges(logs, ["K"], on_log_scale=True)
        self.catchabilities = Ranges(logs, logs.q_names, on_log_scale=True)
        self.rate = Ranges(logs, ["r"], on_log_scale=False)
        self.free_q = [logs.q_names.index(name) for name in self.catchabilities.names]
        self.fitted_log_q = np.log([estimates[name] for name in logs.q_names])
        # The first biomass has no process error, so an index of that year fixes q closely.
        is_seen, timing = self.data.seen[:, 0], self.data.timing
        observed = self.data.logs[:, 0] - self.data.at_index_times(fitted_u[None])[0, :, 0]
        self.first_log_index = np.where(is_seen, observed, self.fitted_log_q) + fitted_u[0]
        self.q_known_variance = np.where(is_seen, self.data.fixed_variance[:, 0], logs.floor)
        self.q_by_process = np.where(is_seen, timing**2, _Q_BY_PROCESS)
        first_seen = int(self.data.seen.any(axis=0).argmax())
        self.before_indices = np.maximum(1 - np.arange(len(fitted_u)) / max(first_seen, 1), 0)

    def at(self, x: Floats) -> Point:
        return Differenced(lambda at: _Point(self, at), x)

    def placed(self, y: Floats, z: Floats) -> Placed:
        """Convert the parameters' coordinates y, and the steps' z, each with the batch first."""
        logs, log_jacobian = np.zeros_like(y), np.zeros(len(y), y.dtype)

        def place(ranges: Ranges, centre: Floats, sd: Floats) -> None:
            if ranges.places:
                logs[:, ranges.places], own = ranges.logs_at(y[:, ranges.places], centre, sd)
                log_jacobian[:] += own

        for ranges, centre, sd in self.independent:
            place(ranges, centre, sd)
        values = self.logs.values(logs)
        if self.capacity.places:
            place(self.capacity, *self._implied_log_k(values))
            log_k = logs[:, self.capacity.places]
            values = values._replace(log_k=log_k, first=values.first - values.log_k + log_k)
        place(self.catchabilities, *self._implied_log_q(values))
        values.log_q[:, self.free_q, 0] = logs[:, self.catchabilities.places]

        observations = Observations(self.data, values)
        dynamics = LinearDynamics(self._reference(values), self.data.step_catch, values)
        if self.rate.places:
            rough_r, _ = self._implied_r(values, *dynamics.rough_precision_and_pull_of_r())
            ahead = LookAhead(dynamics, observations, values.process_variance, rough_r)
            place(self.rate, *self._implied_r(values, *ahead.precision_and_pull_of_r()))
            values = values._replace(r=np.exp(logs[:, self.rate.places]))
        else:
            ahead = LookAhead(dynamics, observations, values.process_variance, values.r)
        keep, lean, shift = ahead.blend(values.r)
        if self.steps:
            shift = shift + z * np.sqrt(values.process_variance * keep)
        return Placed(logs, log_jacobian, values, observations, Blend(keep, lean, shift))

    def _implied_log_k(self, values: Values) -> tuple[Floats, Floats]:
        observation = values.observation_variance + self.logs.floor
        variance = _K_BY_PROCESS * values.process_variance + _K_BY_OBSERVATION * observation
        return self.capacity.with_priors(1 / variance, math.log(self.estimates["K"]) / variance)

    def _implied_log_q(self, values: Values) -> tuple[Floats, Floats]:
        variance = values.observation_variance + self.q_known_variance
        precision = 1 / (variance + self.q_by_process * values.process_variance)
        pull = precision * (self.first_log_index - values.first)
        return self.catchabilities.with_priors(precision[:, self.free_q], pull[:, self.free_q])

    def _implied_r(self, values: Values, precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Add to the data's evidence a weak guess, which is the r that keeps the fit's Fmsy."""
        guess = np.array(self.estimates["r"])
        if "shape" in self.logs.names and values.shape is not None:
            guess = guess * (1 + 1 / values.shape) / (1 + 1 / self.estimates["shape"])
        variance = (_CV_OF_FMSY * guess) ** 2
        return self.rate.with_priors(precision + 1 / variance, pull + guess / variance)

    def _reference(self, values: Values) -> Floats:
        """Scale the fit's path to these q, and bend its years before any index to the new start."""
        change = (self.fitted_log_q - values.log_q[..., 0]).mean(axis=1, keepdims=True)
        path = self.fitted_u + change
        return path + self.before_indices * (values.first - path[:, :1])

    def logs_and_states(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log parameters and the log biomass for x, each with the draws first."""
        logs, _, values, _, blend = self.placed(x[:, : self.size], x[:, self.size :])
        u = [values.first]
        for year, catch in enumerate(self.data.step_catch):
            keep, lean, shift = (each[:, year, None] for each in blend)
            u.append(keep * step(u[-1], catch, values).mean - lean * u[-1] + shift)
        return logs, np.concatenate(u, axis=1)


def _independent(
    logs: Coordinates, estimates: Mapping[str, float]
) -> list[tuple[Ranges, Floats, Floats]]:
    """Return the parameters that depend on no others, each group with its centre and its sd."""
    sds = Ranges(logs, (PROCESS, OBSERVATION), on_log_scale=False)
    unit = np.array(math.hypot(estimates[PROCESS], estimates[OBSERVATION], logs.floor**0.5) / 2)
    centres = np.hypot([estimates[name] for name in sds.names], unit)
    others = Ranges(logs, _SD_OF_LOG, on_log_scale=True)
    log_centres = np.log([estimates[name] for name in others.names])
    log_sds = np.array([_SD_OF_LOG[name] for name in others.names])
    return [(sds, sds.nearest(centres, unit), unit), (others, log_centres, log_sds)]


class _Point:
    """The posterior and its gradient at one point.

    A complex step differentiates each year's terms by the parameters, by u and by z. The chain rule
    then joins them, backwards over the years.
    """

    def __init__(self, posterior: Posterior, x: Floats) -> None:
        self.x, size, data = x, posterior.size, posterior.data
        z = x[size:] + IMAGINARY * 1j * np.eye(size + 2)[:, -1:]
        logs, log_jacobian, values, observations, blend = posterior.placed(
            x[:size] + posterior.directions, z
        )
        u = _path(data.step_catch, values, blend)[:-1] + IMAGINARY * 1j * np.eye(size + 2)[:, -2:-1]
        mean = step(u, data.step_catch, values).mean
        after = blend.keep * mean - blend.lean * u + blend.shift
        by_step = -np.log(blend.keep) / 2
        if posterior.steps:
            by_step += (after - mean) ** 2 / (2 * values.process_variance)
        rest = posterior.logs.nlog_prior(logs) + logs @ posterior.tilt - log_jacobian
        if data.is_timed:
            by_step += observations.nlogl_at(data.between(u, after)).sum(axis=1)
        else:
            seen = observations.nlogl(np.concatenate([values.first, after], axis=1)).sum(axis=1)
            by_step, rest = by_step + seen[:, 1:], rest + seen[:, 0]
        self.value = float(by_step[0].real.sum() + rest[0].real)
        self.value = self.value if math.isfinite(self.value) else math.inf

        own, onward = by_step.imag / IMAGINARY, after.imag / IMAGINARY
        through = [0.0]  # the derivative of all later terms by each year's u
        for direct, carried in zip(own[-2, ::-1].tolist(), onward[-2, ::-1].tolist(), strict=True):
            through.append(direct + carried * through[-1])
        total = own + onward * np.array(through[-2::-1])
        direct_terms = rest + values.first[:, 0] * through[-1]
        by_parameter = total.sum(axis=1) + direct_terms.imag / IMAGINARY
        self._gradient = np.concatenate([by_parameter[:size], total[-1, : posterior.steps]])

    def gradient(self) -> Floats:
        return self._gradient


def _path(catch: Floats, values: Values, blend: Blend) -> Floats:
    """Compute the log biomass by year in plain floats, which for one point is much quicker."""
    r, log_k, shape, first = values.as_floats()
    u, by_step = [first], (each[0].real.tolist() for each in blend)
    try:
        for taken, keep, lean, shift in zip(catch.tolist(), *by_step, strict=True):
            u.append(keep * scalar_step(u[-1], taken, r, log_k, shape) - lean * u[-1] + shift)
    except (OverflowError, ValueError, ZeroDivisionError):
        return np.full(len(catch) + 1, np.nan)
    return np.array(u)
