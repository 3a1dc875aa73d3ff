"""A fit's estimates as plain values, from which its model can build it again without a search."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import FitWarning, warn
from pya4a.inference.threads import one_thread


def records_of(fit: Fit[Any]) -> list[dict[str, Any]]:
    """One for each of its optima. The values are numbers, and arrays of one dimension."""
    return [
        {"nlogl": optimum.value, "starts": count, "chosen": optimum is fit._optimum}
        | {"coordinates": optimum.x, **fit.model._record_of(optimum)}
        for optimum, count in fit._rivals
    ]


def fit_from(model: Model, records: Sequence[Mapping[str, Any]]) -> Fit[Any]:
    with one_thread(), np.errstate(all="ignore"):
        optima = [model._optimum_from(record) for record in records]
    chosen = [record["chosen"] for record in records].index(True)
    fit: Fit[Any] = model._FIT(model, optima[chosen])
    fit._rivals = [(each, record["starts"]) for each, record in zip(optima, records, strict=True)]
    saved, now = records[chosen]["nlogl"], optima[chosen].value
    if math.isfinite(saved) and not math.isclose(now, saved, rel_tol=1e-6, abs_tol=1e-6):
        warn(
            f"The fit was saved with an objective of {saved:.4f}, and now has {now:.4f}. "
            "Refit it with update().",
            FitWarning,
        )
    return fit
