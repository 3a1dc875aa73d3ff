"""The assessor of a closed loop, who sees only data: the estimates, and the look ahead.

This is all that workers do. The rules stay in the process that started the run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from pya4a.advice.advice_rule import AdviceYear, MedianDraw
from pya4a.advice.targets import Target
from pya4a.assessment.abilities import CanAdvise, require
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import fit_quietly
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.inference.threads import one_thread
from pya4a.management.decisions import users_function
from pya4a.management.look_ahead import LookAhead
from pya4a.management.observations import RealData, Simulated
from pya4a.management.procedure import EstimatorFunction
from pya4a.management.refit import RefitEstimator
from pya4a.objects import Stock

EstimatorResult = Fit | Stock | RefusedFit
# Another machine's arithmetic may move the estimates by this fraction.
OUTLOOK_TOLERANCE = 1e-5


class Request(NamedTuple):
    """One draw's request for advice. It holds nothing of the truth, and no data that are not due.

    `in_force` is the advice or intermediate target by year. `assessed` lists the earlier years
    whose estimates stood.
    """

    draw: int
    year: int
    simulated: Simulated
    previous: float
    in_force: Mapping[int, Target]
    assessed: Sequence[int]


class Estimate(NamedTuple):
    """What an estimator made of one draw's data. A fit that failed gives no `stock`."""

    stock: Stock | None
    retried: bool
    problems: list[str]


class Outlook(NamedTuple):
    """An estimate, and what it leads the assessor to expect of the advice year.

    There is no `year` if the fit or the look ahead failed. `why` has any problems of either.
    """

    estimate: Estimate
    year: AdviceYear | MedianDraw | None
    why: str

    def agrees_with(self, other: "Outlook") -> bool:
        """Tell whether two outlooks expect the same SSB and catch at the last F."""
        if self.year is None or other.year is None:
            return self.year is other.year
        own = self.year.at(self.year.last_fbar)
        others = other.year.at(other.year.last_fbar)
        return np.allclose(
            [own.fbar, own.ssb, own.catch],
            [others.fbar, others.ssb, others.catch],
            rtol=OUTLOOK_TOLERANCE,
            atol=0,
            equal_nan=True,
        )


@dataclass(frozen=True)
class Assessor:
    """Workers are sent this, and so never the operating model or the rule."""

    estimator: RefitEstimator | EstimatorFunction | None
    real: RealData
    lag: int
    look_ahead: LookAhead
    _of_real_data: dict[int, EstimatorResult] = field(default_factory=dict)

    @property
    def max_index_lead(self) -> int:
        """An index may run a year past the catch, but not into the advice year."""
        return 1 if self.lag > 1 else 0

    def data(self, request: Request, year: int) -> StockAndIndices:
        """Return the draw's data as they stand for the advice of `year`."""
        return self.real.until(year - self.lag, self.max_index_lead, request.simulated)

    def has_same_view_for(self, requests: Sequence[Request]) -> bool:
        """Tell whether every draw still has the real data alone, and no advice of its own."""
        first = requests[0]
        is_real = first.year - self.lag <= self.real.last_year
        if not (is_real and isinstance(self.estimator, RefitEstimator)):
            return False
        return all(
            each.in_force == first.in_force and each.assessed == first.assessed for each in requests
        )

    def assess(self, request: Request, first_try: Fit | RefusedFit | None = None) -> Outlook:
        """Estimate the stock from the draw's data, and look ahead to the advice year."""
        with collected(DataWarning, FitWarning), one_thread():
            fitted, retried = self._fit(request, request.year, first_try)
            stock = _stock_of(fitted) if _has_converged(fitted) else None
        fit = fitted if isinstance(fitted, Fit) else None
        return self.outlook(request, Estimate(stock, retried, _problems(fitted)), fit)

    def outlook(self, request: Request, estimate: Estimate, fit: Fit | None = None) -> Outlook:
        """Look ahead from an estimate. One that is from a checkpoint has no `fit`."""
        why = "; ".join(estimate.problems)
        if estimate.stock is None:
            return Outlook(estimate, None, why)
        stock = _in_row_order(estimate.stock)
        estimate = estimate._replace(stock=stock)
        with collected(DataWarning, FitWarning), one_thread():
            year = attempt(lambda: self.look_ahead.to(request.year, stock, fit, [request.in_force]))
        if not isinstance(year, RefusedFit):
            return Outlook(estimate, year, why)
        if not isinstance(self.estimator, RefitEstimator):
            with users_function("estimator", request.year, request.draw):
                raise year.error
        return Outlook(estimate, None, year.problems[0])

    def _fit(
        self, request: Request, year: int, first: EstimatorResult | None = None
    ) -> tuple[EstimatorResult, bool]:
        """Estimate the stock, and if the fit fails try again from the draw's last estimates.

        Those are computed anew, so that nothing needs to be kept between the years.
        """
        if first is None:
            first = self._first_try(request, year)
        earlier = [each for each in request.assessed if each < year]
        if not isinstance(first, Fit) or first.converged or not earlier:
            return first, False
        last, _ = self._fit(request, earlier[-1])
        if not isinstance(last, Fit) or type(last.model) is not type(first.model):
            return first, False
        second = attempt(lambda: fit_quietly(first.model, near=last))
        fitted = second if second.converged else first
        return fitted, True

    def _first_try(self, request: Request, year: int) -> EstimatorResult:
        data = self.data(request, year)
        if isinstance(self.estimator, RefitEstimator):
            if year - self.lag > self.real.last_year:
                return self.estimator(data)
            if year not in self._of_real_data:  # Every draw has the same data so far.
                self._of_real_data[year] = self.estimator(data)
            return self._of_real_data[year]
        with users_function("estimator", year, request.draw):
            found = cast(EstimatorFunction, self.estimator)(*data)
            if not isinstance(found, Fit | Stock | RefusedFit):
                raise DataError(f"It must return a fit or a stock, not {type(found).__name__}.")
            if isinstance(found, Fit):
                require(found, CanAdvise, "Advice")
        return found


def _stock_of(fitted: EstimatorResult) -> Stock:
    return fitted if isinstance(fitted, Stock) else cast(CanAdvise, fitted).stock


def _in_row_order(stock: Stock) -> Stock:
    """Give every table one order in memory, so that new and stored estimates round alike."""
    return stock.with_slots(
        {
            slot: quant.changed(values=np.ascontiguousarray(quant.values))
            for slot, quant in stock.slots.items()
            if not quant.values.flags.c_contiguous
        }
    )


def _has_converged(fitted: EstimatorResult) -> bool:
    return fitted.slots.assessment.converged if isinstance(fitted, Stock) else fitted.converged


def _problems(fitted: EstimatorResult) -> list[str]:
    if isinstance(fitted, Stock):
        return [] if _has_converged(fitted) else ["its stock is from a fit that did not converge"]
    return fitted.problems
