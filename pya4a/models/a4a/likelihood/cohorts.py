"""The plain solver's numbers at age, with their derivatives along the cohorts.

With s the log of each cell's survival, log N(a+1, y+1) = log N(a, y) + s(a, y). Grids are
(…, age, year). Cohorts are numbered by where they start: first the recruits of each year, then the
older ages of the first year.

The plus group also keeps its own survivors, so it is a sum over the cohorts that have entered it.
Let eⱼ be the log numbers that enter in year j, and Sᵧ the oldest age's s summed over the years
before y. Then

    log N⁺ᵧ = log Σⱼ≤ᵧ exp(eⱼ − Sⱼ) + Sᵧ.
"""

from functools import cached_property

import numpy as np

from pya4a.arrays import Floats
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.likelihood.traced import LOG_F, traced, with_data
from pya4a.models.a4a.parameters.submodels import Submodels
from pya4a.population.equations import survival


class Cohorts:
    """Which cohort each cell belongs to, and other arrays that do not depend on the parameters."""

    def __init__(self, data: A4aData, submodels: Submodels) -> None:
        ages, years = data.m.shape
        r, n1 = submodels.r, submodels.n1
        self.f = submodels.f
        self.fished = data.fished
        self.plusgroup = data.plusgroup
        self.log_survival = with_data(traced(survival).at_age, data, lambda grid: grid)

        # The coordinates of F, recruitment and the first year come first, and there are this many.
        self.size = n1.place.stop
        self.start_place = slice(r.place.start, n1.place.stop)
        # These give the log numbers at which each cohort starts, as (coordinate, cohort).
        self.start_columns = np.zeros((self.size - r.place.start, years + ages - 1))
        self.start_columns[: len(r.columns), :years] = r.columns[:, 0]
        self.start_columns[len(r.columns) :, years:] = n1.columns[:, :, 0]

        born = np.arange(years) - np.arange(ages)[:, None]
        self.of_cell = np.where(born >= 0, born, years - 1 - born)
        self.entrant_columns = self.start_columns.take(self.of_cell[-1], axis=1)
        self.single_cohort_ages = slice(0, ages - 1 if self.plusgroup else ages)
        # Adding this to a matrix of logs by (y, j) removes the years j after y.
        self.later_years = np.triu(np.full((years, years), -np.inf), 1)


class Population:
    """log F and log N by age and year, at the coordinates `x`.

    With a stack of `x` by (member, coordinate), the grids are stacked too. Only `f` and `backwards`
    then apply, which is all that a gradient needs.
    """

    def __init__(self, cohorts: Cohorts, x: Floats) -> None:
        self.cohorts = cohorts
        self.log_f = cohorts.f.predictor(x)
        self.log_survival = cohorts.log_survival.at(0.0, self.log_f)
        starts = x[..., cohorts.start_place] @ cohorts.start_columns
        self.log_n = starts.take(cohorts.of_cell, axis=-1) + along_cohorts(self.log_survival.value)
        if cohorts.plusgroup:
            survived = _before(self.log_survival.value[..., -1, :])
            self._entered = self.log_n[..., -1, :] - survived
            self._pooled = np.logaddexp.accumulate(self._entered, axis=-1)
            self.log_n[..., -1, :] = self._pooled + survived

    @cached_property
    def f(self) -> Floats:
        return np.where(self.cohorts.fished, np.exp(self.log_f), 0)

    @cached_property
    def shares(self) -> Floats:
        """By (y, j), the share of the plus group of year y that entered it in year j."""
        return np.asarray(np.exp(self._entered - self._pooled[:, None] + self.cohorts.later_years))

    @cached_property
    def _by_f(self) -> tuple[Floats, Floats]:
        """The derivatives by F's coordinates of log N, and of e − S in the plus group."""
        log_survival = self.cohorts.f.columns * self.log_survival.slope(LOG_F)
        log_n = along_cohorts(log_survival)
        if not self.cohorts.plusgroup:
            return log_n, np.zeros(0)
        survived = _before(log_survival[:, -1])
        entered = log_n[:, -1] - survived
        log_n[:, -1] = entered @ self.shares.T + survived
        return log_n, entered

    @property
    def log_n_by_f(self) -> Floats:
        """The derivatives of log N by F's coordinates, as (coordinate, age, year)."""
        return self._by_f[0]

    @cached_property
    def plus_by_start(self) -> Floats:
        """The derivatives of the plus group's log N by the starts, as (coordinate, year)."""
        return np.asarray(self.cohorts.entrant_columns @ self.shares.T)

    @cached_property
    def log_n_jacobian(self) -> Floats:
        """The derivatives of log N by those of F, R and N1, as (coordinate, age, year)."""
        by_start = self.cohorts.start_columns[:, self.cohorts.of_cell]
        if self.cohorts.plusgroup:
            by_start[:, -1] = self.plus_by_start
        return np.concatenate([self.log_n_by_f, by_start])

    def backwards(self, on_log_n: Floats) -> tuple[Floats, Floats]:
        """Apply the chain rule backwards along the cohorts.

        Given the derivatives of a function by each cell's log N, return those by each cell's log
        survival and by the coordinates of R and N1. `on_log_n` is overwritten by its sums along
        each cohort.
        """
        on_survival = np.zeros(on_log_n.shape)
        if self.cohorts.plusgroup:
            on_entered = self._times_shares(on_log_n[..., -1, :])
            # S appears in e − S and in + S. Over all years, the two cancel.
            on_survival[..., -1, :] = np.cumsum(on_entered - on_log_n[..., -1, :], axis=-1)
            on_log_n[..., -1, :] = on_entered
        for age in range(self.log_f.shape[-2] - 2, -1, -1):
            on_log_n[..., age, :-1] += on_log_n[..., age + 1, 1:]
        on_survival[..., :-1, :-1] = on_log_n[..., 1:, 1:]
        on_starts = np.concatenate([on_log_n[..., 0, :], on_log_n[..., 1:, 0]], axis=-1)
        return on_survival, on_starts @ self.cohorts.start_columns.T

    def _times_shares(self, by_year: Floats) -> Floats:
        """Multiply by `shares`. A stack sums over the later years, and so builds no matrices."""
        if self._pooled.ndim == 1:
            return by_year @ self.shares
        middle = self._pooled.mean(axis=-1, keepdims=True)  # This keeps the exponents small.
        terms = by_year * np.exp(middle - self._pooled)
        return np.asarray(
            terms[..., ::-1].cumsum(axis=-1)[..., ::-1] * np.exp(self._entered - middle)
        )

    def start_curvature(self, weights: Floats) -> Floats:
        """Return the Hessian's block for recruitment and the first year, Σ w · ∇log N ∇log Nᵀ."""
        cohorts = self.cohorts
        columns, ages = cohorts.start_columns, cohorts.single_cohort_ages
        by_cohort = np.bincount(
            cohorts.of_cell[ages].ravel(), weights[ages].ravel(), columns.shape[1]
        )
        total = (columns * by_cohort) @ columns.T
        if cohorts.plusgroup:
            total += (self.plus_by_start * weights[-1]) @ self.plus_by_start.T
        return np.asarray(total)

    def plus_curvature(self, weights: Floats) -> Floats:
        """Return the part of the Hessian that comes from summing cohorts in the plus group.

        It is Σᵧ weightsᵧ · ∇² log Σⱼ exp(tⱼ), without the curvature of t = e − S itself.
        """
        weighted = self.shares.T * weights
        spread = np.diag(weighted.sum(axis=1)) - weighted @ self.shares
        entered = np.concatenate([self._by_f[1], self.cohorts.entrant_columns])
        return np.asarray(entered @ spread @ entered.T)

    def yearly_jacobian(self, on_log_n: Floats, on_log_f: Floats) -> Floats:
        """Differentiate a sum over ages in each year, such as the log SSB, as (coordinate, year).

        `on_log_n` and `on_log_f` are the sum's derivatives by each cell's log N and log F.
        """
        cohorts, ages = self.cohorts, self.cohorts.single_cohort_ages
        by_f = np.einsum("pay,ay->py", self.log_n_by_f, on_log_n)
        by_f += np.einsum("pay,ay->py", cohorts.f.columns, on_log_f)
        years = np.arange(on_log_n.shape[1])
        by_cohort = np.zeros((cohorts.start_columns.shape[1], len(years)))
        by_cohort[cohorts.of_cell[ages], years] = on_log_n[ages]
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
