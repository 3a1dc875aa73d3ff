"""A fit's estimates as plain values, from which its model can build it again without a search."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import FitWarning, warn
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread

Record: TypeAlias = dict[str, Any]


@runtime_checkable
class StoresOptima(Protocol):
    """A model that saves more than its coordinates, as those may differ between machines."""

    def record_of(self, optimum: Optimum) -> Record: ...
    def optimum_from(self, record: Record) -> Optimum: ...
    def as_recorded(self, record: Record) -> Model[Fit]: ...


def records_of(fit: Fit) -> list[Record]:
    """Return a record of numbers and one-dimensional arrays for each of a fit's optima."""
    records = []
    for optimum, count in fit.local_optima:
        record: Record = {
            "nlogl": optimum.value,
            "starts": count,
            "chosen": optimum is fit.optimum,
            "coordinates": optimum.x,
        }
        if isinstance(fit.model, StoresOptima):
            record |= fit.model.record_of(optimum)
        records.append(record)
    return records


def _optimum_from(model: Model[Fit], record: Record) -> Optimum:
    if isinstance(model, StoresOptima):
        return model.optimum_from(record)
    return Optimum.at(model.objective, model.objective.at(record["coordinates"]))


def has_changed(saved_nlogl: float, nlogl: float) -> bool:
    """Tell whether an objective differs from the saved one by more than rounding."""
    is_same = math.isclose(nlogl, saved_nlogl, rel_tol=1e-6, abs_tol=1e-6)
    return math.isfinite(saved_nlogl) and not is_same


def fit_from(model: Model[Fit], records: Sequence[Record]) -> Fit:
    """Build a fit again from its records, and warn if its objective is no longer the saved one."""
    if isinstance(model, StoresOptima):
        model = model.as_recorded(records[0])
    with one_thread(), np.errstate(all="ignore"):
        optima = [_optimum_from(model, record) for record in records]
    chosen = [record["chosen"] for record in records].index(True)
    fit: Fit = model.fit_class(model, optima[chosen])
    fit.local_optima = [
        (each, record["starts"]) for each, record in zip(optima, records, strict=True)
    ]
    saved, now = records[chosen]["nlogl"], optima[chosen].value
    if has_changed(saved, now):
        warn(
            f"The fit was saved with an objective of {saved:.4f}, and now has {now:.4f}. "
            "Refit it with update().",
            FitWarning,
        )
    return fit
