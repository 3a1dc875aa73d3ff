"""The marginal likelihood of a model with random effects, by the Laplace approximation.

J(u, θ) is the joint negative log density of the data and of the m random values u, given the
parameters θ. To integrate u out, the approximation replaces J by a parabola at its minimum û. With
H the Hessian of J by u there (Skaug and Fournier 2006),

    nlogl(θ) = J(û, θ) + ½ log|H| − (m/2) log 2π.

A change in θ acts on nlogl directly, and also by moving û. So the gradient takes three steps:

1. With Σ = H⁻¹, the derivative of ½ log|H| by anything is that of ½ tr(Σ·H) with Σ held fixed. Each
   term gives the gradient g of its own part of J + ½ tr(Σ·H), by both u and θ. That needs only the
   elements of Σ within the band of H.
2. ∂J/∂u stays zero at the mode, so dû/dθ = −Σ·∂²J/∂u∂θ.
3. The gradient of nlogl is g by θ, plus g by u times dû/dθ.

`joint` explains the words batch, window, places, band and border.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.inference.banded import BandCholesky
from pya4a.inference.joint import Joint, JointPoint
from pya4a.inference.objective import Objective, Point
from pya4a.inference.optimiser import resting
from pya4a.inference.optimum import Optimum

STEEP = 10.0  # A gradient over this is far from any optimum.
_DIFFERENCE_STEP = 1e-5
_RELATIVE_ROUNDING = 1e-15
_FINAL_STEP = 1e-5  # The mode is found once no unknown would move further than this.
_PRECISE_FINAL_STEP = 1e-11


class Marginal(Objective):
    """nlogl(θ), within the bounds `lower` and `upper`. `start` holds all the unknowns, u and θ.

    Each search for û starts from one point, the `anchor`, so that its result is repeatable.
    """

    def __init__(self, joint: Joint, start: Floats, lower: Floats, upper: Floats) -> None:
        self.joint = joint
        self.start = start
        self.lower = lower
        self.upper = upper
        self.final_step = _FINAL_STEP

    @cached_property
    def anchor(self) -> "MarginalPoint":
        return self.from_unknowns(self.start)

    def from_unknowns(self, z: Floats) -> "MarginalPoint":
        """Evaluate at the θ that `z` holds, and search for û from its u."""
        return MarginalPoint(self, JointPoint(self.joint, z))

    def anchored(self, point: "MarginalPoint") -> Self:
        other = copy.copy(self)
        other.anchor = point
        return other

    def precise(self) -> Self:
        """Return the same objective, with a slower and more precise search for û.

        H holds each residual over its variance. So where an sd is near zero, a tiny error in û can
        change log|H| and its gradient by more than the test of convergence allows.
        """
        other = copy.copy(self)
        other.final_step = _PRECISE_FINAL_STEP
        return other

    def without_effect(self, z: Floats) -> Flags:
        """Flag any of θ that have no effect at the unknowns z. An optimum holds them."""
        return np.zeros(len(self.lower), bool)

    def at(self, x: Floats) -> "MarginalPoint":
        return self.anchor if np.array_equal(x, self.anchor.x) else self.anchor.near(x)


class MarginalPoint(Point):
    """nlogl and its gradient at one θ, which is `x`. The value is infinite if J has no minimum.

    Attributes
    ----------
    mode
        J at û.
    covariance
        Σ within the band and the border, in the layout of H.
    """

    def __init__(self, objective: Marginal, start: JointPoint) -> None:
        self.objective = objective
        self.joint = start.joint
        self.x = start.z[self.joint.fixed]
        self._hessian_rows: dict[int, Floats] = {}
        mode = start.mode(objective.final_step)
        if mode is not None and mode.factor is not None:
            self.mode = mode
            self._approximate(mode, mode.factor)
        else:  # No minimum was found. The infinite value makes the search take a shorter step.
            self.mode = start
            self.value = math.inf
            self._gradient = np.full(len(self.x), np.nan)
            self.covariance = np.zeros(self.joint.layout.length)

    def _approximate(self, mode: JointPoint, factor: BandCholesky) -> None:
        """Take the three steps of this module's docstring."""
        joint, count = self.joint, len(self.joint.integrated)
        self.covariance = factor.inverse()
        gradient = joint.vector(
            term.laplace_gradient(self.covariance[places])
            for term, places in zip(mode.terms.values(), joint.places, strict=True)
        )
        by_u, by_theta = gradient[:count], gradient[count:]

        self._theta_with_u, _ = joint.parameter_rows(mode.hessian)
        self._gradient = by_theta - self._theta_with_u @ factor.solve(by_u)

        joint_value = sum(term.nlogl_part for term in mode.terms.values())
        self.value = joint_value + factor.half_log_determinant - count * math.log(2 * math.pi) / 2
        # The search for û stopped one small step short, so add what that step would change. J is
        # a parabola whose slope falls to zero at û, so it changes by half of its slope here.
        slope_of_determinant = by_u - mode.gradient
        self.value += float((slope_of_determinant + mode.gradient / 2) @ mode.step)

    def gradient(self) -> Floats:
        return self._gradient

    @cached_property
    def sensitivity(self) -> Floats:
        """dû/dθ. A search does without it, since it costs a solution for each of θ."""
        if not math.isfinite(self.value) or self.mode.factor is None:
            return np.zeros((len(self.joint.integrated), len(self.x)))
        return -self.mode.factor.solve(self._theta_with_u.T)

    def near(self, x: Floats) -> "MarginalPoint":
        """Evaluate at another θ, from the û that this point predicts, or else from its own û."""
        change = x - self.x
        predicted = np.zeros(len(self.joint.integrated))
        if math.isfinite(self.value) and self.mode.factor is not None:
            predicted = self.mode.step - self.mode.factor.solve(change @ self._theta_with_u)
        for step_in_u in (predicted, np.zeros(len(predicted))):
            z = self.joint.move(self.mode, self.joint.spread(step_in_u, change))
            z[self.joint.fixed] = x
            point = self.objective.from_unknowns(z)
            if math.isfinite(point.value):
                break
        return point

    def hessian(self, exact: bool = True) -> Floats:
        """Return the Hessian of nlogl by θ, or if not `exact` a much cheaper estimate of it."""
        if not math.isfinite(self.value):
            return np.full((len(self.x), len(self.x)), np.nan)
        if not exact:
            return self._average_information
        matrix = self.hessian_rows(np.arange(len(self.x)))
        return np.asarray(matrix + matrix.T) / 2

    def hessian_rows(self, places: Integers) -> Floats:
        """Return some rows of the exact Hessian. Each costs one more gradient, the first time."""
        new = [place for place in places.tolist() if place not in self._hessian_rows]
        if new:
            centre = self.near(self.x)  # This takes the last step in u, as the other points will.
            for place, step in zip(new, _DIFFERENCE_STEP * np.eye(len(self.x))[new], strict=True):
                change = centre.near(self.x + step).gradient() - centre.gradient()
                self._hessian_rows[place] = change / _DIFFERENCE_STEP
        rows = [self._hessian_rows[place] for place in places.tolist()]
        return np.reshape(rows, (len(places), len(self.x)))

    @cached_property
    def _average_information(self) -> Floats:
        """The information on θ, less the part that is spent on estimating u."""
        information = self.joint.matrix(
            term.average_information(is_fixed)
            for term, is_fixed in zip(self.mode.terms.values(), self.joint.is_fixed, strict=True)
        )
        with_u, of_theta = self.joint.parameter_rows(information)
        factor = self.mode.factor
        return of_theta - factor.quadratic_form(with_u.T) if factor else of_theta

    @property
    def rounding(self) -> float:
        """A bound on the rounding error of nlogl, which is large where an sd is near zero.

        A relative error ε in each diagonal element of H moves log|H| by up to ε·Σ Hᵢᵢ·Σᵢᵢ.
        """
        diagonal = self.joint.layout.diagonal
        products = abs(self.mode.hessian[diagonal]) @ self.covariance[diagonal]
        return _RELATIVE_ROUNDING * float(products)

    def deviations(self, normals: Floats) -> Floats:
        """Turn standard normal columns into draws of u − û, given θ."""
        if self.mode.factor is None:
            return np.full(normals.shape, np.nan)
        return self.mode.factor.correlated(normals)

    def linearised(self, window: Integers, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives by θ of a function in each batch, and its variance given θ.

        `slopes` are its gradients by (batch, window). This is the delta method of Kass and Steffey
        (1989).
        """
        covariance = self.covariance[self.joint.places_of(window)]
        unknowns_by_theta = self.joint.spread(self.sensitivity, np.eye(len(self.x)))[window]
        variances = np.einsum("bv,bvw,bw->b", slopes, covariance, slopes)
        return np.einsum("bw,bwp->pb", slopes, unknowns_by_theta), variances


@dataclass(frozen=True, eq=False)
class MarginalOptimum(Optimum):
    """An optimum of θ, with all the `unknowns` there."""

    unknowns: Floats

    @classmethod
    def of(cls, point: MarginalPoint, exact: bool = True) -> "MarginalOptimum":
        """Far from an optimum the exact Hessian is not worth its cost, and says nothing."""
        free = ~resting(point.objective, point) & ~point.objective.without_effect(point.mode.z)
        maxgrad = float(abs(point.gradient()[free]).max(initial=0))
        if exact and maxgrad < STEEP and math.isfinite(point.value):
            rows = point.hessian_rows(np.flatnonzero(free))[:, free]
            hessian = (rows + rows.T) / 2
        else:
            hessian = point.hessian(exact=False)[np.ix_(free, free)]
        return cls(point.x, float(point.value), free, maxgrad, hessian, point.mode.z)
