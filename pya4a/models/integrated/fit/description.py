"""The text of an integrated fit's summary, and its warnings about implausible estimates."""

import numpy as np
import pandas as pd

from pya4a.assessment.summary import Description
from pya4a.inference.autodiff.objective import Arrays
from pya4a.inference.priors import describe_scalars
from pya4a.models.integrated.data.fleet import Fleet, composition_field
from pya4a.models.integrated.likelihood.equations import MAX_HARVEST
from pya4a.models.integrated.parameters.sources import sources_of
from pya4a.models.integrated.parameters.structure import Structure
from pya4a.wording import amount, spans

_MOST_F, _LEAST_SD, _LEAST_HARVEST, _MOST_SDS = 10.0, 0.005, 1e-3, 6.0


def implausible_estimates(structure: Structure, results: Arrays) -> list[str]:
    years, found = np.array(structure.biology.years), []
    short = results["excess"] > 0
    for source in sources_of(structure):
        term, fleet = results["sources"][source.key], structure.fleets[source.place]
        if source.term == "catch":
            short |= term.residual > max(_MOST_SDS * fleet.catch_sd, 0.1)
        elif source.term == "composition" and fleet.composition_sd is None:
            if source.rows(term.sd).min() < _LEAST_SD:
                advice = "simplify the selectivity, or give composition_sd"
                found.append(f"{source.source.name} are fitted almost exactly: {advice}")
        elif source.term == "index" and fleet.log_q:
            lower, upper = fleet.log_q.support
            if not lower <= results["log_q"][source.place] <= upper:
                found.append(f"the log q of {fleet.name} lies outside the bounds of its prior")
    if short.any():
        found.append(
            f"the catch in {spans(years[short])} is greater than the stock can give (over "
            f"{MAX_HARVEST:.0%} of an age): check its units, and any fixed value or bound of the "
            "stock's size"
        )
    f = results["partial"].sum(axis=0)
    if (high := (f > _MOST_F).any(axis=1)).any():
        found.append(f"F is over {_MOST_F:g} (up to {f.max():.3g}) in {spans(years[high])}")
    if results["harvest_rate"].max() < _LEAST_HARVEST:
        found.append(
            "the catch is under a thousandth of the stock in every year, so the data say little "
            "of its size"
        )
    for key, what in (("recruitment_sd", "recruitment"), ("index_sd", "the indices")):
        if key in structure.layout.places and results[key] < _LEAST_SD:
            found.append(f"the sd of {what} has collapsed: fix {key}, or give it a prior")
    return found


def describe_fit(
    structure: Structure, b0: float, params: pd.Series, errors: pd.Series
) -> Description:
    """Write the opening lines of the summary, and list the settings and leading parameters."""
    model = structure.model
    ages, frame = structure.biology.ages, structure.biology.frame
    name = " ".join(frame.name.split())
    plus = "no plus group" if frame.plusgroup is None else f"{ages[-1]} is a plus group"
    opening = [
        f"Integrated assessment of {name}" if name else "Integrated assessment",
        f"Years {spans(structure.biology.years)}, ages {spans(ages)} ({plus}), Fbar over ages "
        f"{spans(ages[frame.slots.fbar_rows])}",
        *(_fleet_line(structure, place, fleet) for place, fleet in enumerate(structure.fleets)),
        f"Unfished SSB {amount(b0)}",
    ]
    shown = ["catch_equation", "first_year", "recruitment"]
    shown += ["variance"] if "rho" in structure.layout.scalars else []
    shown += ["free_ages", "m_walk_sd", "m_rise_ages", "log_mean_f", "growth"]
    settings = {key: _plain(value) for key in shown if (value := getattr(model, key)) is not None}
    scalars = structure.layout.scalars.items()
    used = [each for key, each in scalars if each.upper or "additional" not in key]
    settings |= describe_scalars(used, params, errors)
    for place, fleet in enumerate(structure.fleets):
        given = fleet.selectivity if isinstance(fleet.selectivity, str) else "fixed by age"
        own, shown = structure.selectivities.get(place), ["knots", "selected_ages"]
        shown += ["curvature", "dome", "smoothing"] if own and own.names else []
        extras = [f"{name}={value}" for name in shown if (value := getattr(fleet, name))]
        settings[f"selectivity[{fleet.name}]"] = ", ".join([given, *extras])
    return Description(opening, settings)


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={each:g}" for key, each in value.items())
    return str(value)


def _fleet_line(structure: Structure, place: int, fleet: Fleet) -> str:
    years, parts = np.array(structure.biology.years), []
    if place in structure.fishing:
        parts.append(f"catch (sd {fleet.catch_sd:g})" if place in structure.with_f else "catch")
    if index := structure.indices[place]:
        prior = f" (log q {fleet.log_q})" if fleet.log_q else ""
        parts.append(f"an index of {fleet.index_kind} in {len(years[index.seen])} years{prior}")
    if own := structure.compositions[place]:
        method = f"{fleet.composition}, weight {fleet.composition_weight:g}"
        parts.append(f"{composition_field(fleet)} in {own.seen.any(axis=1).sum()} years ({method})")
    return f"Fleet {fleet.name}: {', '.join(parts) or 'no data'}"
