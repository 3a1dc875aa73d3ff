"""An a4a model in words, for the summary and the report."""

import numpy as np
import pandas as pd

from pya4a.assessment.model import Result
from pya4a.assessment.summary import Description
from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.models.a4a.likelihood.terms import Likelihood
from pya4a.objects.quant import AGE, YEAR
from pya4a.objects.units import biomass_units
from pya4a.wording import spans

_OPTIONS = ("smoothing", "zeros", "extra_year", "starts", "seed", "closed_years", "drop_tolerance")


def describe(
    model: A4aSettings[Result], likelihood: Likelihood, edf: pd.Series | None
) -> Description:
    """Describe the data and the formulas. `edf` is given if the smoothness was estimated."""
    opening, formulas = _data_lines(likelihood.data), model.formulas
    if edf is not None:
        opening.append("Smoothness is chosen by the data, and k is its upper bound")
        for submodel in likelihood.submodels.all():
            if submodel.design.roughness and submodel.label in formulas:
                own = edf[edf.index.str.startswith(f"{submodel.label}:")].sum()
                formulas[submodel.label] += f"  ({own:.1f} of {len(submodel.names)} df)"
    fixed = {f"sd[{name}]": f"fixed at {sd:g}" for name, sd in likelihood.formulas.sd.items()}
    if (total := likelihood.data.fleets[-1]).known_sd is not None:
        ends = np.unique(np.quantile(total.known_sd[total.seen], [0, 1]))
        fixed[f"sd[{total.name}]"] = "fixed at " + " to ".join(f"{sd:g}" for sd in ends)
    return Description(opening, formulas | fixed, _unusual_settings(model))


def _data_lines(data: Data) -> list[str]:
    plus = f"{data.ages[-1]} is a plus group" if data.plusgroup else "no plus group"
    name = " ".join(data.stock.name.split())
    lines = [
        f"a4a assessment of {name}" if name else "a4a assessment",
        f"Years {spans(data.catch_years)}, ages {spans(data.ages)} ({plus}), "
        f"Fbar over ages {spans(data.ages[data.fbar_rows])}",
    ]
    lines += [
        f"Index {fleet.name}: {fleet.kind}, ages {spans(data.ages[fleet.block[AGE]])}, "
        f"{spans(data.years[fleet.block[YEAR]])}, timing {fleet.timing:.2f}"
        for fleet in data.indices
    ]
    numbers = data.stock.slots.main.units
    units = {
        "SSB": biomass_units(numbers, data.stock.slots["stock_wt"].units),
        "recruitment": numbers,
    }
    if known := [f"{what} {unit}" for what, unit in units.items() if unit not in ("NA", "")]:
        lines.append(f"Units: {', '.join(known)}")
    return lines


def _unusual_settings(model: A4aSettings[Result]) -> dict[str, str]:
    found = {
        name: repr(value)
        for name in _OPTIONS
        if (value := getattr(model, name)) != getattr(A4aSettings, name)
    }
    found |= {"covar": ", ".join(map(str, model.covar))} if model.covar else {}
    return found | ({"start": "earlier estimates"} if model.start else {})
