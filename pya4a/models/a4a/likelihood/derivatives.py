"""Gathers the derivatives of the plain likelihood's terms, and takes them through the population.

A term depends on the population only through each cell's log N and log F, so it reports its
derivatives by those, cell by cell. The chain rule along the cohorts then runs once for all terms,
and the cost hardly grows with the number of indices.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Floats, Integers
from pya4a.inference.autodiff.cell_functions import Expansion, times
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.traced import LOG_F, LOG_N

Block: TypeAlias = tuple[slice, slice]


def flattened(grid: Floats) -> Floats:
    """Join the ages and years of a grid, or of each in a stack of grids, into one axis."""
    return grid.reshape(grid.shape[:-2] + (-1,))  # noqa: RUF005  (This is the faster form.)


class CellDesign(NamedTuple):
    """A submodel on some cells, as x[place] @ matrix + constant. The matrix is (coordinate, cell).

    Two fleets share parameters by having the same `place`.
    """

    place: slice
    matrix: Floats
    constant: Floats | float = 0.0

    def at(self, x: Floats) -> Floats:
        return x[..., self.place] @ self.matrix + self.constant

    def at_ages(self, ages: slice | Integers, years: int) -> "CellDesign":
        """Keep some rows of cells that are a grid with this many years."""
        count, cells = self.matrix.shape
        kept = np.arange(cells).reshape(-1, years)[ages].ravel()
        constant = np.broadcast_to(self.constant, cells)[kept]
        return CellDesign(self.place, self.matrix[:, kept].reshape(count, len(kept)), constant)


class CellPredictions(NamedTuple):
    """The log predictions μ on a block of cells: an equation of log N and log F, plus any log q."""

    block: Block
    equation: Expansion
    q: CellDesign | None


class Gradient:
    """Sums the derivatives by each cell's log N and log F, and `direct` ones by coordinate.

    `shape` is that of the coordinates, which may be a stack.
    """

    def __init__(self, population: Population, shape: tuple[int, ...]) -> None:
        self.population = population
        self.on_log_n, self.on_log_f = np.zeros((2, *population.log_f.shape))
        self.direct = np.zeros(shape)

    def add_cells(self, cells: CellPredictions, first: Floats) -> None:
        """Add Σ first · ∇μ."""
        block, equation, q = cells
        ages, years = block
        self.on_log_n[..., ages, years] += times(first, equation.slope(LOG_N))
        self.on_log_f[..., ages, years] += first * equation.slope(LOG_F)
        if q:
            self.direct[..., q.place] += flattened(first) @ q.matrix.T

    def finish(self) -> None:
        """Set `total`, and `on_survival`: the derivatives by each cell's log survival."""
        population, cohorts = self.population, self.population.cohorts
        self.on_survival, by_start = population.backwards(self.on_log_n.copy())
        by_log_f = self.on_log_f + self.on_survival * population.log_survival.slope(LOG_F)
        self.total = self.direct
        self.total[..., cohorts.f.place] += flattened(by_log_f) @ cohorts.f.flat.T
        self.total[..., cohorts.start_place] += by_start


class Hessian:
    """Sums the second derivatives. If not `exact`, it gives their expectation, the information."""

    def __init__(self, population: Population, size: int, exact: bool) -> None:
        self.population = population
        self.exact = exact
        self.direct = np.zeros((size, size))
        cohorts, shape = population.cohorts, population.log_f.shape

        # The second derivatives by one cell's log N and log F.
        self.by_nn, self.by_nf, self.by_ff = np.zeros((3, *shape))
        self._by_cell = {
            (LOG_N, LOG_N): self.by_nn,
            (LOG_N, LOG_F): self.by_nf,
            (LOG_F, LOG_F): self.by_ff,
        }
        # Those by a coordinate and a cell's log N or log F. The rows are F's coordinates, and then
        # those that do not move the population. Recruitment and the first year need no rows.
        self._f_count = len(cohorts.f.columns)
        self._skipped = cohorts.size - self._f_count
        self._with_n, self._with_f = np.empty((2, size - self._skipped, *shape))
        self._with_n[self._f_count :] = 0
        self._with_f[self._f_count :] = 0

    def add_cells(self, cells: CellPredictions, first: Floats, second: Floats) -> None:
        """Add Σ second · ∇μ ∇μᵀ + first · ∇²μ, for the derivatives of nlogl by μ."""
        block, equation, q = cells
        by_n, by_f = equation.slope(LOG_N), equation.slope(LOG_F)
        with_f = second * by_f
        self.by_nn[block] += times(times(second, by_n), by_n)
        self.by_nf[block] += times(with_f, by_n)
        self.by_ff[block] += with_f * by_f
        if self.exact:
            for (i, j), curvature in equation.derivatives(2).items():
                self._by_cell[i, j][block] += first * curvature
        if q:
            weighted = self._add_with_cells(cells, q, second)
            self.direct[q.place, q.place] += weighted @ q.matrix.T

    def add_mixed(self, cells: CellPredictions, other: CellDesign, second: Floats) -> None:
        """Add the cross terms between the log prediction μ and the predictor v of `other`.

        They are Σ second · (∇μ ∇vᵀ + ∇v ∇μᵀ), where `second` is ∂²nlogl/∂μ∂v.
        """
        weighted = self._add_with_cells(cells, other, second)
        if cells.q:
            self.add_pair(other.place, cells.q.place, weighted @ cells.q.matrix.T)

    def add_pair(self, rows: slice, columns: slice, matrix: Floats) -> None:
        """Add a block and its mirror image."""
        self.direct[rows, columns] += matrix
        self.direct[columns, rows] += matrix.T

    def _add_with_cells(self, cells: CellPredictions, design: CellDesign, second: Floats) -> Floats:
        """Add the cross terms of a design with log N and log F. Return its weighted matrix."""
        weighted = design.matrix * second.ravel()
        rows = slice(design.place.start - self._skipped, design.place.stop - self._skipped)
        grid = weighted.reshape(len(weighted), *second.shape)
        self._with_n[rows, *cells.block] += times(grid, cells.equation.slope(LOG_N))
        self._with_f[rows, *cells.block] += grid * cells.equation.slope(LOG_F)
        return weighted

    def finish(self, gradient: Gradient) -> Floats:
        population, cohorts = self.population, self.population.cohorts
        total, f_count = self.direct, self._f_count
        f, start, others = cohorts.f.place, cohorts.start_place, slice(cohorts.size, None)
        if self.exact:  # log N is itself curved, through survival and the plus group.
            self.by_ff += (
                gradient.on_survival * population.log_survival.derivatives(2)[LOG_F, LOG_F]
            )
            if cohorts.plusgroup:
                inner = slice(0, cohorts.size)
                total[inner, inner] += population.plus_curvature(gradient.on_log_n[-1])

        log_n, log_f = population.log_n_by_f, cohorts.f.columns
        with_n, with_f = self._with_n[:f_count], self._with_f[:f_count]
        np.multiply(log_n, self.by_nn, out=with_n)
        with_n += log_f * self.by_nf
        np.multiply(log_n, self.by_nf, out=with_f)
        with_f += log_f * self.by_ff

        by_log_f, by_start = population.backwards(self._with_n)
        by_log_f *= population.log_survival.slope(LOG_F)
        by_log_f += self._with_f
        by_f = by_log_f.reshape(len(by_log_f), self.by_nn.size) @ cohorts.f.flat.T
        total[f, f] += by_f[:f_count]
        total[start, start] += population.start_curvature(self.by_nn)
        self.add_pair(f, start, by_start[:f_count])
        self.add_pair(others, f, by_f[f_count:])
        self.add_pair(others, start, by_start[f_count:])
        return total
