"""Choose the weights of quadratic penalties by the Laplace marginal likelihood.

With S = Σ λⱼSⱼ, and H the Fisher information plus S, the weights minimise

    nlogl(x) + ½ xᵀSx + ½ log|H| − ½ log|S|₊

by the Fellner-Schall update (Wood and Fasiolo 2017): λⱼ is multiplied by
(tr S⁻Sⱼ − tr H⁻¹Sⱼ) / xᵀSⱼx. The observation sds minimise it too. Their effect on ½ log|H| is
approximated by a linear term, `tilt` @ x, whose slope is updated along with the weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import lapack

from pya4a.arrays import Flags, Floats
from pya4a.inference.newton import cholesky
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import Method, approach, minimise, newton, resting
from pya4a.inference.optimum import Optimum

FIRST_LOG_WEIGHT = 5.0
_LEAST_LOG_WEIGHT, _MOST_LOG_WEIGHT = -12.0, 25.0
_LONGEST_STEP, _MOST_ROUNDS = 3.0, 300
_SETTLED = 2e-3  # in the slope of the marginal likelihood


class Block(NamedTuple):
    """Penalties on `coefficients` @ x[place], whose sum is positive definite."""

    place: slice
    coefficients: Floats
    matrices: tuple[Floats, ...]


@dataclass(frozen=True)
class Weights:
    """The log λ of every penalty, the linear term's slope, and whether their search converged."""

    logs: Floats
    tilt: Floats
    settled: bool = False


@dataclass(frozen=True, eq=False)
class Smoothed(Optimum):
    weights: Weights


class Penalised(Objective):
    """The objective `base` + ½ xᵀSx + tilt @ x."""

    def __init__(self, base: Objective, blocks: Sequence[Block], weights: Weights) -> None:
        self.base, self.weights, self.lower, self.upper = base, weights, base.lower, base.upper
        each = iter(np.exp(weights.logs))
        sums = [(block, sum(next(each) * matrix for matrix in block.matrices)) for block in blocks]
        self.blocks = [pair for pair in sums if pair[0].place.stop <= len(base.lower)]
        self.tilt = weights.tilt[: len(base.lower)]

    @property
    def is_variance(self) -> Flags:
        return self.base.is_variance

    @property
    def largest_normal_se(self) -> Floats:
        return self.base.largest_normal_se

    @cached_property
    def matrix(self) -> Floats:
        total = np.zeros((len(self.lower), len(self.lower)))
        for (place, coefficients, _), penalty in self.blocks:
            total[place, place] += coefficients.T @ penalty @ coefficients
        return total

    def at(self, x: Floats) -> "PenalisedPoint":
        return PenalisedPoint(self, self.base.at(x))

    def optimum(self, point: Point) -> Smoothed:
        plain = Optimum.at(self, point)
        return Smoothed(
            plain.x, plain.value, plain.free, plain.maxgrad, plain.hessian, self.weights
        )


class PenalisedPoint(Point):
    def __init__(self, objective: Penalised, base: Point) -> None:
        self.objective, self.base, self.x = objective, base, base.x
        self.value, self.slope = base.value + float(objective.tilt @ base.x), objective.tilt.copy()
        for (place, coefficients, _), penalty in objective.blocks:
            rough = coefficients @ base.x[place]
            self.value += float(rough @ (pull := penalty @ rough)) / 2
            self.slope[place] += pull @ coefficients

    def gradient(self) -> Floats:
        return self.base.gradient() + self.slope

    def hessian(self, exact: bool = True) -> Floats:
        return self.base.hessian(exact) + self.objective.matrix


def first_weights(blocks: Sequence[Block], size: int) -> Weights:
    count = sum(len(block.matrices) for block in blocks)
    return Weights(np.full(count, FIRST_LOG_WEIGHT), np.zeros(size))


def covariance(information: Floats, free: Flags) -> Floats | None:
    """Invert the information over the free coordinates, with zeros for the others."""
    if (factor := cholesky(information[np.ix_(free, free)], 1e-9)) is None:
        return None
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    whole = np.zeros(information.shape)
    whole[np.ix_(free, free)] = lower + np.tril(lower, -1).T
    return whole


def smooth(
    base: Objective,
    blocks: Sequence[Block],
    x: Floats,
    weights: Weights,
    tilt_at: Callable[[Point, Floats], Floats],
    method: Method = None,
) -> Smoothed:
    """Estimate x and the weights. `tilt_at(point, H⁻¹)` is the gradient of ½ log|H| by the sds."""
    objective = Penalised(base, blocks, replace(weights, settled=False))
    point = objective.at(x)
    last, stretch = np.zeros(len(weights.logs)), np.ones(len(weights.logs))
    for _ in range(_MOST_ROUNDS):
        inverse = covariance(point.hessian(exact=False), ~resting(objective, point))
        if inverse is None:
            break
        logs, tilt = objective.weights.logs, tilt_at(point.base, inverse)
        room, used = _balance(objective, point.x, inverse)
        step = np.log(room.clip(1e-12) / used.clip(1e-12))
        blocked = np.where(step > 0, logs >= _MOST_LOG_WEIGHT, logs <= _LEAST_LOG_WEIGHT)
        slopes = np.where(blocked, 0, abs(room - used) / 2)
        pull = np.where(resting(objective, point), 0, point.gradient() + tilt - objective.tilt)
        if slopes.max(initial=0) < _SETTLED and pull @ inverse @ pull < _SETTLED**2:
            objective = Penalised(base, blocks, Weights(logs, tilt, settled=True))
            break
        # A weight that creeps on in one direction takes ever longer steps.
        stretch = np.where(
            step * last > 0, np.minimum(1.5 * stretch, 8), np.minimum(stretch, 1) * 0.75 + 0.1
        )
        last = np.where(
            slopes > _SETTLED / 4, (stretch * step).clip(-_LONGEST_STEP, _LONGEST_STEP), 0
        )
        logs = (logs + last).clip(_LEAST_LOG_WEIGHT, _MOST_LOG_WEIGHT)
        objective = Penalised(base, blocks, Weights(logs, tilt))
        start = PenalisedPoint(objective, point.base)
        point = cast(PenalisedPoint, approach(objective, start, gain=0.01, damping=1e-3, steps=3))
        if start.value - point.value < 0.01:  # Fisher scoring is slow over the last stretch
            point = cast(PenalisedPoint, newton(objective, point, steps=1))
    return objective.optimum(minimise(objective, PenalisedPoint(objective, point.base), method))


def _balance(objective: Penalised, x: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """Return λ(tr S⁻Sⱼ − tr H⁻¹Sⱼ) and λxᵀSⱼx for each penalty. The best λ makes them equal."""
    room, used = [], []
    for (place, coefficients, matrices), penalty in objective.blocks:
        rough = coefficients @ x[place]
        gap = np.linalg.inv(penalty) - coefficients @ inverse[place, place] @ coefficients.T
        room += [np.vdot(gap, matrix) for matrix in matrices]
        used += [rough @ matrix @ rough for matrix in matrices]
    weights = np.exp(objective.weights.logs)
    return weights * room, weights * used
