"""The joint posterior of the parameters and the log biomass, in coordinates that suit a sampler.

Each year's log biomass is the precision-weighted mean of its prediction and that year's indices,
plus a standard normal z times the remaining sd:

    u′ = (m(u) + v·pull)/(1 + v·precision) + z·√(v/(1 + v·precision)).

This change of variables is exact, and has no funnel where either variance goes to zero.

Two kinds of parameter are "tied": they are measured from a value that the others imply, on the
logit scale between their bounds. The first year has no process error, so an index of that year
implies q from K, to within its sd. Where the shape is free, the estimated Fmsy implies r.
"""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.objective import Differenced, Objective, Point
from pya4a.models.production.likelihood.states import Observations, scalar_step, step
from pya4a.models.production.parameters import IMAGINARY, PROCESS, Coordinates, Values

_KNEE, _SD_OF_LOG_FMSY = 1e-3, 0.3


class Posterior(Objective):
    """The negative log posterior. Its coordinates are the parameters, and then each year's z."""

    def __init__(self, fitted: Coordinates, estimates: Mapping[str, float]) -> None:
        self.logs = logs = Coordinates(fitted.scalars, fitted.data, fitted.form, all_logs=True)
        self.size = len(logs.free)
        steps = len(logs.data.years) - 1
        self.steps = steps * any(each.name == PROCESS and each.upper > 0 for each in logs.scalars)
        self.lower = np.pad(logs.lower, (0, self.steps), constant_values=-np.inf)
        self.upper = np.pad(logs.upper, (0, self.steps), constant_values=np.inf)
        self.tied = {
            logs.names.index(name): index
            for index, name in enumerate(logs.q_names)
            if self.steps and name in logs.names and logs.data.seen[index, 0]
        }
        self.of_r = [logs.names.index("r")] if {"r", "shape"} <= set(logs.names) else []
        self.fmsy = estimates["r"] / (1 + 1 / estimates.get("shape", math.inf))
        places = [*self.tied, *self.of_r]
        self.lower[places], self.upper[places] = -np.inf, np.inf
        # A prior is on the parameter's own scale. With none, an sd is flat, and the others' logs.
        self.tilt = -np.array([bool(each.prior) or not each.logged for each in logs.free], float)
        self.directions = IMAGINARY * 1j * np.eye(self.size + 2, self.size)

    def at(self, x: Floats) -> Point:
        return Differenced(lambda at: _Point(self, at), x)

    def near(self, values: Mapping[str, float]) -> Floats:
        """Return coordinates for MCMC to start from, near these parameters and with each z at 0."""
        x = self.logs.at(values)
        x[[*self.tied, *self.of_r]] = 0
        return np.pad(x, (0, self.steps))

    def untied(self, x: Floats) -> tuple[Floats, Floats | float]:
        """Return the log parameters for (batch, coordinates), and the log of the Jacobian."""
        logs, x, log_jacobian = self.logs, x[:, : self.size].copy(), 0.0
        values = logs.values(x)
        ties: dict[int, tuple[Floats, Floats | float]] = {}
        for place in self.of_r:
            shape = cast(Floats, values.shape)[:, 0]
            ties[place] = np.log(self.fmsy * (1 + 1 / shape)), _SD_OF_LOG_FMSY
        for place, index in self.tied.items():
            variance = values.observation_variance[:, 0] + logs.data.fixed_variance[index, 0]
            ties[place] = logs.data.logs[index, 0] - values.first[:, 0], np.sqrt(variance)
        for place, (target, sd) in ties.items():
            lower, width = logs.lower[place], logs.upper[place] - logs.lower[place]
            share = (target - lower) / width
            below, above = (each + np.sqrt(each**2 + _KNEE**2) for each in (share, 1 - share))
            scale = sd / (sd + width * below * above / 4)
            rise = np.exp(scale * x[:, place]) * below / above
            x[:, place] = lower + width * rise / (1 + rise)
            log_jacobian += np.log(scale * rise / (1 + rise) ** 2)
        return x, log_jacobian

    def states(self, x: Floats) -> Floats:
        """Return the log biomass as (draw, year), for (draw, coordinates)."""
        values = self.logs.values(self.untied(x)[0])
        keep, shift = self.blend(values, Observations(self.logs.data, values), x[:, self.size :])
        u = [values.first]
        for year, catch in enumerate(self.logs.data.catch[:-1]):
            u.append(keep[:, year, None] * step(u[-1], catch, values).mean + shift[:, year, None])
        return np.concatenate(u, axis=1)

    def blend(self, values: Values, observations: Observations, z: Floats) -> tuple[Floats, Floats]:
        """Return `keep` and `shift`, with which the next log biomass is keep·m(u) + shift."""
        keep = 1 / (1 + values.process_variance * observations.precision[:, 1:])
        shift = keep * values.process_variance * observations.pull[:, 1:]
        return keep, (shift + z * np.sqrt(values.process_variance * keep) if self.steps else shift)


class _Point:
    """The posterior and its gradient at one point.

    A complex step differentiates each year's terms by the parameters, by u and by z. The chain rule
    then joins them, backwards over the years.
    """

    def __init__(self, posterior: Posterior, x: Floats) -> None:
        self.x, logs, size = x, posterior.logs, posterior.size
        parameters, log_jacobian = posterior.untied(x[:size] + posterior.directions)
        values, z = logs.values(parameters), x[size:] + IMAGINARY * 1j * np.eye(size + 2)[:, -1:]
        observations = Observations(logs.data, values)
        keep, shift = posterior.blend(values, observations, z)
        path = _path(logs.data.catch, values, keep[0].real, shift[0].real)
        u = path + IMAGINARY * 1j * np.eye(size + 2)[:, -2:-1]
        mean = step(u[:, :-1], logs.data.catch[:-1], values).mean
        after = keep * mean + shift
        seen = observations.nlogl(np.concatenate([values.first, after], axis=1)).sum(axis=1)
        by_step = seen[:, 1:] - np.log(keep) / 2
        if posterior.steps:
            by_step += (after - mean) ** 2 / (2 * values.process_variance)
        rest = seen[:, 0] + logs.nlog_prior(parameters) + parameters @ posterior.tilt - log_jacobian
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


def _path(catch: Floats, values: Values, keep: Floats, shift: Floats) -> Floats:
    """Compute the log biomass by year in plain floats, which for one point is much quicker."""
    r, log_k, shape, first = values.as_floats()
    u = [first]
    try:
        for taken, kept, moved in zip(catch.tolist(), keep.tolist(), shift.tolist(), strict=False):
            u.append(kept * scalar_step(u[-1], taken, r, log_k, shape) + moved)
    except (OverflowError, ValueError, ZeroDivisionError):
        return np.full(len(catch), np.nan)
    return np.array(u)
