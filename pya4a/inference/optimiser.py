"""Damped Newton steps (Levenberg-Marquardt) within bounds."""

import math

import numpy as np
from scipy.linalg import lapack

from pya4a.arrays import Flags, Floats
from pya4a.inference.objective import Objective, Point

# Far inside what counts as converged, so that a parameter that is running away shows as flat.
_FINAL_GAIN = 1e-10
_FINAL_GRADIENT = 1e-5
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e18


def cholesky(matrix: Floats, shift: float = 0.0) -> Floats | None:
    """The lower factor of `matrix` + shift·I, or None where that is not positive definite."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
    return None if failed or not math.isfinite(factor.trace()) else np.asarray(factor)


def resting(objective: Objective, point: Point) -> Flags:
    """The coordinates that are on a bound, with the gradient pushing them past it."""
    gradient = point.gradient()
    return ((point.x <= objective.lower) & (gradient >= 0)) | (
        (point.x >= objective.upper) & (gradient <= 0)
    )


def approach(
    objective: Objective,
    point: Point,
    *,
    gain: float,
    damping: float = 1.0,
    steps: int = 60,
    free: Flags | None = None,
) -> Point:
    """Step on the inexact Hessian, which always leads downhill, until a step gains under `gain`."""
    stepper = _Stepper(objective, free, damping)
    for _ in range(steps):
        better = stepper.step(point, exact=False)
        if better is None:
            break
        point, gained = better, point.value - better.value
        if gained < gain:
            break
    return point


def polish(objective: Objective, point: Point, *, steps: int = 200) -> Point:
    """Step on the exact Hessian until the gradient vanishes, or no step helps."""
    stepper = _Stepper(objective, None, damping=0.0)
    for _ in range(steps):
        better = stepper.step(point, exact=True)
        if better is None:
            break
        point = better
    return point


class _Stepper:
    """Takes one step at a time, and carries its damping from each to the next."""

    def __init__(self, objective: Objective, free: Flags | None, damping: float) -> None:
        self.objective, self.free, self.damping = objective, free, damping
        self.bounded = bool(
            np.isfinite(objective.lower).any() or np.isfinite(objective.upper).any()
        )

    def step(self, point: Point, exact: bool) -> Point | None:
        """A better point, or None at an optimum or where none can be found."""
        if not math.isfinite(point.value):
            return None
        gradient, hessian = point.gradient(), point.hessian(exact)
        free = self._movable(point)
        if free is not None:
            gradient, hessian = gradient[free], hessian[np.ix_(free, free)]
        if not gradient.size or not math.isfinite(gradient.sum()):
            return None
        tried_undamped = self.damping < 1e-6
        while self.damping < _MOST_DAMPING:
            factor = cholesky(hessian, self.damping + _LEAST_DAMPING)
            if factor is None:
                self.damping = max(4 * self.damping, 1e-3)
                continue
            step = -lapack.dpotrs(factor, gradient, lower=True)[0]
            expected = (self.damping * (step @ step) - gradient @ step) / 2
            if expected < _FINAL_GAIN and np.abs(gradient).max() < _FINAL_GRADIENT:
                if tried_undamped:
                    return None
                self.damping, tried_undamped = (
                    0.0,
                    True,
                )  # damping may be hiding a long, gentle slope
                continue
            moved, share = self._moved(point.x, step, free)
            trial, expected = self.objective.at(moved), expected * share
            gained = point.value - trial.value
            rounding = 1e-13 * (1000 + abs(point.value))
            if expected < rounding and gained > -rounding:
                # The value can no longer tell which is better, but the gradient can.
                return trial if self._steepest(trial) < self._steepest(point) else None
            if gained > 1e-4 * expected and math.isfinite(gained):
                ratio = gained / expected
                self.damping *= 0.1 if ratio > 0.75 else 1 if ratio > 0.25 else 3
                return trial
            self.damping = max(4 * self.damping, expected / (step @ step))
        return None

    def _movable(self, point: Point) -> Flags | None:
        if not self.bounded or not (held := resting(self.objective, point)).any():
            return self.free
        return ~held if self.free is None else self.free & ~held

    def _steepest(self, point: Point) -> float:
        free = self._movable(point)
        return float(np.abs(point.gradient() if free is None else point.gradient()[free]).max())

    def _moved(self, x: Floats, step: Floats, free: Flags | None) -> tuple[Floats, float]:
        """Where the step leads, and what share of it comes before the first bound that it meets."""
        whole = np.zeros(len(x))
        whole[slice(None) if free is None else free] = step
        if not self.bounded:
            return x + whole, 1.0
        lower, upper = self.objective.lower, self.objective.upper
        room = np.where(whole > 0, upper - x, x - lower)
        blocked = (room > 0) & (room < np.abs(whole))
        share = float((room[blocked] / np.abs(whole[blocked])).min(initial=1))
        return (x + min(share * (1 + 1e-9), 1) * whole).clip(lower, upper), share
