"""Spline bases with the same span as mgcv's. Each is learned from distinct points, (n, d)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import patsy
from scipy.linalg import eigh, lapack

from pya4a.arrays import Floats

# As in mgcv, a thin plate with more distinct points than this is learned from a subset.
_MOST_KNOTS = 2000


class Basis(Protocol):
    def __call__(self, points: Floats) -> Floats:
        """The k columns at `points`."""

    def penalty(self) -> Floats:
        """S, such that βᵀSβ is the roughness of the curve with the coefficients β."""


@dataclass(frozen=True)
class Polynomial:
    """All that can be fitted to fewer distinct values than a spline needs."""

    centre: float
    k: int

    def __call__(self, points: Floats) -> Floats:
        return (points - self.centre) ** np.arange(self.k)

    def penalty(self) -> Floats:
        return np.zeros((self.k, self.k))


@dataclass(frozen=True)
class ThinPlate:
    """[E·weights, T]: E is the radial function of the distance to each knot, and T = [1, x]."""

    centre: Floats
    knots: Floats
    weights: Floats
    at_knots: Floats

    def __call__(self, points: Floats) -> Floats:
        centred = points - self.centre
        known = np.array_equal(centred, self.knots)
        wiggly = self.at_knots if known else _radial(centred, self.knots) @ self.weights
        spread = np.abs(self.knots).max(axis=0)
        return np.concatenate([wiggly, centred / spread, np.ones((len(points), 1))], axis=1)

    def penalty(self) -> Floats:
        bending = self.weights.T @ self.at_knots
        return np.pad((bending + bending.T) / 2, (0, self.knots.shape[1] + 1))


@dataclass(frozen=True)
class NaturalCubic:
    """A natural cubic spline, by its values at the knots."""

    knots: Floats

    def __call__(self, points: Floats) -> Floats:
        low, *inner, high = self.knots
        return np.asarray(patsy.cr(points[:, 0], knots=inner, lower_bound=low, upper_bound=high))

    def penalty(self) -> Floats:
        """∫f″² = βᵀDᵀB⁻¹Dβ, where Dβ are the changes of slope at the inner knots."""
        gaps = np.diff(self.knots)
        turns = np.diff(np.diff(np.eye(len(self.knots)), axis=0) / gaps[:, None], axis=0)
        beside = np.diag(gaps[1:-1] / 6, 1)
        overlaps = np.diag((gaps[:-1] + gaps[1:]) / 3) + beside + beside.T
        return np.asarray(turns.T @ np.linalg.solve(overlaps, turns))


@dataclass(frozen=True)
class EvenBSplines:
    """k cubic B-splines on even knots from `low` to `high`, and straight lines beyond."""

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


def _radial(points: Floats, knots: Floats) -> Floats:
    """r³ in one dimension, r² log r in two."""
    squares = sum(np.subtract.outer(p, k) ** 2 for p, k in zip(points.T, knots.T, strict=True))
    if points.shape[1] == 1:
        return np.asarray(squares * np.sqrt(squares))
    return np.asarray(0.5 * squares * np.log(np.maximum(squares, 1e-300)))


def _leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` eigenvalues largest in size, in that order, and their vectors."""
    if len(matrix) > max(300, 8 * count):
        from scipy.sparse.linalg import eigsh

        # Any start with a part along every eigenvector gives the same result.
        start = np.random.default_rng(0).normal(size=len(matrix))
        eigenvalues, vectors = eigsh(matrix, count, v0=start)
    else:
        eigenvalues, vectors = eigh(matrix, driver="evd", check_finite=False)
    order = np.argsort(-np.abs(eigenvalues))[:count]
    return eigenvalues[order], vectors[:, order]


def _thin_plate(points: Floats, k: int) -> ThinPlate:
    centre = points.mean(axis=0)
    knots = points - centre
    if len(knots) > max(_MOST_KNOTS, k):
        chosen = np.random.default_rng(0).permutation(len(knots))[: max(_MOST_KNOTS, k)]
        knots = knots[np.sort(chosen)]
    eigenvalues, vectors = _leading_eigenpairs(_radial(knots, knots), k)
    # An eigenvector's sign is arbitrary: fix it, so that coefficients agree between machines.
    vectors *= np.where(np.sqrt(np.arange(1, len(knots) + 1)) @ vectors < 0, -1, 1)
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


def _natural_cubic(points: Floats, k: int) -> NaturalCubic:
    places = np.linspace(0, len(points) - 1, k)
    return NaturalCubic(np.interp(places, np.arange(len(points)), points[:, 0]))


def _even_b_splines(points: Floats, k: int) -> EvenBSplines:
    low, high = float(points[0, 0]), float(points[-1, 0])
    margin = (high - low) / 1000
    return EvenBSplines(low - margin, high + margin, k)


KINDS: dict[str, Callable[[Floats, int], Basis]] = {
    "tp": _thin_plate,
    "cr": _natural_cubic,
    "ps": _even_b_splines,
    # mgcv's shrinkage smooths differ from tp and cr only in their penalty.
    "ts": _thin_plate,
    "cs": _natural_cubic,
}


def smallest_k(kind: str, dimensions: int) -> int:
    return 4 if kind == "ps" else dimensions + 2


def learn(kind: str, points: Floats, k: int) -> Basis:
    """A basis of k columns from distinct, sorted points."""
    return _learn(kind, points.tobytes(), points.shape[1], k)


@functools.lru_cache(maxsize=64)
def _learn(kind: str, packed: bytes, dimensions: int, k: int) -> Basis:
    points = np.frombuffer(packed).reshape(-1, dimensions)
    if k < smallest_k(kind, dimensions):
        return Polynomial(float(points.mean()), k)
    return KINDS[kind](points, k)
