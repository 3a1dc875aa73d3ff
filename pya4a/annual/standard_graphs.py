"""What a run gives to ICES's Standard Graphs, under that database's names."""

from importlib.metadata import version
from typing import cast

import pandas as pd

from pya4a.annual.outcome import Outcome
from pya4a.assessment.abilities import CanAdvise, has_ability

_POINTS = {
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "MSYBtrigger",
    "fmsy": "FMSY",
    "fpa": "Fpa",
    "flim": "Flim",
    "fmsy_lower": "FMGT_lower",
    "fmsy_upper": "FMGT_upper",
}
_TOTALS = {"catch": "Catches", "landings": "Landings", "discards": "Discards"}
_RECRUIT_UNITS = {
    **dict.fromkeys(("1000", "10^3", "1e3", "thousands"), "NE3"),
    **dict.fromkeys(("1000000", "10^6", "1e6", "millions"), "NE6"),
}


def facts_of(outcome: Outcome, code: str, is_sam: bool) -> dict[str, object]:
    """Return the facts that follow from the run. Those that it cannot know are empty."""
    fit, has_ages = outcome.fit, "ssb" in outcome.summary
    model_name = "SAM" if is_sam else "SCA"
    facts: dict[str, object] = {
        "StockCode": code,
        "AssessmentYear": fit.model.assessed_years[-1] + 1,
        "ContactPerson": "",
        "StockCategory": 1 if has_ages else "",
        "Purpose": "Advice",
        "ModelType": "A" if has_ages else "",
        "ModelName": model_name if has_ages else "",
        "NameSystemProducedFile": f"pya4a {version('pya4a')}",
        "ConfidenceIntervalDefinition": "95%",
        "StockSizeDescription": "SSB" if has_ages else "Biomass",
        "FishingPressureDescription": "F" if "fbar" in outcome.summary else "Harvest rate",
    }
    units = {
        "StockSizeUnits": fit.units.get("ssb" if has_ages else "biomass"),
        "CatchesLandingsUnits": fit.units.get("catch"),
        "RecruitmentUnits": _RECRUIT_UNITS.get(fit.units.get("recruitment", "").lower()),
    }
    facts |= {name: each for name, each in units.items() if each not in (None, "", "NA")}
    if has_ages and has_ability(fit, CanAdvise):
        stock = cast(CanAdvise, fit).stock
        fbar_ages = stock.ages[stock.slots.fbar_rows]
        facts |= {"RecruitmentAge": stock.ages[0], "Fage": f"{fbar_ages[0]}-{fbar_ages[-1]}"}
    return facts | {_POINTS[name]: value for name, value in outcome.points.items()}


def series_of(summary: pd.DataFrame) -> pd.DataFrame:
    """Rename the columns of the summary table."""
    series = {"recruitment": "Recruitment", "biomass": "TBiomass", "ssb": "StockSize"}
    if "ssb" not in summary:
        series["biomass"] = "StockSize"
    series["fbar" if "fbar" in summary else "harvest_rate"] = "FishingPressure"
    names = dict(_TOTALS)
    for own, name in series.items():
        names |= {own: name, f"{own}_lower": f"Low_{name}", f"{own}_upper": f"High_{name}"}
    kept = summary[[column for column in summary if column in names]]
    return kept.rename(columns=names).rename_axis("Year").reset_index()
