"""A symmetric matrix that is banded apart from a dense border, and the same part of its inverse.

States that are ordered by year give such a Hessian, whose cost grows in proportion to the years.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pya4a.arrays import Floats, Integers
from pya4a.inference.newton import cholesky


class BandLayout:
    """Where each element of the lower triangle lies in one flat array.

    The first `banded` unknowns form a band of this `width`, and the others up to `integrated` its
    border. The rest, up to `size`, have dense rows too, but take no part in the factorisation. The
    position `size` is padding, whose elements all go to the array's last place.
    """

    def __init__(self, banded: int, integrated: int, size: int, width: int) -> None:
        self.banded = banded
        self.integrated = integrated
        self.size = size
        self.width = width
        self.band_length = banded * (width + 1)
        self.length = self.band_length + (size - banded) * size + 1

    def places(self, rows: Integers, columns: Integers) -> Integers:
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        in_band = low * (self.width + 1) + high - low
        in_border = self.band_length + (high - self.banded) * self.size + low
        is_stored = (high < self.size) & ((high >= self.banded) | (high - low <= self.width))
        stored_at = np.where(high < self.banded, in_band, in_border)
        return np.where(is_stored, stored_at, self.length - 1)

    def band(self, flat: Floats) -> Floats:
        """View the band as (column, distance below the diagonal)."""
        return flat[: self.band_length].reshape(self.banded, self.width + 1)

    def rows(self, flat: Floats) -> Floats:
        """View the dense rows, which follow the band."""
        return flat[self.band_length : -1].reshape(-1, self.size)

    @cached_property
    def diagonal(self) -> Integers:
        return self.places(np.arange(self.integrated), np.arange(self.integrated))

    @cached_property
    def blocks(self) -> Integers:
        """The places of the band as square blocks, each on the diagonal above the one below it."""
        count = math.ceil(self.banded / self.width)
        inside = np.arange(2 * self.width)
        rows = self.width * np.arange(count)[:, None, None] + inside[:, None]
        columns = self.width * np.arange(count)[:, None, None] + inside[: self.width]
        is_lower = (columns <= rows) & (rows < self.banded)
        return np.where(is_lower, self.places(rows, columns), self.length - 1)


class BandCholesky:
    """The Cholesky factor of [[A, B], [Bᵀ, C]], with A banded.

    `band` is the factor of A, `coupling` is A⁻¹B, and `border` is the factor of C − BᵀA⁻¹B.
    """

    def __init__(self, layout: BandLayout, band: Floats, coupling: Floats, border: Floats) -> None:
        self.layout = layout
        self.band = band
        self.coupling = coupling
        self.border = border

    @classmethod
    def of(cls, layout: BandLayout, flat: Floats) -> "BandCholesky | None":
        """Factorise, or return None if the matrix is not positive definite."""
        band, failed = lapack.dpbtrf(layout.band(flat).T, lower=True)
        if failed or not np.isfinite(band[0].sum()):
            return None
        rows = layout.rows(flat)[: layout.integrated - layout.banded, : layout.integrated]
        cross, corner = rows[:, : layout.banded], rows[:, layout.banded :]
        coupling = _solved(band, cross.T)
        if not len(rows):
            return cls(layout, band, coupling, corner)
        border = cholesky(corner + np.tril(corner, -1).T - cross @ coupling)
        return None if border is None else cls(layout, band, coupling, np.tril(border))

    @property
    def half_log_determinant(self) -> float:
        return float(np.log(self.band[0]).sum() + np.log(self.border.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        first, rest = right[: self.layout.banded], right[self.layout.banded :]
        if not rest.size:
            return _solved(self.band, first).reshape(first.shape) if first.size else right
        rest = lapack.dpotrs(self.border, rest - self.coupling.T @ first, lower=True)[0]
        return np.concatenate([_solved(self.band, first) - self.coupling @ rest, rest])

    def quadratic_form(self, columns: Floats) -> Floats:
        """Return XᵀM⁻¹X for the factorised matrix M. It takes half the work of `solve`."""
        first, rest = columns[: self.layout.banded], columns[self.layout.banded :]
        total = np.zeros((columns.shape[1], columns.shape[1]))
        if first.size:
            half = lapack.dtbtrs(self.band, first, uplo="L")[0]
            total += half.T @ half
        if rest.size:
            half = lapack.dtrtrs(self.border, rest - self.coupling.T @ first, lower=True)[0]
            total += half.T @ half
        return total

    def correlated(self, normals: Floats) -> Floats:
        """Turn standard normal columns into draws whose covariance is the inverse of the matrix."""
        first, rest = normals[: self.layout.banded], normals[self.layout.banded :]
        rest = np.asarray(np.linalg.solve(self.border.T, rest), float)
        if first.size:
            first = lapack.dtbtrs(self.band, first, uplo="L", trans="T")[0]
        return np.concatenate([first - self.coupling @ rest, rest])

    def inverse(self) -> Floats:
        """Compute the inverse within the band and the border, by Takahashi's recursion (1973).

        With the factor's blocks D on the diagonal and C below, and K = C·D⁻¹, each pair of blocks
        is Σ₂₁ = −Σ₂₂·K and Σ₁₁ = (D·Dᵀ)⁻¹ − Kᵀ·Σ₂₁, from the last one back.
        """
        layout, width = self.layout, self.layout.width
        flat = np.zeros(layout.length)
        layout.band(flat)[:] = self.band.T
        blocks = flat[layout.blocks]
        padding = len(blocks) * width - layout.banded
        blocks[-1:, range(width - padding, width), range(width - padding, width)] = 1
        inverses = np.array([lapack.dtrtri(each, lower=True)[0] for each in blocks[:, :width]])
        inverses = inverses.reshape(-1, width, width)
        gains, own = blocks[:, width:] @ inverses, inverses.mT @ inverses
        later = np.zeros((width, width))
        for block, gain, alone in zip(blocks[::-1], gains[::-1], own[::-1], strict=True):
            block[width:] = below = -later @ gain
            block[:width] = later = alone - gain.T @ below
        if len(self.border):
            self._add_border_to_inverse(flat, blocks, padding)
        flat[layout.blocks] = blocks
        flat[-1] = 0
        return flat

    def _add_border_to_inverse(self, flat: Floats, blocks: Floats, padding: int) -> None:
        """Fill the border's rows of the inverse, and add its effect to the band's `blocks`."""
        layout, count = self.layout, len(self.border)
        root = np.linalg.inv(self.border)
        effects = np.pad(self.coupling @ root.T, ((0, padding + layout.width), (0, 0)))
        effects = effects.reshape(-1, layout.width, count)
        blocks += np.concatenate([effects[:-1], effects[1:]], axis=1) @ effects[:-1].mT
        corner = root.T @ root
        rows = np.hstack([-corner @ self.coupling.T, corner])
        layout.rows(flat)[:count, : layout.integrated] = rows


def _solved(band: Floats, right: Floats) -> Floats:
    return np.asarray(lapack.dpbtrs(band, right, lower=True)[0]) if right.size else right
