"""The search for the optimum of a marginal likelihood, whose exact Hessian is costly."""

import math
from typing import cast

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.inference.laplace import Marginal, MarginalOptimum, MarginalPoint
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import Method, approach, largest_gradient, minimise, newton, resting

# Between these gradients a few Newton steps end the search. Each costs a gradient a parameter.
_CLOSE, _HOPELESS, _POLISHES = 5e-4, 100.0, 6
_SHORT_STEP = 0.4
_NEAR_BOUND, _NO_LOSS = 3.0, 1e-7


class _Secant(Objective):
    """The same objective, with a cheap Hessian that learns from the steps that are taken.

    It is the average information, which once the steps are short takes BFGS updates (Nocedal and
    Wright 2006). Adding the size of the gradient to its diagonal keeps each step under about 1.
    """

    def __init__(self, start: MarginalPoint) -> None:
        self.lower, self.upper = start.objective.lower, start.objective.upper
        self.last, self.matrix = start, start.hessian(exact=False)

    def at(self, x: Floats) -> "_SecantPoint":
        return _SecantPoint(
            self, self.last if np.array_equal(x, self.last.x) else self.last.near(x)
        )

    def accept(self, point: MarginalPoint) -> Floats:
        step, change = point.x - self.last.x, point.gradient() - self.last.gradient()
        pushed, self.last = self.matrix @ step, point
        if step.any() and abs(step).max() < _SHORT_STEP and min(step @ change, step @ pushed) > 0:
            gained, lost = np.outer(change, change), np.outer(pushed, pushed)
            self.matrix = self.matrix + gained / (step @ change) - lost / (step @ pushed)
        elif step.any():
            self.matrix = point.hessian(exact=False)
        return self.matrix + np.diag(abs(point.gradient()))


class _SecantPoint(Point):
    def __init__(self, objective: _Secant, own: MarginalPoint) -> None:
        self.objective, self.own, self.x, self.value = objective, own, own.x, own.value

    def gradient(self) -> Floats:
        return self.own.gradient()

    def hessian(self, exact: bool = True) -> Floats:
        return self.objective.accept(self.own)


def _settled(point: MarginalPoint, gain: float) -> MarginalPoint:
    secant = _Secant(point)
    ended = approach(secant, secant.at(point.x), gain=gain, damping=1e-3, steps=100)
    return cast(_SecantPoint, ended).own


def _onto_bounds(point: MarginalPoint, candidates: Flags) -> MarginalPoint:
    """Move to its bound each log sd or correlation that is heading there, if that is no worse.

    The likelihood levels off towards such a bound, so ordinary steps would take long to arrive.
    """
    objective = point.objective
    for place in np.flatnonzero(candidates & ~resting(objective, point)):
        bound = (objective.lower if point.gradient()[place] > 0 else objective.upper)[place]
        if abs(bound - point.x[place]) < _NEAR_BOUND:
            trial = point.near(np.where(np.arange(len(point.x)) == place, bound, point.x))
            if trial.value < point.value + _NO_LOSS and resting(objective, trial)[place]:
                point = trial
    return point


def search_marginal(objective: Marginal, start: MarginalPoint, method: Method) -> MarginalOptimum:
    point = start
    if math.isfinite(point.value):
        point = _settled(point, 1e-3)
        is_flat = np.diagonal(point.hessian(exact=False)) < 0.5
        point = _onto_bounds(point, is_flat)
        if method is None:
            point = _onto_bounds(_settled(point, 1e-10), is_flat)
        if method:
            point = cast(MarginalPoint, minimise(objective.anchored(point), point, method))
        elif _CLOSE < largest_gradient(objective, point) < _HOPELESS:
            point = cast(MarginalPoint, newton(objective.anchored(point), point, steps=_POLISHES))
    return MarginalOptimum.of(point)
