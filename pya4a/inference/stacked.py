"""Minimise many objectives of one design at once, as arrays with a row for each member.

The members have much the same curvature, so one member's Hessian serves as the first guess for all.
Each then learns its own by L-BFGS (Nocedal 1980). A member's steps use nothing of the others'.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Flags, Floats, Integers

# It takes the places of some members and their coordinates, and gives their values and gradients.
StackedObjective: TypeAlias = Callable[[Integers, Floats], tuple[Floats, Floats]]

_FINAL_GRADIENT = 1e-4  # This is a tenth of what counts as converged.
_MAX_STEPS = 80
_MEMORY = 12
_MIN_SHARE_OF_EXPECTED_GAIN = 1e-4
_RELATIVE_ROUNDING = 1e-13
_SHORTENING = 0.3
_MIN_STEP_SHARE = 1e-4


class _PastSteps(NamedTuple):
    """One step of each member, its change in gradient, and 1 over their product.

    That `weight` is 0 for a member whose step was refused, or met no positive curvature.
    """

    step: Floats
    gradient_change: Floats
    weight: Floats

    def of(self, kept: Flags) -> "_PastSteps":
        return _PastSteps(self.step[kept], self.gradient_change[kept], self.weight[kept])


def minimise_stack(
    objective: StackedObjective,
    starts: Floats,
    covariance: Floats,
    *,
    max_steps: int = _MAX_STEPS,
    final_gradient: float = _FINAL_GRADIENT,
    rounding: float = 0.0,
) -> tuple[Floats, Flags]:
    """Return each member's last coordinates, and flags for those whose gradient vanished.

    `starts` are by (member, coordinate), and `covariance` is the inverse of the shared Hessian.
    `rounding` is the error of the values, where that is more than in their last few digits.
    """
    ends, is_finished = starts.copy(), np.zeros(len(starts), bool)
    members, x = np.arange(len(starts)), starts
    value, gradient = objective(members, x)
    share = np.ones(len(x))  # This part of the next step is tried.
    history: list[_PastSteps] = []
    for _ in range(max_steps):
        largest = abs(gradient).max(axis=1)
        ends[members], is_finished[members] = x, largest < final_gradient
        goes_on = (largest >= final_gradient) & (share > _MIN_STEP_SHARE) & np.isfinite(value)
        if not goes_on.any():
            break
        if not goes_on.all():
            members, x, value, gradient, share = (
                each[goes_on] for each in (members, x, value, gradient, share)
            )
            history = [past.of(goes_on) for past in history]

        step = share[:, None] * _direction(gradient, covariance, history)
        trial_value, trial_gradient = objective(members, x + step)
        least_gain = -_MIN_SHARE_OF_EXPECTED_GAIN * np.vecdot(gradient, step)
        error = rounding + _RELATIVE_ROUNDING * (1000 + abs(value))
        is_taken = value - trial_value > least_gain - error
        is_taken &= np.isfinite(trial_value + trial_gradient.sum(axis=1))

        change = np.where(is_taken[:, None], trial_gradient - gradient, 0)
        curvature = np.vecdot(step, change)
        weight = np.divide(1, curvature, out=np.zeros(len(x)), where=curvature > 0)
        history = [*history[1 - _MEMORY :], _PastSteps(step, change, weight)]
        x = np.where(is_taken[:, None], x + step, x)
        value = np.where(is_taken, trial_value, value)
        gradient = gradient + change
        share = np.where(is_taken, 1, _SHORTENING * share)
    return ends, is_finished


def _direction(gradient: Floats, covariance: Floats, history: list[_PastSteps]) -> Floats:
    """Return each member's quasi-Newton step, by the two loops of L-BFGS."""
    factors = []
    for step, change, weight in reversed(history):
        factors.append(weight * np.vecdot(step, gradient))
        gradient = gradient - factors[-1][:, None] * change
    solved = gradient @ covariance
    for (step, change, weight), factor in zip(history, reversed(factors), strict=True):
        solved += (factor - weight * np.vecdot(change, solved))[:, None] * step
    return -solved
