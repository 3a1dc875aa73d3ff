"""Complete the reference points that are agreed with simulated ones."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pya4a.assessment.fit import Fit
from pya4a.management.stochastic_msy import StochasticMsy, stochastic_msy

_SSB_POINTS = ("blim", "bpa", "btrigger")


def completed_points(
    fit: Fit, agreed: Mapping[str, float], simulation: Mapping[str, Any]
) -> dict[str, float] | StochasticMsy:
    """Simulate the other points where Blim is agreed and Fmsy is not.

    `simulation` holds arguments of `stochastic_msy`. MSY Btrigger is Bpa, unless it is agreed.
    """
    if "fmsy" in agreed or "blim" not in agreed:
        return ({"btrigger": agreed["bpa"]} if "bpa" in agreed else {}) | dict(agreed)
    ssb_points: dict[str, Any] = {name: agreed.get(name) for name in _SSB_POINTS}
    simulated = stochastic_msy(fit, **ssb_points, **simulation)
    f_points = {name: value for name, value in agreed.items() if name not in _SSB_POINTS}
    return _with_agreed_fs(simulated, f_points) if f_points else simulated


def _with_agreed_fs(simulated: StochasticMsy, agreed: dict[str, float]) -> StochasticMsy:
    """Put agreed Fs in place of simulated ones, and keep Fmsy and its range at or below Fpa."""
    points = simulated.points.copy()
    points.update(agreed)
    notes = [f"These points are as given: {', '.join(agreed)}."]
    capped = [name for name in ("fmsy", "fmsy_upper") if points[name] > points.fpa]
    if capped:
        points[capped] = points.fpa
        notes.append(f"These are capped at that Fpa: {', '.join(capped)}.")
    if points.fmsy_lower > points.fmsy:
        points["fmsy_lower"] = math.nan
    return replace(simulated, points=points, notes=[*notes, *simulated.notes])
