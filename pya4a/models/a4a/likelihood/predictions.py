"""What the population predicts, on the log scale: by cell, or summed over ages."""

from functools import cached_property

import numpy as np

from pya4a.arrays import Flags, Floats
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.derivatives import Block, Cells, Columns, Gradient, Hessian


class AtAge:
    """A prediction `value` for each cell of a block."""

    value: Floats

    @cached_property
    def cells(self) -> Cells:
        raise NotImplementedError

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        gradient.add_cells(self.cells, first)

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        hessian.add_cells(self.cells, first, second)

    def add_mixed(self, hessian: Hessian, other: Columns, second: Floats) -> None:
        hessian.add_mixed(self.cells, other, second)


class Caught(AtAge):
    """Baranov's catch equation, log C = log N + log F + log((1 − e^(−Z))/Z).

    This is the catch model of Mosqueira and Millar (2013). A test holds it equal to the plain form,
    `population.mortality.baranov_catch`.
    """

    def __init__(
        self, population: Population, block: Block, log_weights: Floats | None = None
    ) -> None:
        self.block, self.f, self.z = block, population.f[block], population.z[block]
        if population.cohorts.closed.size:  # Z is zero in a closed year at an age with no M.
            self.z = np.maximum(self.z, 1e-300)
        self.dying = -np.expm1(-self.z)
        self.value = population.log_n[block] + population.log_f[block] + np.log(self.dying / self.z)
        if log_weights is not None:
            self.value += log_weights

    @cached_property
    def cells(self) -> Cells:
        fished, per_death = self.f / self.z, self.f / self.dying
        survivors = per_death - self.f  # F/(e^Z − 1)
        first = survivors - fished
        return Cells(self.block, 1 + first, first + fished**2 - survivors * per_death, None)


class Surviving(AtAge):
    """The index equation of Mosqueira and Millar (2013), with survival to the time t of a survey.

    log I = log q + log N − t·F + fixed, where `fixed` is −t·M plus the log of any weight at age.
    """

    def __init__(
        self,
        population: Population,
        block: Block,
        timing: Floats | float,
        fixed: Floats,
        q: Columns | None = None,
        x: Floats | None = None,
    ) -> None:
        loss = -timing * population.f[block]
        self.value = population.log_n[block] + loss + fixed
        if q and x is not None:
            self.value += (x[q.place] @ q.matrix).reshape(loss.shape)
        self.cells = Cells(block, loss, loss, q)


class Summed:
    """The log of a sum over ages, by year: a biomass index, the SSB or the total catch."""

    def __init__(self, population: Population, parts: AtAge, size: int) -> None:
        self.population, self.parts, self.size = population, parts, size
        amounts = np.exp(parts.value)
        total = amounts.sum(axis=0, keepdims=True)
        self.value: Floats = np.log(total)
        self.shares: Floats = amounts / np.where(total > 0, total, 1)

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of `value`, as (coordinate, year)."""
        return self._sum_jacobian

    @cached_property
    def _sum_jacobian(self) -> Floats:
        cells, population = self.parts.cells, self.population
        on_log_n, on_log_f = np.zeros((2, *population.f.shape))
        on_log_n[cells.block], on_log_f[cells.block] = self.shares, self.shares * cells.slope
        jacobian = np.zeros((self.size, self.shares.shape[1]))
        by_population = population.yearly_jacobian(on_log_n, on_log_f)
        jacobian[: len(by_population)] = by_population[:, cells.block[1]]
        if cells.q:
            columns = cells.q.matrix.reshape(len(cells.q.matrix), *self.shares.shape)
            jacobian[cells.q.place] = np.einsum("pay,ay->py", columns, self.shares)
        return jacobian

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        self.parts.add_gradient(gradient, first * self.shares)

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        """Add to the Hessian, using ∇² log Σ exp(μ) = Σ share · (∇μ ∇μᵀ + ∇²μ) − J Jᵀ."""
        if hessian.exact:
            weights = first * self.shares
            self.parts.add_hessian(hessian, weights, weights)
            second = second - first
        hessian.direct += (self.jacobian * second) @ self.jacobian.T

    def add_mixed(self, hessian: Hessian, other: Columns, second: Floats) -> None:
        hessian.add_pair(other.place, slice(None), (other.matrix * second) @ self.jacobian.T)


class Selected(Surviving):
    """`Surviving` times each cell's F, which `Fishable` turns into a selectivity."""

    def __init__(
        self,
        population: Population,
        block: Block,
        timing: float,
        fixed: Floats,
        q: Columns,
        x: Floats,
    ) -> None:
        super().__init__(population, block, timing, fixed + population.log_f[block], q, x)
        self.cells = self.cells._replace(slope=self.cells.slope + 1)


class Fishable(Summed):
    """The log of an index of fishable biomass, log Σₐ q·N·e^(−tZ)·catch_wt·F − log Fbar.

    Fbar is the mean F of the rows `fbar_rows`. The value is NaN in the years that are not `known`.
    """

    def __init__(
        self, population: Population, parts: Selected, size: int, fbar_rows: slice, known: Flags
    ) -> None:
        super().__init__(population, parts, size)
        self.of_fbar = fbar_rows, parts.cells.block[1]
        f = np.exp(population.log_f[self.of_fbar])
        self.f_shares = f / f.sum(axis=0)
        self.value = np.where(known, self.value - np.log(f.mean(axis=0)), np.nan)

    @cached_property
    def _fbar_jacobian(self) -> Floats:
        """The derivatives of log Fbar, as (coordinate, year)."""
        f, jacobian = self.population.cohorts.f, np.zeros((self.size, self.f_shares.shape[1]))
        jacobian[f.place] = np.einsum("pay,ay->py", f.columns[:, *self.of_fbar], self.f_shares)
        return jacobian

    @cached_property
    def jacobian(self) -> Floats:
        return self._sum_jacobian - self._fbar_jacobian

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        super().add_gradient(gradient, first)
        gradient.on_log_f[self.of_fbar] -= first * self.f_shares

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        """Take the curvature of log Fbar, itself the log of a sum, from that of the numerator."""
        hessian.direct += (self.jacobian * second) @ self.jacobian.T
        if hessian.exact:
            weights, above, below = first * self.shares, self._sum_jacobian, self._fbar_jacobian
            self.parts.add_hessian(hessian, weights, weights)
            hessian.ff[self.of_fbar] -= first * self.f_shares
            hessian.direct += (below * first) @ below.T - (above * first) @ above.T
