"""Damped Newton steps within bounds, as a custom method for scipy.optimize.minimize.

Each step solves (H + λI)·step = −gradient. The damping λ falls after a step that gains what the
quadratic model expects, and rises after one that does not (Levenberg 1944; Marquardt 1963).
Close to the optimum the Hessian hardly changes, so BFGS updates of it serve for the last steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import Bounds, OptimizeResult

from pya4a.arrays import Flags, Floats

# These are far inside what counts as converged, so that a runaway parameter shows as flat.
_FINAL_GAIN, _FINAL_GRADIENT = 1e-10, 1e-5
# BFGS starts after a step that gains under _CLOSE_GAIN, and keeps the last few steps. It goes on
# for as long as the gradient halves within _HALVING_STEPS.
_CLOSE_GAIN, _MOST_PAIRS, _HALVING_STEPS = 1.0, 4, 3
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e18


def cholesky(matrix: Floats, shift: float = 0.0) -> Floats | None:
    """Return the lower factor of `matrix` + shift·I, or None if it is not positive definite."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
    return None if failed or not math.isfinite(factor.trace()) else np.asarray(factor)


def on_bound(x: Floats, gradient: Floats, lower: Floats, upper: Floats, slack: float = 0) -> Flags:
    """Flag the coordinates on a bound whose gradient does not lead inward by more than `slack`."""
    return ((x <= lower) & (gradient >= -slack)) | ((x >= upper) & (gradient <= slack))


def damped_newton(
    fun: Callable[[Floats], float],
    x0: Floats,
    *,
    jac: Callable[[Floats], Floats],
    hess: Callable[[Floats], Floats],
    bounds: Bounds,
    damping: float,
    maxiter: int,
    least_gain: float = -math.inf,
    rounding: float = 0.0,
    updates: bool = False,
    **_: object,
) -> OptimizeResult:
    """Step until the gradient vanishes, no step helps, or a step gains less than `least_gain`.

    `rounding` is the error of the values, where that is more than in their last few digits.
    `updates` allows BFGS steps near the optimum, if there are no bounds.
    """
    updates = updates and bool(np.isinf([bounds.lb, bounds.ub]).all())
    search = _Search(fun, jac, hess, bounds.lb, bounds.ub, x0, fun(x0), damping, rounding, updates)
    for _step in range(maxiter):
        before = search.value
        if not search.step() or before - search.value < least_gain:
            break
    return OptimizeResult(x=search.x, fun=search.value)


def _corrected_solution(
    factor: Floats, pairs: list[tuple[Floats, Floats]], right: Floats
) -> Floats:
    """Solve with a Hessian as updated by each step and its change of gradient (Nocedal 1980)."""
    weights, pairs = [], pairs[-_MOST_PAIRS:]
    for step, change in reversed(pairs):
        weights.append((step @ right) / (step @ change))
        right = right - weights[-1] * change
    solved: Floats = lapack.dpotrs(factor, right, lower=True)[0]
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        solved = solved + step * (weight - (change @ solved) / (step @ change))
    return solved


@dataclass
class _Search:
    """The present point, and the damping that each step hands on to the next."""

    fun: Callable[[Floats], float]
    jac: Callable[[Floats], Floats]
    hess: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    x: Floats
    value: float
    damping: float
    rounding: float
    updates: bool

    def step(self) -> bool:
        """Move to a better point. Return False at an optimum, or if there is no better point."""
        if not math.isfinite(self.value):
            return False
        (gradient, free), hessian = self._free_gradient(self.x), self.hess(self.x)
        if not gradient.size or not math.isfinite(gradient.sum()):
            return False
        hessian = hessian if free.all() else hessian[np.ix_(free, free)]
        steepest, tried_undamped = np.abs(gradient).max(), self.damping < 1e-6
        while self.damping < _MOST_DAMPING:
            if (factor := cholesky(hessian, self.damping + _LEAST_DAMPING)) is None:
                self.damping = max(4 * self.damping, 1e-3)
                continue
            step = -lapack.dpotrs(factor, gradient, lower=True)[0]
            expected = (self.damping * (step @ step) - gradient @ step) / 2
            if expected < _FINAL_GAIN and steepest < _FINAL_GRADIENT:
                if tried_undamped:
                    return False
                self.damping, tried_undamped = 0.0, True  # It may hide a long, gentle slope.
                continue
            trial, share = self._within_bounds(step, free)
            value, expected = self.fun(trial), expected * share
            gained, rounding = self.value - value, self._rounding()
            if expected < rounding and gained > -rounding:
                # The value can no longer tell which point is better, but the gradient can.
                if not np.abs(self._free_gradient(trial)[0]).max(initial=0) < steepest:
                    return False
            elif gained > 1e-4 * expected and math.isfinite(gained):
                ratio = gained / expected
                self.damping *= 0.1 if ratio > 0.75 else 1 if ratio > 0.25 else 3
            else:
                self.damping = max(4 * self.damping, expected / (step @ step))
                continue
            self.x, self.value = trial, value
            if self.updates and gained < _CLOSE_GAIN and self.damping < 1e-6:
                self._take_bfgs_steps(factor, step, gradient)
            return True
        return False

    def _take_bfgs_steps(self, factor: Floats, step: Floats, before: Floats) -> None:
        """Go on after a Newton `step`, from its Hessian's `factor` and the gradient `before` it."""
        gradient = self.jac(self.x)
        pairs, steepest = [(step, gradient - before)], [np.abs(gradient).max()]
        while steepest[-1] > _FINAL_GRADIENT / 3:
            is_slow = (
                len(pairs) > _HALVING_STEPS and steepest[-1] > steepest[-1 - _HALVING_STEPS] / 2
            )
            if is_slow or not step @ pairs[-1][1] > 0:  # BFGS needs a positive curvature.
                return
            trial = self.x + (step := -_corrected_solution(factor, pairs, gradient))
            if not (value := self.fun(trial)) < self.value + self._rounding():
                return
            steepest.append(np.abs(slopes := self.jac(trial)).max())
            if not (value < self.value - self._rounding() or steepest[-1] < steepest[-2]):
                return
            pairs.append((step, slopes - gradient))
            self.x, self.value, gradient = trial, value, slopes

    def _rounding(self) -> float:
        return max(1e-13 * (1000 + abs(self.value)), self.rounding)

    def _free_gradient(self, x: Floats) -> tuple[Floats, Flags]:
        gradient = self.jac(x)
        free = ~on_bound(x, gradient, self.lower, self.upper)
        return gradient[free], free

    def _within_bounds(self, step: Floats, free: Flags) -> tuple[Floats, float]:
        """Return where a step leads, and the share of it that comes before the first bound."""
        whole = np.zeros(len(self.x))
        whole[free] = step
        moved = self.x + whole
        if not ((moved < self.lower) | (moved > self.upper)).any():
            return moved, 1.0
        room = np.where(whole > 0, self.upper - self.x, self.x - self.lower)
        blocked = (room > 0) & (room < np.abs(whole))
        share = float((room[blocked] / np.abs(whole[blocked])).min(initial=1))
        return (self.x + min(share * (1 + 1e-9), 1) * whole).clip(self.lower, self.upper), share
