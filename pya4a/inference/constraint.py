"""An objective with one linear combination of its coordinates fixed, for a profile."""

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.objective import Objective, Point


class LinearConstraint(Objective):
    """Keeps `direction` @ x at its value at `start`.

    The coordinate with the most weight follows from the others, which keep their bounds.
    """

    def __init__(self, whole: Objective, direction: Floats, start: Floats) -> None:
        follower = int(np.argmax(abs(direction)))
        self.others = others = np.arange(len(start)) != follower
        self.whole, self.start = whole, start[others]
        self.lower, self.upper = whole.lower[others], whole.upper[others]
        self.basis = np.eye(len(start))[:, others]
        self.follower = follower
        self.basis[follower] = -direction[others] / direction[follower]
        self.origin = start - self.basis @ self.start

    def at(self, x: Floats) -> "_ConstrainedPoint":
        return _ConstrainedPoint(self, x)


class _ConstrainedPoint(Point):
    def __init__(self, held: LinearConstraint, x: Floats) -> None:
        self.x, self.held = x, held
        self.whole = held.whole.at(held.origin + held.basis @ x)
        self.value = self.whole.value

    def gradient(self) -> Floats:
        return self.whole.gradient() @ self.held.basis

    def hessian(self, exact: bool = True) -> Floats:
        """Return BᵀHB, for a basis B that is the identity in all rows but the follower's."""
        whole, others, follower = self.whole.hessian(exact), self.held.others, self.held.follower
        slopes = self.held.basis[follower]
        rows = whole[others] + np.outer(slopes, whole[follower])
        return np.asarray(rows[:, others] + np.outer(rows[:, follower], slopes))
