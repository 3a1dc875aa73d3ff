"""Numbers at age from F, recruitment and the first year, with derivatives along the cohorts.

A cohort declines as N(a+1, y+1) = N(a, y)·e^(−Z), the survival equation of Mosqueira and Millar
(2013). Grids are (…, age, year). Cohorts are numbered by where they start: first the recruits of
each year, then the older ages of the first year.

The plus group at age A also keeps its own survivors, so that

    N(A, y+1) = N(A−1, y)·e^(−Z(A−1, y)) + N(A, y)·e^(−Z(A, y)).

It is computed as a sum over the cohorts that entered it. With eⱼ the log numbers that enter in
year j, and Cᵧ the oldest age's Z summed over the years before y,

    log N⁺ᵧ = log Σⱼ≤ᵧ exp(eⱼ + Cⱼ) − Cᵧ.
"""

from functools import cached_property

import numpy as np

from pya4a.arrays import Floats
from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.parameters.submodels import Submodels


class Cohorts:
    """Which cohort each cell belongs to, and other arrays that do not depend on the parameters."""

    def __init__(self, data: Data, submodels: Submodels) -> None:
        ages, years = data.m.shape
        f, r, n1 = submodels.f, submodels.r, submodels.n1
        self.m, self.plusgroup, self.f = data.m, data.plusgroup, f
        self.closed = np.flatnonzero(data.closed)
        self.size = n1.place.stop
        self.start_place = slice(r.place.start, n1.place.stop)
        # (coordinates, cohorts): the log numbers at which each cohort starts.
        self.start_columns = np.zeros((self.size - r.place.start, years + ages - 1))
        self.start_columns[: len(r.columns), :years] = r.columns[:, 0]
        self.start_columns[len(r.columns) :, years:] = n1.columns[:, :, 0]
        born = np.arange(years) - np.arange(ages)[:, None]
        self.of_cell = np.where(born >= 0, born, years - 1 - born)
        self.entrant_columns = self.start_columns.take(self.of_cell[-1], axis=1)
        # The ages whose cells hold one cohort each.
        self.single = slice(0, ages - self.plusgroup)
        self.later = np.triu(np.full((years, years), -np.inf), 1)  # masks j > y in (y, j)


class Population:
    """F, Z and the log numbers by age and year, at the coordinates `x`."""

    def __init__(self, cohorts: Cohorts, x: Floats) -> None:
        self.cohorts = cohorts
        self.log_f = cohorts.f.predictor(x)
        self.f = np.exp(self.log_f)
        if cohorts.closed.size:
            self.f[:, cohorts.closed] = 0
        self.z = self.f + cohorts.m
        starts = x[cohorts.start_place] @ cohorts.start_columns
        self.log_n = starts[cohorts.of_cell] - along_cohorts(self.z)
        if cohorts.plusgroup:
            losses = _before(self.z[-1])
            self._entered = self.log_n[-1] + losses
            self._pooled = np.logaddexp.accumulate(self._entered)
            self.log_n[-1] = self._pooled - losses

    @cached_property
    def shares(self) -> Floats:
        """(y, j): the share of the plus group of year y that entered it in year j."""
        return np.asarray(np.exp(self._entered - self._pooled[:, None] + self.cohorts.later))

    @cached_property
    def _by_f(self) -> tuple[Floats, Floats]:
        """The derivatives by F's coordinates of log N, and of e + C in the plus group."""
        z = self.cohorts.f.columns * -self.f
        log_n = along_cohorts(z)
        if not self.cohorts.plusgroup:
            return log_n, np.zeros(0)
        losses = _before(z[:, -1])
        entered = log_n[:, -1] - losses
        log_n[:, -1] = entered @ self.shares.T + losses
        return log_n, entered

    @property
    def log_n_by_f(self) -> Floats:
        """The derivatives of log N by F's coordinates, as (coordinate, age, year)."""
        return self._by_f[0]

    @cached_property
    def plus_by_start(self) -> Floats:
        """(start coordinates, year): the derivatives of the plus group's log N."""
        return np.asarray(self.cohorts.entrant_columns @ self.shares.T)

    def log_n_jacobian(self) -> Floats:
        """Return the derivatives of log N by those of F, R and N1, as (coordinate, age, year)."""
        by_start = self.cohorts.start_columns[:, self.cohorts.of_cell]
        if self.cohorts.plusgroup:
            by_start[:, -1] = self.plus_by_start
        return np.concatenate([self.log_n_by_f, by_start])

    def pull_back(self, on_log_n: Floats) -> tuple[Floats, Floats]:
        """Apply the chain rule backwards along the cohorts.

        Given the derivatives of a function by each cell's log N, return those by each log F and by
        the coordinates of R and N1. `on_log_n` is overwritten by its sums along each cohort.
        """
        on_z = np.zeros(on_log_n.shape)
        if self.cohorts.plusgroup:
            on_entered = on_log_n[..., -1, :] @ self.shares
            # C appears in e + C and in −C. Over all years, the two cancel.
            on_z[..., -1, :] = np.cumsum(on_entered - on_log_n[..., -1, :], axis=-1)
            on_log_n[..., -1, :] = on_entered
        for age in range(len(self.f) - 2, -1, -1):
            on_log_n[..., age, :-1] += on_log_n[..., age + 1, 1:]
        on_z[..., :-1, :-1] = on_log_n[..., 1:, 1:]
        on_z *= -self.f
        on_starts = np.concatenate([on_log_n[..., 0, :], on_log_n[..., 1:, 0]], axis=-1)
        return on_z, on_starts @ self.cohorts.start_columns.T

    def start_curvature(self, weights: Floats) -> Floats:
        """Return the Hessian's block for recruitment and the first year, Σ w · ∇log N ∇log Nᵀ."""
        cohorts = self.cohorts
        columns, single = cohorts.start_columns, cohorts.single
        by_cohort = np.bincount(
            cohorts.of_cell[single].ravel(), weights[single].ravel(), columns.shape[1]
        )
        total = (columns * by_cohort) @ columns.T
        if cohorts.plusgroup:
            total += (self.plus_by_start * weights[-1]) @ self.plus_by_start.T
        return np.asarray(total)

    def plus_curvature(self, weights: Floats) -> Floats:
        """Return the part of the Hessian that comes from summing cohorts in the plus group.

        It is Σᵧ weightsᵧ · ∇² log Σⱼ exp(tⱼ), without the curvature of t = e + C itself.
        """
        weighted = self.shares.T * weights
        spread = np.diag(weighted.sum(axis=1)) - weighted @ self.shares
        entered = np.concatenate([self._by_f[1], self.cohorts.entrant_columns])
        return np.asarray(entered @ spread @ entered.T)

    def yearly_jacobian(self, on_log_n: Floats, on_log_f: Floats) -> Floats:
        """Differentiate a sum over ages in each year, such as the log SSB, as (coordinate, year).

        `on_log_n` and `on_log_f` are the sum's derivatives by each cell's log N and log F.
        """
        cohorts = self.cohorts
        by_f = np.einsum("pay,ay->py", self.log_n_by_f, on_log_n)
        by_f += np.einsum("pay,ay->py", cohorts.f.columns, on_log_f)
        years = np.arange(on_log_n.shape[1])
        by_cohort = np.zeros((cohorts.start_columns.shape[1], len(years)))
        by_cohort[cohorts.of_cell[cohorts.single], years] = on_log_n[cohorts.single]
        by_start = cohorts.start_columns @ by_cohort
        if cohorts.plusgroup:
            by_start += self.plus_by_start * on_log_n[-1]
        return np.concatenate([by_f, by_start])


def along_cohorts(grid: Floats) -> Floats:
    """For each cell, the sum of `grid` over the cells that its cohort has passed through."""
    total = np.zeros(grid.shape)
    total[..., 1:, 1:] = grid[..., :-1, :-1]
    for age in range(2, grid.shape[-2]):
        total[..., age, 1:] += total[..., age - 1, :-1]
    return total


def _before(series: Floats) -> Floats:
    """For each year, the sum over the years before it."""
    return np.asarray(series.cumsum(axis=-1) - series)
