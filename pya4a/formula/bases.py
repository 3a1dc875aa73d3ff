"""Spline bases whose columns span the same space as mgcv's.

A basis is built from n distinct points in d dimensions, an array of shape (n, d). Calling it gives
its k columns at any points. Its `penalty` is the (k, k) matrix S for which βᵀSβ is the roughness
of the curve with the coefficients β.
"""

import functools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import patsy
from scipy.linalg import eigh, lapack

from pya4a.arrays import Floats

# The shrinkage smooths "ts" and "cs" differ from "tp" and "cr" only in their penalty.
KINDS = ("tp", "cr", "ps", "ts", "cs")
# As in mgcv, a thin plate with more distinct points than this is built on a sample of them.
_MOST_KNOTS = 2000


@dataclass(frozen=True)
class Polynomial:
    """A polynomial with k coefficients, for a variable with too few values for a spline."""

    centre: float
    k: int

    def __call__(self, points: Floats) -> Floats:
        return (points - self.centre) ** np.arange(self.k)

    def penalty(self) -> Floats:
        return np.zeros((self.k, self.k))


@dataclass(frozen=True)
class ThinPlate:
    """A thin plate regression spline (Wood 2003).

    Its columns are [E·weights, T]. E is the radial function of the distance to each knot, and T
    holds the linear and constant columns. `at_knots` is E·weights at the knots.
    """

    centre: Floats
    knots: Floats
    weights: Floats
    at_knots: Floats

    def __call__(self, points: Floats) -> Floats:
        centred = points - self.centre
        known = np.array_equal(centred, self.knots)
        radial = self.at_knots if known else _radial(centred, self.knots) @ self.weights
        spread = np.abs(self.knots).max(axis=0)
        return np.concatenate([radial, centred / spread, np.ones((len(points), 1))], axis=1)

    def penalty(self) -> Floats:
        energy = self.weights.T @ self.at_knots
        return np.pad((energy + energy.T) / 2, (0, self.knots.shape[1] + 1))


@dataclass(frozen=True)
class NaturalCubic:
    """A cubic regression spline (Wood 2017), whose coefficients are its values at the knots."""

    knots: Floats

    def __call__(self, points: Floats) -> Floats:
        low, *inner, high = self.knots
        return np.asarray(patsy.cr(points[:, 0], knots=inner, lower_bound=low, upper_bound=high))

    def penalty(self) -> Floats:
        """Return DᵀB⁻¹D, since ∫f″² = βᵀDᵀB⁻¹Dβ (Green and Silverman 1994; Wood 2017).

        Dβ holds the changes of slope at the inner knots, and B is tridiagonal.
        """
        gaps = np.diff(self.knots)
        slope_changes = np.diff(np.diff(np.eye(len(self.knots)), axis=0) / gaps[:, None], axis=0)
        off_diagonal = np.diag(gaps[1:-1] / 6, 1)
        band = np.diag((gaps[:-1] + gaps[1:]) / 3) + off_diagonal + off_diagonal.T
        return np.asarray(slope_changes.T @ np.linalg.solve(band, slope_changes))


@dataclass(frozen=True)
class EvenBSplines:
    """P-splines (Eilers and Marx 1996), whose penalty is on second differences of coefficients.

    They are k cubic B-splines on evenly spaced knots from `low` to `high`, and are linear beyond.
    """

    low: float
    high: float
    k: int

    def __call__(self, points: Floats) -> Floats:
        steps = (points - self.low) / (self.high - self.low) * (self.k - 3)
        inside = np.clip(steps, 0, self.k - 3)
        offset = inside - np.arange(-1, self.k - 1)
        outer, inner = (np.maximum(width - np.abs(offset), 0) for width in (2, 1))
        slope = -np.sign(offset) * (outer**2 - 4 * inner**2) / 2
        return np.asarray((outer**3 - 4 * inner**3) / 6 + slope * (steps - inside))

    def penalty(self) -> Floats:
        differences = np.diff(np.eye(self.k), 2, axis=0)
        return differences.T @ differences


Basis: TypeAlias = Polynomial | ThinPlate | NaturalCubic | EvenBSplines


def _radial(points: Floats, knots: Floats) -> Floats:
    """Return the thin plate radial function (Duchon 1977): r³ in one dimension, r² log r in two."""
    squares = sum(np.subtract.outer(p, k) ** 2 for p, k in zip(points.T, knots.T, strict=True))
    if points.shape[1] == 1:
        return np.asarray(squares * np.sqrt(squares))
    return np.asarray(0.5 * squares * np.log(np.maximum(squares, 1e-300)))


def _leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the `count` eigenvalues of largest magnitude, in that order, and their vectors."""
    if len(matrix) > max(300, 8 * count):
        from scipy.sparse.linalg import eigsh

        # The result does not depend on the start, unless that is orthogonal to an eigenvector.
        start = np.random.default_rng(0).normal(size=len(matrix))
        eigenvalues, vectors = eigsh(matrix, count, v0=start)
    else:
        eigenvalues, vectors = eigh(matrix, driver="evd", check_finite=False)
    order = np.argsort(-np.abs(eigenvalues))[:count]
    return eigenvalues[order], vectors[:, order]


def with_fixed_signs(vectors: Floats) -> Floats:
    """Fix the arbitrary sign of each eigenvector, so that coefficients agree between machines."""
    return vectors * np.where(np.sqrt(np.arange(1, len(vectors) + 1)) @ vectors < 0, -1.0, 1.0)


def _thin_plate(points: Floats, k: int) -> ThinPlate:
    """Truncate a thin plate spline to rank k by the eigenvectors of E (Wood 2003)."""
    centre = points.mean(axis=0)
    knots = points - centre
    if len(knots) > max(_MOST_KNOTS, k):
        chosen = np.random.default_rng(0).permutation(len(knots))[: max(_MOST_KNOTS, k)]
        knots = knots[np.sort(chosen)]
    eigenvalues, vectors = _leading_eigenpairs(_radial(knots, knots), k)
    vectors = with_fixed_signs(vectors)
    # With eigenvalues D, mgcv's E·U·Z spans U·null(TᵀU/D), whose columns are orthogonal.
    eigenvalues = np.copysign(
        np.maximum(abs(eigenvalues), 1e-16 * abs(eigenvalues[0])), eigenvalues
    )
    lines = np.column_stack([np.ones(len(knots)), knots])
    constraints = (vectors / eigenvalues).T @ lines
    reflectors, scales, *_ = lapack.dgeqrf(constraints)
    rotation = lapack.dormqr("L", "N", reflectors, scales, np.eye(k), 64 * k)[0]
    null = rotation[:, lines.shape[1] :] * np.sqrt(len(knots))
    return ThinPlate(centre, knots, vectors / eigenvalues @ null, vectors @ null)


def smallest_k(kind: str, dimensions: int) -> int:
    return 4 if kind == "ps" else dimensions + 2


def build(kind: str, points: Floats, k: int) -> Basis:
    """Build a basis of k columns from distinct, sorted points. Recent bases are cached."""
    return _build(kind, points.tobytes(), points.shape[1], k)


@functools.lru_cache(maxsize=64)
def _build(kind: str, packed: bytes, dimensions: int, k: int) -> Basis:
    points = np.frombuffer(packed).reshape(-1, dimensions)
    if k < smallest_k(kind, dimensions):
        return Polynomial(float(points.mean()), k)
    if kind in ("tp", "ts"):
        return _thin_plate(points, k)
    x = points[:, 0]
    if kind == "ps":
        margin = (x[-1] - x[0]) / 1000
        return EvenBSplines(x[0] - margin, x[-1] + margin, k)
    return NaturalCubic(np.interp(np.linspace(0, len(x) - 1, k), np.arange(len(x)), x))
