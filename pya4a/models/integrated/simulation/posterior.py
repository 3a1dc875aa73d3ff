"""The posterior with each log F measured from the one that takes the observed catch.

A catch with a small sd ties F to the stock along a narrow, curved ridge, which a sampler follows
only in tiny steps. In these coordinates the ridge is straight. Each log F is shifted by a function
of the earlier years alone, so the Jacobian is 1, however roughly that F is solved for.
"""

from collections.abc import Sequence

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import Arrays, TracedObjective, jax
from pya4a.inference.objective import Differenced, Point
from pya4a.models.integrated.likelihood.equations import MOST_TAKEN, Shape, State
from pya4a.models.integrated.likelihood.objective import Likelihood
from pya4a.models.integrated.likelihood.terms import nlogl
from pya4a.population.mortality import mean_survival

_ROUNDS = 2


def _shifts(raw: Floats, data: Arrays, shape: Shape) -> Floats:
    """What to add to the raw vector, whose log F's are then the true ones."""
    state = State(raw, data, shape)  # what this does not use is compiled away
    xp, (selectivity, selected_weights, catch) = state.xp, state.fisheries()

    def year(numbers: Floats, given: Sequence[Floats]) -> tuple[Floats, object]:
        m, selected, exploitable, landed, rise, recruits = given
        exploitable = exploitable * numbers
        rate = landed / (exploitable * xp.exp(-m / 2)).sum(axis=1)
        # Pope's approximation, by the selectivity of the fish that are caught.
        at_age = (rate[:, None] * selected).sum(axis=0)
        typical = (exploitable * at_age).sum(axis=1) / exploitable.sum(axis=1)
        typical = MOST_TAKEN * xp.tanh(typical / MOST_TAKEN) + 1e-9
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
        """Its Hessian serves only to whiten, and so is not worth compiling."""
        return Differenced(super().at, x)

    def start(self, x: Floats) -> Floats:
        return np.where(self.of_f, 0, x)

    def original(self, sampled: Floats) -> Floats:
        """For (coordinates, draws)."""
        shifts = np.array([self.traced.run(_shifts, one) for one in sampled.T])
        return np.asarray(sampled + self.traced.transposed @ shifts.T)
