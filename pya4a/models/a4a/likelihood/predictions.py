"""The plain solver's log predictions: an equation by cell, or summed over the ages.

A `Predictor` is made once for a model, and gives a `Prediction` at each point of the search.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff.cell_functions import BoundFunction, CellFunction, times
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.likelihood.cohorts import Population
from pya4a.models.a4a.likelihood.derivatives import (
    Block,
    CellDesign,
    CellPredictions,
    Gradient,
    Hessian,
)
from pya4a.models.a4a.likelihood.traced import LOG_F, LOG_N, check_totals, traced, with_data
from pya4a.objects.quant import YEAR
from pya4a.population.equations import Equation

_AGES = -2  # This is their axis, with or without a stack before it.


class Prediction(ABC):
    """Log predictions μ by (row, year). For a stack of coordinates, it has only a gradient.

    In each method, `first` and `second` are the derivatives of nlogl by μ.
    """

    value: Floats

    @abstractmethod
    def add_gradient(self, gradient: Gradient, first: Floats) -> None: ...

    @abstractmethod
    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None: ...

    @abstractmethod
    def add_mixed(self, hessian: Hessian, other: CellDesign, second: Floats) -> None:
        """Add the cross terms with another submodel. Here `second` is by μ and that submodel."""

    @abstractmethod
    def variances(self, covariance: Floats) -> Floats:
        """Return the variance of each μ, given the covariance of the coordinates."""


Predictor: TypeAlias = Callable[[Population, Floats], Prediction]


class EquationOnBlock(NamedTuple):
    """A traced equation with the data of a block of cells, and any catchability on those cells."""

    function: BoundFunction
    block: Block
    q: CellDesign | None


class AtAge(Prediction):
    """A prediction for each cell of a block."""

    def __init__(self, equation: EquationOnBlock, population: Population, x: Floats) -> None:
        function, block, q = equation
        ages, years = block
        log_n, log_f = population.log_n[..., ages, years], population.log_f[..., ages, years]
        expansion = function.at(log_n, log_f)
        self.population = population
        self.cells = CellPredictions(block, expansion, q)
        self.value = expansion.value
        if q:
            self.value = self.value + q.at(x).reshape(self.value.shape)

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        gradient.add_cells(self.cells, first)

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        hessian.add_cells(self.cells, first, second)

    def add_mixed(self, hessian: Hessian, other: CellDesign, second: Floats) -> None:
        hessian.add_mixed(self.cells, other, second)

    def variances(self, covariance: Floats) -> Floats:
        block, equation, q = self.cells
        f = self.population.cohorts.f
        on_block = self.population.log_n_jacobian[:, *block] * equation.slope(LOG_N)
        on_block[f.place] += f.columns[:, *block] * equation.slope(LOG_F)
        jacobian = on_block.reshape(len(on_block), -1)
        moving = np.arange(len(covariance)) < len(jacobian)
        if q:
            moving[q.place] = True
            jacobian = np.concatenate([jacobian, q.matrix])
        return _variances(jacobian, covariance[np.ix_(moving, moving)]).reshape(self.value.shape)


class _LogSum:
    """log Σ exp(μ) over the ages of a block, by year, to be multiplied by a `power`."""

    def __init__(self, power: float, terms: AtAge, size: int) -> None:
        self.power = power
        self.terms = terms
        self.size = size
        amounts = np.exp(terms.value)
        total = amounts.sum(axis=_AGES, keepdims=True)
        self.value: Floats = np.log(total)
        self.shares: Floats = amounts / np.where(total > 0, total, 1)

    @cached_property
    def jacobian(self) -> Floats:
        population, (block, equation, q) = self.terms.population, self.terms.cells
        on_log_n, on_log_f = np.zeros((2, *population.log_f.shape))
        on_log_n[block] = times(self.shares, equation.slope(LOG_N))
        on_log_f[block] = self.shares * equation.slope(LOG_F)
        by_population = population.yearly_jacobian(on_log_n, on_log_f)
        jacobian = np.zeros((self.size, self.shares.shape[YEAR]))
        jacobian[: len(by_population)] = by_population[:, block[YEAR]]
        if q:
            columns = q.matrix.reshape(len(q.matrix), *self.shares.shape)
            jacobian[q.place] = np.einsum("pay,ay->py", columns, self.shares)
        return jacobian


class Summed(Prediction):
    """One prediction a year: the log of a sum over ages, or of a product of powers of such sums."""

    def __init__(
        self, factors: Sequence[tuple[float, EquationOnBlock]], population: Population, x: Floats
    ) -> None:
        self._sums = [_LogSum(power, AtAge(each, population, x), len(x)) for power, each in factors]
        self.value = np.asarray(sum(times(each.value, each.power) for each in self._sums))

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of `value`, as (coordinate, year)."""
        return np.asarray(sum(times(each.jacobian, each.power) for each in self._sums))

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        for each in self._sums:
            each.terms.add_gradient(gradient, times(first, each.power) * each.shares)

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        """Use ∇² log Σ exp(μ) = Σ share · (∇μ ∇μᵀ + ∇²μ) − J Jᵀ, for the sum's Jacobian J."""
        left, right = [self.jacobian * second], [self.jacobian]
        if hessian.exact:
            for each in self._sums:
                on_sum = times(first, each.power)
                weights = on_sum * each.shares
                each.terms.add_hessian(hessian, weights, weights)
                left.append(each.jacobian * -on_sum)
                right.append(each.jacobian)
        hessian.direct += np.hstack(left) @ np.hstack(right).T

    def add_mixed(self, hessian: Hessian, other: CellDesign, second: Floats) -> None:
        hessian.add_pair(other.place, slice(None), (other.matrix * second) @ self.jacobian.T)

    def variances(self, covariance: Floats) -> Floats:
        return _variances(self.jacobian, covariance)[None]


class WithPlusGroup(Prediction):
    """A fleet by age whose last row is the sum of the stock's older ages."""

    def __init__(
        self, younger: Predictor, oldest: Predictor, population: Population, x: Floats
    ) -> None:
        self._parts = [
            (slice(None, -1), younger(population, x)),
            (slice(-1, None), oldest(population, x)),
        ]
        self.value = np.concatenate([part.value for _, part in self._parts], axis=_AGES)

    def add_gradient(self, gradient: Gradient, first: Floats) -> None:
        for rows, part in self._parts:
            part.add_gradient(gradient, first[..., rows, :])

    def add_hessian(self, hessian: Hessian, first: Floats, second: Floats) -> None:
        for rows, part in self._parts:
            part.add_hessian(hessian, first[rows], second[rows])

    def add_mixed(self, hessian: Hessian, other: CellDesign, second: Floats) -> None:
        for rows, part in self._parts:
            part.add_mixed(hessian, other.at_ages(rows, second.shape[YEAR]), second[rows])

    def variances(self, covariance: Floats) -> Floats:
        return np.concatenate([part.variances(covariance) for _, part in self._parts])


def _variances(jacobian: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.einsum("pc,pc->c", covariance @ jacobian, jacobian))


def _on_block(
    function: CellFunction, data: A4aData, block: Block, q: CellDesign | None, **settings: float
) -> EquationOnBlock:
    bound = with_data(function, data, lambda grid: np.ascontiguousarray(grid[block]), **settings)
    return EquationOnBlock(bound, block, q)


def summed_over_ages(
    equation: Equation, data: A4aData, block: Block, q: CellDesign | None = None, **settings: float
) -> Callable[[Population, Floats], Summed]:
    """Make the predictor of an equation's sum. `settings` are those of `with_data`."""
    at_age, totals, *_ = traced(equation)
    all_ages = slice(None), block[YEAR]
    factors = [(1.0, _on_block(at_age, data, block, q, **settings))]
    factors += [
        (power, _on_block(each, data, all_ages, None, **settings)) for power, each in totals
    ]
    return partial(Summed, factors)


def fleet_predictor(fleet: Fleet, data: A4aData, q: CellDesign | None) -> Predictor:
    """Make the predictor of a fleet's observations in the data's units."""
    settings = {"timing": fleet.timing, "log_unit": data.fleets[0].centre}
    ages, years = fleet.block
    check_totals(fleet, data)
    at_age = traced(fleet.equation).at_age

    def q_at(rows: slice) -> CellDesign | None:
        return q and q.at_ages(fleet.own_age[rows], years.stop - years.start)

    if fleet.by_age and not fleet.older_ages:
        return partial(AtAge, _on_block(at_age, data, fleet.block, q, **settings))
    last_row = ages.stop - ages.start - 1
    if not fleet.by_age or last_row == 0:
        block = fleet.stock_ages, years
        return summed_over_ages(fleet.equation, data, block, q_at(slice(None)), **settings)

    younger = slice(ages.start, ages.stop - 1), years
    oldest = slice(ages.stop - 1, None), years
    return partial(
        WithPlusGroup,
        partial(AtAge, _on_block(at_age, data, younger, q_at(slice(last_row)), **settings)),
        summed_over_ages(fleet.equation, data, oldest, q_at(slice(last_row, None)), **settings),
    )
