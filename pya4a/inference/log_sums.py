"""Residuals of the form r = linear − h(log Σ exp(t)), with t = linear + φ(f), to third order.

Arrays are batched, usually by year. Each batch depends on a small window of the unknowns z, so a
linear function is a matrix of (batch, row, window). Σ is the covariance within each window.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Floats, Integers

# A function of each element, which returns its value and its first three derivatives.
Expansion: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats, Floats]]


class Linear(NamedTuple):
    """The function matrix @ z + constant."""

    matrix: Floats
    constant: Floats

    def at(self, z: Floats) -> Floats:
        return np.asarray((self.matrix @ z[:, :, None])[:, :, 0] + self.constant)


class Sums(NamedTuple):
    """The terms t = `terms` + `bend`(`inner`), the row that each is summed into, and h."""

    terms: Linear
    inner: Linear
    bend: Expansion
    row_of: Integers
    outer: Expansion | None = None


def combined(weights: Floats, vectors: Floats) -> Floats:
    """Sum (batch, row, window) over the rows, with weights by (batch, row)."""
    return np.asarray((weights[:, None] @ vectors)[:, 0])


def dotted(first: Floats, second: Floats) -> Floats:
    """Multiply two arrays of (batch, row, window), and sum over the window."""
    return np.asarray(np.einsum("brw,brw->br", first, second))


class LogSums:
    """The residuals at z, as `values`, with their gradients as `slopes`.

    With shares p of the terms, w = log Σ exp(t) has the gradient G = Σ p·∇t. With U = ∇t − G and
    F = ∇f, its Hessian is Σ p·(U·Uᵀ + φ″·F·Fᵀ).
    """

    def __init__(self, linear: Linear, sums: Sums, z: Floats) -> None:
        self.row_of, self.inner = sums.row_of, sums.inner.matrix
        bent, first, self.second, self.third = sums.bend(sums.inner.at(z))
        logs, slopes = sums.terms.at(z) + bent, sums.terms.matrix + first[:, :, None] * self.inner
        self.member = np.asarray(np.arange(linear.matrix.shape[1])[:, None] == self.row_of, float)
        self.is_summed = len(self.row_of) > len(self.member)
        self.shares: Floats | float = 1.0
        if self.is_summed:
            totals = (amounts := np.exp(logs)) @ self.member.T
            self.shares, logs = amounts / totals[:, self.row_of], np.log(totals)
            self._term_slopes, slopes = slopes, (self.shares[:, None] * self.member) @ slopes
        self.gradient, self.outer = slopes, None
        if sums.outer:
            logs, *self.outer = sums.outer(logs)
            slopes = self.outer[0][:, :, None] * slopes
        self.values, self.slopes = linear.at(z) - logs, linear.matrix - slopes

    @cached_property
    def _departures(self) -> Floats:
        return np.asarray(self._term_slopes - self.gradient[:, self.row_of])

    def _by_term(self, weights: Floats) -> Floats:
        """Spread weights on each row's h over its terms."""
        weights = weights * self.outer[0] if self.outer else weights
        return weights[:, self.row_of] * self.shares

    def curvature(self, weights: Floats) -> list[tuple[Floats, Floats]]:
        """Return Σ weights·∇²r as pairs (L, R) of (batch, row, window), whose LᵀR sum to it."""
        on_terms = self._by_term(weights)
        parts = [(self.inner, on_terms * self.second)]
        if self.is_summed:
            parts.append((self._departures, on_terms))
        if self.outer:
            parts.append((self.gradient, weights * self.outer[1]))
        return [(rows, -each[:, :, None] * rows) for rows, each in parts]

    def _sum_curvature_times(self, vectors: Floats) -> Floats:
        """Return Σ ∇²w·vector over the rows."""
        vectors = vectors[:, self.row_of] if self.is_summed else vectors
        total = combined(self.shares * self.second * dotted(self.inner, vectors), self.inner)
        if self.is_summed:
            total += combined(self.shares * dotted(self._departures, vectors), self._departures)
        return total

    def curvature_times(self, vectors: Floats) -> Floats:
        """Return Σ ∇²r·vector over the rows, given a vector for each."""
        if not self.outer:
            return -self._sum_curvature_times(vectors)
        along = combined(self.outer[1] * dotted(self.gradient, vectors), self.gradient)
        return -self._sum_curvature_times(self.outer[0][:, :, None] * vectors) - along

    def traces(self, covariance: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return each row's tr(Σ·∇²r), and the gradient of their sum with these weights."""
        on_terms, spread = self._by_term(weights), self.inner @ covariance
        variances = dotted(spread, self.inner)
        by_term, by_inner = self.second * variances, self.third * variances
        slope = np.zeros(covariance.shape[:2])
        if self.is_summed:
            by_term = by_term + dotted(self._departures @ covariance, self._departures)
            by_inner = by_inner + 2 * self.second * dotted(spread, self._departures)
            slope = combined(on_terms * by_term, self._departures)
        slope += combined(on_terms * by_inner, self.inner)
        traces = (self.shares * by_term) @ self.member.T
        if self.outer:
            (first, second, third), spread = self.outer, self.gradient @ covariance
            variances = dotted(spread, self.gradient)
            slope += combined(weights * (second * traces + third * variances), self.gradient)
            slope += self._sum_curvature_times(2 * (weights * second)[:, :, None] * spread)
            traces = first * traces + second * variances
        return -traces, -slope
