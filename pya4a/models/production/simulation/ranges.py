"""Place parameters within their bounds, by coordinates that are close to standard normal."""

from collections.abc import Iterable

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.priors import Scalar
from pya4a.models.production.parameters import Coordinates

_GRID_POINTS = 4000


class Ranges:
    """The bounds and priors of those of some parameters that are free.

    A parameter is centre + sd·y, on its log scale or its own, until it comes within about one sd of
    a bound. From there it approaches the bound exponentially.
    """

    def __init__(self, logs: Coordinates, names: Iterable[str], *, on_log_scale: bool) -> None:
        self.names = [name for name in names if name in logs.names]
        self.places = [logs.names.index(name) for name in self.names]
        self.on_log_scale = on_log_scale
        ends = logs.lower[self.places], logs.upper[self.places]
        self.lower, self.upper = ends if on_log_scale else np.exp(ends)
        priors = [self._normal_like_prior(logs, place) for place in self.places]
        self.prior_precision, self.prior_pull = np.reshape(priors, (-1, 2)).T

    def _normal_like_prior(self, logs: Coordinates, place: int) -> tuple[float, float]:
        """Return a prior's precision, and that times its mean. Both are zero if it is flat."""
        each: Scalar = logs.free[place]
        if each in logs.without_density:
            return 0.0, 0.0
        edges = np.linspace(logs.lower[place], logs.upper[place], _GRID_POINTS + 1)
        grid = (edges[1:] + edges[:-1]) / 2
        log_weights = grid - each.density.nlogp(np.exp(grid))
        weights = np.exp(log_weights - log_weights.max())
        values = grid if self.on_log_scale else np.exp(grid)
        mean = np.average(values, weights=weights)
        spacing = np.gradient(values)[weights.argmax()]  # A prior may be narrower than this.
        variance = np.average((values - mean) ** 2, weights=weights) + spacing**2
        return 1 / variance, mean / variance

    def with_priors(self, precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Return a centre and an sd, from the priors and a normal with a mean of pull/precision."""
        precision = precision + self.prior_precision
        return (pull + self.prior_pull) / precision, 1 / np.sqrt(precision)

    def logs_at(self, y: Floats, centre: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the log parameters at y of (batch, parameter), and the log of the Jacobian."""
        lower, upper = self.lower / sd, self.upper / sd
        unbounded = _softly_within(centre / sd, lower - 1, upper + 1) + y
        above, beyond = _softplus(unbounded - lower), _softplus(unbounded - upper)
        values = self.lower + sd * (above - beyond)
        log_slopes = np.log(sd * (1 - np.exp(lower - upper))) + unbounded - lower - above - beyond
        if not self.on_log_scale:
            values = np.log(values)
            log_slopes = log_slopes - values
        return values, log_slopes.sum(axis=1)


def _softplus(x: Floats) -> Floats:
    """Return log(1 + eˣ) without overflow, for a real or a complex x."""
    positive_part = np.where(x.real > 0, x, 0)
    return positive_part + np.log(1 + np.exp(x - 2 * positive_part))


def _softly_within(x: Floats, lower: Floats, upper: Floats) -> Floats:
    return lower + _softplus(x - lower) - _softplus(x - upper)
