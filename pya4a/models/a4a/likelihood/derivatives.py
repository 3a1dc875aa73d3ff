"""Gathers the derivatives of the likelihood's terms, and takes them through the population.

A term depends on the population only through each cell's log N and log F, so it reports its
derivatives by those, cell by cell. The chain rule along the cohorts then runs once for all terms,
and the cost hardly grows with the number of indices.
"""

from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.models.a4a.likelihood.cohorts import Population

Block = tuple[slice, slice]


class Columns(NamedTuple):
    """The positions of a submodel's coordinates, and their columns as (coordinates, cells)."""

    place: slice
    matrix: Floats


class Cells(NamedTuple):
    """The log predictions μ = log N + h(log F) + log q on a block of ages and years.

    `slope` and `bend` are the first and second derivatives of h.
    """

    block: Block
    slope: Floats
    bend: Floats
    q: Columns | None


class Gradient:
    """Sums the derivatives by each cell's log N and log F, and `direct` ones by coordinate."""

    def __init__(self, population: Population, size: int) -> None:
        self.population = population
        self.on_log_n, self.on_log_f = np.zeros((2, *population.f.shape))
        self.direct = np.zeros(size)

    def add_cells(self, cells: Cells, first: Floats) -> None:
        """Add Σ first · ∇μ."""
        self.on_log_n[cells.block] += first
        self.on_log_f[cells.block] += first * cells.slope
        if cells.q:
            self.direct[cells.q.place] += cells.q.matrix @ first.ravel()

    def finish(self) -> None:
        """Set `total`, and `through_survival`: the part by log F that acts through later log N."""
        cohorts = self.population.cohorts
        self.through_survival, by_start = self.population.pull_back(self.on_log_n.copy())
        by_log_f = (self.on_log_f + self.through_survival).ravel()
        self.total = self.direct
        self.total[cohorts.f.place] += cohorts.f.flat @ by_log_f
        self.total[cohorts.start_place] += by_start


class Hessian:
    """Sums the second derivatives. If not `exact`, it gives their expectation, the information."""

    def __init__(self, population: Population, size: int, exact: bool) -> None:
        self.population, self.exact = population, exact
        cohorts, shape = population.cohorts, population.f.shape
        self.nn, self.nf, self.ff = np.zeros((3, *shape))
        self.direct = np.zeros((size, size))
        # Derivatives by a coordinate and a cell's log N or log F. The rows are F's coordinates,
        # then those that do not move the population.
        self._f_count = len(cohorts.f.columns)
        self._shift = cohorts.size - self._f_count
        self._with_n, self._with_f = np.empty((2, size - self._shift, *shape))
        self._with_n[self._f_count :] = self._with_f[self._f_count :] = 0

    def add_cells(self, cells: Cells, first: Floats, second: Floats) -> None:
        """Add these observations to the Hessian, as Σ second · ∇μ ∇μᵀ + first · ∇²μ.

        μ is the log prediction, and `first` and `second` are the derivatives of nlogl by it.
        """
        block, slope = cells.block, cells.slope
        mixed = second * slope
        self.nn[block] += second
        self.nf[block] += mixed
        self.ff[block] += mixed * slope + first * cells.bend if self.exact else mixed * slope
        if cells.q:
            weighted = self._add_cross(cells, cells.q, second)
            self.direct[cells.q.place, cells.q.place] += weighted @ cells.q.matrix.T

    def add_mixed(self, cells: Cells, other: Columns, second: Floats) -> None:
        """Add the cross terms between the log prediction μ and the predictor v of `other`.

        They are Σ second · (∇μ ∇vᵀ + ∇v ∇μᵀ), where `second` is ∂²nlogl/∂μ∂v.
        """
        weighted = self._add_cross(cells, other, second)
        if cells.q:
            self.add_pair(other.place, cells.q.place, weighted @ cells.q.matrix.T)

    def add_pair(self, rows: slice, columns: slice, matrix: Floats) -> None:
        """Add a block and its mirror image."""
        self.direct[rows, columns] += matrix
        self.direct[columns, rows] += matrix.T

    def _add_cross(self, cells: Cells, own: Columns, second: Floats) -> Floats:
        weighted = own.matrix * second.ravel()
        rows = (slice(own.place.start - self._shift, own.place.stop - self._shift), *cells.block)
        grid = weighted.reshape(len(weighted), *second.shape)
        self._with_n[rows] = grid
        self._with_f[rows] = grid * cells.slope
        return weighted

    def finish(self, gradient: Gradient) -> Floats:
        population, total, count = self.population, self.direct, self._f_count
        cohorts = population.cohorts
        f, start, own = cohorts.f.place, cohorts.start_place, slice(cohorts.size, None)
        if self.exact:
            self.ff += gradient.through_survival  # F = exp(log F) is its own derivative
            if cohorts.plusgroup:
                inner = slice(0, cohorts.size)
                total[inner, inner] += population.plus_curvature(gradient.on_log_n[-1])
        log_n, log_f = population.log_n_by_f, cohorts.f.columns
        with_n, with_f = self._with_n[:count], self._with_f[:count]
        np.multiply(log_n, self.nn, out=with_n)
        with_n += log_f * self.nf
        np.multiply(log_n, self.nf, out=with_f)
        with_f += log_f * self.ff

        by_log_f, by_start = population.pull_back(self._with_n)
        by_log_f += self._with_f
        by_f = by_log_f.reshape(len(by_log_f), self.nn.size) @ cohorts.f.flat.T
        total[f, f] += by_f[:count]
        total[start, start] += population.start_curvature(self.nn)
        self.add_pair(f, start, by_start[:count])
        self.add_pair(own, f, by_f[count:])
        self.add_pair(own, start, by_start[count:])
        return total
