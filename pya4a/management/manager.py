"""The manager of one draw, who sees only data: the assessment, the look ahead and the advice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from pya4a.advice.advice_rule import AdviceYear
from pya4a.advice.basis import basis_of
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.targets import Target, TargetSolver
from pya4a.assessment.abilities import CanAdvise, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import fit_quietly
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataError, DataWarning, FitWarning, collected
from pya4a.inference.threads import one_thread
from pya4a.management.decisions import advised, users_function
from pya4a.management.observations import RealData, Simulated
from pya4a.management.procedure import Data, EstimatorFunction, Procedure, View
from pya4a.management.refit import Refit
from pya4a.objects import Stock

Estimate = Fit | Stock | RefusedFit


class Request(NamedTuple):
    """One draw's request for advice. It holds nothing of the truth, and no data that are not due.

    `in_force` is the advice or intermediate target by year. `assessed` lists the years whose
    estimates stood.
    """

    draw: int
    year: int
    simulated: Simulated
    previous: float
    in_force: Mapping[int, Target]
    assessed: Sequence[int]


class Answer(NamedTuple):
    """The advice before any limit, which is NaN if the estimate failed. `why` has its problems."""

    advice: float
    ssb: float
    retried: bool
    why: str


@dataclass(frozen=True)
class Manager:
    """Answers requests by a procedure. Workers are sent this, and so never the operating model."""

    procedure: Procedure
    estimator: Refit | EstimatorFunction | None
    real: RealData
    max_f: float | None
    _of_real_data: dict[int, Estimate] = field(default_factory=dict)

    @property
    def most_lead(self) -> int:
        """An index may run a year past the catch, but not into the advice year."""
        return int(self.procedure.lag > 1)

    def answer(self, request: Request) -> Answer:
        with collected(DataWarning, FitWarning), one_thread():
            data = self._data(request, request.year)
            year, retried, problems = None, False, list[str]()
            if self.estimator is not None:
                estimate, retried = self._estimate(request, request.year, data)
                problems = _problems(estimate)
                if not _has_converged(estimate):
                    return Answer(math.nan, math.nan, retried, "; ".join(problems))
                stock = estimate if isinstance(estimate, Stock) else cast(CanAdvise, estimate).stock
                looked = attempt(lambda: self._look_ahead(stock, request))
                if isinstance(looked, RefusedFit):
                    if not isinstance(self.estimator, Refit):
                        with users_function("estimator", request.year, request.draw):
                            raise looked.error
                    return Answer(math.nan, math.nan, retried, looked.problems[0])
                year, data = looked, (stock, data[1])

            def view_of(_: int, ssb: float) -> View:
                return View(request.year, request.draw, ssb, request.previous, lambda: data)

            advice, ssb = advised(self.procedure, year, view_of)
        return Answer(advice.item(), ssb.item(), retried, "; ".join(problems))

    def _data(self, request: Request, year: int) -> Data:
        return self.real.until(year - self.procedure.lag, self.most_lead, request.simulated)

    def _estimate(self, request: Request, year: int, data: Data) -> tuple[Estimate, bool]:
        """Estimate the stock, and if the fit fails try again from the draw's last estimates.

        Those are computed anew, so that nothing needs to be kept between the years.
        """
        first = self._first_try(request, year, data)
        earlier = [each for each in request.assessed if each < year]
        if not isinstance(first, Fit) or first.converged or not earlier:
            return first, False
        last = self._estimate(request, earlier[-1], self._data(request, earlier[-1]))[0]
        if not isinstance(last, Fit) or type(last.model) is not type(first.model):
            return first, False
        second = attempt(lambda: fit_quietly(first.model, near=last))
        return second if second.converged else first, True

    def _first_try(self, request: Request, year: int, data: Data) -> Estimate:
        if isinstance(self.estimator, Refit):
            if year - self.procedure.lag > self.real.last_year:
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

    def _look_ahead(self, stock: Stock, request: Request) -> AdviceYear:
        """Forecast to the advice year, with the advice in force or else the last estimated F."""
        is_production = any(each.production for each in stock.slots.assessment.dynamics)
        basis = basis_of(
            stock, None, 0, Assumptions(recruitment=None if is_production else "geomean")
        )
        if basis.projection.size > 1 or (last := int(basis.stock.years[-1])) >= request.year:
            raise DataError(
                f"Its estimates must have one iteration, and end before {request.year}."
            )
        between = [
            request.in_force.get(year, Target("f_multiplier", 1.0))
            for year in range(last + 1, request.year)
        ]
        solver = TargetSolver(basis, len(between) + 2, self.max_f)
        before = solver.run(between)[0] if between else []
        return AdviceYear(basis.projection, before, solver.chances[-2], solver.chances[-1])


def _has_converged(estimate: Estimate) -> bool:
    return (
        estimate.slots.assessment.converged if isinstance(estimate, Stock) else estimate.converged
    )


def _problems(estimate: Estimate) -> list[str]:
    if isinstance(estimate, Stock):
        return [] if _has_converged(estimate) else ["its stock is from a fit that did not converge"]
    return estimate.problems
