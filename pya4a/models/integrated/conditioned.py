"""The posterior with each log F measured from the one that takes the observed catch.

A catch with a small sd ties F to the stock along a narrow, curved ridge, which a sampler follows
only in tiny steps. In these coordinates the ridge is straight. Each log F is shifted by a function
of the earlier years alone, so the Jacobian is 1, however roughly that F is solved for.
"""

from typing import Any

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff import TracedObjective, jax
from pya4a.inference.objective import Differenced, Point
from pya4a.models.integrated import likelihood
from pya4a.models.integrated.equations import Shape, State
from pya4a.models.integrated.problem import Problem

_ROUNDS, _MOST_TAKEN = 2, 0.9


def _shifts(raw: Any, data: Any, shape: Shape) -> Any:
    """What to add to the raw vector, whose log F's are then the true ones."""
    state = State(raw, data, shape)  # what this does not use is compiled away
    xp, fleets = state.xp, [data["fleets"][place] for place in state.fishing]
    selectivity, weights = (
        xp.stack([each[place] for place in state.fishing], 1)
        for each in (state.selectivity, state.weights)
    )
    catch = xp.stack([own["catch"] for own in fleets], 1)
    rises = xp.exp(xp.stack([state.raw[f"{place}:f"] for place in state.fishing], 1))

    def year(numbers: Any, given: Any) -> Any:
        m, selected, exploitable, landed, rise, recruits = given
        exploitable = exploitable * numbers
        rate = landed / (exploitable * xp.exp(-m / 2)).sum(axis=1)
        # Pope's approximation, by the selectivity of the fish that are caught.
        typical = (exploitable * (rate[:, None] * selected).sum(axis=0)).sum(
            axis=1
        ) / exploitable.sum(axis=1)
        typical = _MOST_TAKEN * xp.tanh(typical / _MOST_TAKEN) + 1e-9
        f = -rate * xp.log1p(-typical) / typical
        for _ in range(_ROUNDS):
            z = m + (f[:, None] * selected).sum(axis=0)
            f = landed / (exploitable * -xp.expm1(-z) / z).sum(axis=1)
        z = m + ((f * rise)[:, None] * selected).sum(axis=0)
        return state._next(numbers * xp.exp(-z), recruits), f

    first, recruits = state._start()
    f = jax().lax.scan(
        year, first, (state.m, selectivity, selectivity * weights, catch, rises, recruits)
    )[1]
    logs = dict(
        zip(
            (f"{place}:f" for place in state.fishing),
            xp.log(xp.where(catch > 0, f, 1)).T,
            strict=True,
        )
    )
    return xp.concatenate([logs.get(name, xp.zeros(size).ravel()) for name, size in shape.blocks])


def _objective(raw: Any, data: Any, shape: Shape) -> Any:
    return likelihood.objective(raw + _shifts(raw, data, shape), data, shape)


class Conditioned(TracedObjective):
    def __init__(self, problem: Problem, tilt: Floats) -> None:
        blocks, basis = problem.layout.blocks, problem.traced.basis
        self.rows = np.concatenate([blocks[f"{place}:f"] for place in problem.fishing])
        self.of_f = np.asarray(basis[self.rows].sum(axis=0)).ravel() > 0
        lower, upper = (
            np.where(self.of_f, end, own)
            for end, own in ((-np.inf, problem.layout.lower), (np.inf, problem.layout.upper))
        )
        super().__init__(_objective, problem.traced, lower, upper, tilt)

    def at(self, x: Floats) -> Point:
        """Its Hessian serves only to whiten, and so is not worth compiling."""
        return Differenced(super().at, x)

    def start(self, x: Floats) -> Floats:
        return np.where(self.of_f, 0, x)

    def original(self, sampled: Floats) -> Floats:
        """For (coordinates, draws)."""
        shifts = np.array([self.traced.run(_shifts, one) for one in sampled.T])
        return np.asarray(sampled + self.traced.transposed @ shifts.T)
