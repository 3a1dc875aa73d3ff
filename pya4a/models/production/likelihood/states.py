"""The process and observation equations, in terms of the log biomass u.

Arrays are (batch, year), and may be complex, for derivatives by a complex step.
"""

import math
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.models.production.data.arrays import Data
from pya4a.models.production.parameters import Values
from pya4a.population.surplus import growth_rate

# A hyperbola keeps the biomass after the catch above zero. It bends at this share of the catch.
_BEND = 1e-3


class Step(NamedTuple):
    """The expected next log biomass, m(u) = log(B + g(B) − C) (Kitakado and others, equation 1).

    `slope` and `bend` are its first two derivatives. `left` is B + g(B) − C, which may be negative.
    """

    mean: Floats
    slope: Floats
    bend: Floats
    left: Floats


def step(u: Floats, catch: Floats, values: Values) -> Step:
    biomass = np.exp(u)
    rate, first, second = growth_rate(u - values.log_k, values.r, values.shape)
    grown = biomass * (1 + rate)
    left, rise = grown - catch, grown + biomass * first
    curve = rise + biomass * (first + second)
    knee = (_BEND * (catch + 1e-9 * np.exp(values.log_k))) ** 2
    reach = np.sqrt(left**2 + 4 * knee)
    # The two forms are equal, and each is exact on its own side of zero.
    side = np.where(left.real > 0, 1, -1)
    far = (side * left + reach) / 2
    slope = rise / reach
    mean = np.log(np.where(side > 0, far, knee / far))
    return Step(mean, slope, curve / reach - slope**2 * left / reach, left)


class Observations:
    """The lognormal likelihood of the indices (Kitakado and others, equations 4 and 5).

    Each index implies a log biomass, log I − log q, at its time of year w. The model's is
    (1 − w)·u + w·u′ there. So, but for a constant, the negative log-likelihood is

        Σ ½·precision·u² − pull·u + coupling·u·u′,

    with `precision` and `pull` by state, and `coupling` by step. With no timing there is no
    coupling, `precision` sums the inverse variances, and `pull` is the sum weighted by those.
    """

    def __init__(self, data: Data, values: Values) -> None:
        self.data, self.implied = data, data.logs - values.log_q
        self.variance = values.observation_variance[:, None] + data.fixed_variance
        self.weights = data.seen / self.variance
        weighted = self.weights * self.implied
        if data.is_timed:
            start, end = 1 - data.timing, data.timing
            self.precision = on_states(start**2 @ self.weights, end**2 @ self.weights)
            self.pull = on_states(start @ weighted, end @ weighted)
            self.coupling = (start * end) @ self.weights
        else:
            self.precision, self.pull = self.weights.sum(axis=1), weighted.sum(axis=1)
            self.coupling = np.zeros(self.precision[:, 1:].shape)

    def slope(self, u: Floats) -> Floats:
        """Differentiate the negative log-likelihood by each state."""
        slope = self.precision * u - self.pull
        if self.data.is_timed:
            slope += on_states(self.coupling * u[:, 1:], self.coupling * u[:, :-1])
        return slope

    def nlogl(self, u: Floats) -> Floats:
        """Return each observation's negative log-likelihood, as (batch, index, year)."""
        return self.nlogl_at(self.data.at_index_times(u))

    def nlogl_at(self, log_biomass: Floats) -> Floats:
        """Return the same, given the log biomass at the time of each observation."""
        squares = self.weights * (self.implied - log_biomass) ** 2
        return (self.data.seen * np.log(2 * np.pi * self.variance) + squares) / 2


def on_states(at_start: Floats, at_end: Floats) -> Floats:
    """Add up, by state, terms that belong to the start of each step and to its end."""
    total = np.zeros((len(at_start), at_start.shape[1] + 1), at_start.dtype)
    total[:, :-1] = at_start
    total[:, 1:] += at_end
    return total


def scalar_step(u: float, catch: float, r: float, log_k: float, shape: float | None) -> float:
    """Return the expected next log biomass as `step` does, but quickly for plain floats."""
    rate = -r * (u - log_k) if shape is None else r - r * math.exp(shape * (u - log_k))
    left, knee = math.exp(u) * (1 + rate) - catch, (_BEND * (catch + 1e-9 * math.exp(log_k))) ** 2
    far = (abs(left) + math.sqrt(left * left + 4 * knee)) / 2
    return math.log(far if left > 0 else knee / far)
