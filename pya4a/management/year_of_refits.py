"""One year's refits of a closed loop, as a design that is fitted in batches.

The pilot is one of the draws, so it sees only data, as every refit does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, cast

import numpy as np

from pya4a.assessment.abilities import CanAdvise
from pya4a.assessment.batches import (
    MIN_MEMBERS,
    Design,
    Outline,
    Stack,
    StackedFit,
    Start,
    StockAndIndices,
)
from pya4a.assessment.fingerprint import is_only_data
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit
from pya4a.errors import DataWarning, FitWarning, collected
from pya4a.management.assessor import Assessor, Outlook, Request
from pya4a.management.refit import RefitEstimator
from pya4a.objects import Stock
from pya4a.objects.estimates import with_estimates
from pya4a.objects.fit_record import Assessment

# An outline has yet to look ahead, which it does together with others.
Refit: TypeAlias = Outlook | Outline


def can_be_batched(assessor: Assessor, requests: Sequence[Request]) -> bool:
    """Tell whether there are enough draws, with data of their own, for one of pya4a's models."""
    estimator = assessor.estimator
    if not isinstance(estimator, RefitEstimator) or len(requests) < MIN_MEMBERS:
        return False
    has_simulated_data = requests[0].year - assessor.lag > assessor.real.last_year
    model = estimator.model
    return has_simulated_data and hasattr(model, "guide") and is_only_data(model)


@dataclass(frozen=True)
class YearOfRefits(Design[Refit]):
    """The members are the draws. `starts` has the last estimates of each draw that has any.

    If it `keeps_outlines`, a refit from a stack never gets a model or a stock of its own.
    """

    assessor: Assessor
    requests: Sequence[Request]
    starts: Mapping[int, Start]
    keeps_outlines: bool = False

    @property
    def needs_errors(self) -> bool:
        return self.assessor.look_ahead.needs_fit

    @property
    def size(self) -> int:
        return len(self.requests)

    @property
    def _estimator(self) -> RefitEstimator:
        return cast(RefitEstimator, self.assessor.estimator)

    def model(self, member: int) -> Model[Fit]:
        request = self.requests[member]
        with collected(DataWarning):
            return self._estimator.model_for(self.assessor.data(request, request.year))

    def fit_alone(self, member: int) -> Fit | RefusedFit:
        request = self.requests[member]
        with collected(DataWarning, FitWarning):
            return self._estimator(self.assessor.data(request, request.year))

    def data(self, members: Sequence[int]) -> StockAndIndices:
        first = self.requests[members[0]]
        simulated = {
            name: np.stack([self.requests[each].simulated[name] for each in members], axis=-1)
            for name in first.simulated
        }
        data = self.assessor.data(first._replace(simulated=simulated), first.year)
        return self._estimator.as_assumed(data)

    def start(self, member: int) -> Start | None:
        return self.starts.get(member)

    def with_pilot(self, member: int, pilot: Fit) -> Self:
        """Keep outlines if they give the pilot's own stock. A model may change the given one."""
        if not self.assessor.look_ahead.can_take_many:
            return self
        own = cast(CanAdvise, pilot).stock
        numbers, f, catch = (own.slots[slot].grid for slot in ("stock_n", "harvest", "catch_n"))
        outline = Outline([], numbers, f, catch, own.slots.assessment.dynamics[0])
        rebuilt = self.stock_of({member: outline}).slots
        is_same = all(quant.same(rebuilt[slot]) for slot, quant in own.slots.items())
        return replace(self, keeps_outlines=is_same)

    def result(self, member: int, fit: Fit | RefusedFit) -> Outlook:
        return self.assessor.assess(self.requests[member], fit)

    def result_of_stacked(self, member: int, fit: StackedFit, stack: Stack, place: int) -> Refit:
        if self.keeps_outlines:
            return fit.outline
        model = self.model(member)
        return self.result(member, cast(Fit, model.fit_class(model, fit.optimum)))

    def stock_of(self, outlines: Mapping[int, Outline]) -> Stock:
        """Return the estimated stock of these draws, with an iteration for each."""
        stock, _ = self.data(list(outlines))
        stock_n, harvest, catch_n = (
            np.stack([getattr(each, slot) for each in outlines.values()], axis=-1)
            for slot in ("stock_n", "harvest", "catch_n")
        )
        last_year = int(stock.years[0]) + stock_n.shape[1] - 1
        with collected(DataWarning), np.errstate(all="ignore"):
            stock = with_estimates(stock.window(end=last_year), stock_n, harvest, catch_n)
        records = (
            (Assessment(dynamics=[each.dynamics]), [place])
            for place, each in enumerate(outlines.values())
        )
        return stock.with_slots(assessment=Assessment.pooled(records, follows_curves=False))


def start_from(refit: Refit) -> Start | None:
    """Return a refit's F and numbers, from which the draw's next refit starts."""
    if isinstance(refit, Outline):
        return Start(refit.harvest, refit.stock_n)
    stock = refit.estimate.stock
    return None if stock is None else Start(*(stock.slots[slot].grid for slot in Start._fields))
