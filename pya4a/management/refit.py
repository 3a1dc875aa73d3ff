"""The estimator that refits a model to each draw's data, and the checks of it before a run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, cast

from pya4a.assessment.abilities import CanTakeNewData, require
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, fit_quietly
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataError, DataWarning, collected, within
from pya4a.management.procedure import Procedure
from pya4a.objects import Index, Stock
from pya4a.objects.quant import YEAR, Quant
from pya4a.population.equilibrium import BIOLOGY
from pya4a.wording import listing

_RECENT_YEARS = 10
_FOR_OTHER_DATA = "For other data, give a function that changes and fits them."


@dataclass(frozen=True)
class RefitEstimator:
    """An estimator that fits `model` to a draw's data.

    `assumed` is any biology of the model's own, such as another M. `doubts` are warnings.
    """

    model: Model[Fit]
    assumed: Mapping[str, Quant]
    hold_k: bool
    doubts: list[str]

    @classmethod
    def of(cls, procedure: Procedure, truth: Model[Fit]) -> Self:
        """Check the settings before the run. No refit keeps a `start`, which may be the truth."""
        given = procedure.estimator
        model = given.model if isinstance(given, Fit) else given
        changes: dict[str, object] = {}
        if not isinstance(model, Model):
            model = truth
            if isinstance(given, Mapping):
                changes = dict(given)
        with within("estimator"):
            require(model, CanTakeNewData, "A fit or model")
            with collected(DataWarning):
                model = model.update(**{"start": None} | changes)
            own, real = cast(CanTakeNewData, model), cast(CanTakeNewData, truth)
            if (own.stock.ages, own.stock.years[0]) != (real.stock.ages, real.stock.years[0]):
                raise DataError(
                    "Its stock must have the operating model's ages and first year. "
                    + _FOR_OTHER_DATA
                )
            unknown = [name for name in own.indices if name not in real.indices]
            if unknown:
                raise DataError(f"It has the index {unknown[0]}, which the operating model lacks.")
            other = listing(_other_data(own, real))
            if other and changes:
                raise DataError(
                    f"The loop supplies the data, so {other} cannot be set. {_FOR_OTHER_DATA}"
                )
        doubts = []
        if other:
            doubts.append(
                f"The estimator has its own {other}, but it is refitted to the operating model's. "
                + _FOR_OTHER_DATA
            )
        end = int(own.stock.years[-1])
        slots = [s for s in BIOLOGY if _differs(own.stock.slots[s], real.stock.slots[s], end)]
        assumed = {slot: own.stock.slots[slot] for slot in slots}
        return cls(model, assumed, procedure.hold_k, doubts + _fixed_years(model))

    def __call__(self, data: StockAndIndices) -> Fit | RefusedFit:
        return attempt(lambda: fit_quietly(self.model_for(data)))

    def model_for(self, data: StockAndIndices) -> Model[Fit]:
        model = cast(CanTakeNewData, self.model)
        return model.with_data(*self.as_assumed(data), hold_k=self.hold_k)

    def as_assumed(self, data: StockAndIndices) -> StockAndIndices:
        """Return the data with the model's own biology, and only the indices that it uses."""
        stock, indices = data
        end = int(stock.years[-1])
        assumed = {s: q.carried_to(end).select(YEAR, stock.years) for s, q in self.assumed.items()}
        used = cast(CanTakeNewData, self.model).indices
        return stock.with_slots(assumed), {name: indices[name] for name in used if name in indices}


def _differs(own: Quant, real: Quant, end: int) -> bool:
    """Compare two tables over the real one's years up to `end`."""
    years = [year for year in real.labels[YEAR] if int(year) <= end]
    return not own.select(YEAR, years).changed(units=real.units).same(real.select(YEAR, years))


def _other_data(own: CanTakeNewData, real: CanTakeNewData) -> list[str]:
    """Name the observations, and the settings of them, in which two models differ."""

    def settings(data: Stock | Index) -> str:
        limits = {key: each for key, each in data.range.items() if not key.endswith("year")}
        return repr([sorted(limits.items()), getattr(data, "kind", "")])

    end = int(own.stock.years[-1])
    found = [
        s for s in ("catch_n", "catch_wt") if _differs(own.stock.slots[s], real.stock.slots[s], end)
    ]
    if settings(own.stock) != settings(real.stock):
        found.append("Fbar ages or plus group")
    for name, index in own.indices.items():
        other = real.indices[name]
        tables = (_differs(index.slots[s], other.slots[s], end) for s in ("index", "index_var"))
        if any(tables) or settings(index) != settings(other):
            found.append(f"index {name}")
    return found


def _fixed_years(model: Model[Fit]) -> list[str]:
    """Warn of a recent year in a formula, as in pmin(year, 2013), which would hold F for ever."""
    last = model.assessed_years[-1]
    found = []
    for label, formula in cast(CanTakeNewData, model).formulas.items():
        named = (int(each) for each in re.findall(r"(?<![\w.])\d{4}(?![\d])", formula))
        recent = [year for year in named if last - _RECENT_YEARS < year <= last]
        if recent:
            found.append(
                f"{label} names the year {recent[-1]}, which stays fixed as the data grow. If it "
                f"is to follow the last year, write max(year) - {last - recent[-1]}."
            )
    return found
