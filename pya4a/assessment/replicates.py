"""The iterations, units and areas of a model's data, as a design that is fitted in batches."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import pandas as pd

from pya4a.assessment.batches import (
    BATCH_SIZE,
    Design,
    Guide,
    Stack,
    StackedFit,
    StockAndIndices,
    guide_of,
)
from pya4a.assessment.estimates import NormalTable, with_normal_intervals
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, fit_quietly
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.inference.optimiser import Method
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.objects import Index, Stock
from pya4a.objects.quant import ITER, Labels


class HasReplicates(Protocol):
    """A model whose data may have several iterations, units or areas.

    Only an a4a model has `stock` and `indices` in this form, and only its export to R reads them.
    """

    @property
    def stock(self) -> Stock: ...
    @property
    def indices(self) -> Mapping[str, Index]: ...
    @property
    def replicates(self) -> dict[int, Labels]: ...
    def replicate(self, places: Mapping[int, int]) -> Model[Fit]: ...
    def update(self, **settings: object) -> Model[Fit]: ...


def places_of(labels: Mapping[int, Labels]) -> list[dict[int, int]]:
    """List every combination of positions along the unit, area and iteration dimensions."""
    every = itertools.product(*(range(len(each)) for each in labels.values()))
    return [dict(zip(labels, places, strict=True)) for places in every]


@dataclass(frozen=True)
class Stacked:
    """An iteration that was fitted in a stack, and has not yet been given a model of its own."""

    optimum: Optimum
    problems: list[str]
    notes: list[str]
    converged = True

    @property
    def nlogl(self) -> float:
        return self.optimum.value

    @property
    def maxgrad(self) -> float:
        return self.optimum.maxgrad

    def as_fit(self, model: HasReplicates, iteration: int) -> Fit:
        own = model.replicate({ITER: iteration})
        return cast(Fit, own.fit_class(own, self.optimum))


def data_of_iterations(model: object, places: Sequence[int]) -> StockAndIndices | None:
    """Return some iterations' data for a stack, if the model's family can give them."""
    take = getattr(model, "data_of_iterations", None)
    return cast(StockAndIndices | None, take(places)) if take else None


class Replicates(Design[Fit | RefusedFit | Stacked]):
    """Units and areas are different stocks, so only iterations `may_guide` each other."""

    def __init__(self, model: HasReplicates, method: Method) -> None:
        self._model, self._method = model, method
        self._places = places_of(model.replicates)
        self.may_guide = method is None and list(model.replicates) == [ITER]
        self.may_guide &= hasattr(model, "guide")

    @property
    def size(self) -> int:
        return len(self._places)

    def model(self, member: int) -> Model[Fit]:
        return self._model.replicate(self._places[member])

    def fit_alone(self, member: int) -> Fit | RefusedFit:
        return attempt(lambda: fit_quietly(self.model(member), method=self._method))

    def data(self, members: Sequence[int]) -> StockAndIndices | None:
        return data_of_iterations(self._model, members)

    def result(self, member: int, fit: Fit | RefusedFit) -> Fit | RefusedFit:
        return fit

    def result_of_stacked(self, member: int, fit: StackedFit, stack: Stack, place: int) -> Stacked:
        return Stacked(fit.optimum, fit.outline.problems, [*stack.notes_on_data(place), *fit.notes])


def table_of_stacked(
    model: HasReplicates, pilot: Fit, fits: Mapping[int, Stacked], alpha: float
) -> pd.DataFrame:
    """Join the tables of these iterations, with the `place` of each, and build no models for it."""
    guide, members = cast(Guide, guide_of(pilot)), list(fits)
    tables: list[NormalTable] = []
    with one_thread(), np.errstate(all="ignore"):
        for first in range(0, len(members), BATCH_SIZE):
            batch = members[first : first + BATCH_SIZE]
            data = cast(StockAndIndices, data_of_iterations(model, batch))
            stack = guide.stack(data, is_reported=True)
            tables += [stack.normal_table(i, fits[each].optimum) for i, each in enumerate(batch)]
    labels = pd.DataFrame({"quantity": tables[0].quantity, "year": tables[0].year})
    rows = labels.iloc[np.tile(labels.index, len(members))].assign(
        estimate=np.concatenate([each.estimate for each in tables]),
        se_log=np.concatenate([each.se_log for each in tables]),
    )
    return with_normal_intervals(rows, alpha).assign(place=np.repeat(members, len(labels)))
