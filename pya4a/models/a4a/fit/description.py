"""An a4a model in words, for the summary and the report."""

import numpy as np
import pandas as pd

from pya4a.assessment.model import Result
from pya4a.assessment.summary import Description
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import TOTAL_CATCH
from pya4a.models.a4a.data.settings import INDEX_LISTS, A4aSettings
from pya4a.models.a4a.likelihood.plain import Likelihood
from pya4a.models.a4a.parameters.formulas import Formulas, fleet_label
from pya4a.objects.fit_record import SURVIVAL
from pya4a.objects.quant import AGE, YEAR
from pya4a.objects.units import biomass_units
from pya4a.wording import in_words, listing, spans, units_in_words

_OPTIONS = (
    "smoothing",
    "zeros",
    "extra_year",
    "starts",
    "seed",
    "closed_years",
    "drop_tolerance",
    "preset",
)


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
    fixed = _fixed_sds(likelihood.data, likelihood.formulas)
    return Description(opening, formulas | fixed | _lists(model), _unusual_settings(model))


def describe_state_space(
    model: A4aSettings[Result], data: A4aData, formulas: Formulas, params: pd.Series
) -> Description:
    """Describe the data and the formulas, with the estimates of single sds and correlations."""
    opening = [*_data_lines(data), "A state-space model, whose likelihood is marginal"]
    if data.modelled:
        opening.append(f"The results and the advice use the modelled {listing(data.modelled)}")
    settings = model.formulas | _fixed_sds(data, formulas)
    correlations = dict(formulas.fleets.correlation)
    if formulas.survival_correlation:
        correlations[SURVIVAL] = formulas.survival_correlation
    for name, kind in correlations.items():
        label = fleet_label("correlation", name)
        settings.setdefault(label, kind)
        if label in params:
            settings[label] += f", estimated as {params[label]:.2f}"
    settings |= _single_variances(params)
    return Description(opening, settings | _lists(model), _unusual_settings(model))


def _single_variances(params: pd.Series) -> dict[str, str]:
    """Show each correlation of a random term, and each process sd that is one number."""
    shown = {}
    for name, value in params.items():
        label = name.removesuffix(":(Intercept)")
        is_alone = params.index.str.startswith(label).sum() == 1
        if name.endswith((":cor", ":phi", "level phi", "pattern phi")):
            shown[name] = f"{value:.2f}"
        elif is_alone and label == "process":
            shown["process:sd"] = f"{np.exp(value):.3f}"
        elif is_alone and label.endswith("log sd"):
            shown[label.replace("log sd", "sd")] = f"{np.exp(value):.3f}"
    return shown


def _lists(model: A4aSettings[Result]) -> dict[str, str]:
    """Show the settings that list ages, fleets or parameters."""
    names = ("unfished", *INDEX_LISTS, "weights", "known_correlation")
    shown = {name: listing(getattr(model, name), 20) for name in names if getattr(model, name)}
    shown |= {name: f"fixed at {value:g}" for name, value in (model.fixed or {}).items()}
    for first, *others in model.tied or ():
        shown |= {
            name: f"{model.formulas.get(name, '')} tied to {first}".strip() for name in others
        }
    return shown


def _fixed_sds(data: A4aData, formulas: Formulas) -> dict[str, str]:
    fixed = {
        f"sd[{name}]": f"fixed at {sd:g}" if isinstance(sd, float) else "given by observation"
        for name, sd in formulas.fleets.sd.items()
    }
    total = data.fleets[-1]
    if total.kind == TOTAL_CATCH:
        ends = np.unique(np.quantile(total.known_sd[total.seen], [0, 1]))
        fixed[f"sd[{total.name}]"] = "fixed at " + " to ".join(f"{sd:g}" for sd in ends)
    return fixed


def _data_lines(data: A4aData) -> list[str]:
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
    known = [
        f"{what} in {units_in_words(unit)}"
        for what, unit in units.items()
        if unit not in ("NA", "")
    ]
    if known:
        lines.append(f"Units: {', '.join(known)}")
    return lines


def _unusual_settings(model: A4aSettings[Result]) -> dict[str, str]:
    found = {
        name: in_words(getattr(model, name))
        for name in _OPTIONS
        if getattr(model, name) != getattr(A4aSettings, name)
    }
    if model.covar:
        found["covar"] = ", ".join(map(str, model.covar))
    if model.start:
        found["start"] = "earlier estimates"
    return found
