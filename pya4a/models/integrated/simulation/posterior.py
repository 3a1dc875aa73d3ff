"""The posterior for MCMC, with each log F measured from the value that gives the observed catch.

A catch with a small sd confines F and the stock's size to a narrow, curved ridge, which a sampler
can follow only in tiny steps. In these coordinates the ridge is straight. The shift of each log F
does not depend on the F of that year or of later ones, so the Jacobian is 1, even though the catch
equation is solved only roughly.
"""

from collections.abc import Sequence

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import Arrays, TracedObjective, jax
from pya4a.inference.objective import Differenced, Point
from pya4a.models.integrated.likelihood.equations import MAX_HARVEST, Shape, State
from pya4a.models.integrated.likelihood.objective import Likelihood
from pya4a.models.integrated.likelihood.terms import nlogl
from pya4a.population.mortality import mean_survival

_ROUNDS = 2


def _shifts(raw: Floats, data: Arrays, shape: Shape) -> Floats:
    """Return the log F's that give the observed catches, as a vector to add to the raw one."""
    state = State(raw, data, shape)  # JAX drops the parts of this that are not used.
    xp, (selectivity, selected_weights, catch) = state.xp, state.fisheries()

    def year(numbers: Floats, given: Sequence[Floats]) -> tuple[Floats, object]:
        m, selected, exploitable, landed, rise, recruits = given
        exploitable = exploitable * numbers
        rate = landed / (exploitable * xp.exp(-m / 2)).sum(axis=1)
        # Start from Pope's (1972) approximation, and refine it with Baranov's equation.
        at_age = (rate[:, None] * selected).sum(axis=0)
        typical = (exploitable * at_age).sum(axis=1) / exploitable.sum(axis=1)
        typical = MAX_HARVEST * xp.tanh(typical / MAX_HARVEST) + 1e-9
        f = -rate * xp.log1p(-typical) / typical
        for _ in range(_ROUNDS):
            z = m + (f[:, None] * selected).sum(axis=0)
            f = landed / (exploitable * mean_survival(z, xp)).sum(axis=1)
        z = m + ((f * rise)[:, None] * selected).sum(axis=0)
        return state.next_numbers(numbers * xp.exp(-z), recruits), f

    first, recruits = state.first_numbers()
    given = state.m, selectivity, selected_weights, catch, xp.exp(state.log_f()), recruits
    log_f = xp.log(xp.where(catch > 0, jax().lax.scan(year, first, given)[1], 1))
    logs = {f"{place}:f": log_f[:, order] for order, place in enumerate(state.fishing)}
    return xp.concatenate([logs.get(name, xp.zeros(size).ravel()) for name, size in shape.blocks])


def _objective(raw: Floats, data: Arrays, shape: Shape) -> Floats:
    return nlogl(raw + _shifts(raw, data, shape), data, shape)


class CatchCentredPosterior(TracedObjective):
    def __init__(self, likelihood: Likelihood, tilt: Floats) -> None:
        blocks, basis = likelihood.layout.blocks, likelihood.traced.basis
        self.rows = np.concatenate([blocks[f"{place}:f"] for place in likelihood.fishing])
        self.of_f = np.asarray(basis[self.rows].sum(axis=0)).ravel() > 0
        lower = np.where(self.of_f, -np.inf, likelihood.lower)
        upper = np.where(self.of_f, np.inf, likelihood.upper)
        super().__init__(_objective, likelihood.traced, lower, upper, tilt)

    def at(self, x: Floats) -> Point:
        """Evaluate it. The Hessian only scales the sampler, so finite differences are enough."""
        return Differenced(super().at, x)

    def start(self, x: Floats) -> Floats:
        return np.where(self.of_f, 0, x)

    def original(self, sampled: Floats) -> Floats:
        """Convert (coordinates, draws) back to the fit's coordinates."""
        shifts = np.array([self.traced.run(_shifts, one) for one in sampled.T])
        return np.asarray(sampled + self.traced.transposed @ shifts.T)
