"""The marginal likelihood, by the Laplace approximation over the log biomass.

With the process variance v, and each year's error written as v·λ, the mode solves

    u′ − m(u) − vλ = 0    and    ∂observations/∂u + λ₋ − m′(u)·λ = 0.

In the order λ₁, u₂, λ₂, u₃, … its Jacobian K is tridiagonal, so the cost is linear in the years.
An index within the year adds a term c·u·u′, which lies outside that band. Solving for the change
in λ + c·u, and not in λ, brings it back inside, and leaves the determinant as it is.
|det K| is vⁿ times the determinant of the inner Hessian, and

    nlogl = Σ observations + ½ v Σλ² + ½ log|det K|,

which also holds at v = 0, where there is no process error. The gradient is exact, by a
complex step through the mode and the determinant. The Hessian is its central difference.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from pya4a.arrays import Flags, Floats
from pya4a.inference.objective import Objective, Point
from pya4a.models.production.likelihood.states import Observations, on_states, step
from pya4a.models.production.parameters import IMAGINARY, OBSERVATION, PROCESS, Coordinates, Values
from pya4a.population.surplus import growth_rate

_DIFFERENCE, _SETTLED, _MOST_STEPS, _LONGEST_STEP = 1e-5, 1e-9, 60, 0.5


class System:
    """The equations for the mode, and their Jacobian, at `unknowns` of (batch, step, [λ, u])."""

    def __init__(
        self, coordinates: Coordinates, values: Values, observations: Observations, unknowns: Floats
    ) -> None:
        self.multipliers = multipliers = unknowns[..., 0]
        first = values.first + 0 * unknowns[:, :1, 1]
        self.u = u = np.concatenate([first, unknowns[..., 1]], axis=1)
        self.steps = steps = step(u[:, :-1], coordinates.data.step_catch, values)
        kind = np.result_type(steps.mean, observations.pull, values.process_variance)
        self.residuals, self.diagonal, self.beside = np.zeros((3, *unknowns.shape), kind)
        self.residuals[..., 0] = u[:, 1:] - steps.mean - values.process_variance * multipliers
        self.residuals[..., 1] = observations.slope(u)[:, 1:] + multipliers
        self.residuals[:, :-1, 1] -= (steps.slope * multipliers)[:, 1:]
        self.diagonal[..., 0] = -values.process_variance
        self.diagonal[..., 1] = observations.precision[:, 1:]
        self.diagonal[:, :-1, 1] -= (steps.bend * multipliers)[:, 1:]
        self.slope, self.coupling = steps.slope, observations.coupling
        if coordinates.data.is_timed:
            self.slope = steps.slope - values.process_variance * self.coupling
            self.diagonal[:, :-1, 1] += (self.coupling * (steps.slope + self.slope))[:, 1:]
            self.residuals[:, :-1, 1] -= (self.coupling * self.residuals[..., 0])[:, 1:]
        self.beside[..., 0], self.beside[:, :-1, 1] = 1, -self.slope[:, 1:]

    @cached_property
    def _factors(self) -> list[Floats]:
        """Factorise the whole batch as one block-diagonal, tridiagonal matrix."""
        beside = self.beside.ravel()[:-1]
        return get_lapack_funcs("gttrf", (beside,))(beside, self.diagonal.ravel(), beside)[:5]

    def newton_step(self) -> Floats:
        solve = get_lapack_funcs("gttrs", (self.residuals,))
        change = -solve(*self._factors, self.residuals.ravel())[0].reshape(self.residuals.shape)
        change[:, 1:, 0] -= self.coupling[:, 1:] * change[:, :-1, 1]
        return change

    def half_log_determinant(self) -> Floats:
        pivots = self._factors[1].reshape(len(self.u), -1)
        return np.log(pivots * np.sign(pivots.real)).sum(axis=1) / 2


class Batch:
    """The model at several points at once, whose coordinates are (batch, coordinates)."""

    def __init__(self, coordinates: Coordinates, x: Floats) -> None:
        self.coordinates, self.x, self.values = coordinates, x, coordinates.values(x)
        self.observations = Observations(coordinates.data, self.values)

    def system(self, unknowns: Floats) -> System:
        return System(self.coordinates, self.values, self.observations, unknowns)

    def mode(self, unknowns: Floats) -> Floats:
        """Find the most likely log biomass by Newton's method, or NaN if it does not converge."""
        for _ in range(_MOST_STEPS):
            change = self.system(unknowns).newton_step()
            longest = float(abs(change[..., 1]).max())
            if not math.isfinite(longest):
                break
            unknowns = unknowns + change * min(1, _LONGEST_STEP / max(longest, _SETTLED))
            if longest < _SETTLED:
                return unknowns
        return unknowns * np.nan

    def parts(self, system: System) -> tuple[Floats, Floats, Floats | float]:
        """Split nlogl into the part of each index, of the process errors and of the priors."""
        process = self.values.process_variance[:, 0] * (system.multipliers**2).sum(axis=1) / 2
        by_index = self.observations.nlogl(system.u).sum(axis=2)
        priors = self.coordinates.nlog_prior(self.x)
        return by_index, process + system.half_log_determinant(), priors

    def nlogl(self, system: System) -> Floats:
        by_index, process, priors = self.parts(system)
        return by_index.sum(axis=1) + process + priors

    def slopes(self, mode: Floats) -> tuple[Floats, Floats, Floats]:
        """Differentiate nlogl, the log biomass and the mode, each by (batch, coordinate, …)."""
        batch, size = self.x.shape
        x = self.x[:, None] + IMAGINARY * 1j * np.eye(size)
        stepped = Batch(self.coordinates, x.reshape(-1, size))
        unknowns = mode.repeat(size, axis=0)
        moved = stepped.system(unknowns).newton_step().imag
        system = stepped.system(unknowns + 1j * moved)
        gradient, by_year, by_unknown = (
            each.reshape(batch, size, *each.shape[1:]) / IMAGINARY
            for each in (stepped.nlogl(system).imag, system.u.imag, moved)
        )
        return gradient, by_year, by_unknown

    def filtered(self) -> Floats:
        """Return a start for `mode` from an extended Kalman filter. It is exact at v = 0."""
        values, data = self.values, self.coordinates.data
        (r, log_k, shape, u), variance = values.as_floats(), float(values.process_variance[0, 0])
        spread, found = 0.0, []
        # An index within the year is shared between the two states, as if they were equal.
        coupling = self.observations.coupling
        precisions = self.observations.precision + on_states(coupling, coupling)
        later = precisions[0, 1:].tolist(), self.observations.pull[0, 1:].tolist()
        for catch, precision, pull in zip(data.step_catch.tolist(), *later, strict=True):
            biomass = math.exp(min(u, log_k + 5))
            rate, slope, _ = growth_rate(min(u - log_k, 5), r, shape)
            left = max(biomass * (1 + rate) - catch, 0.01 * catch, 1e-3 * biomass)
            spread = min((biomass * (1 + rate + slope) / left) ** 2 * spread + max(variance, 0), 10)
            spread /= 1 + spread * precision
            u = math.log(left) + spread * (pull - precision * math.log(left))
            found.append((0.0, u))
        return np.array([found])


class Laplace(Objective):
    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, self.lower, self.upper = coordinates, coordinates.lower, coordinates.upper

    def at(self, x: Floats) -> "Mode":
        return Mode(self.coordinates, x)

    @property
    def is_variance(self) -> Flags:
        return np.isin(self.coordinates.names, (PROCESS, OBSERVATION))


class Mode(Point):
    """The marginal likelihood at one point, with the most likely log biomass `u` there."""

    def __init__(self, coordinates: Coordinates, x: Floats) -> None:
        self.x, self.batch = x, Batch(coordinates, x[None])
        self.unknowns = self.batch.mode(self.batch.filtered())
        self.system = self.batch.system(self.unknowns)
        self.u: Floats = self.system.u[0]
        self.value = float(self.batch.nlogl(self.system)[0])
        if not (math.isfinite(self.value) and (self.chain[1] > 0).all()):  # not a minimum in u
            self.value = math.inf

    @cached_property
    def chain(self) -> tuple[Floats, Floats]:
        """The log biomass about its mode, as a Markov chain with a `slope` and a `share` by step.

        Deviations from the mode follow u′ = slope·u + √(v·share)·z, for standard normal z.
        """
        variance, shares, onward = float(self.batch.values.process_variance[0, 0]), [], 0.0
        slopes = self.system.slope[0]
        diagonal = self.system.diagonal[0, :, 1]
        for own, slope in zip(diagonal[::-1].tolist(), slopes[::-1].tolist(), strict=True):
            shares.append(1 / ((1 + variance * (own + onward)) or -1))
            onward = slope * slope * (own + onward) * shares[-1]
        return slopes * shares[::-1], np.array(shares[::-1])

    def state_root(self) -> Floats:
        """Return a square root of the covariance of u given the parameters, as (year, step)."""
        slopes, shares = self.chain
        root = np.zeros((len(slopes) + 1, len(slopes)))
        for year, sd in enumerate(np.sqrt(self.batch.values.process_variance[0, 0] * shares)):
            root[year + 1] = slopes[year] * root[year]
            root[year + 1, year] = sd
        return root

    @cached_property
    def slopes(self) -> tuple[Floats, ...]:
        """The gradient, the derivatives of u by (coordinate, year), and those of the unknowns."""
        return tuple(each[0] for each in self.batch.slopes(self.unknowns))

    def gradient(self) -> Floats:
        return self.slopes[0]

    @cached_property
    def _hessian(self) -> Floats:
        steps = _DIFFERENCE * np.eye(len(self.x))
        around = Batch(self.batch.coordinates, self.x + np.concatenate([steps, -steps]))
        # The modes to first order. Their error is the same on both sides, and so cancels.
        modes = self.unknowns + _DIFFERENCE * np.concatenate([self.slopes[2], -self.slopes[2]])
        above, below = np.split(around.slopes(modes)[0], 2)
        return np.asarray((above - below + (above - below).T) / (4 * _DIFFERENCE))

    def hessian(self, exact: bool = True) -> Floats:
        return self._hessian
