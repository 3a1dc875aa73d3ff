"""Keep a closed loop's refits in a checkpoint, each under a hash of all that decides it.

That is the code of pya4a, the model's settings and the data. A refit whose first try failed also
depends on the draw's earlier data, since it is tried again from the last estimates. One from a
batch depends on every draw's data so far, through its pilot, its audit and its start.
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy

from pya4a.assessment.batches import Outline, StockAndIndices
from pya4a.assessment.fingerprint import digest, is_only_data
from pya4a.io.checkpoint import RefitFile
from pya4a.management.assessor import Assessor, Estimate, Request
from pya4a.management.refit import RefitEstimator
from pya4a.objects import Index, Stock
from pya4a.objects.fit_record import Assessment, Dynamics


def can_be_kept(assessor: Assessor) -> bool:
    """Tell whether the estimator is pya4a's own, and its stock is all that the forecast needs.

    No hash can cover what a user's code does.
    """
    if assessor.look_ahead.needs_fit:
        return False
    return isinstance(assessor.estimator, RefitEstimator) and is_only_data(assessor.estimator.model)


class KeptRefits:
    """The refits of one procedure in a checkpoint. `find` must see each request, year by year."""

    def __init__(self, file: RefitFile, assessor: Assessor) -> None:
        refit = cast(RefitEstimator, assessor.estimator)
        self._file, self._assessor = file, assessor
        self._settings = digest([_release(), refit.model.settings, refit.assumed, refit.hold_k])
        self._keys: dict[tuple[int, int], str] = {}
        self._key_of_year = self._settings
        self._unsaved: dict[str, dict[str, Any]] = {}
        self.reused = 0

    def find(self, request: Request) -> Estimate | None:
        stock, indices = self._assessor.data(request, request.year)
        key = digest([self._settings, _identity_of_all((stock, indices))])
        self._keys[request.draw, request.year] = key
        record = self._file.get(key) or self._file.get(self._key_after_failure(request))
        if not record:
            return None
        self.reused += 1
        return _estimate_from(record, stock)

    def add(self, request: Request, estimate: Estimate) -> None:
        key = self._keys[request.draw, request.year]
        if estimate.retried or estimate.stock is None:
            key = self._key_after_failure(request)
        observed, _ = self._assessor.data(request, request.year)
        self._unsaved[key] = _record_of(estimate, observed)

    def find_batched(
        self, requests: Sequence[Request]
    ) -> tuple[dict[int, Estimate | Outline], bool]:
        """Return what is kept of a year's batched refits, and whether its audit disagreed."""
        assessor, year = self._assessor, requests[0].year
        first_data = _identity_of_all(assessor.data(requests[0], year))
        own = [[list(each.simulated.values()), list(each.assessed)] for each in requests]
        is_outlined = assessor.look_ahead.can_take_many
        self._key_of_year = digest([self._key_of_year, first_data, own, is_outlined])
        found: dict[int, Estimate | Outline] = {}
        disagreed = False
        for request in requests:
            record = self._file.get(self._key_in_batch(request))
            if not record:
                continue
            disagreed = record["disagreed"]
            if "outline" in record:
                fields = record["outline"] | {"dynamics": Dynamics(**record["outline"]["dynamics"])}
                found[request.draw] = Outline(**fields)
            else:
                found[request.draw] = _estimate_from(record, assessor.data(request, year)[0])
        self.reused += len(found)
        return found, disagreed

    def add_batched(self, request: Request, refit: Estimate | Outline, disagreed: bool) -> None:
        if isinstance(refit, Outline):
            record = {"outline": refit._asdict() | {"dynamics": dataclasses.asdict(refit.dynamics)}}
        else:
            record = _record_of(refit, self._assessor.data(request, request.year)[0])
        self._unsaved[self._key_in_batch(request)] = record | {"disagreed": disagreed}

    def _key_in_batch(self, request: Request) -> str:
        return f"{self._key_of_year}_{request.draw}"

    def save(self) -> None:
        """Write the refits that were added since the last call."""
        unsaved, self._unsaved = self._unsaved, {}
        if unsaved:
            self._file.add_all(unsaved)

    def _key_after_failure(self, request: Request) -> str:
        years = [*request.assessed, request.year]
        return digest([self._keys[request.draw, year] for year in years])


@functools.cache
def _release() -> list[str]:
    """Identify the code that fits. pya4a's source counts too, as it may change within a version."""
    version = sys.modules["pya4a"].__version__
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    return [version, source.hexdigest(), np.__version__, scipy.__version__]


def _identity_of_all(data: StockAndIndices) -> list[object]:
    stock, indices = data
    return [_identity(stock), {name: _identity(each) for name, each in indices.items()}]


def _identity(data: Stock | Index) -> list[object]:
    """List all of a stock or an index, with its units. The labels are quicker to hash as text."""
    facts = data.name, data.desc, dict(data.range), getattr(data, "kind", None)
    tables = [
        [repr((slot, quant.labels, quant.units)), quant.values, quant.variance]
        for slot, quant in data.slots.items()
    ]
    return [repr(facts), tables]


def _record_of(estimate: Estimate, observed: Stock) -> dict[str, Any]:
    """Convert an estimate to plain values. Only the tables that the fit changed are needed."""
    record: dict[str, Any] = {"retried": estimate.retried, "problems": estimate.problems}
    stock = estimate.stock
    if stock is None:
        return record
    observed = _until(observed, int(stock.years[-1]))
    record["last_year"] = stock.years[-1]
    record["assessment"] = dataclasses.asdict(stock.slots.assessment)
    record["slots"] = {
        slot: {"values": quant.values, "units": quant.units}
        for slot, quant in stock.slots.items()
        if not quant.same(observed.slots[slot])
    }
    return record


def _estimate_from(record: dict[str, Any], observed: Stock) -> Estimate:
    if "slots" not in record:
        return Estimate(None, record["retried"], record["problems"])
    observed = _until(observed, record["last_year"])
    slots = {
        slot: observed.slots[slot].changed(**table, variance=None)
        for slot, table in record["slots"].items()
    }
    dynamics = [Dynamics(**each) for each in record["assessment"]["dynamics"]]
    assessment = Assessment(**record["assessment"] | {"dynamics": dynamics})
    stock = observed.with_slots(slots, assessment=assessment)
    return Estimate(stock, record["retried"], record["problems"])


def _until(stock: Stock, year: int) -> Stock:
    return stock if stock.years[-1] == year else stock.window(end=year)
