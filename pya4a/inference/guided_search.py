"""A quick search of a marginal likelihood, from the optimum of one with much the same data."""

import math

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.inference.laplace import Marginal, MarginalOptimum, MarginalPoint
from pya4a.inference.marginal_search import last_point
from pya4a.inference.newton import cholesky
from pya4a.inference.optimiser import GRADIENT_TOLERANCE, largest_gradient, resting
from pya4a.inference.optimum import Optimum
from pya4a.inference.stacked import minimise_stack

_MAX_DISTANCE = 2.0  # A search that moves a coordinate further is not near its guide.
_MAX_STEPS = 30
_FINAL_GRADIENT = 5e-4  # This is half of what counts as converged.
_ERROR_OF_VALUE = 1e-8  # The search for the states leaves about this much in nlogl.
# The average information stands for the Hessian if it has this share of the guide's curvature.
_MIN_SHARE_OF_CURVATURE = 0.1


def search_guided(
    objective: Marginal, start: MarginalPoint, guide: Optimum, needs_errors: bool
) -> MarginalOptimum | None:
    """Search from the `guide`'s estimates. Return None unless that ends at a minimum.

    The coordinates that rest on a bound in the guide start there. If the search `needs_errors`, or
    finds the likelihood far flatter than the guide's, the Hessian at its end is the exact one.
    """
    if not math.isfinite(start.value):
        return None
    point = _stationary_point(objective, start, guide)
    if point is None:
        point = last_point(objective, start, is_refit=True)
    if largest_gradient(objective, point) >= GRADIENT_TOLERANCE:
        return None
    if _gains_off_a_bound(objective, point, ~guide.free):
        return None
    if not needs_errors and np.array_equal(resting(objective, point), ~guide.free):
        found = MarginalOptimum.of(point, exact=False)
        if cholesky(found.hessian - _MIN_SHARE_OF_CURVATURE * guide.hessian) is not None:
            return found
    optimum = MarginalOptimum.of(point)
    return optimum if optimum.is_minimum else None


def _stationary_point(
    objective: Marginal, start: MarginalPoint, guide: Optimum
) -> MarginalPoint | None:
    """Take L-BFGS steps from the guide's Hessian, with the same coordinates on their bounds."""
    free, best, latest = guide.free, start, start

    def value_and_gradient(_: Integers, coordinates: Floats) -> tuple[Floats, Floats]:
        nonlocal best, latest
        x = start.x.copy()
        x[free] = coordinates[0]
        is_inside = (x >= objective.lower).all() and (x <= objective.upper).all()
        if not is_inside or abs(x - start.x).max() > _MAX_DISTANCE:
            raise _StrayedError
        latest = best if np.array_equal(x, best.x) else best.near(x)
        if latest.value < best.value:
            best = latest
        return np.array([latest.value]), latest.gradient()[None, free]

    try:
        _, [is_finished] = minimise_stack(
            value_and_gradient,
            start.x[None, free],
            guide.covariance,
            max_steps=_MAX_STEPS,
            final_gradient=_FINAL_GRADIENT,
            rounding=max(start.rounding, _ERROR_OF_VALUE),
        )
    except _StrayedError:
        return None
    return latest if is_finished else None


class _StrayedError(Exception):
    """The search has left its bounds, or the neighbourhood of its guide."""


def _gains_off_a_bound(objective: Marginal, point: MarginalPoint, started_there: Flags) -> bool:
    """Tell whether nlogl falls inward, halfway from a bound to the usual start.

    On the bound itself the gradient says little.
    """
    is_resting = started_there & resting(objective, point)
    if not is_resting.any():
        return False
    inward = np.where(is_resting, objective.start[objective.joint.fixed] - point.x, 0)
    trial = point.near(point.x + inward / 2)
    return trial.value < point.value or not (trial.gradient() * inward >= 0).all()
