"""The search for the optimum of a marginal likelihood, whose exact Hessian is costly."""

import math
from typing import cast

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.inference.laplace import STEEP, Marginal, MarginalOptimum, MarginalPoint
from pya4a.inference.newton import cholesky
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import (
    GRADIENT_TOLERANCE,
    Method,
    approach,
    largest_gradient,
    minimise,
    newton,
    resting,
)

# Between these gradients a few Newton steps end the search. Each costs a gradient a parameter.
_MIN_POLISH_GRADIENT = 5e-4
_MAX_POLISH_GRADIENT = 100.0
_MAX_NEWTON_STEPS = 6

_MAX_BFGS_STEP = 0.4  # After a longer step, the Hessian is estimated afresh.

# A parameter is tried on its bound if it is this close to it, and the likelihood is this flat.
_MAX_DISTANCE_TO_BOUND = 3.0
_MAX_FLAT_CURVATURE = 0.5
_MAX_LOSS_ON_BOUND = 1e-7  # It stays there if nlogl rises by less than this.

# Where the states' mode is about to vanish, log|H| falls without limit and there is no optimum.
# The sign of it is a slope that is steep, and grows steeper over tiny steps.
_TINY_STEP = 0.02
_MAX_STEEPENING_STEPS = 2

_ARRIVED = 0.1  # This much nlogl is under half a standard error, in any direction.


class _SingularError(Exception):
    """The search is heading for a singular H."""

    def __init__(self, last_point: MarginalPoint) -> None:
        self.last_point = last_point


class _ArrivedError(Exception):
    """The search has come so near a known optimum that it can only end there."""


def _has_arrived(point: MarginalPoint, known: MarginalOptimum) -> bool:
    """Tell whether a point is just above an optimum, both in fact and by that optimum's Hessian.

    A coordinate that rests on a bound there need not do so yet, if nlogl falls towards it.
    """
    offset = point.x - known.x
    if (offset * point.gradient())[~known.free].min(initial=0) < 0:
        return False
    expected = offset[known.free] @ known.hessian @ offset[known.free] / 2
    return bool(expected < _ARRIVED and 0 <= point.value - known.value + point.rounding < _ARRIVED)


def _information(point: MarginalPoint) -> Floats:
    """Return the average information, without the negative curvature that it may have.

    With that, a step could be of any length, and the search for the states there would be slow.
    """
    matrix = point.hessian(exact=False)
    if not np.isfinite(matrix).all() or cholesky(matrix) is not None:
        return matrix
    curvatures, directions = np.linalg.eigh(matrix)
    return np.asarray((directions * np.maximum(curvatures, 0)) @ directions.T)


class _QuasiNewton(Objective):
    """The same objective, with a cheap Hessian that learns from the steps that are taken.

    It is the average information, which once the steps are short takes BFGS updates (Nocedal and
    Wright 2006). Adding the size of the gradient to its diagonal keeps each step under about 1.
    """

    def __init__(self, start: MarginalPoint, known: MarginalOptimum | None) -> None:
        self.known = known
        self.lower = start.objective.lower
        self.upper = start.objective.upper
        self.last = start
        self.matrix = _information(start)
        self.steepening_steps = 0

    def at(self, x: Floats) -> "_QuasiNewtonPoint":
        if np.array_equal(x, self.last.x):
            return _QuasiNewtonPoint(self, self.last)
        return _QuasiNewtonPoint(self, self.last.near(x))

    def hessian_after_step_to(self, point: MarginalPoint) -> Floats:
        """Update the Hessian. The optimiser asks for it only at the points that it accepts."""
        if self.known and _has_arrived(point, self.known):
            raise _ArrivedError
        step = point.x - self.last.x
        gradient_change = point.gradient() - self.last.gradient()
        self.last = point

        is_steepening = abs(step).max(initial=0) < _TINY_STEP and step @ gradient_change < 0
        if is_steepening and largest_gradient(point.objective, point) > STEEP:
            self.steepening_steps += 1
        if self.steepening_steps == _MAX_STEEPENING_STEPS:
            raise _SingularError(point)

        if step.any():
            self.matrix = self._updated(point, step, gradient_change)
        return self.matrix + np.diag(abs(point.gradient()))

    def _updated(self, point: MarginalPoint, step: Floats, gradient_change: Floats) -> Floats:
        expected_change = self.matrix @ step
        curvature = step @ gradient_change
        expected_curvature = step @ expected_change
        if abs(step).max() < _MAX_BFGS_STEP and min(curvature, expected_curvature) > 0:
            added = np.outer(gradient_change, gradient_change) / curvature
            removed = np.outer(expected_change, expected_change) / expected_curvature
            return np.asarray(self.matrix + added - removed)
        return _information(point)


class _QuasiNewtonPoint(Point):
    def __init__(self, objective: _QuasiNewton, marginal: MarginalPoint) -> None:
        self.objective = objective
        self.marginal = marginal
        self.x = marginal.x
        self.value = marginal.value

    def gradient(self) -> Floats:
        return self.marginal.gradient()

    def hessian(self, exact: bool = True) -> Floats:
        return self.objective.hessian_after_step_to(self.marginal)


def _quasi_newton_steps(
    point: MarginalPoint, known: MarginalOptimum | None, gain: float
) -> MarginalPoint:
    """Step until one gains less than `gain`. If rounding hides that, the gradient decides."""
    objective = _QuasiNewton(point, known)
    rounding = point.rounding
    if not gain > rounding:
        gain = -math.inf
    start = objective.at(point.x)
    ended = approach(objective, start, gain=gain, damping=1e-3, steps=100, rounding=rounding)
    return cast(_QuasiNewtonPoint, ended).marginal


def _onto_bounds(point: MarginalPoint, candidates: Flags) -> MarginalPoint:
    """Move to its bound each log sd or correlation that is heading there, if that is no worse.

    The likelihood levels off towards such a bound, so ordinary steps would take long to arrive.
    """
    objective = point.objective
    for place in np.flatnonzero(candidates & ~resting(objective, point)):
        bound = objective.lower[place] if point.gradient()[place] > 0 else objective.upper[place]
        if abs(bound - point.x[place]) < _MAX_DISTANCE_TO_BOUND:
            x = point.x.copy()
            x[place] = bound
            trial = point.near(x)
            if trial.value < point.value + _MAX_LOSS_ON_BOUND and resting(objective, trial)[place]:
                point = trial
    return point


def _newton_steps(objective: Marginal, point: MarginalPoint) -> MarginalPoint:
    anchored = objective.anchored(point)
    ended = newton(anchored, point, steps=_MAX_NEWTON_STEPS, rounding=point.rounding)
    return cast(MarginalPoint, ended)


def _precise_cheap_steps(objective: Marginal, point: MarginalPoint) -> MarginalPoint | None:
    """Finish with a precise mode of the states. With an sd near zero, its error stalls a search."""
    precise = objective.precise()
    start = precise.from_unknowns(point.mode.z)
    if not math.isfinite(start.value):
        return None
    ended = _quasi_newton_steps(start, None, gain=1e-10)
    return ended if largest_gradient(precise, ended) < _MIN_POLISH_GRADIENT else None


def _precise_optimum(objective: Marginal, point: MarginalPoint) -> MarginalPoint | None:
    """Return the optimum near `point`, if only the imprecision of the states' mode hid it."""
    precise = objective.precise()
    ended = _newton_steps(precise, precise.from_unknowns(point.mode.z))
    is_found = math.isfinite(ended.value) and largest_gradient(precise, ended) < GRADIENT_TOLERANCE
    return ended if is_found else None


def _search_in_stages(
    objective: Marginal,
    start: MarginalPoint,
    method: Method,
    known: MarginalOptimum | None,
) -> Point:
    """Come near the optimum cheaply. Then finish by `method`, or else by the same cheap steps."""
    point = _quasi_newton_steps(start, known, gain=1e-3)
    is_flat = np.diagonal(point.hessian(exact=False)) < _MAX_FLAT_CURVATURE
    point = _onto_bounds(point, is_flat)
    if method:
        return minimise(objective.anchored(point), point, method)

    point = _quasi_newton_steps(point, known, gain=1e-10)
    point = _onto_bounds(point, is_flat)
    is_short = _MIN_POLISH_GRADIENT < largest_gradient(objective, point) < STEEP
    if is_short and resting(objective, point).any():
        point = _precise_cheap_steps(objective, point) or point
    if _MIN_POLISH_GRADIENT < largest_gradient(objective, point) < _MAX_POLISH_GRADIENT:
        point = _newton_steps(objective, point)
    if GRADIENT_TOLERANCE < largest_gradient(objective, point) < STEEP:
        point = _precise_optimum(objective, point) or point
    return point


def search_marginal(
    objective: Marginal, start: MarginalPoint, method: Method, known: MarginalOptimum | None = None
) -> MarginalOptimum:
    """Minimise a marginal likelihood. The result says whether the search ended at an optimum.

    A search that arrives at a `known` minimum of the same objective stops, and returns that one.
    """
    if not math.isfinite(start.value):
        return MarginalOptimum.of(start)
    try:
        return MarginalOptimum.of(last_point(objective, start, method, known))
    except _ArrivedError:
        return cast(MarginalOptimum, known)


def last_point(
    objective: Marginal,
    start: MarginalPoint,
    method: Method = None,
    known: MarginalOptimum | None = None,
) -> MarginalPoint:
    """Return where the search ends, without the Hessian that judges it."""
    try:
        return cast(MarginalPoint, _search_in_stages(objective, start, method, known))
    except _SingularError as error:
        return error.last_point
