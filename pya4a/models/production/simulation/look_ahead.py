"""What the later indices say of each year's biomass, and of r, in a linear form of the model.

Near a reference path of the biomass, the deviations δ of its log follow

    δ′ = offset + r·growth + slope·δ + ε.

That is linear in δ and in r, so a Kalman filter that runs backwards gives the likelihood of all
later indices as exp(−½·precision·δ² + pull·δ), with a pull that is linear in r. The sampler uses
this only to choose its coordinates, so the approximation affects its speed and not its result.
"""

from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.models.production.likelihood.states import Observations
from pya4a.models.production.parameters import Values
from pya4a.population.surplus import growth_rate

_ROUGH_PROCESS_SD = 0.1


class Blend(NamedTuple):
    """The next log biomass is keep·m(u) − lean·u + shift. Each field is (batch, step)."""

    keep: Floats
    lean: Floats
    shift: Floats


class LinearDynamics:
    """The model's steps near the log biomass `reference`, which is (batch, state)."""

    def __init__(self, reference: Floats, catch: Floats, values: Values) -> None:
        self.reference, biomass = reference, np.exp(reference)
        log_share = reference[:, :-1] - values.log_k
        rate, rate_slope, _ = growth_rate(log_share, np.ones(1), values.shape)
        self._ratio = biomass[:, :-1] / biomass[:, 1:]
        self.offset = self._ratio - catch / biomass[:, 1:] - 1
        self.growth = self._ratio * rate
        self._growth_slope = self._ratio * (rate + rate_slope)

    def slope(self, r: Floats) -> Floats:
        return self._ratio + r * self._growth_slope

    def rough_precision_and_pull_of_r(self) -> tuple[Floats, Floats]:
        """Regress the reference path's surplus production on the curve, by least squares."""
        weighted = self.growth / _ROUGH_PROCESS_SD**2
        precision = (weighted * self.growth).sum(axis=1, keepdims=True)
        return precision, -(weighted * self.offset).sum(axis=1, keepdims=True)


class LookAhead:
    """The backward filter. Its arrays are (batch, step), and describe the state after each step."""

    def __init__(
        self, dynamics: LinearDynamics, observations: Observations, variance: Floats, r: Floats
    ) -> None:
        self.dynamics, self.variance, self.coupling = dynamics, variance, observations.coupling
        slope, coupling = dynamics.slope(r), observations.coupling

        # A state's precision is its own + (slope²·later + crossed)/(1 + variance·later).
        own = observations.precision[:, :-1]
        crossed = coupling * (2 * slope - variance * coupling)
        constants, factors = own + crossed, own * variance + slope**2
        precisions, process = [observations.precision[:, -1]], variance[:, 0]
        for constant, factor in zip(constants.T[:0:-1], factors.T[:0:-1], strict=True):
            later = precisions[-1]
            precisions.append((constant + factor * later) / (1 + process * later))
        self.precision = np.array(precisions[::-1]).T
        self.keep = keep = 1 / (1 + variance * self.precision)

        # The pull has a constant part and a part for each unit of r, which follow one recursion.
        own_pull = -observations.slope(dynamics.reference)
        resistance = keep * (self.precision * slope + coupling)
        added = np.array(
            [own_pull[:, :-1] - resistance * dynamics.offset, -resistance * dynamics.growth]
        )
        passed_on = keep * (slope - variance * coupling)
        pulls = [np.array([own_pull[:, -1], np.zeros(len(own_pull))]).T]
        for addition, share in zip(added.T[:0:-1], passed_on.T[:0:-1, :, None], strict=True):
            pulls.append(addition + share * pulls[-1])
        self.pull, self.pull_by_r = np.array(pulls[::-1]).T

    def precision_and_pull_of_r(self) -> tuple[Floats, Floats]:
        """Return the likelihood of r with the biomass integrated out, each as (batch, 1)."""
        offset, growth, by_r = self.dynamics.offset, self.dynamics.growth, self.pull_by_r
        resisted = self.precision * growth - by_r
        moved = growth + self.variance * by_r
        precision = self.keep * (resisted * growth - moved * by_r)
        pull = self.keep * (moved * self.pull - resisted * offset)
        return precision.sum(axis=1, keepdims=True), pull.sum(axis=1, keepdims=True)

    def blend(self, r: Floats) -> Blend:
        """Return the mean of each log biomass, given the one before and all later indices."""
        reference, remaining = self.dynamics.reference, self.variance * self.keep
        pull = self.pull + r * self.pull_by_r
        pull = pull + self.precision * reference[:, 1:] + self.coupling * reference[:, :-1]
        return Blend(self.keep, remaining * self.coupling, remaining * pull)
