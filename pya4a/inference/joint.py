"""The joint density of a model's data and random effects, and its mode at given parameters.

The unknowns z are of two kinds: the parameters θ, and the values u that are integrated out. J(u, θ)
is their joint negative log density, which is a sum of terms. H is its Hessian by u.

A term comes in *batches*, usually one a year, and each batch depends on a few unknowns, its
*window*. Ordered by year, H is therefore a *band*. The few unknowns that belong to no one year,
such as a smooth's coefficients, add dense rows to it, which are its *border*. The matrix is kept as
one flat array, and a term's *places* say where each element of its own small Hessians goes.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Self, TypeAlias, cast

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.inference.banded import BandCholesky, BandLayout
from pya4a.inference.beta_terms import BetaTerm
from pya4a.inference.linear_functions import PADDING
from pya4a.inference.newton import find_mode
from pya4a.inference.normal_terms import NormalTerm, TermPoint

# Each unknown has a role. A state's is its position in time, which orders it in the band of H.
BORDER = -1  # An integrated unknown that belongs to no one time, and so has a dense row in H.
FIXED = -2  # A parameter θ.

MIN_PRECISION = 1e-9  # This keeps H invertible where nothing determines an unknown.
_GAUSS_NEWTON_DAMPING = 0.01
_MAX_NEWTON_STEPS = 100
_MAX_STEP = 2.0  # No unknown moves further than this at once.

Term: TypeAlias = NormalTerm | BetaTerm
Move: TypeAlias = Callable[["JointPoint", Floats], Floats]


class Joint:
    """The terms of J, and how the derivatives within their windows are summed into those of J.

    Vectors and matrices are in the order of the band, then the border, and then θ.

    Parameters
    ----------
    terms, roles
        The terms, and each unknown's role.
    move
        Takes a step from a point, and returns the new unknowns. It may curve the step, so as to
        follow a narrow valley of J.
    other_windows
        Further windows within which H⁻¹ will be needed.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        roles: Integers,
        move: Move,
        other_windows: Iterable[Integers] = (),
    ) -> None:
        self.terms = terms
        self.move = move
        order = np.lexsort((roles, roles == BORDER, roles == FIXED))
        banded_count = int((roles >= 0).sum())
        integrated_count = int((roles != FIXED).sum())
        self.integrated = order[:integrated_count]
        self.fixed = order[integrated_count:]
        self._ranks = np.append(np.argsort(order), len(roles))  # The last is that of PADDING.

        windows = [term.window for term in terms]
        width = max(self._band_width(each, banded_count) for each in [*windows, *other_windows])
        self.layout = BandLayout(banded_count, integrated_count, len(roles), width)
        self.places = [self.places_of(window) for window in windows]
        self.is_fixed = [(roles[window] == FIXED) & (window != PADDING) for window in windows]

        # The matrices are symmetric, so only each one's lower triangle is summed.
        self._into_vector = np.concatenate([self._ranks[window].ravel() for window in windows])
        self._lower_triangles = [np.flatnonzero(np.tri(window.shape[1])) for window in windows]
        self._into_matrix = self._lower_parts(self.places)

    def with_terms(self, by_name: Mapping[str, Term]) -> Self:
        """Copy J with some terms replaced by others that have the same windows."""
        other = copy.copy(self)
        other.terms = [by_name.get(term.name, term) for term in self.terms]
        return other

    def _band_width(self, window: Integers, banded_count: int) -> int:
        """Return how far apart in the band two unknowns of one batch can be."""
        ranks = self._ranks[window]
        last_in_band = np.where(ranks < banded_count, ranks, 0).max(axis=1)
        return max(1, int((last_in_band - ranks.min(axis=1)).max()))

    def _lower_parts(self, matrices: Iterable[np.ndarray]) -> np.ndarray:
        pairs = zip(matrices, self._lower_triangles, strict=True)
        parts = [matrix.reshape(len(matrix), -1).take(lower, axis=1) for matrix, lower in pairs]
        return np.concatenate(parts, axis=None)

    def places_of(self, window: Integers) -> Integers:
        """Return where the layout keeps each element of a matrix by (batch, window, window)."""
        ranks = self._ranks[window]
        return self.layout.places(ranks[:, :, None], ranks[:, None])

    def vector(self, parts: Iterable[Floats]) -> Floats:
        """Sum each term's (batch, window) into one vector."""
        values = np.concatenate([part.ravel() for part in parts])
        return np.asarray(np.bincount(self._into_vector, values, len(self._ranks))[:-1], float)

    def matrix(self, parts: Iterable[Floats]) -> Floats:
        """Sum each term's (batch, window, window) into one matrix, in the flat `layout`."""
        total = np.bincount(self._into_matrix, self._lower_parts(parts), self.layout.length)
        return np.asarray(total, float)

    def factor(self, matrix: Floats, damping: float = 0.0) -> BandCholesky | None:
        """Factorise a matrix's block by u, or return None if that is not positive definite."""
        damped = matrix.copy()
        damped[self.layout.diagonal] += damping + MIN_PRECISION
        return BandCholesky.of(self.layout, damped)

    def parameter_rows(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return a matrix's blocks by (θ, u) and by (θ, θ)."""
        rows = self.layout.rows(matrix)[self.layout.integrated - self.layout.banded :]
        corner = rows[:, len(self.integrated) :]
        return rows[:, : len(self.integrated)], corner + np.tril(corner, -1).T

    def spread(self, by_u: Floats, by_theta: Floats | float = 0.0) -> Floats:
        """Put values for u and for θ into the model's own order of the unknowns."""
        whole = np.empty((self.layout.size, *by_u.shape[1:]))
        whole[self.integrated] = by_u
        whole[self.fixed] = by_theta
        return whole


class JointPoint:
    """J at the unknowns z."""

    def __init__(self, joint: Joint, z: Floats) -> None:
        self.joint = joint
        self.z = z
        self.terms = {term.name: term.at(z) for term in joint.terms}
        self.value = float(sum(term.value for term in self.terms.values()))

    def normal_term(self, name: str) -> TermPoint:
        return cast(TermPoint, self.terms[name])

    @cached_property
    def gradient(self) -> Floats:
        """∂J/∂u."""
        whole = self.joint.vector(term.gradient for term in self.terms.values())
        return whole[: len(self.joint.integrated)]

    @cached_property
    def hessian(self) -> Floats:
        """H and ∂²J/∂θ∂u, in the joint's layout."""
        return self.joint.matrix(term.hessian() for term in self.terms.values())

    @cached_property
    def factor(self) -> BandCholesky | None:
        return self.joint.factor(self.hessian)

    @cached_property
    def step(self) -> Floats:
        """The Newton step in u, or where H is not positive definite a damped Gauss-Newton one."""
        factor = self.factor
        if factor is None:
            gauss_newton = self.joint.matrix(term.gauss_newton() for term in self.terms.values())
            factor = self.joint.factor(gauss_newton, _GAUSS_NEWTON_DAMPING)
        if factor is None:
            return np.full(len(self.gradient), np.nan)
        return -factor.solve(self.gradient)

    @property
    def step_length(self) -> float:
        if not math.isfinite(self.value):
            return math.nan
        return float(abs(self.step).max(initial=0))

    def mode(self, final_step: float) -> "JointPoint | None":
        """Minimise J over u until no step would exceed `final_step`, or else return None."""
        point = find_mode(
            self,
            max_steps=_MAX_NEWTON_STEPS,
            max_step_length=_MAX_STEP,
            final_step_length=final_step,
        )
        return point if point and point.factor else None

    def after_step(self, share: float) -> "JointPoint | None":
        """Take as much of this share of the Newton step as lowers J, to within its rounding."""
        while True:
            z = self.joint.move(self, self.joint.spread(share * self.step))
            trial = JointPoint(self.joint, z)
            if trial.value < self.value + 1e-9 * (1 + abs(self.value)):
                return trial
            share /= 3
            if share < 1e-8:
                return None
