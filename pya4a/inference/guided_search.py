"""A quick search of a marginal likelihood, from the optimum of one with much the same data."""

import math
from dataclasses import replace
from typing import NamedTuple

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
_LOOSE_SE = 1.0  # The curvature of a coordinate as loose as this differs much between data sets.


class Found(NamedTuple):
    optimum: MarginalOptimum
    point: MarginalPoint


def search_guided(
    objective: Marginal, start: MarginalPoint, guide: Optimum, needs_errors: bool
) -> Found | None:
    """Search from the `guide`'s estimates. Return None unless that ends at a minimum.

    The coordinates that rest on a bound in the guide start there. If the search `needs_errors`, or
    finds the likelihood far flatter than the guide's, the Hessian at its end is the exact one.
    """
    if not math.isfinite(start.value):
        return None
    point, is_stationary = _guided_steps(objective, start, guide)
    if not is_stationary:
        point = last_point(objective, point)
    inward = _start_off_bounds(objective, point, ~guide.free)
    if inward is not None:
        other = last_point(objective, inward)
        point = other if other.value < point.value else point
    if largest_gradient(objective, point) >= GRADIENT_TOLERANCE:
        return None
    optimum = None if needs_errors else _cheaply_judged(point, guide)
    optimum = optimum or MarginalOptimum.of(point)
    return Found(optimum, point) if optimum.is_minimum else None


def _is_firm(guide: Optimum) -> Flags:
    """Flag the coordinates that are neither on a bound nor loose."""
    is_firm = guide.free.copy()
    is_firm[guide.free] = guide.covariance.diagonal() < _LOOSE_SE**2
    return is_firm


def _cheaply_judged(point: MarginalPoint, guide: Optimum) -> MarginalOptimum | None:
    """Return a minimum whose Hessian is exact only in the rows that are not firm in the guide.

    The other rows are the average information, which must be much like the guide's Hessian there.
    """
    found, is_firm = MarginalOptimum.of(point, exact=False), _is_firm(guide)
    if not found.free[is_firm].all():
        return None

    def firm_block(optimum: Optimum) -> Floats:
        return optimum.hessian[np.ix_(is_firm[optimum.free], is_firm[optimum.free])]

    if cholesky(firm_block(found) - _MIN_SHARE_OF_CURVATURE * firm_block(guide)) is None:
        return None
    is_loose = found.free & ~is_firm
    if is_loose.any():
        rows = point.hessian_rows(np.flatnonzero(is_loose))[:, found.free]
        hessian, places = found.hessian.copy(), is_loose[found.free]
        hessian[places], hessian[:, places] = rows, rows.T
        found = replace(found, hessian=(hessian + hessian.T) / 2)
    return found if found.is_minimum else None


def _guided_steps(
    objective: Marginal, start: MarginalPoint, guide: Optimum
) -> tuple[MarginalPoint, bool]:
    """Take L-BFGS steps from the guide's Hessian, with the same coordinates on their bounds.

    Return the best point, and whether its gradient has vanished.
    """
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
        return best, False
    return (latest, True) if is_finished else (best, False)


class _StrayedError(Exception):
    """The search has left its bounds, or the neighbourhood of its guide."""


def _start_off_bounds(
    objective: Marginal, point: MarginalPoint, started_there: Flags
) -> MarginalPoint | None:
    """Return the point halfway from the bounds to the usual start, if nlogl falls inward there.

    On the bound itself the gradient says little.
    """
    is_resting = started_there & resting(objective, point)
    if not is_resting.any():
        return None
    inward = np.where(is_resting, objective.start[objective.joint.fixed] - point.x, 0)
    trial = point.near(point.x + inward / 2)
    is_rising = trial.value >= point.value and (trial.gradient() * inward >= 0).all()
    return None if is_rising else trial
