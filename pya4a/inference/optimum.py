"""Where the optimiser stopped, whether that is an optimum, and the uncertainty there."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, lapack

from pya4a.arrays import Flags, Floats
from pya4a.inference.newton import cholesky
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import GRADIENT_TOLERANCE, largest_gradient, resting

# Less curvature than this is a standard error of thousands on the log scale, or rounding.
_MIN_CURVATURE = 1e-7
_RELATIVE_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a search. `hessian` and `maxgrad` cover the `free` coordinates, not at a bound."""

    x: Floats
    value: float
    free: Flags
    maxgrad: float
    hessian: Floats

    @classmethod
    def at(cls, objective: Objective, point: Point, exact: bool = True) -> "Optimum":
        free = ~resting(objective, point)
        hessian = point.hessian(exact)
        if not free.all():
            hessian = hessian[np.ix_(free, free)]
        return cls(point.x, float(point.value), free, largest_gradient(objective, point), hessian)

    @property
    def is_stationary(self) -> bool:
        return math.isfinite(self.value) and self.maxgrad < GRADIENT_TOLERANCE

    @property
    def is_minimum(self) -> bool:
        return self.is_stationary and self.is_positive_definite

    @property
    def _min_curvature(self) -> float:
        largest = float(np.diagonal(self.hessian).max(initial=0))
        return max(_MIN_CURVATURE, _RELATIVE_ROUNDING * largest)

    @cached_property
    def is_positive_definite(self) -> bool:
        return cholesky(self.hessian, -self._min_curvature) is not None

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the Hessian, over the free coordinates."""
        return np.asarray(np.linalg.inv(self.hessian), float)

    def flat_directions(self) -> Floats:
        """Return the directions with no positive curvature, as (coordinates, directions)."""
        if not np.isfinite(self.hessian).all():
            return np.zeros((len(self.x), 0))
        curvatures, vectors = eigh(self.hessian)
        count = int(np.sum(curvatures <= self._min_curvature))
        if not self.is_positive_definite:
            count = max(count, 1)  # Rounding may put the flattest direction just over the limit.
        directions = np.zeros((len(self.x), count))
        directions[self.free] = vectors[:, :count]
        return directions

    def covariance_root(self, jacobian: Floats) -> Floats:
        """Return B with BᵀB = Jᵀ H⁻¹ J, the delta method, for J of (coordinates, quantities)."""
        factor = cholesky(self.hessian)
        if factor is None:
            return np.full(jacobian.shape, np.nan)
        return np.asarray(lapack.dtrtrs(factor, jacobian[self.free], lower=True)[0])
