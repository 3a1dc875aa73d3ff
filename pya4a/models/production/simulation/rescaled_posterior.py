"""The posterior, with r, K and q rescaled according to the process and observation variances.

With no process error these parameters lie on a narrow ridge, and with it their spread is tens of
times as wide. No one step size suits both. So their mode and curvature are found with little and
with much process error, and interpolated by the variances: x = centre + axes·(scales·w). The
Jacobian is included, so the posterior is exact however rough the interpolation is.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit

from pya4a.arrays import Floats
from pya4a.inference.objective import Differenced, Objective, Point
from pya4a.inference.optimiser import approach
from pya4a.inference.unbounded import Unbounded
from pya4a.models.production.parameters import OBSERVATION, PROCESS
from pya4a.models.production.simulation.posterior import Posterior

_LEAST_CURVATURE, _SMALL_SHARE = 1.0, 0.05


class RescaledPosterior(Objective):
    """An unbounded posterior. `scatter` is the root of the summed process and index variances."""

    def __init__(
        self, posterior: Posterior, estimates: Mapping[str, float], scatter: float
    ) -> None:
        self.base = base = Unbounded(posterior)
        self.lower, self.upper, self.scatter = base.lower, base.upper, scatter
        names = posterior.logs.names
        self.sds = np.array([names.index(name) for name in (PROCESS, OBSERVATION) if name in names])
        self.moved = np.setdiff1d(np.arange(len(names)), [*self.sds, *posterior.tied])
        self.known = posterior.logs.floor + (OBSERVATION not in names) * estimates[OBSERVATION] ** 2
        self.floor = posterior.lower[self.sds]
        self.width = posterior.upper[self.sds] - self.floor

        free = ~np.isin(np.arange(len(base.lower)), self.sds)
        modes, curvatures, variances = [], [], []
        for process, observation in ((_SMALL_SHARE, 1), (1, 0.5)):
            sds = {PROCESS: process * scatter, OBSERVATION: observation * scatter}
            start = base.at(base.freed(posterior.near({**estimates, **sds})))
            mode = approach(base, start, gain=0.02, damping=1, steps=25, free=free)
            own = mode.hessian()[np.ix_(self.moved, self.moved)]
            sizes, axes = np.linalg.eigh(np.nan_to_num(own, posinf=0, neginf=0))
            modes.append(mode.x)
            curvatures.append(axes * abs(sizes).clip(_LEAST_CURVATURE) @ axes.T)
            variances.append(self.variances(mode.x)[0])
        self.start, self.centres = (modes[0] + modes[1]) / 2, [each[self.moved] for each in modes]
        self.start[self.moved] = 0
        ratios, self.axes = eigh(curvatures[1], curvatures[0])
        # Each squared scale is linear in the variances: 1 at the first mode, 1/ratio at the second.
        (_, first), (process, _) = variances
        self.by_variance = np.array([1 / ratios / process, np.full(len(ratios), 1 / first)])

    def variances(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the process and index variances, and the derivatives of the estimated ones."""
        share = expit(y[self.sds])
        free = np.exp(2 * (self.floor + self.width * share))
        both = np.array([free[0], self.known + free[1:].sum()])
        return both, 2 * free * self.width * share * (1 - share)

    def widened(self, y: Floats) -> tuple[Floats, Floats]:
        """Convert the sampler's coordinates to those of `base`, and also return the scales used."""
        variances, x = self.variances(y)[0], y.copy()
        scales, (narrow, wide) = np.sqrt(variances @ self.by_variance), self.centres
        centre = narrow + (wide - narrow) * variances[0] / variances.sum()
        x[self.moved] = centre + self.axes @ (scales * y[self.moved])
        return x, scales

    def original(self, sampled: Floats) -> Floats:
        """Convert samples of (coordinates, draws) to the coordinates of the original posterior."""
        return self.base.bounded(np.array([self.widened(each)[0] for each in sampled.T])).T

    def at(self, x: Floats) -> Point:
        return Differenced(lambda at: _Point(self, at), x)


class _Point:
    def __init__(self, posterior: RescaledPosterior, y: Floats) -> None:
        self.posterior, self.y = posterior, y
        x, self.scales = posterior.widened(y)
        self.base = posterior.base.at(x)
        self.value = self.base.value - math.log(self.scales.prod())

    def gradient(self) -> Floats:
        posterior, gradient = self.posterior, self.base.gradient().copy()
        (process, observation), slopes = posterior.variances(self.y)
        own, (narrow, wide) = gradient[posterior.moved], posterior.centres
        along = own @ posterior.axes
        by_square = (along * self.y[posterior.moved] - 1 / self.scales) / (2 * self.scales)
        by_share = own @ (wide - narrow) / (process + observation) ** 2
        by_centre = by_share * np.array([observation, -process])
        by_variance = posterior.by_variance @ by_square + by_centre
        gradient[posterior.sds] += by_variance[: len(slopes)] * slopes
        gradient[posterior.moved] = along * self.scales
        return gradient
