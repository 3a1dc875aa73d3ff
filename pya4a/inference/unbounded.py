"""A posterior in coordinates with no bounds, which is what a sampler needs."""

import numpy as np
from scipy.special import expit

from pya4a.arrays import Floats
from pya4a.inference.objective import Objective, Point


class Unbounded(Objective):
    """The same distribution, by a logit between two bounds and a log beyond one."""

    def __init__(self, base: Objective) -> None:
        self.base, self.upper = base, np.full(len(base.lower), np.inf)
        self.lower = -self.upper
        low, high = np.isfinite(base.lower), np.isfinite(base.upper)
        self.between, self.beyond = np.flatnonzero(low & high), np.flatnonzero(low ^ high)
        self.floor = base.lower[self.between]
        self.width = base.upper[self.between] - self.floor
        self.edge = np.where(low, base.lower, base.upper)[self.beyond]
        self.side = np.where(low, 1.0, -1.0)[self.beyond]

    def bounded(self, y: Floats) -> Floats:
        """Convert to the original, bounded coordinates, along the last axis."""
        x = y.copy()
        x[..., self.between] = self.floor + self.width * expit(y[..., self.between])
        x[..., self.beyond] = self.edge + self.side * np.exp(y[..., self.beyond])
        return x

    def freed(self, x: Floats) -> Floats:
        """Invert `bounded`. A value on a bound is first moved slightly inside it."""
        y = x.copy()
        share = ((x[self.between] - self.floor) / self.width).clip(1e-3, 1 - 1e-3)
        y[self.between] = np.log(share / (1 - share))
        y[self.beyond] = np.log(abs(x[self.beyond] - self.edge).clip(1e-3))
        return y

    def at(self, x: Floats) -> Point:
        return _Point(self, x) if self.between.size or self.beyond.size else self.base.at(x)


class _Point(Point):
    """`slope` is dx/dy, and `turn` the derivative of its log."""

    def __init__(self, objective: Unbounded, y: Floats) -> None:
        self.x, self.between = y, objective.between
        self.base = objective.base.at(objective.bounded(y))
        self.slope, self.turn = np.ones(len(y)), np.zeros(len(y))
        share, rest = expit(y[self.between]), expit(-y[self.between])
        self.slope[self.between] = objective.width * share * rest
        self.turn[self.between] = rest - share
        self.slope[objective.beyond] = objective.side * np.exp(y[objective.beyond])
        self.turn[objective.beyond] = 1
        self.value = self.base.value - float(np.log(abs(self.slope)).sum())

    def gradient(self) -> Floats:
        return self.base.gradient() * self.slope - self.turn

    def hessian(self, exact: bool = True) -> Floats:
        own = self.base.gradient() * self.slope * self.turn
        own[self.between] += (1 - self.turn[self.between] ** 2) / 2
        return self.base.hessian(exact) * np.outer(self.slope, self.slope) + np.diag(own)
