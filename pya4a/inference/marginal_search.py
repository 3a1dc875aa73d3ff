"""The search for the optimum of a marginal likelihood, whose exact Hessian is costly."""

import math
from typing import cast

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.inference.laplace import STEEP, Marginal, MarginalOptimum, MarginalPoint
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import Method, approach, largest_gradient, minimise, newton, resting

# Between these gradients a few Newton steps end the search. Each costs a gradient a parameter.
_CLOSE, _HOPELESS, _POLISHES = 5e-4, 100.0, 6
_SHORT_STEP = 0.4
_NEAR_BOUND, _NO_LOSS = 3.0, 1e-7
# Where the states' mode is about to vanish, log|H| falls without limit and there is no optimum.
# The sign of it is a slope that is steep, and grows steeper over tiny steps.
_TINY_STEP, _MOST_PLUNGES = 0.02, 2


class _SingularError(Exception):
    """The search is heading for a singular H. Its argument is the last point."""


class _Secant(Objective):
    """The same objective, with a cheap Hessian that learns from the steps that are taken.

    It is the average information, which once the steps are short takes BFGS updates (Nocedal and
    Wright 2006). Adding the size of the gradient to its diagonal keeps each step under about 1.
    """

    def __init__(self, start: MarginalPoint) -> None:
        self.lower, self.upper = start.objective.lower, start.objective.upper
        self.last, self.matrix, self.plunges = start, start.hessian(exact=False), 0

    def at(self, x: Floats) -> "_SecantPoint":
        return _SecantPoint(
            self, self.last if np.array_equal(x, self.last.x) else self.last.near(x)
        )

    def accept(self, point: MarginalPoint) -> Floats:
        step, change = point.x - self.last.x, point.gradient() - self.last.gradient()
        pushed, self.last = self.matrix @ step, point
        if abs(step).max(initial=0) < _TINY_STEP and step @ change < 0:
            self.plunges += largest_gradient(point.objective, point) > STEEP
        if self.plunges == _MOST_PLUNGES:
            raise _SingularError(point)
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
    gain = gain if gain > (rounding := point.rounding) else -math.inf
    ended = approach(
        secant, secant.at(point.x), gain=gain, damping=1e-3, steps=100, rounding=rounding
    )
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


def _searched(objective: Marginal, start: MarginalPoint, method: Method) -> Point:
    point = _settled(start, 1e-3)
    is_flat = np.diagonal(point.hessian(exact=False)) < 0.5
    point = _onto_bounds(point, is_flat)
    if method:
        return minimise(objective.anchored(point), point, method)
    point = _onto_bounds(_settled(point, 1e-10), is_flat)
    if _CLOSE < largest_gradient(objective, point) < _HOPELESS:
        return newton(objective.anchored(point), point, steps=_POLISHES, rounding=point.rounding)
    return point


def search_marginal(objective: Marginal, start: MarginalPoint, method: Method) -> MarginalOptimum:
    try:
        ended = _searched(objective, start, method) if math.isfinite(start.value) else start
    except _SingularError as error:
        ended = error.args[0]
    return MarginalOptimum.of(cast(MarginalPoint, ended))
